"""The scale on which values are modelled: free of units, with very bad ones compressed."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats

_OFF_SCALE = 1e3  # this many units above the best, a value says no more than a failure does
_LARGEST = 1e280  # leaves room to add and scale values without overflow
_LEAST_LINEAR = 0.2  # share of the values that are never compressed


def _typical_gap(values: Floats) -> float:
    """How far the median lies above the least value, or the next one up in case of a tie."""
    least = values.min()
    above = values[values > max(np.median(values), least)]
    gap = np.median(values) - least
    return float(gap if gap > 0 else above.min() - least if len(above) else 1.0)


@dataclass(frozen=True)
class Response:
    """A monotone map of values: linear up to the knee, and bending to a logarithm above it."""

    knee: float
    unit: float
    lost: Bools
    """Values that failed or are off the scale; the worst of the others stands in for them."""
    heights: Floats
    """The values' distances above the knee, in units."""

    @classmethod
    def of(cls, values: Floats, knee: float) -> "Response":
        """The response of values of which at least one is not NaN."""
        values = np.clip(values, -_LARGEST, _LARGEST)
        known = values[~np.isnan(values)]
        unit = _typical_gap(known)
        lost = ~((values - known.min()) / _OFF_SCALE <= unit)
        kept = values[~lost]
        knee = float(np.clip(knee, np.quantile(kept, _LEAST_LINEAR), kept.max()))
        return cls(knee, unit, lost, (np.where(lost, kept.max(), values) - knee) / unit)

    def damp(self, damping: float) -> "Damped":
        """Compress and standardise the values."""
        bend = damping * np.maximum(self.heights, 0)
        below, above = np.minimum(self.heights, 0), np.log1p(bend) / damping
        centre, spread = float(np.mean(below + above)), float(np.std(below + above)) or 1.0
        scores = (below + above - centre) / spread
        moved = (bend / (1 + bend) / damping - above) / spread
        widening = np.mean(scores * moved)
        kept = bend[~self.lost]
        return Damped(
            self,
            damping,
            centre,
            spread,
            scores,
            slope=moved - moved.mean() - widening * scores,
            log_jacobian=-np.log1p(kept).sum() - len(bend) * np.log(spread),
            jacobian_slope=-(kept / (1 + kept)).sum() - len(bend) * widening,
        )


@dataclass(frozen=True)
class Damped:
    """Scores of mean 0 and variance 1, with what the evidence needs to choose the damping."""

    response: Response
    damping: float
    centre: float
    spread: float
    scores: Floats
    slope: Floats
    """Derivative of the scores by the logarithm of the damping."""
    log_jacobian: float
    jacobian_slope: float

    @property
    def unit(self) -> float:
        """What one score is worth in values, below the knee."""
        return self.spread * self.response.unit

    @property
    def stretch(self) -> Floats:
        """By what factor each value's surroundings were compressed."""
        return 1 + self.damping * np.maximum(self.response.heights, 0)

    def value(self, score: float) -> float:
        """The value that has this score."""
        height = self.centre + self.spread * score
        if height > 0:
            height = np.expm1(min(self.damping * height, 50.0)) / self.damping
        return self.response.knee + self.response.unit * height
