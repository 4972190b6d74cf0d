"""The finite-time bounds of Broadie, Cicek and Zeevi (2011), with their explicit constants."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sskw_opt._core.arguments import magnitude, whole_number
from sskw_opt._core.arrays import Floats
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
    """Bound the mean squared error of Kiefer-Wolfowitz in one variable, with central differences.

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

    Notes
    -----
    This is Theorem 1 of [1]_, which holds with or without truncation. The order is
    gain / width**2, unless width**4 / gain ends higher than it began: then it is width**2.

    References
    ----------
    .. [1] M. Broadie, D. Cicek and A. Zeevi, "General bounds and finite-time improvement for the
       Kiefer-Wolfowitz stochastic approximation algorithm", Operations Research 59 (2011).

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
    """As `kw_bound`, but tighter, for functions on which a central difference has no bias.

    Parameters
    ----------
    gain, width, noise, initial_mse, slack, as_printed
        As in `kw_bound`.
    curvature : float or (float, float)
        Limits on the central difference quotient divided by ``x - x_opt``, at every width in
        use. On a quadratic that is the second derivative.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the gain is too small for the curvature, so that the theorem says nothing.

    Notes
    -----
    This is Proposition 2 of the paper cited in `kw_bound`.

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


def smooth_kw_bound(
    gain: ArrayLike,
    width: ArrayLike,
    *,
    curvature: _Curvature,
    third_derivative: float,
    noise: float,
    initial_mse: float,
    slack: float | None = None,
) -> Bound:
    """As `kw_bound`, for functions with a bounded third derivative.

    Parameters
    ----------
    gain, width, curvature, noise, initial_mse, slack
        As in `kw_bound`.
    third_derivative : float
        T, the largest absolute value of the third derivative.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the gain is too small for the curvature, so that the theorem says nothing.

    Notes
    -----
    This is Theorem 2 of the paper cited in `kw_bound`. The order is gain / width**2, unless
    width**6 / gain ends higher than it began: then it is width**4.

    The paper gives no constants. These come from the proof of its Theorem 1, with a central
    difference that is within T c^2 / 6 of the derivative. For gain a, width c and noise s, the
    mean squared error b then obeys::

        b' <= (1 - 2 K0 a + 2 K1^2 a^2) b + T a c^2 sqrt(b) / 3
              + s^2 a^2 / (2 c^2) + T^2 a^2 c^4 / 18

    Examples
    --------
    >>> import numpy as np
    >>> n = np.arange(1, 1001) + 9
    >>> known = {"curvature": 1, "third_derivative": 1, "noise": 1, "initial_mse": 1}
    >>> print(f"{smooth_kw_bound(1 / n, n ** (-1 / 6), **known).mse[-1]:.3f}")
    0.040
    """
    least, most = _curvatures(curvature)
    error = magnitude("third_derivative", third_derivative) / 6
    return Induction(
        *tuning(gain, width),
        magnitude("initial_mse", initial_mse),
        as_printed=False,
        pull=least,
        growth=2 * most**2,
        variance=magnitude("noise", noise) ** 2 / 2,
        bias=2 * error,
        square_bias=2 * error**2,
        bias_order=2,
    ).bound(slack)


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
    """Bound the mean squared error of Kiefer-Wolfowitz with forward differences.

    Parameters
    ----------
    gain, width, noise, initial_mse, slack, as_printed
        As in `kw_bound`.
    dimension : int
        The number of variables.
    curvature : float or (float, float)
        K0 and K1 such that ``e @ grad f >= K0 |e|^2`` and ``|grad f| <= K1 |e|``, with
        e = x - x_opt.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the gain is too small for the curvature, so that the theorem says nothing.

    Notes
    -----
    This is Theorem 2 of the companion to the paper cited in `kw_bound`. The print takes a shift
    of one width in every variable to have length one width. It is sqrt(dimension) times that,
    and is counted so unless `as_printed` is set.

    Examples
    --------
    >>> import numpy as np
    >>> n = np.arange(1, 1001) + 19
    >>> known = {"dimension": 3, "curvature": 1, "noise": 1, "initial_mse": 1}
    >>> forward_kw_bound(2 / n, n**-0.25, **known).order
    'gain / width**2'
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


