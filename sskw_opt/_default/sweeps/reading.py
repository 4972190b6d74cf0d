"""From a sweep's values to a gradient and its noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.sweeps.pooling import standing_out
from sskw_opt._default.sweeps.sweep import Sweep
from sskw_opt._statistics.hadamard import Design
from sskw_opt._statistics.units import TINY

_CLIP = 3.0  # robust standard deviations
_NORMAL_MAD = 0.6745
_ROUNDING = 1e-16  # of the values' size


@dataclass(frozen=True)
class Reading:
    """A gradient, or a mean of gradients, with where and how widely it was measured."""

    gradient: Floats
    weight: Floats
    """The inverse of its variance."""
    middle: Floats
    square: Floats
    """The squared width."""

    def merged(self, other: "Reading") -> "Reading":
        """The weighted mean, which for a quadratic is the gradient at the mean of the middles."""
        weight = self.weight + other.weight
        share = other.weight / weight
        return Reading(
            self.gradient + share * (other.gradient - self.gradient),
            weight,
            self.middle + share * (other.middle - self.middle),
            self.square + share * (other.square - self.square),
        )


@dataclass
class Variance:
    """A running estimate of a variance."""

    total: float = 0.0
    freedom: float = 0.0

    @property
    def value(self) -> float:
        return self.total / self.freedom if self.freedom else 0.0

    def exceeds(self, other: "Variance", factor: float) -> bool:
        """Whether this is clearly more than `factor` times the other, by an F test."""
        if not (self.freedom and other.freedom):
            return False
        return bool(self.value > factor * fdtri(self.freedom, other.freedom, 0.95) * other.value)

    def add(self, other: "Variance", memory: float) -> None:
        self.total = memory * self.total + other.total
        self.freedom = memory * self.freedom + other.freedom


@dataclass
class Tails:
    """Clips outlying differences, for as long as what is clipped off holds no gradient.

    A pair's difference is symmetric even when the noise is skewed, so clipping leaves the gradient
    of the mean intact, unless the rare values themselves depend on x. That is tested for.
    """

    lost: Floats
    variance: float = 0.0
    telling: bool = False

    def clip(self, misses: Floats, design: Design, rows: Ints) -> Floats:
        limit = _CLIP * np.median(np.abs(misses)) / _NORMAL_MAD
        if self.telling or limit == 0:
            return misses
        kept = np.clip(misses, -limit, limit) / np.mean(np.abs(misses) <= limit)
        off = (misses - kept) / limit
        self.lost = self.lost + design.project(off, rows)
        self.variance += float(off @ off)
        scores, d = self.lost**2 / (self.variance + TINY), len(self.lost)
        self.telling = bool(
            scores.mean() > 1 + 5 * np.sqrt(2 / d) or scores.max() > 2 * standing_out(d)
        )
        return kept


@dataclass(frozen=True)
class Fit:
    """What a sweep says, in terms of half the difference within a pair."""

    gradient: Floats
    noise: Variance
    misses: float
    """The mean square by which the expected gradient missed."""
    pairs: int
    coverage: float
    """The share of the design's rows that were measured."""

    @classmethod
    def of(cls, sweep: Sweep, expected: Floats, tails: Tails) -> "Fit":
        """Regress on the design. Its spare columns, or else the repeats, measure the noise."""
        design, width = sweep.design, sweep.levels.width
        misses = (sweep.pairs[:, 0] - sweep.pairs[:, 1]) / 2
        misses -= design.times(expected * width, sweep.rows)
        gaps = misses[: sweep.repeats] - misses[sweep.distinct :]
        noise = Variance(float(np.nansum(gaps**2)) / 2, float((~np.isnan(gaps)).sum()))
        worked = np.flatnonzero(~np.isnan(misses[: sweep.distinct]))
        misses, rows = misses[worked], sweep.rows[worked]
        whole = sweep.whole and len(rows) == sweep.distinct
        if not whole or _noisy(misses, _spare(misses, design, rows)):
            misses = tails.clip(misses, design, rows)
        if whole:
            noise.add(_spare(misses, design, rows), 1.0)
        correction = design.project(misses, rows) / (len(rows) * width)
        coverage = len(rows) / max(design.size, sweep.distinct)
        return cls(expected + correction, noise, float(np.mean(misses**2)), len(rows), coverage)

    def variance(self, noise: float) -> float:
        """Of each variable's half difference. Rows left out let variables leak into each other."""
        if self.coverage < 1:
            noise = min(noise, self.misses)
            noise += (1 - self.coverage) * (self.misses - noise)
        return noise / self.pairs


@dataclass(frozen=True)
class Measured:
    """A round's gradient, with what the rest of the round needs from the sweep behind it."""

    reading: Reading
    width: Floats
    coverage: float
    noise: Variance
    rise: float
    """Of the probes above the iterate, through curvature."""
    rise_variance: float
    centre: float
    """The value at the iterate."""
    group: int
    """Its seed."""
    hasty: bool
    """From part of a design, and not to be averaged."""
    checked: bool = False

    @classmethod
    def of(cls, sweep: Sweep, fit: Fit, noise: float, *, paired: bool, hasty: bool) -> "Measured":
        middle, width = sweep.levels.middle, sweep.levels.width
        floor = (_ROUNDING * np.nanmax(np.abs(sweep.values))) ** 2 + 1e-60
        weight = width**2 / (fit.variance(noise) + floor)
        rises = sweep.rises(paired=paired) - fit.gradient @ (middle - sweep.singles[0])
        worked = np.flatnonzero(~np.isnan(sweep.at_iterate))
        return cls(
            reading=Reading(fit.gradient, weight, middle, sweep.levels.square),
            width=width,
            coverage=fit.coverage,
            noise=fit.noise,
            rise=_mean(rises),
            rise_variance=2 * noise / max(len(rises), 1),
            centre=_mean(sweep.at_iterate[worked[:1] if paired else worked]),
            group=int(sweep.groups[worked.min(initial=1)]),
            hasty=hasty,
        )


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else np.nan


def _spare(misses: Floats, design: Design, rows: Ints) -> Variance:
    left = misses - design.times(design.project(misses, rows) / len(rows), rows)
    return Variance(float(left @ left), len(rows) - len(design.columns))


def _noisy(misses: Floats, spare: Variance) -> bool:
    """Whether noise is a fair part of the misses; if not, a large one is signal."""
    return bool(spare.value > 0.1 * (np.median(np.abs(misses)) / _NORMAL_MAD) ** 2)
