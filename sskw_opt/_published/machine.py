"""One truncated step, with each replication in the hands of its own phase."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._published.rules import Rules
from sskw_opt._published.sequences import Decay
from sskw_opt._published.state import Counters, HeldPath, Path, Phase, Step
from sskw_opt._published.walls import Truncation

_RULES_OF_2014 = Rules()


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
    rules: Rules = _RULES_OF_2014
    watched: int | None = None
    """How many variables, from the first, the oscillatory period looks at; None for all."""

    def start(self, x0: Floats) -> Path:
        zeros, first = np.zeros(x0.shape), int(min(self.phases))
        walls = self.truncation.at(self.gamma + zeros, 1.0)
        x = walls.project(x0)
        path = Path(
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
            counters=Counters.zeros(x.shape, self.rules.separate_variables),
        )
        if self.rules.hold_index:
            return HeldPath(**vars(path), held=np.zeros(x.shape[:-1], np.int64))
        return path

    def advance(self, path: Path, gradient: Floats) -> None:
        """Take step n. Entries of the gradient that are not finite mark failed estimates."""
        x, index = path.x, path.index
        descent = self.gain.scaled(path.alpha, path.beta + index) * gradient
        target, walls = x - descent, self.truncation.at(path.gamma, index + 1.0)
        # Most steps stay clear of the walls, where nothing adapts. NaN fails this test.
        if (
            not path.touching
            and self.phases[path.earliest].rests(path)
            and np.count_nonzero((target > walls.low) & (target < walls.high)) == target.size
        ):
            path.foothold, path.x, path.walls = x, target, walls
        else:
            step = Step(index, -descent, target, walls)
            _set_failures_aside(path, step)
            self._adapt(path, step)
            _land(path, step, self.watched)
        path.n += 1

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


def _land(path: Path, step: Step, watched: int | None) -> None:
    path.x, path.walls = step.walls.project(step.target), step.walls
    side = step.walls.side(path.x)
    crossed = (side * path.side < 0.0)[..., :watched]
    if np.count_nonzero(crossed):
        arrival = np.where(crossed, step.index + 1.0, 0).max(axis=-1).astype(np.int64)
        path.last_crossing = np.asarray(np.maximum(path.last_crossing, arrival))
    path.side, path.touching = side, bool(np.count_nonzero(side != 0.0))