def spsa_bound(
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
    """Bound the mean squared error of SPSA, with perturbations of random signs.

    Parameters
    ----------
    gain, width, noise, initial_mse, slack
        As in `kw_bound`.
    dimension : int
        The number of variables, d.
    curvature : float or (float, float)
        K0 such that ``e @ grad f >= K0 |e|^2`` with e = x - x_opt, and K1, the largest absolute
        eigenvalue of the Hessian anywhere.
    as_printed : bool, default False
        Use the companion's far looser inequality (46), and go on as `kw_bound` does with this
        flag. Then `slack` must be below K0.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the gain is too small for the curvature, so that the theorem says nothing.

    Notes
    -----
    This is Theorem 3 of the companion to the paper cited in `kw_bound`. Its proof loses a factor
    of 2 in the expansion (40), and powers of d by bounding the Hessian entry by entry. Without
    these losses, for gain a, width c and noise s, the mean squared error b obeys::

        b' <= (1 - 2 K0 a + 2 d K1^2 a^2) b + d^(3/2) K1 a c sqrt(b)
              + d s^2 a^2 / (2 c^2) + d^3 K1^2 a^2 c^2 / 2

    Examples
    --------
    >>> import numpy as np
    >>> n = np.arange(1, 1001) + 49
    >>> known = {"dimension": 3, "curvature": 1, "noise": 1, "initial_mse": 1}
    >>> print(f"{spsa_bound(2 / n, 0.5 * n**-0.25, **known).mse[-1]:.2f}")
    0.63
    """
    d = whole_number("dimension", dimension)
    least, most = _curvatures(curvature)
    variance = d * magnitude("noise", noise) ** 2
    known = *tuning(gain, width), magnitude("initial_mse", initial_mse), as_printed
    if as_printed:  # with a_n = gain / 2, xi_1 = 1 and xi_2^2 = d
        square = d**5 * most**2
        return Induction(
            *known, least / 2, square, variance, bias=d**2.5 * most, square_bias=square
        ).bound(slack)
    return Induction(
        *known,
        pull=least,
        growth=2 * d * most**2,
        variance=variance / 2,
        bias=d**1.5 * most,
        square_bias=d**3 * most**2 / 2,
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
    """Bound the mean squared error of Robbins-Monro, in any number of variables.

    Parameters
    ----------
    gain, initial_mse, slack, as_printed
        As in `kw_bound`.
    curvature : float
        K0 such that ``e @ E g >= K0 |e|^2``, with e = x - x_opt and g the noisy function.
    second_moment : float
        K1 such that ``E |g|^2 <= K1 (1 + |e|^2)``.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the gain is too small for the curvature, so that the theorem says nothing.

    Notes
    -----
    This is Theorem 1 of the companion to the paper cited in `kw_bound`.

    Examples
    --------
    >>> import numpy as np
    >>> gain = 2 / np.arange(20, 1020)
    >>> rm_bound(gain, curvature=1, second_moment=1, initial_mse=0).order
    'gain'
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


def regret_bound(bound: Bound, *, curvature: _Curvature, as_printed: bool = False) -> Floats:
    """Bound the regret, ``E f(x) - f(x_opt)``, given a bound on the mean squared error.

    Parameters
    ----------
    bound : Bound
        From any of this module's bounds.
    curvature : float or (float, float)
        K1 such that ``|grad f| <= K1 |x - x_opt|``, or the pair K0, K1.
    as_printed : bool, default False
        Use the paper's factor K1, and not K1 / 2.

    Returns
    -------
    ndarray of shape (n,)
        The bound after each iteration.

    Raises
    ------
    TypeError
        If `bound` is not a `Bound`.

    Notes
    -----
    This is Remark 5 of the paper cited in `kw_bound`. It uses the mean value theorem; integrating
    the gradient from x_opt to x gives half as much, with equality on a quadratic.

    Examples
    --------
    >>> import numpy as np
    >>> bound = quadratic_kw_bound(1 / np.arange(10, 1010), 1, curvature=1, noise=1, initial_mse=0)
    >>> float(regret_bound(bound, curvature=1)[-1] / bound.mse[-1])
    0.5
    """
    if not isinstance(bound, Bound):
        raise TypeError(f"bound must be a Bound, as kw_bound returns; got {type(bound).__name__}.")
    return _curvatures(curvature)[1] * (1 if as_printed else 0.5) * bound.mse


def _curvatures(curvature: _Curvature) -> tuple[float, float]:
    limits = np.array(curvature, dtype=float, ndmin=1)
    if limits.shape not in ((1,), (2,)) or not 0 < limits[0] <= limits[-1] < np.inf:
        raise ValueError(
            f"curvature must be a positive number or a pair 0 < K0 <= K1, got {curvature!r}."
        )
    return float(limits[0]), float(limits[-1])
