"""The scaling phase (Broadie, Cicek and Zeevi 2014, section 2.2)."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Ints
from sskw_opt._published.state import Counters, HeldPath, Path, Stage, Step, pooled
from sskw_opt._published.widening import Widening


@dataclass(frozen=True)
class Scaling:
    """Force the iterate from wall to wall, and raise alpha by what that takes."""

    widening: Widening
    forced_hits: int
    max_factor: float
    max_estimates: int
    last_iteration: int
    shared: bool
    widen_after_hit: bool

    def rests(self, path: Path) -> bool:
        return False

    def update(self, path: Path, step: Step, rows: Bools) -> Ints | Stage:
        heading, owing = np.sign(step.move), rows[..., None] & ~path.counters.hit
        jump = owing & (heading != 0) & (heading != path.side)
        ended = self._count(path.counters, jump, rows)
        if isinstance(path, HeldPath):
            path.held = np.asarray(path.held + (rows & ~ended))
            step.walls = self.widening.truncation.at(path.gamma, path.index + 1.0)
        self.widening.apply(path, step, rows[..., None] if self.widen_after_hit else owing)
        self._jump(path, step, jump)
        if path.n >= self.last_iteration:
            return Stage.FIXED
        done = path.counters.oscillations >= self.forced_hits
        return np.where(done, Stage.SHIFTING, Stage.SCALING)

    def _jump(self, path: Path, step: Step, jump: Bools) -> None:
        """Send the marked variables to the wall that their step points at."""
        wall = np.where(step.move > 0, step.walls.high, step.walls.low)
        needed = np.divide(wall - path.x, step.move, out=np.ones_like(path.x), where=jump)
        path.alpha = path.alpha * pooled(np.clip(needed, 1, self.max_factor), self.shared)
        step.target = np.where(jump, wall, step.target)

    def _count(self, counters: Counters, jump: Bools, rows: Bools) -> Bools:
        """End the oscillation once every variable has hit, or its estimates are spent."""
        hit, estimates = counters.hit | jump, counters.estimates + rows
        ended = hit.all(axis=-1) | (estimates >= self.max_estimates)
        counters.hit = hit & ~ended[..., None]
        counters.estimates = np.where(ended, 0, estimates)
        counters.oscillations = np.asarray(counters.oscillations + ended)
        return np.asarray(ended)
