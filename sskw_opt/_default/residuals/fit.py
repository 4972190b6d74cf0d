"""One regression for all q residuals, on the terms t(u) and the sample of the scalar polynomial.

    r_i = C' t(u_i) + e_i,        E |e_i|^2 = sigma^2 (1 + b |C' t(u_i)|^2) / precision_i,

where C is (p, q). The outputs share their weights and penalties, so the cost is linear in q, and
each column of C has a posterior covariance in proportion to one matrix S. The growth b covers
noise and misfit that rise with the residual; it is chosen by the likelihood.

In a paired run, the rows of a seed are partly centred, as in the generalised least squares of a
model with random effects (Fuller and Battese 1973): differences within a seed give the slopes, and
the seeds' means give the level. A missing output is filled in by the fit itself.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.polynomial.sample import Sample, centred, group_starts
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.residuals.monomials import HIGHEST_DEGREE, monomials
from sskw_opt._statistics.moments import weighted_mean
from sskw_opt._statistics.ridge import LEAST_PENALTY, Ridge

_PASSES = 3  # of weighting and fitting, in one round
_GROWTHS = np.append(0, np.geomspace(0.1, 1e4, 11))  # b times the mean of |C't|^2
_CEILING = 1e3  # on a penalty, as a share of the data's weight on its terms
_LINEAR_CEILING = 0.01  # the slopes are reported, so they are hardly shrunk
_DIFFERENCE = 1e-4  # in widths
_FIRM = 100.0  # the root of the centre's weight, without noise
_FLOOR = 1e-10
_OUTLYING = 10.0  # times a row's expected squares, from which it loses weight


def _first_penalties() -> Floats:
    return np.append([0, 1e-3], 0.01 * 10.0 ** np.arange(HIGHEST_DEGREE - 1))


@dataclass
class Carried:
    """What one fit hands on to the next."""

    penalties: Floats = field(default_factory=_first_penalties)
    growth: float = 0.0
    within: float = 0.1
    """In a paired run, the variance within a seed over that between seeds."""


@dataclass(frozen=True)
class Linearisation:
    """The fit at one point."""

    level: Floats
    level_se: Floats
    jacobian: Floats
    """J, shaped (q, d)."""
    doubt: Floats
    """What noise adds to J'J on average."""
    gradient_error: Floats
    """The covariance of J' level."""
    cost: float
    """Half the squared norm of the true level, if the point is the fit's minimum."""
    regret: float
    """By how much that is expected to exceed the true minimum."""


@dataclass(frozen=True)
class VectorFit:
    """The outputs are in units of `unit`, and positions in the stencil's."""

    stencil: Stencil
    ridge: Ridge
    unit: float
    errors: Floats
    """Shape (n, q): residuals E, scaled so that E'E estimates the covariance of the noise."""
    weight: float
    """The effective number of evaluations in use."""
    noise: float
    """E |e|^2 at the centre."""

    @property
    def variance(self) -> float:
        """sigma^2, the sum over the outputs."""
        return float((self.errors**2).sum())

    def table(self, u: Floats) -> Floats:
        """The terms at points (d, n)."""
        return monomials(len(u), self.stencil.curved).at(self.stencil, u)

    def terms_and_slopes(self, u: Floats) -> tuple[Floats, Floats]:
        """The terms at one point, (p,), and their derivatives, (p, d)."""
        steps = _DIFFERENCE * np.eye(len(u))
        table = self.table(np.vstack([u, u + steps, u - steps]).T)
        up, down = np.split(table[:, 1:], 2, axis=1)
        return table[:, 0], (up - down) / (2 * _DIFFERENCE)

    def at(self, u: Floats) -> Linearisation:
        t, slopes = self.terms_and_slopes(u)
        level = t @ self.ridge.coefficients
        jacobian = self.ridge.coefficients.T @ slopes
        leverage = float(((self.ridge.root @ t) ** 2).sum())
        unsure = self.ridge.root @ slopes
        slope_covariance = unsure.T @ unsure
        along = self.errors @ jacobian
        across = self.errors @ level
        level_se = np.sqrt(leverage * (self.errors**2).sum(0))
        level_error = leverage * along.T @ along
        regret = np.trace(np.linalg.pinv(jacobian.T @ jacobian, hermitian=True) @ level_error) / 2
        # Noise adds to the squares of the level, except in the range of J, where the step hid it.
        cost = max((level @ level - level_se @ level_se) / 2 + 2 * regret, 0.0)
        error = level_error + across @ across * slope_covariance
        doubt = self.variance * slope_covariance
        return Linearisation(level, level_se, jacobian, doubt, error, float(cost), float(regret))


