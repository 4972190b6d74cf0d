"""The curvature and the level that noisy gradients show.

A round has single points at the centre and mirrored pairs around it, each pair on one seed. With
g = g_0 + H u + noise, the differences within pairs give H, and the means of all groups give the
level g_0. H is fitted by generalised least squares among symmetric matrices: in coordinates where
sum u u' = I and the noise has the diagonal covariance s, with B = sum g u',

    H_ij = (B_ij / s_i + B_ji / s_j) / (1 / s_i + 1 / s_j).

Earlier rounds count towards H by the inverse of their error, and by less if the new round
contradicts them. The level decides the answer, so it is built outwards from the centre, ring by
ring, and a ring that contradicts those inside it counts for less (after Lepski 1991).
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import fdtri

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._default.local.curvature import spectrum
from sskw_opt._statistics.units import TINY

_RIDGE = 1e-4  # of the mean: the least information in a direction that constraints hide
_LEAST_NOISE = 1e-10  # of the mean: the least variance in any direction, to keep weights finite
_MEMORY = 0.85  # of the curvature's information outlives a round; some six rounds count
_MOST_ROUNDS = 8.0  # and never more than so many, however quiet or wide they were
_RINGS = (0.1, 1.6, 4.0, 12.0)  # in squared widths: the centre, the probes, and earlier rounds
_MOST_OUTER = 0.7  # of the weight: a bias too small to detect must also be too small to matter
_CHANCE = 0.005  # of a false alarm in each test, since every round makes several
_SUSPICION = 0.2  # likewise where an alarm only lowers a weight, and for one round
_HEAVY = 3.0  # a variance has so many times fewer degrees of freedom than normal noise would give


def excess(ratio: float, freedom: float, against: float, chance: float = _CHANCE) -> float:
    """By how much a ratio of mean squares surely exceeds one, by an F test."""
    return max(ratio - float(fdtri(max(freedom, 1), max(against, 1), 1 - chance)), 0.0)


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
        d = u.shape[1]
        slopes = np.linalg.lstsq(u, g, rcond=_RIDGE)
        residuals = g - u @ slopes[0]
        left = max(freedom - int(slopes[2]), 1)
        noise = residuals.T @ residuals / left
        trust = left / (left + d)  # a covariance from few rows is shrunk to its diagonal
        return cls(u.T @ u, g.T @ u, trust * noise + (1 - trust) * np.diag(np.diag(noise)))

    def moved(self, change: Floats) -> "Slopes":
        """In the coordinates of the stencil A @ change."""
        inverse = np.linalg.inv(change)
        design = inverse @ self.design @ inverse.T
        cross = change.T @ self.cross @ inverse.T
        return Slopes(design, cross, change.T @ self.noise @ change)

    def leverage(self, u: Floats) -> float:
        """The variance of H u, over that of one gradient."""
        return float(u @ np.linalg.solve(_ridged(self.design, _RIDGE), u))

    def pooled(self, older: "Slopes") -> "Slopes":
        d = len(self.design)
        old_noise = np.trace(older.noise) + TINY
        noise = np.trace(self.noise) or old_noise  # gradients with few values may all be alike
        inverse, old_inverse = (np.linalg.inv(_ridged(s.design, _RIDGE)) for s in (self, older))
        gap = self.cross @ inverse - older.cross @ old_inverse
        old_error = old_noise * np.trace(self.design @ old_inverse) + TINY
        expected = noise * d + old_error
        bias = expected * excess(
            np.trace(gap @ self.design @ gap.T) / expected, d * d, 2 * d * d + 8
        )
        weight = _MEMORY * noise / old_noise * old_error / (old_error + bias)
        weight = min(weight, _MOST_ROUNDS * np.trace(self.design @ old_inverse) / d)
        return Slopes(
            self.design + weight * older.design,
            self.cross + weight * older.cross,
            (self.noise + older.noise * (noise / old_noise)) / 2,
        )

    def curvature(self) -> tuple[Floats, Floats]:
        """H, and its error in the sense of `LocalModel`."""
        information, axes = spectrum(_ridged(self.design, _RIDGE))
        whiten = axes * np.sqrt(information)
        s, turn = spectrum(whiten.T @ _ridged(self.noise, _LEAST_NOISE) @ whiten)
        back = (axes / np.sqrt(information)) @ turn
        share = s / (s + s[:, None])
        half = (whiten @ turn).T @ self.cross @ back * share
        error = np.sqrt((share * s[:, None]).sum(1) + s / 2)
        return back @ (half + half.T) @ back.T, back * error @ back.T


@dataclass(frozen=True)
class Level:
    """The gradient at the centre, from the means of some groups."""

    gradient: Floats
    position: Floats
    """The mean u, from which H has carried the gradient to the centre."""
    error: Floats
    """The gradient's mean squared error, as a matrix, without that of H."""
    groups: int
    worth: float
    """The number of independent gradients in them."""

    @property
    def noise(self) -> float:
        """The total variance of one gradient."""
        return float(self.worth * np.trace(self.error))

    def shift(self, outer: "Level", chance: float = _CHANCE) -> Floats:
        """What of an outer level's difference from this one is surely bias, by Hotelling's test."""
        variances, axes = spectrum(_ridged(self.error + outer.error, _LEAST_NOISE))
        d = len(axes)
        gap = outer.gradient - self.gradient
        freedom = 2 * min(self.groups, outer.groups) - 2
        left = max(freedom - d + 1, 1)
        ratio = float(np.mean((gap @ axes) ** 2 / variances)) * left / freedom
        return np.outer(gap, gap) * excess(ratio, d, left, chance) / (ratio + TINY)

    def added(self, noise: float, groups: int) -> float:
        """By how much a total variance from so many groups surely exceeds this level's noise."""
        own = self.noise + TINY
        each = np.sqrt(len(self.error)) / _HEAVY
        return own * excess(noise / own, each * groups, each * self.groups)

    def pooled(self, outer: "Level") -> "Level":
        """The weights go by counts, unless the outer level is surely worse.

        Weights that followed every change in a sample variance would bias the mean of skewed noise.
        """
        bias = self.shift(outer, _SUSPICION)
        added = self.added(outer.noise, outer.groups)
        if not self.noise:  # by chance, where gradients take few values
            bias = 0 * bias
            added = 0.0
        noise = max(self.noise, outer.noise - added) + TINY
        own = noise / self.worth
        theirs = (noise + added) / outer.worth + np.trace(bias)
        weight = min(own / (own + theirs), _MOST_OUTER)
        return Level(
            self.gradient + weight * (outer.gradient - self.gradient),
            self.position + weight * (outer.position - self.position),
            (1 - weight) ** 2 * self.error + weight**2 * (outer.error + bias),
            self.groups
            + round(min(weight / (1 - weight) * self.worth / outer.worth, 1) * outer.groups),
            1 / ((1 - weight) ** 2 / self.worth + weight**2 / outer.worth),
        )


