"""The slope and the curvature that a step can rely on, drawn from the fitted polynomial.

Along each eigenvector of the Hessian, let h be the curvature and s its standard error. The step
uses sqrt(h^2 + s^2), so that noise cannot inflate the gain.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._default.polynomial.terms import Family

_SPREAD = 0.6  # curvature is averaged over this share of the data's variance
_FLAT_BOTTOM = 0.5  # the share of the curvature that must come from quartic terms
_BENT = 3.0  # the z-score of the valley's cubic terms
_TINY = 1e-300


@dataclass(frozen=True)
class Quadratic:
    """Slope and curvature at the centre, in the fit's units."""

    slope: Floats
    curvature: Floats
    """Positive definite: floored by its own standard error, so noise cannot inflate the gain."""
    central: Floats
    """The Hessian at the centre itself, as estimated."""
    broad: Floats
    """The same, or the mean Hessian across the stencil in the directions where that is greater."""
    variance: float
    """The mean squared error of H u for a unit vector u."""
    bent: bool
    """Whether the floor of a valley curves away from the stencil's longest axis."""
    absolute: Floats
    """The absolute value of the curvature as estimated, without the floor."""
    trace: float
    """Of the curvature as estimated."""
    peak: float
    """The share of the curvature at the centre that is gone further out."""
    error: float
    """The minimiser's standard error in stencil widths, over the directions that matter."""

    @classmethod
    def of(cls, fit: Fit, free: bool = True) -> "Quadratic":
        """`free` is false under constraints, where the slope need not vanish at the minimum."""
        sharp = _central_curvature(fit)
        added = _quartic_curvature(fit)
        # The greater of the curvature at the centre and across the stencil: no step overshoots.
        values, axes = np.linalg.eigh(sharp + _positive_part(added))
        variance = _curvature_variance(fit)
        floored = step_curvature(values, variance)
        gain = (axes / floored) @ axes.T
        absolute = (axes * np.abs(values)) @ axes.T
        scatter = (absolute * (gain @ fit.slope_covariance @ gain)).sum()
        flatness = free * np.trace(added) / max(np.trace(sharp + added), 1e-14)
        return cls(
            slope=_slope(fit, gain, flatness),
            curvature=(axes * floored) @ axes.T,
            central=sharp,
            broad=(axes * values) @ axes.T,
            variance=variance,
            bent=fit.ridge.score(fit.terms.span(Family.VALLEY_3), fit.variance) > _BENT,
            absolute=absolute,
            trace=values.sum(),
            peak=max(-np.trace(added), 0) / floored.sum(),
            error=np.sqrt(abs(scatter) / max(np.trace(absolute), _TINY)),
        )

    def fall(self, step: Floats) -> float:
        """The fall in value expected from a step."""
        return float(-step @ (self.slope + self.curvature @ step / 2))

    def regret(self, slope_error: Floats) -> float:
        """What a slope with this mean squared error leaves of the fall, tr(inv(H) V) / 2."""
        return float(abs(np.trace(np.linalg.solve(self.curvature, slope_error)))) / 2


def step_curvature(curvature: Floats, variance: float) -> Floats:
    """sqrt(h^2 + s^2), where a negative h counts as zero."""
    return np.sqrt(np.maximum(curvature, 0) ** 2 + variance) + 1e-14


def _slope(fit: Fit, gain: Floats, flatness: float) -> Floats:
    """The slope at the centre, blended in a flat-bottomed bowl with the slope across the stencil.

    There the walls place the minimum better than the floor does, unless the polynomial objects.
    """
    linear = fit.terms.span(Family.LINEAR)
    slope = fit.ridge.coefficients[linear]
    if flatness < _FLAT_BOTTOM:
        return slope
    broad = fit.ridge.without(fit.terms.span(Family.RADIAL_3).start, linear)
    blend = slope + min(flatness, 1) * (broad - slope)
    steps = -gain @ np.stack([slope, blend], axis=1)
    steps /= np.maximum(np.sqrt(fit.stencil.radius(steps)), 1)
    apart = steps[:, 1] - steps[:, 0]
    (plain, blended) = fit.predict(steps)
    return blend if blended - plain < np.sqrt(abs(apart @ fit.slope_covariance @ apart)) else slope


def _central_curvature(fit: Fit) -> Floats:
    """The Hessian at the centre itself."""
    theta = fit.ridge.coefficients
    span = fit.terms.span
    d = len(fit.stencil.matrix)
    hessian = np.zeros((d, d))
    squares = theta[span(Family.SQUARE)]
    hessian[np.triu_indices(d, 1)] = theta[span(Family.CROSS)]
    return hessian + hessian.T + 2 * np.diag(squares - squares.mean() + theta[1] / d)


def _quartic_curvature(fit: Fit) -> Floats:
    """What the quartic terms add to the Hessian, on average over the stencil."""
    theta = fit.ridge.coefficients
    span = fit.terms.span
    axes = fit.stencil.axes
    axial = 3 * (axes.T * theta[span(Family.AXIAL_4)]) @ axes
    radial = 4 * theta[span(Family.RADIAL_4)] * fit.stencil.metric
    along = fit.stencil.longest
    valley = 3 * theta[span(Family.VALLEY_4)] * np.outer(along, along)
    return _SPREAD * fit.radius * (axial + radial + valley)


def _curvature_variance(fit: Fit) -> float:
    """The mean squared error of H u for a unit u; that of u'Hu is 2 / (d + 1) of it."""
    ridge = fit.ridge
    span = fit.terms.span
    d = len(fit.stencil.matrix)
    squares = ridge.covariance(span(Family.SQUARE))
    diagonal = 4 * (np.trace(squares) / d - squares.mean() + ridge.variances[1] / d**2)
    return fit.even_variance * max(diagonal + 2 * ridge.variances[span(Family.CROSS)].sum() / d, 0)


def _positive_part(matrix: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 0)) @ axes.T
