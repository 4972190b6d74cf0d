"""The local model of one output whose level matters, such as a noisy constraint.

Slopes and curvature come from the regression that the objective has, p(u). But feasibility hangs on
the level, which a polynomial may get wrong. So the mean at u is corrected by the residuals r_i of
the rows close to it, with weights w_i and N = sum w_i:

    mean = p(u) + a sum w_i r_i / N,      a = N / (N + s^2 / m^2),
    variance = a^2 s^2 / N + (1 - a)^2 (m^2 + s^2 / n) + the error of p from those rows to u.

Here s^2 is the noise variance near u, m^2 the variance of the polynomial's misfit, and n the number
of all the rows in use, or of their seeds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.polynomial.fit import Fit, Weighting, fit_locally
from sskw_opt._default.polynomial.sample import Sample, kernel_at
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.terms import Family
from sskw_opt._statistics.moments import root_mean_square
from sskw_opt._statistics.noise import Noise, Repeats, label_repeats

_CLOSE = 0.25  # in squared widths, summed: w falls by e over this, and is 0.002 for a whole step
_NEAR = 0.7  # in mean squared widths: a repeat's weight in the noise falls by e over this
_LEAST_MISFIT = 0.1  # of the residual variance: so little misfit cannot be ruled out
_PRIOR_ROWS = 6.0  # the weight of all the repeats in the noise near a point
_FAINTEST = 0.01  # the least weight of a row that is read
_REPEATED = 3  # rows at a point, from which its mean residual tests the fit
_POOR = 0.05  # the share of the variance
_NOT_NOISE = 2.0  # noise variances
_ROUNDING = 1e-12  # of the output's size


@dataclass(frozen=True)
class Surface:
    """The output is in units of `unit`. There are s distinct points, the sites."""

    centre: Floats
    stencil: Stencil
    unit: float
    fit: Fit | None
    """None if the output was the same everywhere."""
    sites: Floats
    """In stencil coordinates, shaped (s, d)."""
    kernel: Floats
    repeats: Repeats
    noise: float
    """s^2 near the centre."""
    draws: float
    """n."""

    @classmethod
    def of(
        cls, rows: Rows, values: Floats, centre: Floats, stencil: Stencil, paired: bool
    ) -> "Surface | None":
        """From one output's values in the rows; None if it has none nearby."""
        u = (rows.points - centre) @ stencil.inverse.T
        kernel = kernel_at(stencil, stencil.radius(u.T))
        if not (kept := ~np.isnan(values) & (kernel > _FAINTEST)).any():
            return None
        rows = replace(rows, values=values, se=np.full(len(rows), np.nan)).select(kept)
        labels = label_repeats(rows.points)
        first = np.flatnonzero(kept)[np.unique(labels, return_index=True)[1]]
        repeats = Repeats.of(rows.values, labels)
        near = np.exp(-np.mean(u[first] ** 2, axis=1) / _NEAR) * repeats.freedom
        pure = Noise.of_residuals(repeats.sds * np.sqrt(near), float(near.sum()))
        sample = Sample.near(rows, centre, stencil, 1.0 if paired else None)
        weighting = Weighting(robust=False)  # a rare violation belongs to the mean
        for _ in range(2):  # the second has the penalties that the first has learnt
            fit = fit_locally(sample, stencil, weighting, Noise() if paired else pure, 0.0, paired)
        size = root_mean_square(rows.values)
        unit = max(fit.unit if fit else size, _ROUNDING * size) or 1.0
        noise = (pure.sd / unit) ** 2 if pure.freedom >= 1 or fit is None else fit.residual
        draws = min(kernel[kept].sum(), len(np.unique(rows.seeds)) if paired else np.inf)
        repeats = replace(repeats, means=repeats.means / unit, sds=repeats.sds / unit)
        return cls(centre, stencil, unit, fit, u[first], kernel[first], repeats, noise, draws)

    @property
    def slope(self) -> Floats:
        """At the centre, in the frame's coordinates."""
        if self.fit is None:
            return np.zeros_like(self.centre)
        linear = self._coefficients[self.fit.terms.span(Family.LINEAR)]
        return np.asarray(linear @ self.stencil.inverse)

    @property
    def lacks_fit(self) -> bool:
        return self.fit is not None and self.fit.lacks_fit and self._misfit > self.noise

    @property
    def is_poor(self) -> bool:
        """Whether the polynomial leaves much of the variation, and far more than the noise does."""
        return self.fit is not None and self.fit.residual > max(_POOR, _NOT_NOISE * self.noise)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The means at points (p, d) of the frame, and their standard errors."""
        u = (points - self.centre) @ self.stencil.inverse.T
        repeats = self.repeats
        residuals = self._residuals
        misfit = self._misfit
        close = np.exp(-cdist(u, self.sites, "sqeuclidean") / _CLOSE)
        count = close @ repeats.weights + _ROUNDING
        scatter = close @ (repeats.freedom * repeats.sds**2)
        noise = (scatter + _PRIOR_ROWS * self.noise) / (close @ repeats.freedom + _PRIOR_ROWS)
        share = count * misfit / (count * misfit + noise + _ROUNDING**2)
        weights = (share / count)[:, None] * close * repeats.weights
        weights += np.outer(1 - share, self._shares)
        variance = share**2 * noise / count + (1 - share) ** 2 * (misfit + self.noise / self.draws)
        variance += (
            2 * share * (1 - share) * noise / max(self.draws, 1)
        )  # the close rows are in both
        if (fit := self.fit) is None:
            return weights @ residuals, np.sqrt(variance)
        table = fit.table(u.T)
        contrast = fit.ridge.root @ (table - self._table @ weights.T)
        variance += fit.variance * (fit.unit / self.unit) ** 2 * (contrast**2).sum(0)
        return self._coefficients @ table + weights @ residuals, np.sqrt(variance)

    @cached_property
    def _coefficients(self) -> Floats:
        assert self.fit is not None
        return self.fit.ridge.coefficients * self.fit.unit / self.unit

    @cached_property
    def _table(self) -> Floats:
        assert self.fit is not None
        return self.fit.table(self.sites.T)

    @cached_property
    def _shares(self) -> Floats:
        """Of each site in a mean of all the rows."""
        weights = self.kernel * self.repeats.weights
        return np.asarray(weights / weights.sum())

    @cached_property
    def _residuals(self) -> Floats:
        """The mean at each site, less the polynomial, whose own level is arbitrary."""
        means = self.repeats.means
        return means if self.fit is None else means - self._coefficients @ self._table

    @cached_property
    def _misfit(self) -> float:
        """m^2: what the noise leaves unexplained of all the residuals, or of the repeats' own."""
        residual = self.noise if self.fit is None else self.fit.residual
        misfit = max(residual - self.noise, 0)
        counts = self.repeats.weights
        tested = np.exp(-np.mean(self.sites**2, axis=1) / _NEAR) * (counts >= _REPEATED)
        if tested.any():
            errors = self._residuals - self._shares @ self._residuals
            misfit = max(misfit, tested @ (errors**2 - self.noise / counts) / tested.sum())
        return float(misfit + _LEAST_MISFIT * residual)
