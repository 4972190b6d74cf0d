"""Test functions in closed form, observed with additive normal noise."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import toeplitz

from sskw_opt._core.arguments import magnitude, whole_number
from sskw_opt._core.arrays import Floats
from sskw_opt.problems._problem import Problem

_Function: TypeAlias = Callable[[Floats], Floats]

# Broadie, Cicek and Zeevi (2014), Table I: the diagonal of K, rho, noise, half-width of the box.
_QUADRATICS = {
    1: ((100.0, 0.01), 0.0, 0.01, 1.0),
    2: ((1000.0,) * 3, 0.1, 10.0, 1.0),
    3: ((0.01,) * 4, 0.5, 0.001, 1.0),
    4: ((0.1,) * 5, 0.5, 10.0, 100.0),
    5: ((0.1,) * 10, 0.5, 0.05, 1.0),
}


def quartic(noise: float = 1.0, dimension: int = 1) -> Problem:
    """The sum of x^4: so steep at the bounds that a gain of 1/n bounces between them.

    Parameters
    ----------
    noise : float, default 1.0
        Standard deviation of the noise. Broadie, Cicek and Zeevi (2011) use 0.1, 1 and 10.
    dimension : int, default 1
        Number of variables, each in [-50, 50] and starting at 30. Their 2009 paper uses 2.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. Cicek and A. Zeevi, "General bounds and finite-time improvement for the
       Kiefer-Wolfowitz stochastic approximation algorithm", Operations Research 59 (2011).

    Examples
    --------
    >>> quartic(noise=0, dimension=2)([1, 2])
    17.0
    """
    return _centred("quartic", _quartic, _quartic_gradient, noise, dimension)


def flat_quadratic(noise: float = 0.001, dimension: int = 1) -> Problem:
    """The sum of 0.001 x^2: so flat that a gain of 1/n hardly moves.

    Parameters
    ----------
    noise : float, default 0.001
        Standard deviation of the noise. Broadie, Cicek and Zeevi (2011) use 0.001 to 1.
    dimension : int, default 1
        Number of variables, each in [-50, 50] and starting at 30. Their 2009 paper uses 2.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. Cicek and A. Zeevi, "General bounds and finite-time improvement for the
       Kiefer-Wolfowitz stochastic approximation algorithm", Operations Research 59 (2011).

    Examples
    --------
    >>> flat_quadratic(noise=0)([30])
    0.9
    """
    return _centred("flat quadratic", _flat, _flat_gradient, noise, dimension)


def cosine(noise: float = 100.0, dimension: int = 1) -> Problem:
    """The sum of -1000 cos(pi x / 100), with noise that swamps a narrow difference.

    Parameters
    ----------
    noise : float, default 100.0
        Standard deviation of the noise. Broadie, Cicek and Zeevi (2011) use 10, 100 and 1000.
    dimension : int, default 1
        Number of variables, each in [-50, 50] and starting at 30. Their 2009 paper uses 2.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. Cicek and A. Zeevi, "General bounds and finite-time improvement for the
       Kiefer-Wolfowitz stochastic approximation algorithm", Operations Research 59 (2011).

    Examples
    --------
    >>> cosine(dimension=2).f_opt
    -2000.0
    """
    return _centred("cosine", _cosine, _cosine_gradient, noise, dimension)


def gaussian_bump(noise: float = 0.1) -> Problem:
    """-100 exp(-0.006 x^2) on [-50, 50]: steep near the optimum, flat at the start of 30.

    Parameters
    ----------
    noise : float, default 0.1
        Standard deviation of the noise. Chau, Qu, Fu and Ryzhov use 0.001 to 1.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Chau, H. Qu, M. C. Fu and I. O. Ryzhov, "An empirical sensitivity analysis of the
       Kiefer-Wolfowitz algorithm and its variants".

    Examples
    --------
    >>> gaussian_bump().f_opt
    -100.0
    """
    return _centred("gaussian bump", _bump, _bump_gradient, noise, 1)


def flat_and_steep(noise: float = 1.0) -> Problem:
    """0.001 x^2 + y^4 on [-50, 50]^2, from (30, 30): no one gain suits both variables.

    Parameters
    ----------
    noise : float, default 1.0
        Standard deviation of the noise, as in Broadie, Cicek and Zeevi (2009).

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "An adaptive multidimensional version of the
       Kiefer-Wolfowitz stochastic approximation algorithm", Winter Simulation Conference (2009).

    Examples
    --------
    >>> flat_and_steep(noise=0)([10, 2])
    16.1
    """
    return _centred("flat and steep", _flat_and_steep, _flat_and_steep_gradient, noise, 2)


def rotated_quadratic(number: int, noise: float | None = None) -> Problem:
    """One of the five quadratics (Kx)'Ax of Broadie, Cicek and Zeevi (2014), Table I.

    Parameters
    ----------
    number : {1, 2, 3, 4, 5}
        1 is badly scaled (2 variables), 2 steep (3), 3 flat (4), 4 has a wide box (5), and 5
        has ten variables.
    noise : float, optional
        Standard deviation of the noise on the value and on each entry of the gradient, in
        place of the paper's.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.1.

    Examples
    --------
    >>> rotated_quadratic(1, noise=0).jac([1, 1]).tolist()
    [200.0, 0.02]
    """
    if number not in _QUADRATICS:
        raise ValueError(f"number must be 1, 2, 3, 4 or 5, got {number!r}.")
    diagonal, rho, paper_noise, reach = _QUADRATICS[number]
    scaled = toeplitz(rho ** np.arange(len(diagonal))) * np.array(diagonal)
    hessian = scaled + scaled.T
    return _noisy_problem(
        f"quadratic {number}",
        partial(_quadratic, hessian),
        partial(_quadratic_gradient, hessian),
        paper_noise if noise is None else noise,
        [(-reach, reach)] * len(diagonal),
    )


def _centred(
    name: str, mean: _Function, gradient: _Function, noise: float, dimension: int
) -> Problem:
    bounds = [(-50.0, 50.0)] * whole_number("dimension", dimension)
    return _noisy_problem(name, mean, gradient, noise, bounds, x0=30.0)


def _noisy_problem(
    name: str,
    mean: _Function,
    gradient: _Function,
    noise: float,
    bounds: list[tuple[float, float]],
    x0: float | None = None,
) -> Problem:
    noise = magnitude("noise", noise)
    return Problem(
        partial(_observe, mean, noise),
        bounds,
        x_opt=0.0,
        mean=mean,
        sample_gradient=partial(_observe, gradient, noise),
        x0=x0,
        name=f"{name} (noise {noise:g})",
    )


def _observe(function: _Function, noise: float, x: Floats, rng: np.random.Generator) -> Floats:
    exact = function(np.asarray(x, dtype=float))
    return exact + noise * rng.standard_normal(exact.shape)


def _dot(x: Floats, y: Floats) -> Floats:
    """Sum of products over the last axis; several times faster than `sum` when that is short."""
    return np.einsum("...i,...i->...", x, y)


def _quartic(x: Floats) -> Floats:
    square = np.square(x)
    return _dot(square, square)


def _quartic_gradient(x: Floats) -> Floats:
    return 4 * x * x * x


def _flat(x: Floats) -> Floats:
    return 0.001 * _dot(x, x)


def _flat_gradient(x: Floats) -> Floats:
    return 0.002 * x


def _cosine(x: Floats) -> Floats:
    return -1000 * np.einsum("...i->...", np.cos(np.multiply(x, np.pi / 100)))


def _cosine_gradient(x: Floats) -> Floats:
    return 10 * np.pi * np.sin(x * (np.pi / 100))


def _bump(x: Floats) -> Floats:
    return -100 * np.exp(-0.006 * _dot(x, x))


def _bump_gradient(x: Floats) -> Floats:
    return -0.012 * x * _bump(x)[..., None]


def _flat_and_steep(x: Floats) -> Floats:
    x = np.asarray(x)
    return _flat(x[..., :1]) + _quartic(x[..., 1:])


def _flat_and_steep_gradient(x: Floats) -> Floats:
    return np.concatenate([_flat_gradient(x[..., :1]), _quartic_gradient(x[..., 1:])], axis=-1)


def _quadratic(hessian: Floats, x: Floats) -> Floats:
    return 0.5 * _dot(x, _quadratic_gradient(hessian, x))


def _quadratic_gradient(hessian: Floats, x: Floats) -> Floats:
    rows = np.reshape(x, (-1, len(hessian)))  # one matrix product, not one for each leading index
    return (rows @ hessian).reshape(np.shape(x))
