"""The gradient estimators of Broadie, Cicek and Zeevi (2011, 2014)."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats


def own_coordinates(points: Floats) -> Floats:
    """A writable view of coordinate k of point k: (d, ..., d) to (..., d)."""
    return np.einsum("k...k->...k", points)


def by_variable(values: Floats) -> Floats:
    """The values of one probe a variable, laid out like x: (d, ...) to (..., d)."""
    return values.transpose((*range(1, values.ndim), 0))


def along_axes(x: Floats, *replacements: Floats, centres: int = 0) -> Floats:
    """Copies of x, then for each replacement d points that take one coordinate from it."""
    d = x.shape[-1]
    points = x[None].repeat(centres + d * len(replacements), axis=0)
    for block, replacement in enumerate(replacements):
        first = centres + block * d
        own_coordinates(points[first : first + d])[...] = replacement
    return points


def secants(points: Floats, values: Floats) -> Floats:
    """Each variable's slope between two blocks of points made by `along_axes`."""
    d = points.shape[-1]
    run = own_coordinates(points[:d]) - own_coordinates(points[d:])
    return by_variable(values[:d] - values[d:]) / run


@dataclass(frozen=True)
class ForwardDifference:
    """``(f(x + c e_k) - f(x)) / c`` for each variable k, from d + 1 evaluations.

    This is ``gradient="forward"``. See `GradientEstimator` for the shapes.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt.gradients import ForwardDifference
    >>> estimator = ForwardDifference()
    >>> points = estimator.probe(np.array([1.0, 2.0]), np.full(2, 0.5), np.random.default_rng(0))
    >>> estimator.gradient(points, (points**2).sum(axis=-1))
    array([2.5, 4.5])
    """

    reach = (0.0, 1.0)

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        """x, then one step up along each axis."""
        return along_axes(x, x + width, centres=1)

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """The slope from x to each other point."""
        return by_variable(values[1:] - values[0]) / (own_coordinates(points[1:]) - points[0])


@dataclass(frozen=True)
class CentralDifference:
    """``(f(x + c e_k) - f(x - c e_k)) / 2c`` for each variable k, from 2d evaluations.

    This is ``gradient="central"``. See `GradientEstimator` for the shapes.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt.gradients import CentralDifference
    >>> estimator = CentralDifference()
    >>> points = estimator.probe(np.array([1.0, 2.0]), np.full(2, 0.5), np.random.default_rng(0))
    >>> estimator.gradient(points, (points**2).sum(axis=-1))
    array([2., 4.])
    """

    reach = (1.0, 1.0)

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        """One step up along each axis, then one step down along each."""
        return along_axes(x, x + width, x - width)

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """The slope across each pair."""
        return secants(points, values)


@dataclass(frozen=True)
class SimultaneousPerturbation:
    """``(f(x + c s) - f(x - c s)) / (2 c s_k)`` for random signs s, from 2 evaluations.

    This is ``gradient="simultaneous"``, after Spall (1992). See `GradientEstimator` for the
    shapes.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt.gradients import SimultaneousPerturbation
    >>> rng = np.random.default_rng(0)
    >>> SimultaneousPerturbation().probe(np.zeros(100), np.ones(100), rng).shape
    (2, 100)
    """

    reach = (1.0, 1.0)

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        """Two opposite corners of the box x +- width."""
        offset = np.copysign(width, rng.random(x.shape) - 0.5)
        return np.array([x + offset, x - offset])

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """The one difference, divided by each variable's own displacement."""
        rise = values[0] - values[1]
        return (rise[..., None] if rise.ndim else rise) / (points[0] - points[1])


@dataclass(frozen=True)
class NoisyJacobian:
    """One call of ``jac`` at x, or in a search for a root one call of the function itself.

    This is ``gradient="jac"``, the estimator of the Robbins-Monro methods. Unlike any other, it
    is given values of shape (1, ..., d).

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt.gradients import NoisyJacobian
    >>> NoisyJacobian().gradient(np.array([[1.0, 2.0]]), np.array([[2.0, 4.0]]))
    array([2., 4.])
    """

    reach = (0.0, 0.0)

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        """x alone."""
        return x[None].copy()

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """The vector observed there."""
        return values[0]
