"""Several methods on several problems, over grids of their parameters."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from numpy.typing import ArrayLike

from sskw_opt._core.options import suggest
from sskw_opt.benchmark._plan import Plan, draw_key
from sskw_opt.benchmark._results import Comparison
from sskw_opt.benchmark._run import Experiment, name_of, run_all
from sskw_opt.problems import Problem

_ARGUMENTS = ("maxfev", "maxiter", "x0", "gradient", "paired")
"""What a grid or a single method may set, besides options."""


def compare(
    problems: Problem | Iterable[Problem] | Mapping[str, Problem],
    methods: str | Callable[..., Any] | Iterable[Any] | Mapping[str, Any],
    *,
    n_replications: int,
    maxfev: float | None = None,
    maxiter: float | None = None,
    x0: ArrayLike | None = None,
    gradient: Any = None,
    options: Mapping[str, Any] | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    paired: bool = False,
    record: Sequence[int] = (),
    regret_samples: int = 0,
    n_jobs: int | None = 1,
    chunk_size: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Comparison:
    """Replicate every method on every problem, from the same starts and random streams.

    Each result equals that of `replicate` with the same arguments and seed. All settings are
    checked before the first run.

    Parameters
    ----------
    problems : Problem, list of Problem, or dict from label to Problem
        What to minimise.
    methods : method, list of methods, or dict from label to method
        Each is a name or an outside solver, as in `replicate`, or a dict with that under
        ``"method"`` and settings for it alone: ``"options"``, ``"grid"``, ``"gradient"``,
        ``"paired"``, ``"x0"``, ``"maxfev"`` or ``"maxiter"``.
    grid : dict of lists, optional
        Values to try, in every combination and with every method. A key is an option, or one of
        ``"gradient"``, ``"paired"``, ``"x0"``, ``"maxfev"`` and ``"maxiter"``.
    n_replications, maxfev, maxiter, x0, gradient, options, paired, record, regret_samples
        As in `replicate`, for every method.
    n_jobs, chunk_size, rng, progress
        As in `replicate`.

    Returns
    -------
    Comparison
        Print it, or use its ``get``, ``to_frame`` or ``to_csv``.

    Raises
    ------
    ValueError
        Before any run, if there is no budget, a method or an option is unknown or out of range,
        or the problem's ``sample`` returns the wrong shape or the same noise for all points.
    TypeError
        If a problem is not a `sskw_opt.problems.Problem`.

    See Also
    --------
    replicate : One method on one problem.

    Examples
    --------
    >>> from sskw_opt.benchmark import compare
    >>> from sskw_opt.problems import flat_quadratic
    >>> results = compare(flat_quadratic(), ["kw", "ss-kw"], grid={"alpha": [1, 1000]},
    ...                   n_replications=50, maxiter=100, rng=0)
    >>> [(result.method, result.parameters) for result in results][:2]
    [('kw', {'alpha': 1}), ('kw', {'alpha': 1000})]
    >>> round(results.get(method="kw", alpha=1).mse.at(iterations=100)[0], -1)
    880.0
    """
    given = maxfev, maxiter, x0, gradient, paired
    shared = dict(zip(_ARGUMENTS, given, strict=True)) | {"options": options, "grid": grid}
    key, experiments = draw_key(rng), []
    for (problem_name, problem), (method_name, entry) in product(
        _labelled("problems", problems), _labelled("methods", methods)
    ):
        for point, settings in _variants(entry, shared):
            method, start = settings.pop("method"), settings.pop("x0")
            plan = Plan.parse(
                problem, method, key, record=record, regret_samples=regret_samples, **settings
            )
            labels = problem_name, method_name, point
            experiments.append(Experiment.prepare(labels, plan, start, n_replications, chunk_size))
    return Comparison(run_all(experiments, n_jobs, progress))


def _labelled(name: str, given: Any) -> list[tuple[str, Any]]:
    """Each problem or method with a label of its own."""
    if isinstance(given, Mapping) and "method" not in given:
        pairs = [(str(label), entry) for label, entry in given.items()]
    else:
        single = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
        pairs, seen = [], Counter[str]()
        for entry in [given] if single else given:
            label = _label(entry)
            seen[label] += 1
            pairs.append((label if seen[label] == 1 else f"{label} #{seen[label]}", entry))
    if not pairs:
        raise ValueError(f"{name} is empty; give at least one.")
    return pairs


def _label(entry: Any) -> str:
    if isinstance(entry, Problem):
        return entry.name
    return name_of(entry.get("method") if isinstance(entry, Mapping) else entry)


def _variants(
    entry: Any, shared: dict[str, Any]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each point of a method's grid, with the settings that it stands for."""
    own = dict(entry) if isinstance(entry, Mapping) else {"method": entry}
    known = ("method", *shared)
    for name in own.keys() - known:
        raise ValueError(f"Unknown setting {name!r} in methods. {suggest(name, known)}")
    if "method" not in own:
        raise ValueError(f"A dict in methods needs the key 'method'; got {entry!r}.")
    options, grid = (_merged(name, shared[name], own.get(name)) for name in ("options", "grid"))
    for values in product(*(_grid_values(name, values) for name, values in grid.items())):
        point = dict(zip(grid, values, strict=True))
        settings = shared | own | point
        varied = {name: value for name, value in point.items() if name not in _ARGUMENTS}
        arguments = {name: settings[name] for name in ("method", *_ARGUMENTS)}
        yield point, arguments | {"options": options | varied}


def _merged(name: str, shared: Any, own: Any) -> dict[str, Any]:
    for given in (shared, own):
        if not isinstance(given, Mapping | None):
            raise TypeError(f"{name} must be a dict or None; got {given!r}.")
    return {**(shared or {}), **(own or {})}


def _grid_values(name: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise ValueError(f"grid[{name!r}] must be a list of values to try; got {values!r}.")
    return listed
