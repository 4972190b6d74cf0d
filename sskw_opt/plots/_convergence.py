"""Error against evaluations, on logarithmic axes."""

from collections.abc import Iterable, Iterator, Mapping, ValuesView
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from sskw_opt._core.cells import is_number
from sskw_opt.benchmark import Curve, Replications
from sskw_opt.plots._canvas import legend, panels
from sskw_opt.plots._progress import draw_runs, groups_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = 1.96
_MEASURES = {
    "mse": ("mean squared error", "x_opt"),
    "regret": ("mean regret", "mean and x_opt, or set regret_samples"),
}
_COLOURS, _DASHES = 10, ("-", "--", ":", "-.")


def plot_convergence(
    results: Any,
    *more: Any,
    measure: Literal["mse", "regret"] = "mse",
    true_minimum: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw how runs, or a benchmark's methods, improve with the evaluations, with 95% bands.

    For runs it is the estimated mean at the answer so far, and never the luckiest value seen. For a
    benchmark it is the mean error, on logarithmic axes and with the fitted rates.

    Parameters
    ----------
    results, *more : OptimizeResult or Replications, or an iterable or dict of them
        From runs, or from `sskw_opt.benchmark.replicate` or `compare`. A dict's keys become the
        labels. Runs may also come as pairs ``(label, result)`` or ``(label, [results])``.
    measure : {"mse", "regret"}, default "mse"
        For a benchmark. It may also be the second argument.
    true_minimum : float, optional
        For runs: the best mean that there is, drawn as a dashed line.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Notes
    -----
    A benchmark's band is the mean times ``exp(+-1.96 se / mean)``, which stays positive. Points
    whose mean is not positive are left out, and a solver that reports only its answer is one dot.
    """
    if more and isinstance(more[-1], str):
        measure = cast(Any, more[-1])
        more = more[:-1]
    results = list(results) if isinstance(results, Iterator | ValuesView) else results
    results = [results, *more] if more else results
    if true_minimum is not None and not is_number(true_minimum):
        raise TypeError(f"true_minimum must be a number or None, got {true_minimum!r}.")
    if (groups := groups_of(results)) is not None:
        if measure != "mse":
            raise ValueError(
                f"measure is only for a benchmark, got {measure!r} for runs; leave it out, and "
                "pass true_minimum if you know it."
            )
        return draw_runs(groups, true_minimum, ax)
    if measure not in _MEASURES:
        raise ValueError(f"measure must be 'mse' or 'regret', got {measure!r}.")
    curves = [(label, getattr(result, measure)) for label, result in _labelled(results)]
    title, needs = _MEASURES[measure]
    if all(np.isnan(curve.mean).all() for _, curve in curves):
        raise ValueError(f"The results have no {measure} to draw; give the problem its {needs}.")
    (axes,) = panels(ax, 1)
    for number, (label, curve) in enumerate(curves):
        _draw(axes, curve, label, _DASHES[number // _COLOURS % len(_DASHES)])
    axes.set(xscale="log", yscale="log", xlabel="evaluations", ylabel=title)
    axes.grid(alpha=0.25)
    legend(axes)
    return axes


def _labelled(
    results: Replications | Iterable[Replications] | Mapping[str, Replications],
) -> list[tuple[str, Replications]]:
    """Label each result by its method, and by its problem and parameters where needed."""
    given = results.values() if isinstance(results, Mapping) else results
    runs = list(given) if isinstance(given, Iterable) else [given]
    if not runs or not all(isinstance(run, Replications) for run in runs):
        raise TypeError(
            "results must all come from runs, or all from sskw_opt.benchmark.replicate or compare, "
            f"got {type(results).__name__}; for a search use plot_search."
        )
    if isinstance(results, Mapping):
        return list(results.items())
    several = len({run.problem for run in runs}) > 1
    labelled = []
    for run in runs:
        settings = [f"{name}={value}" for name, value in run.parameters.items()]
        labelled.append((", ".join([run.problem] * several + [run.method, *settings]), run))
    return labelled


def _draw(ax: "Axes", curve: Curve, label: str, dashes: str) -> None:
    shown = (curve.mean > 0) & (curve.evaluations > 0)
    work, mean = curve.evaluations[shown], curve.mean[shown]
    if np.isfinite(curve.rate):
        label += f" (rate {curve.rate:.2f})"
    (line,) = ax.plot(work, mean, linestyle=dashes, label=label)
    spread = np.exp(_Z * np.minimum(curve.se[shown] / mean, 1))
    if len(work) == 1:
        line.set_marker("o")
        ax.vlines(work, mean / spread, mean * spread, color=line.get_color())
    else:
        ax.fill_between(work, mean / spread, mean * spread, color=line.get_color(), alpha=0.2, lw=0)
