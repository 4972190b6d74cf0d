"""What a round has to report: how precise the answer is, and whether to stop."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._default.polynomial.quadratic import Quadratic

_PRECISION = 1e-9  # in the frame's units, at which a run without noise stops
_KINKED, _KINK_ERROR = 0.6, 0.4  # a kink is placed only to this share of the stencil's width


@dataclass(frozen=True)
class Finding:
    """The outcome of one round."""

    x_se: Floats
    settled: bool = False
    """The step was short, and the standard errors rest on enough data."""
    exact: bool = False
    """There is no noise, and nothing left to gain."""
    barren: bool = False
    """Even the widest stencil sees nothing but failures, or one value."""


def standard_errors(fit: Fit, covariance: Floats, kink: float) -> Floats:
    """For each variable, from the minimiser's covariance in stencil coordinates."""
    stencil = fit.stencil
    errors = np.sqrt(np.abs(np.diag(stencil.matrix @ covariance @ stencil.matrix.T)))
    return np.hypot(errors, _KINK_ERROR * stencil.widths) if kink > _KINKED else errors


def is_exact(fit: Fit, model: Quadratic, fall: float, covariance: Floats, noise: float) -> bool:
    """Whether there is no noise, and what is left to gain is too small to matter or to see."""
    if not fit.is_rounding(noise):
        return False
    inverse = fit.stencil.inverse
    left = abs(fall) + abs((model.curvature * covariance).sum()) / 2
    steepest = np.linalg.norm(inverse.T @ model.change @ inverse, 2)
    return bool(left < max(_PRECISION**2 * steepest, 4 * fit.resolution, 1e-14))
