"""The variance of the noise, from evaluations that repeat a point.

With values y_ij at points i, the pooled estimate is sum_ij (y_ij - mean_i)^2 / sum_i (n_i - 1).
It needs no model of the function, so it is the "pure error" of a lack-of-fit test (Draper and
Smith 1998).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._statistics.moments import root_mean_square

# Limits on a standard error over the typical one: an exact value gets a finite weight, and a
# worthless one a weight that is next to nothing, but can be divided by.
_FINEST = 1e-3
ROUGHEST = 1e30
LEAST_TRUST = 0.1
"""In stated errors. With those from three samples, the weights then lose 2% of the information."""
_TRUSTS = np.array([LEAST_TRUST, 0.5, 0.9, 0.99, 0.999, 0.9999, 1.0])
_BY_CHANCE = 3.0  # a variance from three samples exceeds so many medians one time in eight
_LOW_SHARE = 0.2
_LOW_BY_CHANCE = 0.1  # that quantile over the median is 0.14 even for variances from two samples
_DOUBT = 4.0  # in deviance: a likelihood-ratio test at 5%


@dataclass(frozen=True)
class Noise:
    """A standard deviation with its degrees of freedom. Kept unsquared, it suits any units."""

    sd: float = 0.0
    freedom: float = 0.0

    @classmethod
    def of_residuals(cls, residuals: Floats, freedom: float) -> "Noise":
        """From residuals that have so many degrees of freedom between them."""
        if freedom <= 0:
            return cls()
        return cls(root_mean_square(residuals) * float(np.sqrt(len(residuals) / freedom)), freedom)

    @classmethod
    def of_repeats(
        cls, values: Floats, labels: Ints | None = None, weights: Floats | None = None
    ) -> "Noise":
        """The pure error of values that share a mean where their labels agree; NaN is skipped."""
        labels = np.zeros(len(values), np.int64) if labels is None else labels
        return Repeats.of(values, labels, weights).noise()

    def pooled(self, newer: "Noise", memory: float = 1.0) -> "Noise":
        """Both estimates together, with this one's degrees of freedom times `memory`."""
        freedom = memory * self.freedom + newer.freedom
        if not freedom:
            return Noise()
        share = newer.freedom / freedom
        return Noise(float(np.hypot(self.sd * (1 - share) ** 0.5, newer.sd * share**0.5)), freedom)

    @property
    def predictive_sd(self) -> float:
        """The standard deviation of Student's t, kept finite; NaN with no degrees of freedom."""
        if not self.freedom:
            return np.nan
        return self.sd * float(np.sqrt(self.freedom / max(self.freedom - 2, self.freedom / 3)))

    def exceeds(self, other: "Noise", factor: float = 1.0) -> bool:
        """Whether the variance is above `factor` times the other's, by an F test at 5%."""
        if not (self.freedom and other.freedom):
            return False
        return bool(self.sd > np.sqrt(factor * fdtri(self.freedom, other.freedom, 0.95)) * other.sd)


@dataclass(frozen=True)
class Repeats:
    """The values at each of P points, summed up."""

    means: Floats
    """NaN for a point without a value."""
    weights: Floats
    """The sum of its values' weights."""
    freedom: Floats
    sds: Floats
    """Of a value with the weight 1; zero where there is no repeat."""

    @classmethod
    def of(cls, values: Floats, labels: Ints, weights: Floats | None = None) -> "Repeats":
        """From values whose labels count the points from 0; NaN is skipped."""
        size = labels.max(initial=-1) + 1
        worked = ~np.isnan(values)
        values = values[worked]
        labels = labels[worked]
        weights = np.ones(len(values)) if weights is None else weights[worked]
        base = np.full(size, np.nan)  # one of its values, so that equal ones have no scatter
        order = np.argsort(weights, kind="stable")
        base[labels[order]] = values[order]
        totals = np.bincount(labels, weights, size).astype(float)
        shifted = values - base[labels]
        shifts = np.bincount(labels, weights / totals[labels] * shifted, size)
        squares = np.zeros(size)
        np.hypot.at(squares, labels, (shifted - shifts[labels]) * np.sqrt(weights))
        freedom = np.maximum(np.bincount(labels, minlength=size) - 1.0, 0)
        return cls(base + shifts, totals, freedom, squares / np.sqrt(np.maximum(freedom, 1)))

    def noise(self, points: Ints | slice = slice(None)) -> Noise:
        """Pooled over some of the points."""
        freedom = self.freedom[points]
        return Noise.of_residuals(self.sds[points] * np.sqrt(freedom), float(freedom.sum()))


def label_repeats(points: Floats) -> Ints:
    """A number for each row of points (n, d), equal for equal rows, and counted as they appear."""
    seen: dict[int, int] = {}
    keys = (hash(row.tobytes()) for row in points + 0.0)  # 64 bits; the rows would double the log
    return np.array([seen.setdefault(key, len(seen)) for key in keys], np.int64)


def typical_se(se: Floats) -> float:
    """The median of the standard errors that were given; zero if none was."""
    given = se[se > 0]
    return float(np.median(given)) if len(given) else 0.0


def relative_precision(se: Floats, trust: float = LEAST_TRUST) -> Floats:
    """Weights from stated errors, which are 1 for a typical value and for one without an error.

    A stated error is itself an estimate, and one that is small by luck must not take over a fit. So
    its square is moderated towards the typical one (Smyth 2004): the weight is

        1 / max(trust r^2 + 1 - trust, r^2 / 3),      r = se / typical.

    The second term believes an error that is larger than luck would make it, whatever the trust.
    And the trust is raised if more errors are small than luck would make so.
    """
    if not (typical := typical_se(se)):
        return np.ones(len(se))
    ratios = np.clip(np.nan_to_num(se / typical, nan=1.0), _FINEST, ROUGHEST)
    low = np.quantile(ratios[se >= 0], _LOW_SHARE, method="higher")
    trust = max(trust, 1 - low**2 / _LOW_BY_CHANCE)
    return 1 / np.maximum(trust * ratios**2 + (1 - trust), ratios**2 / _BY_CHANCE)


def earned_trust(se: Floats, squares: Floats, weights: Floats) -> float:
    """The trust under which these squared residuals are likeliest, at any common scale."""
    if not (typical_se(se) and squares.any()):
        return LEAST_TRUST
    precisions = np.array([relative_precision(se, trust) for trust in _TRUSTS])
    scales = precisions * squares @ weights / weights.sum()
    deviances = weights.sum() * np.log(scales) - np.log(precisions) @ weights
    return float(_TRUSTS[np.argmin(deviances + _DOUBT * (_TRUSTS > LEAST_TRUST))])


def moderated_variances(se: Floats) -> Floats:
    """The inverse of those weights, at a scale that gives their mean the right error."""
    weights = relative_precision(se)
    capped = np.minimum(se, ROUGHEST * typical_se(se))
    return (weights * capped) @ (weights * capped) / weights.sum() / weights
