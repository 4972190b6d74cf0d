"""The finite-time bounds of Broadie, Cicek and Zeevi (2011), with their explicit constants."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sskw_opt._core.arguments import magnitude, whole_number
from sskw_opt.theory._induction import Bound, Induction
from sskw_opt.theory._sequences import tuning

_Curvature: TypeAlias = float | tuple[float, float]


def kw_bound(
    gain: ArrayLike,
    width: ArrayLike,
    *,
    curvature: _Curvature,
    noise: float,
    initial_mse: float,
    slack: float | None = None,
    as_printed: bool = False,
) -> Bound:
    """Theorem 1: Kiefer-Wolfowitz in one variable with central differences, truncated or not.

    The order is gain / width**2, unless width**4 / gain ends higher than it began: then width**2.

    Parameters
    ----------
    gain : array_like of shape (n,)
        The gain of each iteration.
    width : float or array_like of shape (n,)
        The difference width of each iteration.
    curvature : float or (float, float)
        K0 and K1 such that ``K0 <= f'(x) / (x - x_opt) <= K1``; one number if they are equal.
    noise : float
        The largest standard deviation of one evaluation; evaluations are independent.
    initial_mse : float
        The mean squared distance of the start from the optimum.
    slack : float, optional
        The paper's A, in units of `gain`; it must be below 2 K0. By default the least that the
        sequences allow.
    as_printed : bool, default False
        Follow the print where it is wrong, and take `slack` on trust. Its equation (16) omits
        the first iteration's noise and is one step ahead, so the result may not be a bound.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the gain is too small for the curvature, so that the theorem says nothing.

    Examples
    --------
    >>> import numpy as np
    >>> n = np.arange(1, 1001)
    >>> bound = kw_bound(1 / (n + 9), (n + 9) ** -0.25, curvature=1, noise=1, initial_mse=1)
    >>> print(f"{bound.mse[-1]:.3f}")
    0.095
    """
    least, most = _curvatures(curvature)
    return Induction(
        *tuning(gain, width),
        magnitude("initial_mse", initial_mse),
        as_printed,
        pull=least,
        growth=2 * most**2,
        variance=magnitude("noise", noise) ** 2 / 2,
        bias=most,
        square_bias=most**2 / 2,
    ).bound(slack)


def quadratic_kw_bound(
    gain: ArrayLike,
    width: ArrayLike,
    *,
    curvature: _Curvature,
    noise: float,
    initial_mse: float,
    slack: float | None = None,
    as_printed: bool = False,
) -> Bound:
    """Proposition 2: as `kw_bound`, for functions on which a central difference has no bias.

    `curvature` limits the central difference quotient divided by ``x - x_opt``, at every width
    in use. On a quadratic that is the second derivative. The other parameters are those of
    `kw_bound`.

    Examples
    --------
    >>> import numpy as np
    >>> n = np.arange(1, 1001)
    >>> bound = quadratic_kw_bound(1 / (n + 9), 1.0, curvature=1, noise=1, initial_mse=0)
    >>> bound.order, round(bound.constant, 2)
    ('gain / width**2', 0.55)
    """
    least, most = _curvatures(curvature)
    first, variance = magnitude("initial_mse", initial_mse), magnitude("noise", noise) ** 2 / 2
    return Induction(*tuning(gain, width), first, as_printed, least, most**2, variance).bound(slack)


def forward_kw_bound(
    gain: ArrayLike,
    width: ArrayLike,
    *,
    dimension: int,
    curvature: _Curvature,
    noise: float,
    initial_mse: float,
    slack: float | None = None,
    as_printed: bool = False,
) -> Bound:
    """Theorem 2 of the companion: Kiefer-Wolfowitz with forward differences in several variables.

    `dimension` is their number. With e = x - x_opt, `curvature` is K0 and K1 such that
    ``e @ grad f >= K0 |e|^2`` and ``|grad f| <= K1 |e|``. The other parameters are those of
    `kw_bound`.

    Notes
    -----
    The print takes a shift of one width in every variable to have length one width. It is
    sqrt(dimension) times that, and is counted so unless `as_printed` is set.
    """
    dimension = whole_number("dimension", dimension)
    least, most = _curvatures(curvature)
    shift = 1 if as_printed else dimension
    return Induction(
        *tuning(gain, width),
        magnitude("initial_mse", initial_mse),
        as_printed,
        pull=least,
        growth=2 * most**2,
        variance=2 * dimension * magnitude("noise", noise) ** 2,
        bias=(4 * least + 2 * most) * math.sqrt(shift),
        drift=2 * most * shift,
        square_bias=2 * most**2 * shift,
    ).bound(slack)


def rm_bound(
    gain: ArrayLike,
    *,
    curvature: float,
    second_moment: float,
    initial_mse: float,
    slack: float | None = None,
    as_printed: bool = False,
) -> Bound:
    """Theorem 1 of the companion: Robbins-Monro in any number of variables.

    With e = x - x_opt and g the noisy function, `curvature` is K0 such that
    ``e @ E g >= K0 |e|^2``, and `second_moment` is K1 such that ``E |g|^2 <= K1 (1 + |e|^2)``.
    The other parameters are those of `kw_bound`.
    """
    least, _ = _curvatures(curvature)
    moment = magnitude("second_moment", second_moment)
    if moment < least**2:
        raise ValueError(
            f"second_moment must be at least curvature**2 = {least**2:g}, got {second_moment!r}; "
            "use the larger of the squared steepest slope and the total noise variance."
        )
    first = magnitude("initial_mse", initial_mse)
    induction = Induction(*tuning(gain, 1.0), first, as_printed, least, moment, moment)
    return induction.bound(slack, "gain")


def _curvatures(curvature: _Curvature) -> tuple[float, float]:
    limits = np.array(curvature, dtype=float, ndmin=1)
    if limits.shape not in ((1,), (2,)) or not 0 < limits[0] <= limits[-1] < np.inf:
        raise ValueError(
            f"curvature must be a positive number or a pair 0 < K0 <= K1, got {curvature!r}."
        )
    return float(limits[0]), float(limits[-1])
