"""Local regressions of the objective and of each noisy constraint, on one design.

In u = (x - centre) / widths, each output y has its own polynomial t(u)'b, with slopes, squares,
products and axial cubes as terms t. Each family of terms is shrunk as far as the evidence says
(MacKay 1992). In a paired run, rows are first centred within their seed.

Feasibility hangs on the level, which a polynomial may get wrong. So the mean at u is corrected by
the residuals r_i of the rows close to it, with weights w_i and N = sum w_i:

    mean = t(u)'b + a sum w_i r_i / N,      a = N / (N + s^2 / m^2),
    variance = a^2 s^2 / N + (1 - a)^2 m^2 + e' cov(b) e,      e = t(u) - a sum w_i t(u_i) / N.

Here s^2 is the noise variance near u and m^2 the variance of the polynomial's misfit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.constrained.residuals import Residuals, means_by

MOST_COUPLED = 20
"""Variables for which the products are fitted; their number goes with the square."""
_LEVEL, _SLOPE, _SQUARE, _PRODUCT, _CUBE = range(5)
_FIRST_PENALTIES = np.array([1e-9, 1e-3, 1.0, 3.0, 10.0])
# As shares of the data's weight. Slopes and squares are hardly shrunk, to keep their errors real.
_CEILINGS, _FLOOR = np.array([1e-9, 0.01, 0.1, 30.0, 30.0]), 1e-9
_UPDATES = 4  # of the penalties
_CLOSE = 0.25  # in squared widths, summed: w falls by e over this, and is 0.002 for a whole step
_LEAST_MISFIT = 0.1  # m^2 over s^2: a misfit this small cannot be ruled out by the residuals
_PRIOR_ROWS = 6.0  # the weight of the whole fit's residuals in the noise near a point
_ROUNDING = 1e-12  # of an output's size


def terms(u: Floats) -> tuple[Floats, Ints]:
    """The terms at points (n, d), and the family of each."""
    first, second = np.triu_indices(u.shape[1] if u.shape[1] <= MOST_COUPLED else 0, 1)
    blocks = [np.ones((len(u), 1)), u, u * u / 2, u[:, first] * u[:, second], u * u * u / 6]
    return np.hstack(blocks), np.repeat(np.arange(len(blocks)), [b.shape[1] for b in blocks])


@dataclass(frozen=True)
class Surface:
    """The fits of q outputs, each in a unit of its own."""

    units: Floats
    coefficients: Floats
    """Shape (q, terms)."""
    covariances: Floats
    """Shape (q, terms, terms)."""
    family: Ints
    residuals: Residuals

    @classmethod
    def fit(cls, u: Floats, y: Floats, weights: Floats, seeds: Ints | None) -> "Surface":
        """From rows u (n, d) and y (n, q); rows with equal `seeds`, from 0 on, share noise."""
        middle = weights @ y / weights.sum()
        spread = np.hypot.reduce((y - middle) * np.sqrt(weights / weights.sum())[:, None])
        units = np.maximum(spread, _ROUNDING * np.abs(middle))
        units[units == 0] = 1.0
        y, (table, family) = y / units, terms(u)
        design, goals, count = table, y - middle / units, weights.sum()
        if seeds is not None:
            design, goals = (
                each - means_by(each, seeds, weights)[seeds] for each in (design, goals)
            )
            count -= (np.bincount(seeds, weights**2) / np.bincount(seeds, weights)).sum()
        design, goals = (each * np.sqrt(weights)[:, None] for each in (design, goals))
        gram = design.T @ design
        fits = [_ridge(design, gram, goal, family, count) for goal in goals.T]
        coefficients, covariances = (np.array(each) for each in zip(*fits, strict=True))
        errors = y - table @ coefficients.T
        shift = weights @ errors / weights.sum()
        coefficients[:, 0] += shift
        covariances[:, 0] = covariances[:, :, 0] = 0.0
        return cls(
            units,
            coefficients,
            covariances,
            family,
            Residuals.of(u, errors - shift, weights, len(gram)),
        )

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The means at points (p, d) and their standard errors, both (p, q), in the fit's units."""
        left = self.residuals
        close = np.exp(-cdist(u, left.sites, "sqeuclidean") / _CLOSE) * left.counts
        count = close.sum(1, keepdims=True) + _ROUNDING
        residual = close @ left.means / count
        scatter = np.maximum(close @ (left.variances + left.means**2) - count * residual**2, 0)
        noise = (scatter + _PRIOR_ROWS * left.noise) / (np.maximum(count - 1, 0) + _PRIOR_ROWS)
        misfit = left.misfit + _LEAST_MISFIT * left.noise
        share = count * misfit / (count * misfit + noise + _ROUNDING**2)
        table, seen = terms(u)[0], close @ self._site_terms / count
        mean_terms = left.weights @ self._site_terms / left.weights.sum()
        variance = share**2 * noise / count
        variance += (1 - share) ** 2 * (misfit + left.noise / left.weights.sum())
        for j, covariance in enumerate(self.covariances):
            e = table - mean_terms - share[:, j, None] * (seen - mean_terms)
            variance[:, j] += np.abs((e @ covariance * e).sum(1))
        return table @ self.coefficients.T + share * residual, np.sqrt(variance)

    @cached_property
    def _site_terms(self) -> Floats:
        return terms(self.residuals.sites)[0]

    @property
    def slopes(self) -> Floats:
        """At the centre, shaped (q, d)."""
        return self.coefficients[:, self.family == _SLOPE]

    def slope_error(self, weights: Floats) -> Floats:
        """The covariance of the slope of a weighted sum of the outputs."""
        slope = self.family == _SLOPE
        return np.tensordot(weights**2, self.covariances[:, slope][:, :, slope], 1)

    def curvature(self, weights: Floats) -> tuple[Floats, float]:
        """The Hessian of a weighted sum of the outputs, and its error along a typical direction."""
        summed, d = weights @ self.coefficients, self.residuals.sites.shape[1]
        variances = weights**2 @ np.diagonal(self.covariances, axis1=1, axis2=2)
        hessian = np.zeros((d, d))
        if d <= MOST_COUPLED:
            hessian[np.triu_indices(d, 1)] = summed[self.family == _PRODUCT]
        variance = (
            variances[self.family == _SQUARE].sum() + 2 * variances[self.family == _PRODUCT].sum()
        )
        return hessian + hessian.T + np.diag(summed[self.family == _SQUARE]), float(
            np.sqrt(variance / d)
        )

    def cubes(self, weights: Floats) -> tuple[Floats, Floats]:
        """The third derivatives of a weighted sum of the outputs, and their standard errors."""
        cube = self.family == _CUBE
        variances = weights**2 @ np.diagonal(self.covariances, axis1=1, axis2=2)
        return (weights @ self.coefficients)[cube], np.sqrt(variances[cube])


def _ridge(
    design: Floats, gram: Floats, goal: Floats, family: Ints, count: float
) -> tuple[Floats, Floats]:
    """The posterior mean and covariance of the coefficients."""
    families, penalties, moment = len(_CEILINGS), _FIRST_PENALTIES, goal @ design
    sizes = np.maximum(np.bincount(family, minlength=families), 1)
    weight = np.bincount(family, np.diag(gram), families) / sizes + _FLOOR * np.trace(gram) + _FLOOR
    for _ in range(_UPDATES):
        penalty = np.clip(penalties, _FLOOR * weight, _CEILINGS * weight)[family]
        inverse = cho_solve(cho_factor(gram + np.diag(penalty)), np.eye(len(gram)))
        coefficients, used = inverse @ moment, 1 - penalty * np.diag(inverse)
        errors = goal - design @ coefficients
        variance = (errors @ errors + penalty @ coefficients**2) / max(count - 1, 1) + _ROUNDING**2
        energy = np.bincount(family, coefficients**2, families) + _ROUNDING**2
        penalties = variance * np.bincount(family, used, families) / energy
    variance = max(variance, errors @ errors / max(count - used.sum(), 1))
    return coefficients, variance * inverse
