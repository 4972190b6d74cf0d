"""The root of a noisy function in one call."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from scipy.optimize import OptimizeResult

from sskw_opt._core.keywords import naming_ours
from sskw_opt._front.solve import solve


@naming_ours()
def root_sskw(
    fun: Callable[..., Any],
    bounds: Any = None,
    x0: Any = None,
    args: Any = (),
    *,
    method: str = "auto",
    maximize: bool = False,
    maxfev: float | None = None,
    maxiter: float | None = None,
    maxtime: float | None = None,
    rng: Any = None,
    paired: bool = False,
    integrality: Any = None,
    log_scale: Any = None,
    periodic: Any = None,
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
    """Find where the mean of a noisy function is zero, within a box.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` takes n variables and returns n noisy numbers, or an `Observation` that
        adds their standard errors; with ``vectorized=True``, both have shape (n, S). For named
        variables the outputs may be a dict by the same names. The output that belongs to a fixed
        variable is ignored. One NaN or infinity marks the whole evaluation as failed.
    bounds, x0, args
        As for `minimize_sskw`, but no variable may be categorical.
    method : {"auto", "ss-rm", "rm", "kesten", "polyak"}, default "auto"
        ``"auto"`` measures the slope, so it needs no gain and no knowledge of its sign. The
        published methods take each output to rise with its own variable.
    maximize : bool, default False
        Tell a published method that the outputs fall instead, as a gradient does at a maximum.
    maxfev, maxiter, maxtime, rng, paired, integrality, log_scale, periodic
        As for `minimize_sskw`.
    data : (X, y), Evaluations or DataFrame, optional
        As for `minimize_sskw`, but ``y`` has shape (m, n).
    vectorized, workers, callback, on_error, timeout, checkpoint, progress
        As for `minimize_sskw`.
    options : dict, optional
        The default method takes ``tol``, the standard error of x at which to stop, and
        ``batch_size``, the fewest points to ask for at once. The published methods take the
        constants listed under `minimize_sskw`, less those of the difference width.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize_sskw`, but ``fun`` and ``fun_se`` have shape (n,). If the mean does not
        seem to reach zero within the bounds, the default method ends with ``Status.NO_ROOT``.

    Raises
    ------
    ValueError, TypeError, TimeoutError
        As from `minimize_sskw`; an exception that ends a run carries the answer so far.

    See Also
    --------
    minimize_sskw : Minimise the mean of a noisy function.
    Optimizer : With ``root=True``, the same methods for a function that you evaluate yourself.

    Notes
    -----
    The published methods are the Robbins-Monro recursion and its variants; ``"ss-rm"`` scales and
    shifts the gain as it goes [1]_. The default method takes Newton steps on a fitted slope. Where
    there are several roots, any one may be found.

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
           adaptive algorithms and applications", 2014.

    Examples
    --------
    The 90% quantile of a standard normal distribution, from draws alone:

    >>> import numpy as np
    >>> from sskw_opt import root_sskw
    >>> noise = np.random.default_rng(1)
    >>> def excess(x):
    ...     return np.mean(noise.normal(size=100) <= x) - 0.9
    >>> root_sskw(excess, (-3, 3), maxfev=2000, rng=0).x.round(1)
    array([1.3])
    """
    return solve(root=True, **locals())
