"""Scaling up the difference width (Broadie, Cicek and Zeevi 2014, section 2.4)."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._published.state import Path, Step, among, pooled
from sskw_opt._published.walls import Truncation


@dataclass(frozen=True)
class Widening:
    """A step out through the wall that the iterate is on is blamed on noise: gamma grows."""

    truncation: Truncation
    factor: float
    max_width: Floats
    max_count: int
    stop_at_cap: bool
    shared: bool

    def available(self, path: Path) -> Bools:
        """The variables whose width may still grow."""
        return (path.counters.widenings < self.max_count) & ~path.counters.capped

    def apply(self, path: Path, step: Step, rows: Bools) -> bool:
        """Widen where that is called for, and say whether it was anywhere."""
        outward = pooled(path.side * step.move > 0.0, self.shared)
        widen = among(outward & self.available(path), rows)
        if widen is None:
            return False
        room = self.max_width / self.truncation.decay.scaled(path.gamma, path.n + 1.0)
        path.gamma = np.where(widen, path.gamma * np.clip(room, 1, self.factor), path.gamma)
        counters = path.counters
        counters.widenings = counters.widenings + widen
        counters.last_widening = np.where(widen.any(axis=-1), path.n, counters.last_widening)
        if self.stop_at_cap:
            counters.capped = counters.capped | (widen & (room <= self.factor))
        step.walls = self.truncation.at(path.gamma, path.n + 1)
        return True
