"""The mean of the values at one point, and the comparison of two points.

A few values say little about their own variance, so they borrow degrees of freedom from the noise
measured nearby (Smyth 2004). Two points are compared by Welch's test or, on the seeds that they
share, by the paired one.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import comb, ndtri, stdtr

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._statistics.noise import ROUGHEST, Noise, relative_precision, typical_se

KNOWN = 1e3
"""The degrees of freedom of a standard error that is taken as it is."""
_BORROWED = 10  # degrees of freedom; the noise at one point may differ from that measured nearby
_FEWEST_PAIRED = 3  # differences from which their own scatter says more than the two means do
_CAP = 3.0  # times the median difference


@dataclass(frozen=True)
class Mean:
    """An estimate with its standard error, as a Student's t. Unknown parts are NaN."""

    value: float = np.nan
    error: Noise = field(default_factory=Noise)

    @classmethod
    def known(cls, value: float, se: float) -> "Mean":
        """A model's estimate."""
        return cls(float(value), Noise(float(se), KNOWN) if np.isfinite(se) else Noise())

    @classmethod
    def of(cls, values: Floats, se: Floats | None = None, nearby: Noise = Noise()) -> "Mean":  # noqa: B008
        """From values without NaN, their stated errors, and the noise of one value nearby."""
        if not len(values):
            return cls()
        weights = np.ones(len(values)) if se is None else relative_precision(se)
        base = values[weights.argmax()]
        value = float(base + weights @ (values - base) / weights.sum())
        own = Noise.of_residuals((values - value) * np.sqrt(weights), len(values) - 1)
        if se is not None and not np.isnan(se).any():
            typical = typical_se(se)
            squares = np.minimum(se / (typical or 1.0), ROUGHEST) ** 2
            stated = Noise(typical * float(np.sqrt(weights**2 @ squares / weights.sum())), KNOWN)
            expected = Noise(typical * float(np.sqrt(np.mean(weights * squares))), KNOWN)
            noise = own if own.exceeds(expected) else stated
        elif own.exceeds(nearby):
            noise = own
        else:
            noise = nearby.pooled(own, min(_BORROWED / max(nearby.freedom, 1), 1))
        return cls(value, Noise(noise.sd / float(np.sqrt(weights.sum())), noise.freedom))

    @property
    def se(self) -> float:
        """The standard error, widened for its own uncertainty."""
        return self.error.predictive_sd

    @property
    def z(self) -> float:
        """The normal score that is as rare as this t; zero if nothing is known."""
        if not (self.error.freedom and abs(self.value) > 0):
            return 0.0
        t = abs(self.value) / self.error.sd if self.error.sd else np.inf
        return float(-np.sign(self.value) * ndtri(stdtr(self.error.freedom, -t)))

    def __sub__(self, other: "Mean") -> "Mean":
        """For independent estimates, with the degrees of freedom of Satterthwaite (1946)."""
        errors = self.error, other.error
        if not all(each.freedom for each in errors):
            return Mean(self.value - other.value)
        sd = float(np.hypot(self.error.sd, other.error.sd))
        spread = sum((each.sd / sd) ** 4 / each.freedom for each in errors) if sd else 1 / KNOWN
        return Mean(self.value - other.value, Noise(sd, 1 / spread))

    def pooled(self, other: "Mean") -> "Mean":
        """The inverse-variance mean of independent estimates; this one if the other is unknown."""
        if not (other.error.freedom and self.error.sd):
            return self if self.error.freedom or not other.error.freedom else other
        total = float(np.hypot(self.se, other.se))
        share = (self.se / total) ** 2
        return Mean.known(
            self.value + share * (other.value - self.value), self.se / total * other.se
        )


@dataclass(frozen=True)
class Measured:
    """The values at one point that did not fail."""

    values: Floats
    seeds: Ints
    """Equal numbers share their noise; a negative one shares it with none."""
    mean: Mean
    """The best estimate, which may rest on more than these values."""

    def gain_over(self, other: "Measured") -> Mean:
        """By how much the mean is lower here than there."""
        apart = other.mean - self.mean
        differences = self._differences(other)
        if len(differences) < _FEWEST_PAIRED:
            return apart
        paired = Mean.of(differences)
        return apart if apart.se < paired.se else paired

    def lead_over(self, other: "Measured") -> float:
        """The z-score of that gain, which a few huge values on the losing side do not lower.

        They would swell the standard error more than the mean. So the losses are also tested with
        a cap, which is valid as it can only lower their mean; and if the two points' values do not
        overlap, by the chance of that, as in the sign and rank-sum tests. The gap must exceed the
        better point's own error, or its few values may merely lack its bad outcomes.
        """
        gain = self.gain_over(other)
        if gain.value < 0:
            return -other.lead_over(self) if other.gain_over(self).value > 0 else 0.0
        if not (gain.value > 0 and len(self.values) and len(other.values)):
            return gain.z
        differences = self._differences(other)
        orders = comb(len(self.values) + len(other.values), len(self.values))
        gap = other.values.min() - self.values.max()
        chance = 1 / orders if gap > 2 * np.nan_to_num(self.mean.se) else 0.5
        if len(differences) >= _FEWEST_PAIRED:
            capped = Mean.of(_capped(differences))
            chance = min(chance, 0.5 ** len(differences) if differences.min() > 0 else 0.5)
        else:
            capped = Mean.of(_capped(other.values - self.mean.value)) - Mean(0.0, self.mean.error)
        return max(gain.z, capped.z if capped.error.sd else 0.0, float(-ndtri(chance)))

    def _differences(self, other: "Measured") -> Floats:
        shared, here, there = np.intersect1d(self.seeds, other.seeds, return_indices=True)
        here = here[shared >= 0]
        there = there[shared >= 0]
        for values, rows in (self.values, here), (other.values, there):
            if len(rows) and not np.ptp(values[rows]) and np.ptp(values):
                return np.empty(0)  # these seeds all had one outcome, and say nothing of the others
        return other.values[there] - self.values[here]


def _capped(losses: Floats) -> Floats:
    middle = np.median(losses)
    return np.minimum(losses, _CAP * middle) if middle > 0 else losses


def expected_best(count: Floats | float) -> Floats:
    """The mean of the largest of so many standard normal values, by Blom's (1958) formula."""
    return np.asarray(ndtri((count - 0.375) / (count + 0.25)))
