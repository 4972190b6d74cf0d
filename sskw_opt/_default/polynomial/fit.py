"""A robust, locally weighted fit of the polynomial to the values near the centre."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial import residuals
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._default.polynomial.ridge import Ridge
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.system import Lessons, Solution, System
from sskw_opt._default.polynomial.terms import Family, Terms, terms_for
from sskw_opt._default.polynomial.window import Window
from sskw_opt._statistics.moments import weighted_mean

_MOST_FITS = 4
_EXACT = 1e-8  # residuals this small come from the fit's own rounding
_MISFIT = 3.0  # residual variance over that of pure noise


@dataclass(frozen=True)
class Fit:
    """The fitted polynomial. Values are in units of `unit`, positions in the stencil's."""

    terms: Terms
    stencil: Stencil
    ridge: Ridge
    unit: float
    """The spread of the values."""
    resolution: float
    """The smallest difference that they can show."""
    weight: float
    """The effective number of evaluations in use."""
    radius: float
    """Their mean squared distance."""
    variance: float
    """The factor that turns the ridge's covariances into real ones."""
    slope_covariance: Floats
    skew: float
    """The root mean square of the cubic part."""
    residual: float
    """The mean squared residual."""
    misfits: bool
    """Whether that is clearly more than noise."""
    flare: float
    """The mean squared residual of the outer points over that of the inner ones."""

    def is_rounding(self, noise: float) -> bool:
        """Whether a noise of this size, in the function's units, is no more than rounding."""
        return noise <= 2 * self.resolution * self.unit

    def predict(self, u: Floats) -> Floats:
        """The polynomial at points shaped (d, n)."""
        return self.ridge.coefficients @ _table(self.terms, self.stencil, u)


def fit_locally(
    window: Window, near: Nearby, stencil: Stencil, lessons: Lessons, noise: float, paired: bool
) -> Fit | None:
    """Fit the values, and update the lessons and the trust; None if the values are all alike."""
    near = near.select(np.isfinite(window.values[near.rows]))
    if len(near.rows) < 3:
        return None
    terms = terms_for(len(stencil.matrix))
    for refits_left in reversed(range(_MOST_FITS)):
        data = window.select(near.rows)
        system = System.build(_table(terms, stencil, near.u), data, near, lessons, noise, paired)
        if system is None:
            return None
        solution = system.solve(terms, lessons.prior, near)
        errors, window.trust[near.rows] = solution.errors, solution.trust
        # Trust carries over from fit to fit, so only new, gross outliers call for another.
        steady = errors**2 @ (solution.trust / data.trust) >= 0.6 * (errors @ errors)
        if steady or not lessons.robust or not refits_left:
            window.errors[near.rows] = system.unit * errors / np.sqrt(system.weights)
            lessons.shocks.measure(window.select(near.rows), near, paired)
            return _appraise(system, solution, stencil, data, near, lessons)
    return None


def _appraise(
    system: System,
    solution: Solution,
    stencil: Stencil,
    data: Window,
    near: Nearby,
    lessons: Lessons,
) -> Fit:
    """Read the residuals."""
    terms, ridge = terms_for(len(stencil.matrix)), solution.ridge
    errors, variance, softness = solution.errors, solution.variance, system.softness
    shocks = lessons.shocks.noise / system.unit
    unfitting = max(system.count / system.freedom(ridge), 1)  # residuals understate the errors
    squares = errors**2 * data.counts / system.weights
    belief = near.weights * (solution.trust if lessons.robust else 1.0)
    flare, lessons.growth = residuals.flare(squares, near, belief, variance)
    residual = weighted_mean(squares, belief) * unfitting
    misfits = bool(residual > _MISFIT * max(system.noise, shocks, _EXACT) ** 2)

    linear, cubic = terms.span(Family.LINEAR), terms.span(Family.RADIAL_3, Family.MIXED_3)
    influence = (ridge.root[:, linear].T @ ridge.root) @ system.table
    assumed, pulls = variance * influence @ influence.T, np.sqrt(unfitting) * influence * errors
    sampling, inflation = residuals.sandwich(assumed, pulls, data.groups)
    if lessons.robust and not misfits:
        lessons.robust = not residuals.pull_one_way(pulls * (1 / data.trust - 1), data.groups)
    # Until shocks are known not to move the mean's slope, claim no more than if they did.
    caution = softness * max(shocks**2 / (variance * inflation), 1)
    skew = ridge.coefficients[cubic] @ system.gram[cubic, cubic] @ ridge.coefficients[cubic]
    return Fit(
        terms=terms,
        stencil=stencil,
        ridge=ridge,
        unit=system.unit,
        resolution=system.resolution,
        weight=float(belief @ data.counts),
        radius=weighted_mean(near.radius, belief),
        variance=variance * caution * inflation,
        slope_covariance=caution * (variance * ridge.covariance(linear) - assumed + sampling),
        skew=float(np.sqrt(abs(skew) / system.weights.sum())),
        residual=residual,
        misfits=misfits,
        flare=flare,
    )


def _table(terms: Terms, stencil: Stencil, u: Floats) -> Floats:
    return terms.evaluate(u, stencil.axes @ u, stencil.radius(u))
