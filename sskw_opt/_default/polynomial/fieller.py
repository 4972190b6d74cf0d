"""The least curvature that the data allow, which turns the slope's error into the minimiser's.

Along an eigenvector of the Hessian, let h be the curvature, s its standard error, and e that of the
slope. The minimiser is the ratio of two uncertain numbers, and its confidence interval (Fieller
1954; Box and Hunter 1954) has the half-width z e / sqrt(h^2 - z^2 s^2). It is unbounded where
h < z s. With S^2 the mean squared error of H u for a unit vector u, s^2 = 2 S^2 / (d + 1).

That holds if the eigenvectors are known. Two things can hide a flatter direction:

- Coupling. Errors in the cross terms lower the least eigenvalue by up to 2 S (Wigner 1958), so s
  rises to S as the variables prove to be coupled.
- A bent valley. Straight probes leave its floor, and the quartic rise that they meet does not hold
  the minimiser. Then s is S, and h is the curvature at the centre alone.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.quadratic import Quadratic, step_curvature
from sskw_opt._default.polynomial.stencil import Stencil

_Z = 1.96  # of the interval that the standard errors are meant for
_ANYWHERE = 0.5  # of a range: the standard error along a direction whose curvature may be zero
_HIDDEN = 5.0  # widths, the same for a hidden one; the stencil would have grown along a longer one


def least_curvature(model: Quadratic, stencil: Stencil, slope_error: Floats) -> Floats:
    """The matrix with the eigenvalues sqrt(h^2 - z^2 s^2), given the slope's mean squared error."""
    lower, axes = np.linalg.eigh(model.central if model.bent else model.broad)
    h, e_squared = ((axes * (matrix @ axes)).sum(0) for matrix in (model.broad, slope_error))
    e = np.sqrt(np.abs(e_squared))

    def sure(curvature: Floats, share: float) -> Floats:
        squares = np.maximum(curvature, 0) ** 2 - _Z**2 * share * model.variance
        return np.sqrt(np.maximum(squares, 0))

    hidden = sure(lower, 1.0 if model.bent else min(stencil.coupling, 1.0))
    least = np.minimum(sure(h, 2 / (len(h) + 1)), np.maximum(hidden, e / _HIDDEN))
    anywhere = e * np.linalg.norm(stencil.matrix @ axes, axis=0) / _ANYWHERE
    floored = step_curvature(h, model.variance)
    return (axes * np.clip(np.maximum(least, anywhere), 1e-6 * floored, floored)) @ axes.T
