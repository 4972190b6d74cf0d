"""The exact mean squared error of the Kiefer-Wolfowitz recursion on a quadratic."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sskw_opt._core.arguments import magnitude
from sskw_opt._core.arrays import Floats
from sskw_opt.theory._sequences import recur, tuning


def exact_kw_mse(
    gain: ArrayLike,
    width: ArrayLike,
    *,
    hessian: ArrayLike,
    noise: float,
    x0: ArrayLike,
    gradient: Literal["central", "forward"] = "central",
) -> Floats:
    """The mean squared distance from the optimum of x'Hx / 2 after each iteration.

    In one dimension with central differences this is equation (4) of [1]_.
    The recursion is not truncated, so it describes a run whose iterates stay off the bounds.

    Parameters
    ----------
    gain : array_like of shape (n,)
        The gain of each iteration.
    width : float or array_like of shape (n,)
        The difference width of each iteration.
    hessian : float or array_like of shape (d, d)
        H, symmetric and positive definite. A number stands for that multiple of the identity.
    noise : float
        Standard deviation of the independent noise on each evaluation.
    x0 : float or array_like of shape (d,)
        The start, measured from the optimum.
    gradient : {"central", "forward"}, default "central"
        The kind of difference.

    Returns
    -------
    ndarray of shape (n,)

    Raises
    ------
    ValueError
        If a sequence is not positive, or `hessian` is not symmetric and positive definite.

    References
    ----------
    .. [1] M. Chau, H. Qu, M. C. Fu and I. O. Ryzhov, "An empirical sensitivity analysis of the
       Kiefer-Wolfowitz algorithm and its variants".

    Examples
    --------
    >>> import numpy as np
    >>> n = np.arange(1, 10_001)
    >>> mse = exact_kw_mse(1 / n, n**-0.5, hessian=0.002, noise=1.0, x0=-5)
    >>> print(f"{mse[-1]:.2f}")
    28.84
    """
    if gradient not in ("central", "forward"):
        raise ValueError(f"gradient must be 'central' or 'forward', got {gradient!r}.")
    gain, width = tuning(gain, width)
    start = np.array(x0, dtype=float, ndmin=1)
    matrix = _checked_hessian(hessian, start)
    curvatures, axes = np.linalg.eigh(matrix)
    if gradient == "central":
        biases, shares = np.zeros(len(start)), np.full(len(start), 0.5)
    else:  # the evaluation at x is common to all differences
        biases, shares = np.diag(matrix) @ axes / 2, 1 + axes.sum(axis=0) ** 2
    jitter = (magnitude("noise", noise) * gain / width) ** 2
    mse = np.zeros(len(gain))
    for curvature, first, bias, share in zip(curvatures, start @ axes, biases, shares, strict=True):
        shrink = 1 - curvature * gain
        with np.errstate(over="ignore"):  # a gain far too large gives inf
            mse += recur(first, shrink, -bias * gain * width) ** 2
        mse += recur(0, shrink**2, share * jitter)
    return mse


def _checked_hessian(hessian: ArrayLike, start: Floats) -> Floats:
    matrix = np.asarray(hessian, dtype=float)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(len(start))
    if start.ndim != 1 or matrix.shape != start.shape * 2 or not np.isfinite(start).all():
        raise ValueError(
            "x0 must be d finite numbers and hessian a number or a (d, d) matrix, got "
            f"x0={start} and hessian of shape {matrix.shape}."
        )
    if not np.allclose(matrix, matrix.T, atol=0) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(
            f"hessian must be symmetric and positive definite, got {hessian!r}; negate it if "
            "the function is to be maximised."
        )
    return matrix