def fit_vectors(
    sample: Sample, stencil: Stencil, carried: Carried, pure: float, paired: bool
) -> VectorFit | None:
    """None if the rows are too few or all alike. `pure` is the norm of the noise, from repeats."""
    if len(sample) < 3:
        return None
    missing = np.isnan(sample.values.T)
    y = np.where(missing, 0.0, sample.values.T)
    y += missing * (sample.kernel @ y) / np.maximum(sample.kernel @ ~missing, 1e-300)
    unit = float(np.median(np.abs(y).max(1))) or float(np.abs(y).max())
    if not np.ptp(y, axis=0).any():
        return None
    y = np.clip(y / unit, -1e50, 1e50)
    terms = monomials(len(sample.u))
    table = terms.at(stencil, sample.u)
    family = terms.degree
    sizes = (y**2).sum(1)
    robust = np.ones(len(sample))
    for _ in range(_PASSES):
        typical = float(np.median(sizes)) or 1.0
        spread = 1 + carried.growth * sizes / typical
        spread /= spread.min()
        weights = sample.kernel * sample.precision * robust / spread
        design = table
        goal = y.T
        if paired:
            design, goal = (
                _partly_centred(each, weights, sample.groups, carried.within)
                for each in (design, goal)
            )
        design = design * np.sqrt(weights)
        goal = goal.T * np.sqrt(weights)[:, None]
        gram = design @ design.T
        penalty = _limited(carried.penalties, family, np.diag(gram))[family]
        ridge = Ridge.solve(gram, design @ goal, penalty)
        errors = goal - design.T @ ridge.coefficients
        count = sample.kernel.sum()
        freedom = max(count - ridge.used.sum(), 0)
        prior = min((pure / unit) ** 2, 1e100) * (not paired)
        variance = ((errors**2).sum() + prior) / (freedom + 1) + 1e-30
        carried.penalties = ridge.evidence_penalties(family, HIGHEST_DEGREE + 1, variance)

        # A higher degree is never expected to be the larger.
        carried.penalties[2:] = np.maximum.accumulate(carried.penalties[2:])
        fitted = table.T @ ridge.coefficients
        y = np.where(missing, fitted, y)
        sizes = (fitted**2).sum(1)
        left = 1 - np.minimum(((ridge.root @ design) ** 2).sum(0), 0.9)
        squares = (errors**2).sum(1) / (sample.kernel * robust) * spread / left
        carried.growth = _growth(squares, sizes / (float(np.median(sizes)) or 1.0), sample.kernel)
        robust = np.minimum(_OUTLYING * variance * spread / (squares + 1e-300), 1)
        if paired:
            carried.within = _within(y - fitted, weights, sample.groups, ridge)
    total = (errors**2).sum()
    errors = (
        errors * np.sqrt(variance / total) if total else errors + np.sqrt(variance / errors.size)
    )
    noise = variance * (1 + 1 / carried.within if paired else 1)
    return VectorFit(stencil, ridge, unit, errors, float(sample.kernel @ sample.counts), noise)


def fit_differences(sample: Sample, stencil: Stencil) -> VectorFit | None:
    """Without noise: the plane through the centre that fits the probes; None if all are alike."""
    missing = np.isnan(sample.values)
    missing &= ~missing.all(1, keepdims=True)
    sample = sample.select(np.flatnonzero(~missing.any(0)))
    y = np.nan_to_num(sample.values.T)
    if len(sample) < 2 or not np.ptp(y, axis=0).any():
        return None
    unit = float(np.abs(y).max())
    table = monomials(len(sample.u), curved=False).at(stencil, sample.u)
    roots = np.sqrt(sample.kernel) * np.where(sample.radius == 0, _FIRM, 1.0)
    base = y[sample.radius.argmin()] / unit
    ridge = Ridge.plain((table * roots).T, (y / unit - base) * roots[:, None])
    coefficients = ridge.coefficients + np.outer(np.arange(len(table)) == 0, base)
    coefficients[-1] = 0.0  # the round curvature only keeps lopsided probes from biasing the slopes
    errors = np.zeros((1, y.shape[1]))
    return VectorFit(stencil, replace(ridge, coefficients=coefficients), unit, errors, len(y), 0.0)


def _limited(penalties: Floats, family: Ints, weights: Floats) -> Floats:
    count = len(penalties)
    mean = np.bincount(family, weights, count) / np.maximum(np.bincount(family, None, count), 1)
    ceilings = np.full(count, _CEILING)
    ceilings[0] = 0.0
    ceilings[1] = _LINEAR_CEILING
    floors = np.minimum(_FLOOR * (np.arange(count) > 1), ceilings)
    return np.asarray(np.clip(penalties, floors * mean, ceilings * mean) + LEAST_PENALTY)


def _partly_centred(table: Floats, weights: Floats, seeds: Ints, within: float) -> Floats:
    """Keep of each seed's mean the share sqrt(within / (within + m)), for its m rows."""
    counts = np.diff(group_starts(seeds), append=len(seeds))
    kept = np.repeat(np.sqrt(within / (within + counts)), counts)
    deviations = centred(table, weights, seeds)
    return deviations + kept * (table - deviations)


def _within(errors: Floats, weights: Floats, seeds: Ints, ridge: Ridge) -> float:
    """The ratio of the variances within and between seeds, by the analysis of variance."""
    count = len(group_starts(seeds))
    deviations = centred(errors.T, weights, seeds).T
    freedom = max(len(seeds) - count - ridge.used.sum() + 1, 1)
    inner = weighted_mean((deviations**2).sum(1), weights) * len(seeds) / freedom
    total = weighted_mean((errors**2).sum(1), weights) * count / max(count - 1, 1)
    return float(np.clip(inner / max(total - inner, 1e-300), 1e-8, 100))


def _growth(squares: Floats, sizes: Floats, kernel: Floats) -> float:
    """The likeliest b, as if the squares had a gamma distribution."""
    spreads = 1 + np.outer(_GROWTHS, sizes)
    deviances = (
        kernel.sum() * np.log((squares / spreads) @ kernel + 1e-300) + np.log(spreads) @ kernel
    )
    return float(_GROWTHS[np.argmin(deviances + 0.5 * (_GROWTHS > 0))])
