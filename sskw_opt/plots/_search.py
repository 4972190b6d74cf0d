"""The candidates of a hyperparameter search, in the order they were tried."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._explain.search import metric_of
from sskw_opt.plots._canvas import legend, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_SPAN = 50  # a positive parameter that spans this factor gets a logarithmic axis
_LONGEST_LABEL = 24


def plot_search(
    search: Any,
    *,
    metric: str | None = None,
    parameters: Sequence[str] | None = None,
    axes: Any = None,
) -> Any:
    """Draw each candidate's score, and below it a panel for each parameter.

    Brighter dots scored higher, crosses failed to fit, and the star is the chosen candidate.
    `SSKWSearchCV` chooses by its estimate of the mean, so that need not be the highest dot.

    Parameters
    ----------
    search : SSKWSearchCV
        A fitted search. scikit-learn's own searches work too.
    metric : str, optional
        Which of several metrics to draw; by default that of ``refit``, or else the first.
    parameters : sequence of str, optional
        Which parameters to draw; by default all.
    axes : sequence of matplotlib.axes.Axes, optional
        One more than there are parameters to draw.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    if not hasattr(search, "cv_results_"):
        raise ValueError(f"search must be a fitted search, got {search!r}; call its fit first.")
    metric = _metric(search, metric)
    scores = np.asarray(search.cv_results_[f"mean_test_{metric}"], dtype=float)
    candidates = search.cv_results_["params"]
    names = _parameters(candidates, parameters)
    best = getattr(search, "best_index_", None)
    axes = panels(axes, 1 + len(names))

    numbers, highest = np.arange(1, len(scores) + 1), np.fmax.accumulate(scores)
    axes[0].step(numbers, highest, where="post", color="0.5", lw=1, label="highest so far")
    axes[0].set_ylabel(literal(metric))
    _dots(axes[0], scores, scores, best)
    for ax, name in zip(axes[1:], names, strict=True):
        _dots(ax, _positions(ax, name, candidates), scores, best)
        ax.set_ylabel(literal(name).replace("__", "__\n"))
    axes[-1].set_xlabel("candidate")
    axes[-1].locator_params(axis="x", integer=True)
    legend(axes[0])
    return axes


def _metric(search: Any, metric: str | None) -> str:
    prefix = "mean_test_"
    known = [key.removeprefix(prefix) for key in search.cv_results_ if key.startswith(prefix)]
    if metric is None:
        return metric_of(search)
    if metric not in known:
        raise ValueError(f"metric must be one of {known}, got {metric!r}.")
    return metric


def _parameters(candidates: list[dict[str, Any]], wanted: Sequence[str] | None) -> list[str]:
    known = sorted({name for candidate in candidates for name in candidate})
    names = known if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    if not set(names) <= set(known):
        raise ValueError(f"parameters must be among {known}, got {wanted!r}.")
    return names


def _positions(ax: "Axes", name: str, candidates: list[dict[str, Any]]) -> Floats:
    """Each candidate's height, NaN if it lacks the parameter, on an axis set up to suit."""
    values = [candidate[name] for candidate in candidates if name in candidate]
    if all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        if min(values) > 0 and max(values) >= _LOG_SPAN * min(values):
            ax.set_yscale("log")
        elif all(isinstance(value, Integral) for value in values):
            ax.locator_params(axis="y", integer=True)
    else:
        levels = sorted({str(value) for value in values})
        values = [levels.index(str(value)) for value in values]
        ax.set_yticks(range(len(levels)), [literal(level[:_LONGEST_LABEL]) for level in levels])
        ax.set_ylim(-0.5, len(levels) - 0.5)
    heights = np.full(len(candidates), np.nan)
    heights[[name in candidate for candidate in candidates]] = values
    return heights


def _dots(ax: "Axes", heights: Floats, scores: Floats, best: int | None) -> None:
    """Colour by rank, so that a few very bad scores do not wash out the rest."""
    numbers, scored = np.arange(1, len(scores) + 1), np.isfinite(scores)
    ranks = np.searchsorted(np.sort(scores[scored]), scores[scored])
    ax.scatter(numbers[scored], heights[scored], c=ranks, s=22, vmin=0, vmax=len(ranks), zorder=2)
    if not scored.all():
        ax.plot(numbers[~scored], heights[~scored], "x", color="0.4", label="failed")
    if best is not None:
        ax.plot(numbers[best], heights[best], "*", color="crimson", markersize=13, label="chosen")
    ax.margins(y=0.12)
    ax.grid(alpha=0.25)
