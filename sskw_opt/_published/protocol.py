"""What a published method asks of a gradient estimator."""

from typing import Protocol, runtime_checkable

import numpy as np

from sskw_opt._core.arrays import Floats


@runtime_checkable
class GradientEstimator(Protocol):
    """A strategy that chooses points to probe, and turns their values into a gradient.

    Pass any object with these three members as ``gradient=`` to a published method. It keeps
    no state between calls. In the shapes below, ``...`` is empty in a single run and holds the
    replications when `sskw_opt.benchmark` advances them together.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt.gradients import GradientEstimator
    >>> class Backward:
    ...     reach = (1, 0)
    ...     def probe(self, x, width, rng):
    ...         return np.array([x, *(x - width * axis for axis in np.eye(x.shape[-1]))])
    ...     def gradient(self, points, values):
    ...         rise = np.moveaxis(values[0] - values[1:], 0, -1)
    ...         return rise / (points[0] - points[1:]).sum(axis=0)
    >>> isinstance(Backward(), GradientEstimator)
    True
    """

    @property
    def reach(self) -> tuple[float, float]:
        """How far the probes go below and above x, in widths; x stays that far from the bounds."""

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        """Choose the points to evaluate.

        Parameters
        ----------
        x, width : ndarray of shape (..., d)
            The iterate, and each variable's difference width. Do not change them in place.
        rng : numpy.random.Generator
            The only source of randomness to use.

        Returns
        -------
        ndarray of shape (m, ..., d)
            The same number m of points in every call.
        """

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """Estimate the gradient.

        Parameters
        ----------
        points : ndarray of shape (m, ..., d)
            The probes as evaluated: within the bounds, and rounded for integer variables.
        values : ndarray of shape (m, ...)
            Their values, NaN where an evaluation failed.

        Returns
        -------
        ndarray of shape (..., d)
            The gradient. A variable whose entry is NaN takes no step.
        """
