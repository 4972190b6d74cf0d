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

    def rests(self, path: Path) -> bool:
        return path.n < self.last_iteration

    def update(self, path: Path, step: Step, rows: Bools) -> Ints | Stage:
        widened = self.widening.apply(path, step, rows)
        rows = rows & self._started(path) if self.quiet_iterations else rows
        shifted = self._shift(path, step, rows)
        if path.n >= self.last_iteration:
            return Stage.FIXED
        if self.max_count and not (widened or shifted):
            return Stage.SHIFTING
        available = (path.counters.shifts < self.max_count) | self.widening.available(path)
        return np.where(available.any(axis=-1), Stage.SHIFTING, Stage.FIXED)

    def _started(self, path: Path) -> Bools:
        quiet = path.n - path.counters.last_widening > self.quiet_iterations
        return quiet | path.counters.shifts.any(axis=-1)

    def _shift(self, path: Path, step: Step, rows: Bools) -> bool:
        counters, walls = path.counters, step.walls
        up, down = step.target > walls.high, step.target < walls.low
        across = among((path.side < 0.0) & up | (path.side > 0.0) & down, rows)
        if across is None or not (across := across & (counters.shifts < self.max_count)).any():
            return False
        # The least s for which the gain at n + beta + s stops at the opposite wall.
        excess = step.move / (walls.project(step.target) - path.x)
        needed = np.ceil((path.n + path.beta) * (excess ** (1 / self.gain_exponent) - 1))
        needed = pooled(np.where(across, np.fmax(needed, 1), 0), self.shared)
        cap = self.first_cap * 2.0**counters.doublings
        path.beta = path.beta + np.minimum(needed, cap)
        counters.doublings = counters.doublings + (needed >= cap)
        counters.shifts = counters.shifts + (needed > 0)
        return True
