"""The truncation region, which keeps every probe within the bounds."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.domain import Domain
from sskw_opt._published.sequences import Decay

_MOST_OF_RANGE = 0.98  # the share of a range that probes may span, so that the walls stay apart


@dataclass
class Walls:
    """The difference width of one iteration, and the limits it leaves for the iterate."""

    width: Floats
    low: Floats
    high: Floats

    def project(self, x: Floats) -> Floats:
        """The nearest point within the walls; on a wall it equals that wall exactly."""
        return np.minimum(np.maximum(x, self.low), self.high)

    def side(self, x: Floats) -> Floats:
        """-1 on the lower wall, 1 on the upper, 0 between them."""
        return (x >= self.high).astype(float) - (x <= self.low)


class Truncation:
    """[l, u - c] for forward differences, [l + c, u - c] for two-sided ones, or [l, u]."""

    def __init__(self, domain: Domain, reach: tuple[float, float], decay: Decay) -> None:
        self.lower, self.upper, self.decay = domain.lower, domain.upper, decay
        self._below, self._above = reach
        self._has_width = any(reach)
        self._widest = _MOST_OF_RANGE * (self.upper - self.lower) / (sum(reach) or 1)
        self._narrowest = 2 * np.spacing(np.maximum(np.abs(self.lower), np.abs(self.upper)))

    def at(self, gamma: Floats, index: float | Floats) -> Walls:
        """The walls at an index of the sequences."""
        if not self._has_width:
            return Walls(gamma, self.lower, self.upper)
        width = self.decay.scaled(gamma, index)
        width = np.minimum(np.maximum(width, self._narrowest), self._widest)
        # This runs every iteration, so the usual reaches of 0 and 1 are spared the products.
        below, above = self._below, self._above
        low = self.lower + (width if below == 1 else below * width) if below else self.lower
        return Walls(width, low, self.upper - (width if above == 1 else above * width))
