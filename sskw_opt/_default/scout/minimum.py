"""Where the posterior mean is least, and how well that place is known."""

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.scout.process import Process

_DIFFERENCE = 2e-3
_STEP_LENGTHS = 2.0 ** np.arange(1, -7, -1)[:, None]
_MOST_COUPLED = 12  # with more variables, only the Hessian's diagonal is worth its cost
_UNIFORM_SD = 12**-0.5


def _derivatives(process: Process, x: Floats, axes: Ints) -> tuple[Floats, Floats]:
    """Gradient and Hessian of the posterior mean along some axes, by differences."""
    steps = _DIFFERENCE * np.eye(len(x))[axes]
    i, j = np.triu_indices(len(axes) if len(axes) <= _MOST_COUPLED else 0, 1)
    means = process.mean(x + np.vstack([0 * x, steps, -steps, steps[i] + steps[j]]))
    here, up, down, both = np.split(means, [1, 1 + len(axes), 1 + 2 * len(axes)])
    hessian = np.diag(up + down - 2 * here)
    hessian[i, j] = hessian[j, i] = both - up[i] - up[j] + here
    return (up - down) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2


def _inverse(hessian: Floats) -> Floats:
    """The inverse of a Hessian whose curvatures are made positive."""
    curvatures, axes = np.linalg.eigh(hessian)
    return axes / (np.abs(curvatures) + 1e-9) @ axes.T


def descend(process: Process, x: Floats, steps: int) -> Floats:
    """Take Newton steps on the posterior mean within the unit box; categories stay."""
    frame = process.data.frame
    axes = np.flatnonzero(~frame.categorical)
    for _ in range(steps):
        gradient, hessian = _derivatives(process, x, axes)
        free = np.where(gradient > 0, x[axes] > 0, x[axes] < 1)
        step = np.zeros_like(x)
        step[axes[free]] = -_inverse(hessian[np.ix_(free, free)]) @ gradient[free]
        step /= max(1, 4 * np.abs(step).max())
        trials = np.vstack([x, frame.snap(np.clip(x + _STEP_LENGTHS * step, 0, 1))])
        best = process.mean(trials).argmin()
        x = trials[best]
        if best == 0:
            break
    return x


def position_error(process: Process, x: Floats) -> Floats:
    """Standard error of the minimiser: the slope's, through the inverse Hessian."""
    axes = np.flatnonzero(~process.data.frame.categorical)
    gradient, hessian = _derivatives(process, x, axes)
    steps = 10 * _DIFFERENCE * np.eye(len(x))[axes]
    ends = process.predict(x + np.vstack([steps, -steps]))
    contrast = np.hstack([np.eye(len(axes)), -np.eye(len(axes))]) / (20 * _DIFFERENCE)
    doubt = contrast @ ends.covariance(ends) @ contrast.T
    at_bound = np.where(gradient > 0, x[axes] <= 0, x[axes] >= 1)
    free = ~(at_bound & (gradient**2 > 4 * doubt.diagonal()))
    block = np.ix_(free, free)
    inverse = _inverse(hessian[block])
    error = np.zeros_like(x)
    error[axes[free]] = np.sqrt(np.abs(np.diag(inverse @ doubt[block] @ inverse)))
    return np.minimum(error, _UNIFORM_SD)
