"""The scaling phase (Broadie, Cicek and Zeevi 2014, section 2.2)."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Ints
from sskw_opt._published.state import Counters, Path, Stage, Step, pooled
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

    def rests(self, path: Path) -> bool:
        return False

    def update(self, path: Path, step: Step, rows: Bools) -> Ints | Stage:
        self.widening.apply(path, step, rows)
        self._count(path.counters, self._jump(path, step, rows), rows)
        if path.n >= self.last_iteration:
            return Stage.FIXED
        done = path.counters.oscillations >= self.forced_hits
        return np.where(done, Stage.SHIFTING, Stage.SCALING)

    def _jump(self, path: Path, step: Step, rows: Bools) -> Bools:
        """Send each variable that still owes a hit to the wall that its step points at."""
        heading = np.sign(step.move)
        jump = rows[..., None] & ~path.counters.hit & (heading != 0) & (heading != path.side)
        wall = np.where(heading > 0, step.walls.high, step.walls.low)
        needed = np.divide(wall - path.x, step.move, out=np.ones_like(path.x), where=jump)
        path.alpha = path.alpha * pooled(np.clip(needed, 1, self.max_factor), self.shared)
        step.target = np.where(jump, wall, step.target)
        return jump

    def _count(self, counters: Counters, jump: Bools, rows: Bools) -> None:
        """End the oscillation once every variable has hit, or its estimates are spent."""
        hit, estimates = counters.hit | jump, counters.estimates + rows
        ended = hit.all(axis=-1) | (estimates >= self.max_estimates)
        counters.hit = hit & ~ended[..., None]
        counters.estimates = np.where(ended, 0, estimates)
        counters.oscillations = np.asarray(counters.oscillations + ended)
