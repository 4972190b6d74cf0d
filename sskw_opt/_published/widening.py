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
    separate: bool
    """Whether each variable records its own last widening."""

    def available(self, path: Path) -> Bools:
        """The variables whose width may still grow."""
        return (path.counters.widenings < self.max_count) & ~path.counters.capped

    def apply(self, path: Path, step: Step, allowed: Bools) -> bool:
        """Widen where that is allowed and called for, and say whether it was anywhere."""
        outward = among(path.side * step.move > 0.0, allowed)
        if outward is None:
            return False
        widen = pooled(outward, self.shared) & self.available(path)
        if not widen.any():
            return False
        room = self.max_width / self.truncation.decay.scaled(path.gamma, path.index + 1.0)
        path.gamma = np.where(widen, path.gamma * np.clip(room, 1, self.factor), path.gamma)
        counters = path.counters
        counters.widenings = counters.widenings + widen
        index = np.where(widen, step.index, 0).astype(np.int64)
        latest = index if self.separate else index.max(axis=-1)
        counters.last_widening = np.asarray(np.maximum(counters.last_widening, latest))
        if self.stop_at_cap:
            counters.capped = counters.capped | (widen & (room <= self.factor))
        step.walls = self.truncation.at(path.gamma, path.index + 1.0)
        return True
