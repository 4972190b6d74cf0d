"""What one round of noisy gradients says, and how rounds are pooled.

A round has single points at the centre and mirrored pairs around it, each pair on one seed. With
g = g_0 + H u + noise, the differences within pairs give H, and the means of all groups give the
level g_0. H is fitted by generalised least squares among symmetric matrices: in coordinates where
sum u u' = I and the noise has the diagonal covariance s, with B = sum g u',

    H_ij = (B_ij / s_i + B_ji / s_j) / (1 / s_i + 1 / s_j).

Earlier rounds count by the inverse of their error, and by less if the new round contradicts them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.local.curvature import spectrum
from sskw_opt._statistics.units import TINY

_RIDGE = 1e-4  # of the mean: the least information in a direction that constraints hide
_LEAST_NOISE = 0.02  # of the mean: the least variance in any direction, for weights and tests
_MEMORY = 0.85  # of the curvature's information outlives a round; some six rounds count
_ERROR = 1.0  # times sqrt(d): the spectral norm of the curvature's noise, about half its extreme
_SLACK = 4.0  # standard errors by which two variances must differ to count as different
STRICT, LENIENT = 1e-4, 0.05
"""The chances of a false alarm, where one would throw away much and where it would cost little."""


def excess(ratio: float, freedom: float, against: float, chance: float) -> float:
    """By how much a ratio of mean squares surely exceeds one, by an F test."""
    return max(ratio - float(fdtri(freedom, against, 1 - chance)), 0.0)


def group_means(values: Floats, labels: Ints) -> Floats:
    """The mean row for each label from 0 on."""
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    np.add.at(sums, labels, values)
    return np.asarray(sums / np.bincount(labels)[:, None])


def _ridged(matrix: Floats, share: float) -> Floats:
    return matrix + (share * np.trace(matrix) / len(matrix) + TINY) * np.eye(len(matrix))


@dataclass
class Slopes:
    """The sums from which H is fitted, in stencil coordinates."""

    design: Floats
    """sum u u'."""
    cross: Floats
    """sum g u'."""
    noise: Floats
    """The covariance of one g about the fit."""

    @classmethod
    def of(cls, u: Floats, g: Floats, freedom: int) -> "Slopes":
        """From deviations from the means of their groups, with so many degrees of freedom."""
        d, slopes = u.shape[1], np.linalg.lstsq(u, g, rcond=_RIDGE)
        residuals, left = g - u @ slopes[0], max(freedom - int(slopes[2]), 1)
        noise = residuals.T @ residuals / left
        trust = left / (left + d)  # a covariance from few rows is shrunk to its diagonal
        return cls(u.T @ u, g.T @ u, trust * noise + (1 - trust) * np.diag(np.diag(noise)))

    def moved(self, change: Floats, inverse: Floats) -> "Slopes":
        """In the coordinates of the stencil A @ change."""
        design, cross = inverse @ self.design @ inverse.T, change.T @ self.cross @ inverse.T
        return Slopes(design, cross, change.T @ self.noise @ change)

    def leverage(self, u: Floats) -> float:
        """The variance of H u, over that of one gradient."""
        return float(u @ np.linalg.solve(_ridged(self.design, _RIDGE), u))

    def pooled(self, older: "Slopes") -> "Slopes":
        noise, old_noise = np.trace(self.noise) + TINY, np.trace(older.noise) + TINY
        inverse, old_inverse = (np.linalg.inv(_ridged(s.design, _RIDGE)) for s in (self, older))
        gap = self.cross @ inverse - older.cross @ old_inverse
        seen = np.trace(gap @ self.design @ gap.T)
        old_error = old_noise * np.trace(self.design @ old_inverse) + TINY
        expected = noise * len(gap) + old_error
        bias = expected * excess(seen / expected, len(gap) ** 2, 2 * len(gap) ** 2 + 8, LENIENT / 5)
        weight = _MEMORY * noise / old_noise * old_error / (old_error + bias)
        return Slopes(
            self.design + weight * older.design,
            self.cross + weight * older.cross,
            (self.noise + older.noise * (noise / old_noise)) / 2,
        )

    def curvature(self) -> tuple[Floats, Floats]:
        """H, and its error in the sense of `ConstrainedModel`."""
        information, axes = spectrum(_ridged(self.design, _RIDGE))
        whiten = axes * np.sqrt(information)
        s, turn = spectrum(whiten.T @ _ridged(self.noise, _LEAST_NOISE) @ whiten)
        back = (axes / np.sqrt(information)) @ turn
        share = s / (s + s[:, None])
        half = (whiten @ turn).T @ self.cross @ back * share
        error = _ERROR * np.sqrt((share * s[:, None]).sum(1) + s / 2)
        return back @ (half + half.T) @ back.T, back * error @ back.T


