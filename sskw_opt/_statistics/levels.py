"""The two values that each variable takes in a two-level design."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame

_FINEST = 1e-12  # of a variable's size; rounding would swallow a narrower difference


@dataclass(frozen=True)
class Levels:
    """A low and a high value for each variable, both of which can be evaluated."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, frame: Frame, x: Floats, width: Floats) -> "Levels":
        """x +- width, moved inside the limits; whole numbers are at least 1 apart."""
        gap = frame.spacing(x)
        finest = _FINEST * (1 + np.abs(x) + np.abs(frame.origin / frame.scale))
        width = np.maximum(width, np.maximum(gap / 2, finest))
        width = np.minimum(width, (frame.upper - frame.lower) / 2)
        high = frame.snap(np.maximum(x + width, frame.lower + 2 * width))
        low = frame.snap(np.minimum(x - width, frame.upper - 2 * width))
        tied = low >= high
        if tied.any():
            high = np.where(tied, frame.snap(high + frame.spacing(high)), high)
            low = np.where(low >= high, frame.snap(low - frame.spacing(low)), low)
        return cls(low, high)

    @property
    def width(self) -> Floats:
        return (self.high - self.low) / 2

    def pairs(self, signs: Floats) -> Floats:
        """For each row of signs, the point with those signs and then its mirror image."""
        up = signs > 0
        mirrored = np.stack([up, ~up], axis=1).reshape(-1, len(self.low))
        return np.where(mirrored, self.high, self.low)
