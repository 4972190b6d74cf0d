"""The estimated mean at the answer so far, for one run or several."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._explain import explain
from sskw_opt._explain.models import Z
from sskw_opt._run import History
from sskw_opt.plots._canvas import legend, panels, verbatim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_SPAN = 100  # means that fall by this factor get a logarithmic axis
_LONG_RUN = 1000  # evaluations, from which their axis is logarithmic


def is_run(given: Any) -> bool:
    return isinstance(given, Mapping) and isinstance(given.get("history"), History)


def groups_of(given: Any) -> list[tuple[str | None, list[Any]]] | None:
    """Runs, with their labels, from any nesting of results, dicts and pairs; None if it is none."""
    if is_run(given):
        return [(None, [given])]
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str):
        inner = groups_of(given[1])
        return None if inner is None else [(given[0], [run for _, runs in inner for run in runs])]
    if isinstance(given, Mapping):
        given = [(str(label), runs) for label, runs in given.items()]
    if not isinstance(given, list | tuple):
        return None
    parts = [groups_of(each) for each in given]
    return [group for part in parts for group in part or ()] if parts and all(parts) else None


def draw_runs(groups: Iterable[Any], true_minimum: float | None, ax: "Axes | None") -> "Axes":
    """The runs under one label share a colour; a single one has its 95% band."""
    curves = [(label, [_curve(run) for run in runs]) for label, runs in groups]
    (axes,) = panels(ax, 1)
    lines = []
    for number, (label, runs) in enumerate(curves):
        label = verbatim(f"run {number + 1}" if label is None else label)
        for nfev, mean, _ in runs:
            style = {"color": f"C{number}", "linewidth": 1.5 if len(runs) == 1 else 1}
            lines += axes.plot(nfev, mean, marker="o", markevery=[-1], label=label, **style)
    if true_minimum is not None:
        axes.axhline(true_minimum, color="0.3", linestyle="--", linewidth=1, label="true optimum")
    every = [curve for _, runs in curves for curve in runs]
    means = np.concatenate([mean for _, mean, _ in every])
    last = np.nanmax([np.abs([mean[-1], se[-1]]) for _, mean, se in every])
    if np.abs(means).max() > _LOG_SPAN * last > 0:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(last)))
    axes.set_ylim(axes.get_ylim())  # the first bands may be very wide
    for number, (_, runs) in enumerate(curves):
        if len(runs) == 1:
            nfev, mean, se = runs[0]
            axes.fill_between(
                nfev, mean - Z * se, mean + Z * se, color=f"C{number}", alpha=0.2, lw=0
            )
    if max(nfev[-1] for nfev, _, _ in every) >= _LONG_RUN:
        axes.set_xscale("log")
    axes.set(xlabel="evaluations", ylabel="estimated mean at the answer so far")
    axes.grid(alpha=0.25)
    if len(curves) > 1 or curves[0][0] is not None or true_minimum is not None:
        legend(axes, lines)
    return axes


def _curve(result: Any) -> tuple[Floats, Floats, Floats]:
    """From the model of `explain`, which judges early answers with hindsight.

    A result that cannot be explained has only the estimates that the run made on its way.
    """
    history = result["history"]
    try:
        findings = explain(result, constraints=())._findings
    except (TypeError, ValueError):
        mean = history.fun if history.fun.ndim == 1 else np.nansum(history.fun**2, 1) / 2
        se = history.fun_se if history.fun.ndim == 1 else np.nan * mean
        if np.isnan(mean).all():
            raise
    else:
        band = findings.surface.band(findings.study.enter(history.x))
        mean = findings.study.sign * band.mean
        se = np.maximum(band.below, band.above)
    known = ~np.isnan(mean)
    return np.maximum(history.nfev[known], 1), mean[known], se[known]
