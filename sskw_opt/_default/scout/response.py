"""The scale on which values are modelled: free of units, with very bad ones compressed.

A value y has the height h = (y - knee) / unit. The unit is the median's distance from the least
value, and the knee lies a few noise deviations above the minimum. The warp is g(h) = h below the
knee and log(1 + b h) / b above it, and a score is g(h), standardised. The strength b is chosen with
the other hyperparameters, so the marginal likelihood includes the warp's Jacobian (Snelson,
Rasmussen and Ghahramani 2004).
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats

_OFF_SCALE = 1e3  # this many units above the best, a value says no more than a failure does
_LEAST_LINEAR = 0.2  # share of the values that are never compressed
_LARGEST_EXPONENT = 50.0  # keeps the inverse finite


@dataclass(frozen=True)
class Response:
    """The values as heights h."""

    knee: float
    unit: float
    lost: Bools
    """Values that failed or are off the scale; the worst of the others stands in for them."""
    heights: Floats

    @classmethod
    def of(cls, values: Floats, knee: float) -> "Response":
        """The response of values of which at least one is not NaN."""
        known = np.sort(values[~np.isnan(values)])
        gaps = known[(len(known) - 1) // 2 :] - known[0]  # the median's, or the next after a tie
        unit = float(gaps[gaps > 0][0]) if gaps[-1] > 0 else 1.0
        lost = ~((values - known[0]) / _OFF_SCALE <= unit)
        kept = known[: (~lost).sum()]
        knee = float(min(max(knee, kept[int(_LEAST_LINEAR * len(kept))]), kept[-1]))
        return cls(knee, unit, lost, (np.where(lost, kept[-1], values) - knee) / unit)


class Warp:
    """Scores of mean 0 and variance 1, with what the evidence needs to choose the strength."""

    def __init__(self, response: Response, strength: float) -> None:
        self._response = response
        self._strength = strength
        bend = strength * np.maximum(response.heights, 0)
        n = len(response.heights)
        logs = np.log1p(bend)
        kept = ~response.lost
        warped = np.minimum(response.heights, 0) + logs / strength
        self._centre = warped.sum() / n
        self._spread = float(warped.std()) or 1.0
        self.scores = (warped - self._centre) / self._spread
        self.unwarped = (response.heights - self._centre) / self._spread
        """The values on the line that the scores follow below the knee."""
        self.unit = self._spread * response.unit
        """What one score is worth in values, below the knee."""
        self.knee = -self._centre / self._spread
        """The knee's score."""
        self.stretch = 1 + bend
        """By what factor each value's surroundings were compressed."""
        moved = (bend / self.stretch - logs) / (strength * self._spread)
        widening = self.scores @ moved / n
        self.slope = moved - moved.sum() / n - widening * self.scores
        """Derivative of the scores by the logarithm of the strength."""
        self.log_jacobian = -logs @ kept - n * np.log(self._spread)
        self.jacobian_slope = -(bend / self.stretch) @ kept - n * widening
        """Derivative of `log_jacobian` by the logarithm of the strength."""

    def score(self, value: float) -> float:
        """The inverse of `value`."""
        height = (value - self._response.knee) / self._response.unit
        if height > 0:
            height = np.log1p(self._strength * height) / self._strength
        return float((height - self._centre) / self._spread)

    def value(self, score: float) -> float:
        """The value that has this score."""
        height = self._centre + self._spread * score
        if height > 0:
            height = np.expm1(min(self._strength * height, _LARGEST_EXPONENT)) / self._strength
        return self._response.knee + self._response.unit * float(height)
