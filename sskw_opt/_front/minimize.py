"""Minimisation of a noisy function in one call."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from scipy.optimize import OptimizeResult

from sskw_opt._core.keywords import naming_ours
from sskw_opt._front.solve import solve


@naming_ours()
def minimize_sskw(
    fun: Callable[..., Any],
    bounds: Any = None,
    x0: Any = None,
    args: Any = (),
    *,
    method: str = "auto",
    gradient: Any = None,
    jac: Callable[..., Any] | bool | None = None,
    maximize: bool = False,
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
    """Minimise the mean of a noisy function of n variables, within bounds and constraints.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns one noisy number, or an `Observation` that adds its standard
        error or the values of noisy constraints. NaN, infinity or a number beyond 1e300 marks an
        evaluation that failed. `x` is an array of shape (n,), or a list or a dict if `bounds`
        says so. It is never outside the bounds.
    bounds : sequence, dict or scipy.optimize.Bounds, optional
        The variables, in one of three forms.

        - A ``(low, high)`` pair for each, a single pair for one variable, or a ``Bounds``. None
          or infinity leaves a side open, which needs `x0` and the default method; see Notes.
          Equal limits fix a variable.
        - A list with any `Real`, `Integer` or `Categorical` in it, as in scikit-optimize. It may
          also hold pairs, triples such as ``(1e-3, 1e3, "log-uniform")``, lists of choices,
          ranges and scipy's distributions, or be scikit-optimize's ``Space``. `fun` gets a list
          of floats, ints and categories. A pair is always a real range.
        - A dict of the same by name. `fun` gets a dict, without the variables whose ``when``
          does not hold.
    x0 : array_like of shape (n,), list or dict, optional
        Where to start, in the form that `fun` gets, or as the ``x`` of an earlier result.
    args : tuple, optional
        Further arguments for `fun` and `jac`.
    method : str, default "auto"
        ``"auto"`` needs no tuning. The published methods are ``"ss-kw"``, ``"ss-spsa"``,
        ``"ss-rm"``, ``"kw"``, ``"spsa"``, ``"rm"``, ``"kesten"``, ``"polyak"``, ``"discrete"``
        and ``"discrete-newton"``. They refuse categories, steps, conditions, `periodic`,
        `constraints` and `data`.
    gradient : {"forward", "central", "simultaneous", "jac"} or estimator, optional
        How a published method estimates the gradient; see `sskw_opt.gradients`.
    jac : callable or True, optional
        A gradient ``jac(x, *args)`` of shape (n,), which may be noisy; or True if `fun` returns
        ``(value, gradient)``. For named variables it may be a dict. The default method, ``"rm"``,
        ``"ss-rm"`` and ``gradient="jac"`` use it; the others warn that they do not.
    maximize : bool, default False
        Seek the maximum instead.
    maxfev : int, optional
        The most calls of `fun` and `jac` together, including those that estimate the final value.
        With no limit of any kind it is 1000 for each free variable, and at least 2000.
    maxiter : int, optional
        The most iterations. The default method's iterations are ever larger batches, so it keeps
        to the default `maxfev` as well.
    maxtime : float, optional
        The most seconds for the run. A call that has begun is waited for; see `timeout`.
    rng : int or numpy.random.Generator, optional
        Fixes the method's own random choices and the seeds of a paired run.
    paired : bool, default False
        Use common random numbers: call ``fun(x, *args, seed=int)``, with the same seed at points
        that are to be compared.
    integrality : bool, array_like of bool of shape (n,), or list of names, optional
        The variables that take whole numbers only. In an array they still arrive as floats.
    log_scale : bool, array_like of bool of shape (n,), or list of names, optional
        The variables to search on a logarithmic scale. Their bounds must be positive.
    periodic : bool, array_like of bool of shape (n,), or list of names, optional
        The variables that wrap around, such as angles. Their two limits are the same point.
    constraints : constraint or sequence of constraints, optional
        Known, exact constraints, as for `scipy.optimize.minimize`: ``LinearConstraint``,
        ``NonlinearConstraint``, or dicts with ``"type"`` and ``"fun"``. Their functions should be
        cheap, and get `x` as `fun` does. `fun` is called only where they hold. For a constraint
        that is measured with noise, return an `Observation` instead. A matrix acts on categories
        that are all numbers by their values, and on others by their positions.
    data : (X, y), Evaluations or DataFrame, optional
        Earlier evaluations of the same function to start from: m points and m values, a result's
        ``evaluations``, or a table with a column for each variable and one named ``fun``. They
        count towards neither ``nfev`` nor `maxfev`. Rows that cannot be used get one warning.
    vectorized : bool, default False
        Call `fun` with S points at once, as the columns of an array of shape (n, S); in a list
        or dict, each variable has shape (S,). It returns shape (S,), and `jac` returns (n, S). In
        a paired run, ``seed`` has shape (S,).
    workers : int or map-like callable, default 1
        Evaluate each batch in this many processes, -1 for all cores, or with joblib's active
        backend if you have chosen another; or through ``workers(function, items)``, such as
        ``Pool.map``. Random generators that `fun` takes along into another process are reseeded
        there, so that its noise does not repeat.
    callback : callable, optional
        Called after each iteration as ``callback(xk)``, with `xk` in the form that `fun` gets, or
        with the result so far if its parameter is named ``intermediate_result``. It stops the run
        by raising StopIteration or returning True.
    on_error : {"raise", "skip"}, default "raise"
        With ``"skip"``, an exception from `fun`, a call that passes `timeout` or one that kills
        its worker counts as a failed evaluation. With ``"raise"`` it ends the run; see Raises.
    timeout : float, optional
        The most seconds for one call. The worker process of a late call is killed, so with
        ``workers=1`` too, `fun` runs in another process. Under your own map or another joblib
        backend, a late call is given up but cannot be stopped.
    checkpoint : str or path, optional
        A file to which the run is saved as it goes, and on an exception, Ctrl-C or SIGTERM. If it
        exists, the run in it is resumed, with the limits given now.
    progress : bool, default False
        Show a progress bar with the phase and the current estimate.
    options : dict, optional
        The default method needs none, and takes these:

        tol : float or array_like of shape (n,)
            Stop once ``x_se <= tol``.
        batch_size : int
            The fewest points to ask for at once, up to a million. In an unpaired run it defaults to
            the number of workers.
        final_evaluations : int
            How many evaluations check the answer at the end.
        categorical : array_like of bool of shape (n,)
            The integer variables whose values have no order; `Categorical` sets this.
        conditions : dict
            ``{i: (j, value)}``: variable i matters only while the integer variable j has that
            value, or one of a list; a category is given by its position. ``when=`` sets this.

        The published methods take their papers' constants, which docs/algorithms.md defines. All
        take ``alpha``, ``beta``, ``gamma``, ``gain_exponent``, ``width_exponent`` and
        ``final_evaluations``. The ``"ss-"`` methods add ``forced_hits``, ``max_gain_factor``,
        ``estimates_per_oscillation``, ``max_shifts``, ``first_shift_cap``, ``quiet_iterations``,
        ``width_factor``, ``max_widenings``, ``width_cap``, ``stop_widening_at_cap``,
        ``last_adaptive_iteration``, ``shared_sequences`` and ``rules``; the others
        ``gain_sequence`` and ``width_sequence``; and ``"discrete-newton"`` also ``min_curvature``
        and ``max_curvature``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        What the method cannot estimate is NaN.

        x, x_se : ndarray of shape (n,)
            The answer and its standard error. A category appears as its position.
        params : ndarray, list or dict
            The answer in the form that `fun` gets.
        fun, fun_se : float
            An estimate of the mean at `x`, never the luckiest draw, and its standard error.
        gain, gain_se : float
            How much better the mean is at `x` than at `x0`, and its standard error: positive for
            an improvement, with `maximize` too. NaN without `x0`, and for a published method.
        maxcv : float
            With constraints, their largest violation at `x`.
        nfev, n_failed, nit : int
            The calls made, those that failed, and the iterations. If `jac` is used, ``njev``
            says how many of the calls were for a gradient.
        success, status, message
            Why the run stopped; see `Status`. A spent budget is a success.
        phase : str
            The method's last phase.
        tuning : dict of ndarray of shape (n,)
            The final constants, such as ``"alpha"``, ``"beta"`` and ``"gamma"``. For a variable
            on a log scale they refer to its natural logarithm. Under the option ``rules``,
            ``"held"`` counts the steps that did not advance the sequences.
        history : History
            The course of the run.
        evaluations : Evaluations
            The points and values, which a later run can take as `data`.

    Raises
    ------
    ValueError, TypeError
        Before any evaluation, if an argument is invalid or the checkpoint is of another run; and
        whatever `on_error` is, if `fun` returns None or the wrong shape.
    TimeoutError
        With ``on_error="raise"``, if a call passes `timeout`.
    concurrent.futures.process.BrokenProcessPool
        With ``on_error="raise"``, if a worker process dies.
    SystemExit
        With `checkpoint`, on SIGTERM, once the run is saved.

    See Also
    --------
    least_squares_sskw : Fit the mean of a noisy vector to data.
    root_sskw : Find where the mean of a noisy function is zero.
    Optimizer : The same methods, for a function that you evaluate yourself.
    sskw : The same methods, through `scipy.optimize.minimize`.

    Notes
    -----
    The published methods are stochastic approximation: they step against a noisy gradient, and
    the ``"ss-"`` ones scale and shift their gain and difference width as they go [1]_ [2]_. The
    default method also takes its step and its probing width from the evidence. It surveys the
    box, fits models to the values, and checks its answer on fresh evaluations. It may end in a
    local minimum, and its ``x_se`` is a guide rather than a bound.

    Any exception that ends a run, Ctrl-C included, carries the answer so far as ``sskw_result``
    and the `Optimizer` as ``sskw_optimizer``.

    A limit such as 1e20 is a real limit; write None for none. The default method with an `x0`
    searches so wide a range as it does an open one, on the scale of ``max(abs(x0), 1)``. Without
    `x0`, and in the published methods, the range sets the scale, so an answer near 1 is lost in
    rounding, and ``message`` says so.

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "General bounds and finite-time improvement for
           the Kiefer-Wolfowitz stochastic approximation algorithm", 2011.
    .. [2] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
           adaptive algorithms and applications", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt import Integer, Real, minimize_sskw
    >>> noise = np.random.default_rng(1)
    >>> def cost(x):
    ...     return (x[0] - 1) ** 2 + (x[1] + 2) ** 2 + noise.normal(scale=0.1)
    >>> result = minimize_sskw(cost, [(-5, 5), (-5, 5)], maxfev=1000, rng=0)
    >>> result.x.round(1)
    array([ 1., -2.])

    Variables by name:

    >>> def loss(p):
    ...     return np.log10(p["rate"] / 0.01) ** 2 + (p["depth"] - 4) ** 2 + noise.normal(scale=0.1)
    >>> space = {"rate": Real(1e-5, 1, log=True), "depth": Integer(1, 9)}
    >>> best = minimize_sskw(loss, space, maxfev=500, rng=0).params
    >>> round(best["rate"], 2), best["depth"]
    (0.01, 4)
    """
    return solve(**locals())
