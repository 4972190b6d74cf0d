"""Telling a region where the function fails from failures that strike anywhere."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.pooling import standing_out
from sskw_opt._default.sweeps.sweep import Sweep

_MARGIN = 0.2  # by which the probes' failure rate may exceed the iterate's


@dataclass
class Failures:
    """How often the iterate itself has failed, and the last one that worked."""

    tries: int = 0
    count: int = 0
    safe: Floats | None = None

    def escape(self, sweep: Sweep, x: Floats) -> tuple[Floats, Floats] | None:
        """None if the sweep can be used. Else a safer iterate, and factors for the widths."""
        failed, centres, same = np.isnan(sweep.pairs), np.isnan(sweep.at_iterate), np.ones_like(x)
        if not centres.all():
            self.safe = x
        elif self.safe is not None and self._above_chance(failed.mean()):
            return (x + self.safe) / 2, same
        if self.safe is not None:
            self.tries, self.count = self.tries + len(centres), self.count + int(centres.sum())
        if not failed.any():
            return None
        sides = failed[:, 1].astype(float) - failed[:, 0]
        towards = sweep.design.project(sides, sweep.rows)
        blamed = towards**2 > 1.5 * standing_out(len(x)) * (sides @ sides)
        crowded = self._above_chance(failed.mean())
        if not (blamed.any() or crowded or (~failed.any(1)).sum() < 2 + sweep.repeats):
            return None
        shift = sweep.levels.width * towards / max((~failed).sum(), 1)
        if blamed.any():
            return x + shift * blamed, np.where(blamed, 0.5, 1.0)
        return x + shift, same * (0.7 if crowded else 1.0)

    def _above_chance(self, share: float) -> bool:
        """Whether so many failures among the probes are clearly more than the iterate's."""
        excess = share - self.count / max(self.tries, 1)
        return bool(excess > _MARGIN and excess**2 * self.tries > 4 * share * (1 - share))