@dataclass(frozen=True)
class Groups:
    """Gradients g at positions u, both (n, d), by the group of their request."""

    u: Floats
    g: Floats
    labels: Ints
    """For each row, its group counted from 0."""
    fresh: Bools
    """For each group, whether it has a row of the last round."""
    worth: Floats
    """For each group, the number of independent gradients in it."""

    @classmethod
    def of(cls, u: Floats, g: Floats, groups: Ints, fresh: Bools, paired: bool) -> "Groups":
        """A row that nobody asked for is a group of its own."""
        own = np.where(groups < 0, -1 - np.arange(len(groups)), groups)
        _, labels, sizes = np.unique(own, return_inverse=True, return_counts=True)
        return cls(u, g, labels, np.bincount(labels, fresh) > 0, np.where(paired, 1.0, sizes))

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        return self._mean(self.u), self._mean(self.g)

    @cached_property
    def rings(self) -> Ints:
        """For each group, by its mean squared distance."""
        return np.searchsorted(_RINGS, self._mean(np.mean(self.u**2, axis=1, keepdims=True))[:, 0])

    def slopes(self) -> Slopes | None:
        """From the last round; None if it has too few whole pairs to leave residuals."""
        rows = self.fresh[self.labels]
        if (freedom := int(rows.sum() - self.fresh.sum())) <= self.u.shape[1] + 1:
            return None
        u, g = (mean[self.labels[rows]] for mean in self.means)
        return Slopes.of(self.u[rows] - u, self.g[rows] - g, freedom)

    def level(self, which: Bools, curvature: Floats) -> Level | None:
        """Of some groups; None for fewer than three."""
        if (count := int(which.sum())) < 3:
            return None
        u = self.means[0][which]
        g = self.means[1][which]
        worth = self.worth[which]
        weights = worth / worth.sum()
        carried = g - u @ curvature
        pulls = (carried - weights @ carried) * weights[:, None]
        error = pulls.T @ pulls * count / (count - 1)
        return Level(weights @ carried, weights @ u, error, count, worth.sum())

    def pooled(self, curvature: Floats) -> Level | None:
        """The level from all the rings."""
        levels = (self.level(self.rings == ring, curvature) for ring in range(len(_RINGS)))
        known = [level for level in levels if level]
        return reduce(Level.pooled, known) if known else None

    def _mean(self, values: Floats) -> Floats:
        sizes = np.bincount(self.labels)
        ordered = values[np.argsort(self.labels, kind="stable")]
        return np.asarray(np.add.reduceat(ordered, sizes.cumsum() - sizes) / sizes[:, None])
