"""The prior: what kinds of function the surrogate expects, and in what proportions."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sskw_opt._core.arrays import Bools, Floats

Slopes = dict[int, Floats]
"""Derivatives of a covariance matrix by the logarithm of each hyperparameter."""
_Profile = Callable[[Floats, bool], tuple[Floats, Floats]]


class Hyper(IntEnum):
    """Places in the vector of hyperparameters; one relevance a variable follows them."""

    ROUND = 0  # variance of a round quadratic centred anywhere
    SQUARES = 1  # of slopes and curvatures along the axes
    CROSS = 2  # of products of two variables
    CURVES = 3  # of a sum of curves, one a variable
    CURVES_RATE = 4  # each rate is an inverse squared length, and follows its variance
    SMOOTH = 5  # variance of a smooth surface in all variables
    SMOOTH_RATE = 6
    ROUGH = 7  # of a rough one
    ROUGH_RATE = 8
    SEEDED = 9  # of a surface common to one seed
    SEEDED_RATE = 10
    OFFSET = 11  # of a shift common to one seed
    NOISE = 12  # of one evaluation near the minimum
    GROWTH = 13  # that variance's growth with the squared height above the minimum
    FAILURE = 14  # variance of the value that stands in for a failure
    TILT = 15  # of a slope common to one seed
    DAMPING = 16  # how strongly bad values are compressed


# Centre and spread of each logarithm, for values of unit spread on the unit box.
_PRIOR = {
    Hyper.ROUND: (-1.0, 2.0),
    Hyper.SQUARES: (-1.5, 2.5),
    Hyper.CROSS: (-2.5, 2.5),
    Hyper.CURVES: (-2.5, 2.5),
    Hyper.CURVES_RATE: (4.0, 1.5),
    Hyper.SMOOTH: (-2.0, 2.5),
    Hyper.SMOOTH_RATE: (2.5, 1.0),
    Hyper.ROUGH: (-3.5, 2.5),
    Hyper.ROUGH_RATE: (4.5, 1.2),
    Hyper.SEEDED: (-6.0, 2.5),
    Hyper.SEEDED_RATE: (1.5, 1.5),
    Hyper.OFFSET: (-5.0, 2.5),
    Hyper.TILT: (-6.0, 2.5),
    Hyper.NOISE: (-5.0, 2.5),
    Hyper.GROWTH: (-9.0, 2.0),
    Hyper.FAILURE: (-2.0, 2.0),
    Hyper.DAMPING: (-2.5, 1.5),
}
# Too few values cannot refute a smooth fit that extrapolates wildly: expect a rough function.
_THRIFTY_PRIOR = _PRIOR | {
    Hyper.ROUND: (-3.0, 2.0),
    Hyper.SQUARES: (-4.0, 2.0),
    Hyper.CROSS: (-4.0, 2.0),
    Hyper.CURVES: (-1.0, 1.5),
    Hyper.SMOOTH: (-4.0, 2.0),
    Hyper.ROUGH: (-1.0, 1.5),
    Hyper.ROUGH_RATE: (3.5, 1.2),
    Hyper.GROWTH: (-6.0, 3.0),
    Hyper.DAMPING: (0.0, 2.5),
}
_RELEVANCE_SPREAD = 1.2
_CATEGORY_GAP = 0.4  # two categories are as unlike as two numbers this far apart
_LEVEL_VARIANCE = 4.0
_RIM = 1.0


def prior(dimension: int, thrift: float) -> tuple[Floats, Floats]:
    """Centres and spreads of the independent priors on the logarithms."""
    relevances = [(0.0, _RELEVANCE_SPREAD)] * dimension
    ample, thrifty = (np.array([*map(p.get, Hyper), *relevances]) for p in (_PRIOR, _THRIFTY_PRIOR))
    centre, spread = (ample + thrift * (thrifty - ample)).T
    return centre.copy(), spread


def _matern(squared: Floats, with_slope: bool) -> tuple[Floats, Floats]:
    """Matern 5/2 correlation at a squared distance and, if asked, its slope by the logarithm."""
    r = np.sqrt(squared)
    decay = np.exp(-r)
    first, third = (1 + r) * decay, squared * (1 / 3)
    return first + third * decay, -0.5 * third * first if with_slope else first


def _gaussian(squared: Floats, with_slope: bool) -> tuple[Floats, Floats]:
    """The same for the Gaussian correlation that starts off with the same curvature."""
    exponent = np.maximum(squared * (-1 / 6), -100)
    correlation = np.exp(exponent)
    return correlation, exponent * correlation if with_slope else correlation


@dataclass(frozen=True)
class Kernel:
    """Covariance of a quadratic trend, a curve in each variable, and two joint surfaces."""

    hyper: Floats
    """The hyperparameters themselves, not their logarithms."""
    categorical: Bools

    @property
    def relevance(self) -> Floats:
        return self.hyper[len(Hyper) :]

    def __call__(self, a: Floats, b: Floats, slopes: Slopes | None = None) -> Floats:
        """Covariance of the mean function between two sets of points; fills `slopes` if given."""
        gaps = self._gaps(a, b)
        total = self._trend(a, b, slopes)
        total += self._curves(gaps, slopes)
        total += self._surfaces(gaps, {Hyper.SMOOTH: _gaussian, Hyper.ROUGH: _matern}, 1.0, slopes)
        return total + _LEVEL_VARIANCE

    def seeded(
        self, a: Floats, shared: Floats, pivot: Floats, slopes: Slopes | None = None
    ) -> Floats:
        """Covariance of the noise that points have in common where `shared` is not zero.

        A seed shifts the function, tilts it about the pivot, and adds a surface of its own.
        """
        arms = np.where(self.categorical, 0.0, a - pivot)
        tilt = self.hyper[Hyper.TILT] * shared * (arms @ arms.T)
        offset = self.hyper[Hyper.OFFSET] * shared
        if slopes is not None:
            slopes[Hyper.OFFSET], slopes[Hyper.TILT] = offset, tilt
        gaps = self._gaps(a, a)
        return offset + tilt + self._surfaces(gaps, {Hyper.SEEDED: _matern}, shared, slopes)

    def mean(self, a: Floats) -> Floats:
        """The prior mean: ranges are chosen around the optimum, so their ends tend to be bad."""
        return _RIM * self._features(a)[1][:, 0]

    def variance(self, a: Floats) -> Floats:
        """The diagonal of the covariance of `a` with itself."""
        h, (z, ring) = self.hyper, self._features(a)
        linear, squares = (z**2).sum(1), (z**4).sum(1)
        trend = h[Hyper.SQUARES] * (linear + squares) + h[Hyper.CROSS] * (linear**2 - squares)
        rest = h[Hyper.CURVES] + h[Hyper.SMOOTH] + h[Hyper.ROUGH] + _LEVEL_VARIANCE
        return trend / a.shape[1] + h[Hyper.ROUND] * (ring**2).sum(1) + rest

    def _gaps(self, a: Floats, b: Floats) -> list[Floats]:
        """For each variable, the points' squared distances, weighted by its relevance."""
        gaps = []
        for u, v, weight, unordered in zip(a.T, b.T, self.relevance, self.categorical, strict=True):
            if unordered:
                gaps.append((u[:, None] != v) * (_CATEGORY_GAP**2 * weight))
            else:
                gaps.append(np.square(np.subtract.outer(weight**0.5 * u, weight**0.5 * v)))
        return gaps

    def _features(self, a: Floats) -> tuple[Floats, Floats]:
        centred = np.where(self.categorical, 0.0, 2 * a - 1)
        ring = np.column_stack([(centred**2).sum(1), centred]) / np.sqrt(a.shape[1])
        return centred * np.sqrt(self.relevance), ring

    def _trend(self, a: Floats, b: Floats, slopes: Slopes | None) -> Floats:
        (u, ring_a), (v, ring_b) = self._features(a), self._features(b)
        along, across = self.hyper[[Hyper.SQUARES, Hyper.CROSS]] / a.shape[1]
        linear, squares = u @ v.T, u**2 @ (v**2).T
        parts: Slopes = {
            Hyper.ROUND: self.hyper[Hyper.ROUND] * ring_a @ ring_b.T,
            Hyper.SQUARES: along * (linear + squares),
            Hyper.CROSS: across * (linear**2 - squares),
        }
        if slopes is not None:
            slopes.update(parts)
            common = along + 2 * across * linear
            for j in range(a.shape[1]):
                own = np.outer(u[:, j], v[:, j])
                slopes[len(Hyper) + j] = own * (common + 2 * (along - across) * own)
        return parts[Hyper.ROUND] + parts[Hyper.SQUARES] + parts[Hyper.CROSS]

    def _curves(self, gaps: list[Floats], slopes: Slopes | None) -> Floats:
        size, rate = self.hyper[Hyper.CURVES] / len(gaps), self.hyper[Hyper.CURVES_RATE]
        total, by_rate = np.zeros((2, *gaps[0].shape))
        for j, gap in enumerate(gaps):
            curve, slope = _matern(gap * rate, slopes is not None)
            total += curve
            if slopes is not None:
                slope *= size
                by_rate += slope
                slopes[len(Hyper) + j] += slope
        total *= size
        if slopes is not None:
            slopes[Hyper.CURVES], slopes[Hyper.CURVES_RATE] = total, by_rate
        return total

    def _surfaces(
        self,
        gaps: list[Floats],
        profiles: dict[Hyper, _Profile],
        mask: Floats | float,
        slopes: Slopes | None,
    ) -> Floats:
        distance = gaps[0] + 1e-30
        for gap in gaps[1:]:
            distance += gap
        total, by_rates = np.zeros((2, *distance.shape))
        for name, profile in profiles.items():
            size, rate = self.hyper[name] * mask, self.hyper[name + 1] / np.sqrt(len(gaps))
            surface, slope = profile(distance * rate, slopes is not None)
            surface *= size
            total += surface
            if slopes is not None:
                slopes[name], slopes[name + 1] = surface, size * slope
                by_rates += slopes[name + 1]
        if slopes is not None:
            by_rates /= distance
            for j, gap in enumerate(gaps):
                slopes[len(Hyper) + j] += by_rates * gap
        return total
