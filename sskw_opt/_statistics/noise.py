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
_SE_RATIOS = 1e-3, 1e30
_BORROWED = 10  # degrees of freedom; the noise at one point may differ from that measured nearby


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
    def of_repeats(cls, values: Floats, labels: Ints | None = None) -> "Noise":
        """The pure error of values that share a mean where their labels agree; NaN is skipped."""
        worked = ~np.isnan(values)
        labels = np.zeros(len(values), np.int64) if labels is None else labels
        _, first, which = np.unique(labels[worked], return_index=True, return_inverse=True)
        shifted = values[worked] - values[worked][first][which]  # so that equal values give 0
        means = np.bincount(which, shifted) / np.bincount(which)
        return cls.of_residuals(shifted - means[which], len(which) - len(first))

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


def label_repeats(points: Floats) -> Ints:
    """A number for each row of points (n, d), which is equal for equal rows."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in points + 0.0], np.int64)


def typical_se(se: Floats) -> float:
    """The median of the standard errors that were given; zero if none was."""
    given = se[se > 0]
    return float(np.median(given)) if len(given) else 0.0


def relative_precision(se: Floats) -> Floats:
    """Weights 1 / se^2, scaled to be 1 for a typical value and for one without a standard error."""
    if not (typical := typical_se(se)):
        return np.ones(len(se))
    return np.clip(np.nan_to_num(se / typical, nan=1.0), *_SE_RATIOS) ** -2.0


def mean_and_error(
    values: Floats,
    se: Floats | None = None,
    prior: Noise = Noise(),
) -> tuple[float, float]:
    """The mean of values without NaN, and its standard error. A few borrow from a prior noise."""
    if se is not None and not np.isnan(se).any():
        weights = relative_precision(se)
        shares, se = weights / weights.sum(), np.minimum(se, typical_se(se) / np.sqrt(weights))
        base = values[weights.argmax()]
        return float(base + shares @ (values - base)), float(np.hypot.reduce(shares * se))
    noise = prior.pooled(Noise.of_repeats(values), min(_BORROWED / max(prior.freedom, 1), 1))
    mean = values[0] + (values - values[0]).mean()
    return float(mean), noise.predictive_sd / float(np.sqrt(len(values)))
