"""One truncated step, with each replication in the hands of its own phase."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._published.sequences import Decay
from sskw_opt._published.state import Counters, Path, Phase, Step
from sskw_opt._published.walls import Truncation


@dataclass(frozen=True)
class Machine:
    """X_(n+1) = project(X_n - a_n g), as in Broadie, Cicek and Zeevi (2014), equation (4)."""

    alpha: Floats
    beta: Floats
    gamma: Floats
    gain: Decay
    truncation: Truncation
    phases: Mapping[int, Phase]
    """By stage, in rising order; a run starts in the first."""

    def start(self, x0: Floats) -> Path:
        zeros, first = np.zeros(x0.shape), int(min(self.phases))
        walls = self.truncation.at(self.gamma + zeros, 1)
        x = walls.project(x0)
        return Path(
            n=1,
            x=x,
            alpha=self.alpha + zeros,
            beta=self.beta + zeros,
            gamma=self.gamma + zeros,
            walls=walls,
            side=walls.side(x),
            touching=bool(walls.side(x).any()),
            foothold=x,
            heading=zeros,
            last_crossing=np.zeros(x.shape[:-1], np.int64),
            stages=np.full(x.shape[:-1], first, np.int64),
            earliest=first,
            counters=Counters.zeros(x.shape),
        )

    def advance(self, path: Path, gradient: Floats) -> None:
        """Take step n. Entries of the gradient that are not finite mark failed estimates."""
        x, n = path.x, path.n
        descent = self.gain.scaled(path.alpha, path.beta + float(n)) * gradient
        target, walls = x - descent, self.truncation.at(path.gamma, n + 1)
        # Most steps stay clear of the walls, where nothing adapts. NaN fails this test.
        if (
            not path.touching
            and self.phases[path.earliest].rests(path)
            and np.count_nonzero((target > walls.low) & (target < walls.high)) == target.size
        ):
            path.foothold, path.x, path.walls = x, target, walls
        else:
            step = Step(-descent, target, walls)
            _set_failures_aside(path, step)
            self._adapt(path, step)
            _land(path, step)
        path.n = n + 1

    def _adapt(self, path: Path, step: Step) -> None:
        stages = successors = path.stages
        waiting = stages.size
        for stage, phase in self.phases.items():
            if stage < path.earliest or not waiting:
                continue
            rows = np.asarray(stages == int(stage))
            if count := int(np.count_nonzero(rows)):
                waiting -= count
                successor = phase.update(path, step, rows)
                if successor is not stage:
                    successors = np.where(rows, successor, successors)
        if successors is not stages:
            path.stages, path.earliest = successors, int(successors.min())


def _set_failures_aside(path: Path, step: Step) -> None:
    """A variable without a slope stays put; with none at all, go halfway back to a foothold."""
    usable = np.isfinite(step.move)
    if np.count_nonzero(usable) == usable.size:
        path.foothold = path.x
        return
    path.foothold = np.where(usable.any(axis=-1, keepdims=True), path.x, path.foothold)
    step.move = np.where(usable, step.move, 0.0)
    step.target = np.where(usable, step.target, path.x + (path.foothold - path.x) / 2)


def _land(path: Path, step: Step) -> None:
    path.x, path.walls = step.walls.project(step.target), step.walls
    side = step.walls.side(path.x)
    crossed = side * path.side < 0.0
    if np.count_nonzero(crossed):
        path.last_crossing = np.where(crossed.any(axis=-1), path.n + 1, path.last_crossing)
    path.side, path.touching = side, bool(np.count_nonzero(side != 0.0))
