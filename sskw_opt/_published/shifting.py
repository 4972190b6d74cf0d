"""The shifting phase (Broadie, Cicek and Zeevi 2014, section 2.3)."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Ints
from sskw_opt._published.state import Path, Stage, Step, among, pooled
from sskw_opt._published.widening import Widening


@dataclass(frozen=True)
class Shifting:
    """Raise beta whenever a step goes from one wall to beyond the other."""

    widening: Widening
    gain_exponent: float
    first_cap: int
    max_count: int
    quiet_iterations: int
    """The iterations without a widening that the first shift waits for (2009, appendix A)."""
    last_iteration: int
    shared: bool
    from_interior: bool

    def rests(self, path: Path) -> bool:
        return path.n < self.last_iteration

    def update(self, path: Path, step: Step, rows: Bools) -> Ints | Stage:
        allowed = rows[..., None]
        widened = self.widening.apply(path, step, allowed)
        if self.quiet_iterations:
            allowed = allowed & self._started(path)
        shifted = self._shift(path, step, allowed)
        if path.n >= self.last_iteration:
            return Stage.FIXED
        if self.max_count and not (widened or shifted):
            return Stage.SHIFTING
        available = (path.counters.shifts < self.max_count) | self.widening.available(path)
        return np.where(available.any(axis=-1), Stage.SHIFTING, Stage.FIXED)

    def _started(self, path: Path) -> Bools:
        last, shifted = path.counters.last_widening, path.counters.shifts > 0
        if not self.widening.separate:
            last, shifted = last[..., None], pooled(shifted, shared=True)
        return (path.index - last > self.quiet_iterations) | shifted

    def _overshoots(self, path: Path, step: Step) -> Bools:
        walls = step.walls
        up, down = step.target > walls.high, step.target < walls.low
        if not self.from_interior:
            return (path.side < 0.0) & up | (path.side > 0.0) & down
        # A smaller gain helps only if the step runs towards a wall that lies ahead of it.
        ahead = step.move * (walls.project(step.target) - path.x) > 0.0
        return ahead & ((path.side <= 0.0) & up | (path.side >= 0.0) & down)

    def _shift(self, path: Path, step: Step, allowed: Bools) -> bool:
        counters, walls = path.counters, step.walls
        across = among(self._overshoots(path, step), allowed)
        if across is None or not (across := across & (counters.shifts < self.max_count)).any():
            return False
        # The least s for which the gain at n + beta + s stops at the wall.
        excess = step.move / (walls.project(step.target) - path.x)
        needed = np.ceil((step.index + path.beta) * (excess ** (1 / self.gain_exponent) - 1))
        needed = pooled(np.where(across, np.fmax(needed, 1), 0), self.shared)
        cap = self.first_cap * 2.0**counters.doublings
        path.beta = path.beta + np.minimum(needed, cap)
        counters.doublings = counters.doublings + (needed >= cap)
        counters.shifts = counters.shifts + (needed > 0)
        return True
