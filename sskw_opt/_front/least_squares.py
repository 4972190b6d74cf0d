"""The calibration of a noisy model in one call."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from scipy.optimize import OptimizeResult

from sskw_opt._core.keywords import naming_ours
from sskw_opt._front.solve import solve


@naming_ours()
def least_squares_sskw(
    fun: Callable[..., Any],
    bounds: Any = None,
    x0: Any = None,
    args: Any = (),
    *,
    maxfev: float | None = None,
    maxiter: float | None = None,
    maxtime: float | None = None,
    rng: Any = None,
    paired: bool = False,
    integrality: Any = None,
    log_scale: Any = None,
    periodic: Any = None,
    constraints: Any = (),
    data: Any = None,
    vectorized: bool = False,
    workers: int | Callable[..., Iterable[Any]] = 1,
    callback: Callable[..., Any] | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise half the squared norm of the *mean* of a noisy vector of residuals.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns q residuals, such as a simulation's outputs less the data: an
        array, a dict or a Series, or an `Observation` that adds their standard errors. There may be
        fewer than variables, but always equally many. With ``vectorized=True`` their shape is
        (q, S). NaN marks a residual that is missing; an evaluation has failed if all are, or if one
        is infinite.
    bounds, x0, args, maxfev, maxiter, maxtime, rng, paired, integrality, log_scale, periodic
        As for `minimize_sskw`.
    constraints, vectorized, workers, callback, on_error, timeout, checkpoint, progress, options
        As for `minimize_sskw` with its default method.
    data : (X, R), Evaluations or DataFrame, optional
        As for `minimize_sskw`, but ``R`` has a row of residuals for each point.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize_sskw`, but with these as in `scipy.optimize.least_squares`:

        fun, fun_se : ndarray of shape (q,)
            The mean residuals at `x`, and their standard errors. Named ones are in the order of
            ``evaluations.residual_names``.
        cost : float
            Half the squared norm of their true means, without the part that noise would add.
            ``gain`` and ``history.fun`` are in its terms too.
        jac : ndarray of shape (q, n)
            The derivatives of the means; NaN for a fixed variable or a category.

    Raises
    ------
    ValueError, TypeError, TimeoutError
        As from `minimize_sskw`, and if the number of residuals changes; an exception that ends a
        run carries the answer so far.

    See Also
    --------
    minimize_sskw : Minimise the mean of a noisy function.
    Optimizer : With ``least_squares=True``, the same for a function that you evaluate yourself.

    Notes
    -----
    The mean of the squared norm is another function: it also rewards points with little noise. The
    method fits one local polynomial to all the residuals, and takes Gauss-Newton steps on it.

    ``x_se`` is the error that the simulation's noise leaves, and falls with the budget. The error
    that comes from the data is another, which docs/least-squares.md derives from ``jac``.

    Examples
    --------
    The log-normal distribution with a given mean and upper quartile, from draws alone:

    >>> import numpy as np
    >>> from sskw_opt import least_squares_sskw
    >>> noise = np.random.default_rng(1)
    >>> def misfit(x):
    ...     draws = noise.lognormal(x[0], x[1], size=200)
    ...     return [np.log(draws).mean() - 1.0, np.quantile(draws, 0.75) - 3.8]
    >>> least_squares_sskw(misfit, [(0, 3), (0.1, 2)], maxfev=500, rng=0).x.round(1)
    array([1. , 0.5])
    """
    return solve(least_squares=True, method="auto", **locals())
