"""One method on one problem, many times."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from sskw_opt.benchmark._plan import Plan, draw_key
from sskw_opt.benchmark._results import Replications
from sskw_opt.benchmark._run import Experiment, name_of, run_all
from sskw_opt.problems import Problem


def replicate(
    problem: Problem,
    method: str | Callable[..., Any],
    *,
    n_replications: int,
    maxfev: float | None = None,
    maxiter: float | None = None,
    x0: ArrayLike | None = None,
    gradient: Any = None,
    options: Mapping[str, Any] | None = None,
    paired: bool = False,
    record: Sequence[int] = (),
    regret_samples: int = 0,
    n_jobs: int | None = 1,
    chunk_size: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Replications:
    """Run a method on a problem many times, independently.

    Parameters
    ----------
    problem : sskw_opt.problems.Problem
        What to minimise.
    method : str or callable
        A method of `minimize_sskw`, or an outside solver. That is called as
        ``solver(fun, bounds, x0, rng=seed, **options)``, with the keywords ``maxfev``,
        ``maxiter`` and ``paired`` too where they are set, and returns a point or an object with
        the attribute ``x``. If it has a parameter ``callback``, it gets a function to call with
        its answer after each iteration; otherwise its curves have only their last point.
    n_replications : int
        The number of runs.
    maxfev, maxiter : int, optional
        The budget of each run; at least one is needed. A published method spends all of it on
        steps, as in the papers, and keeps nothing back to estimate ``fun``.
    x0 : array_like of shape (d,) or (n_replications, d), optional
        The starts. By default the problem's own, or if it has none, uniform draws from its bounds.
    gradient, options : optional
        As for `minimize_sskw`.
    paired : bool, default False
        Give common random numbers to the points that a method compares.
    record : sequence of int, optional
        Points to add to the curves: evaluations if `maxfev` is given, else iterations. They
        always have the points 1, 2, 5, 10, 20, ... and every fiftieth of the run.
    regret_samples : int, default 0
        For a problem without a known mean, estimate each regret from this many draws, paired
        with draws at ``x_opt``. They are outside the budget. With 0 its regret is NaN.
    n_jobs : int, default 1
        Workers for joblib, or -1 for all. The results do not depend on it.
    chunk_size : int, optional
        Replications in one job; by default about 2,000 / d of a published method, which advances
        them in lockstep. Lower it to occupy more workers. Each lockstep chunk has its own random
        stream, so another size gives other draws.
    rng : int, numpy.random.Generator or None
        The source of starts, noise and the method's choices. With an equal seed, all methods get
        the same starts and the same streams.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Replications
        With the answers ``x`` of shape (n_replications, d), and the statistics of [1]_.

    Raises
    ------
    ValueError
        Before any run, if there is no budget, a method or an option is unknown or out of range,
        or the problem's ``sample`` returns the wrong shape or the same noise for all points.
    TypeError
        If a problem is not a `sskw_opt.problems.Problem`.

    See Also
    --------
    compare : Several methods on several problems.

    Notes
    -----
    A published method advances each chunk of replications as one array, through the same code as
    a single run. ``"auto"`` and outside solvers run one replication at a time. Any joblib back
    end will do; under ``"multiprocessing"`` the problem must pickle, and the progress bar moves
    only at the end.

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014). Section 3 defines the statistics.

    Examples
    --------
    >>> from sskw_opt.benchmark import replicate
    >>> from sskw_opt.problems import quartic
    >>> runs = replicate(quartic(noise=0.1), "ss-kw", gradient="central", options={"gamma": 1},
    ...                  n_replications=200, maxiter=100, rng=0)
    >>> runs.x.shape
    (200, 1)
    >>> runs.percentiles(50)["beta"]
    array([9799.])
    """
    plan = Plan.parse(
        problem,
        method,
        draw_key(rng),
        maxfev=maxfev,
        maxiter=maxiter,
        gradient=gradient,
        options=options,
        paired=paired,
        record=record,
        regret_samples=regret_samples,
    )
    labels = problem.name, name_of(method), dict[str, Any]()
    experiment = Experiment.prepare(labels, plan, x0, n_replications, chunk_size)
    return run_all([experiment], n_jobs, progress)[0]