@dataclass
class Level:
    """The mean gradient at a mean position, in stencil coordinates."""

    position: Floats
    gradient: Floats
    error: Floats
    """The gradient's mean squared error, as a matrix."""
    count: float
    """The number of independent gradients that it is worth."""

    @classmethod
    def of(cls, u: Floats, g: Floats, curvature: Floats, worth: float) -> "Level":
        """From the means of two groups or more, each of which is worth so many gradients."""
        residuals = g - g.mean(0) - (u - u.mean(0)) @ curvature
        error = residuals.T @ residuals / (len(g) * (len(g) - 1))
        return cls(u.mean(0), g.mean(0), error, worth * len(g))

    def moved(self, shift: Floats, change: Floats, inverse: Floats) -> "Level":
        """In the coordinates of the stencil A @ change, about the point u = shift."""
        position, error = inverse @ (self.position - shift), change.T @ self.error @ change
        return Level(position, self.gradient @ change, error, self.count)

    def pooled(
        self, other: "Level", curvature: Floats, slopes: Slopes, chance: float = STRICT
    ) -> "Level":
        """With a level that may be biased: from farther away, or from wider probes."""
        d, way = len(self.position), self.position - other.position
        gap = self.gradient - other.gradient - curvature @ way
        carried = slopes.leverage(way) * slopes.noise
        expected = np.diag(_ridged(self.error + other.error + carried, _LEAST_NOISE))
        ratio = float(np.mean(gap**2 / expected))
        bias = (
            np.outer(gap, gap)
            * excess(ratio, d, d * min(self.count, other.count), chance)
            / (ratio + TINY)
        )
        own, others = self._variances(other)
        weight = own / (own + others + np.trace(bias) + np.trace(carried) + TINY)
        return Level(
            self.position - weight * way,
            self.gradient + weight * (other.gradient - self.gradient),
            (1 - weight) ** 2 * self.error + weight**2 * (other.error + bias),
            1 / ((1 - weight) ** 2 / self.count + weight**2 / other.count),
        )

    def _variances(self, other: "Level") -> tuple[float, float]:
        """Of both levels, taking one gradient of each to be as noisy unless they clearly differ.

        Weights that followed every change in the sample variance would bias a skewed mean.
        """
        own, others = (np.trace(each.error) * each.count for each in (self, other))
        common = (own * self.count + others * other.count) / (self.count + other.count)
        slack = np.exp(_SLACK * np.sqrt(2 / min(self.count, other.count)))
        if not (own and others) or 1 / slack < own / others < slack:
            own = others = common
        return own / self.count, others / other.count


def added(epochs: list[Level], new: Level, curvature: Floats, slopes: Slopes) -> list[Level]:
    """The rounds so far as at most three levels, newest first, with one more round.

    An epoch ends when it is twice as long as the last. Kept apart, the oldest rounds can be tested
    against as many newer ones, which shows a bias that no single round could.
    """
    if epochs and epochs[0].count < 2 * (epochs[1].count if epochs[1:] else new.count):
        return [new.pooled(epochs[0], curvature, slopes), *epochs[1:]]
    if epochs[2:]:
        return [new, epochs[0], epochs[1].pooled(epochs[2], curvature, slopes, LENIENT)]
    return [new, *epochs]


def combined(epochs: list[Level], curvature: Floats, slopes: Slopes) -> Level:
    level = epochs[0]
    for older, chance in zip(epochs[1:], (STRICT, LENIENT), strict=False):
        level = level.pooled(older, curvature, slopes, chance)
    return level
