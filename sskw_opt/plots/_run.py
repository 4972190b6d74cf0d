"""The course of one run: its iterates, phases and tuning sequences."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import Lookup, text
from sskw_opt._run import History
from sskw_opt.plots._canvas import legend, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_VARIABLES = 10
_LONGEST_KEY = 40  # characters
_PHASE_COLOURS = ("#fde9c9", "#dcebf7", "#e3f2dc", "#efe1f2", "#fadcdc", "#e8e8e8")


def plot_path(
    result: Any,
    *,
    x_opt: Any = None,
    variables: Sequence[int | str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each variable against the evaluations so far, over bands that show the phases.

    Parameters
    ----------
    result : OptimizeResult or History
        From `minimize_sskw`, `root_sskw` or an `Optimizer`.
    x_opt : array_like of shape (d,), or dict by name, optional
        The optimum, drawn as dashed lines. A category is drawn at its position, as in ``x``. A
        dict may leave variables out, as ``result.params`` does the inactive ones.
    variables : sequence of int or str, optional
        Which to draw, by index or name; by default the first ten.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    history = _history(result)
    chosen = _chosen(history, variables)
    if isinstance(x_opt, Mapping):
        x_opt = _levels(history, x_opt)
    if x_opt is not None and np.size(x_opt) not in (1, history.x.shape[1]):
        raise ValueError(f"x_opt must have {history.x.shape[1]} entries, got {x_opt!r}.")
    (axes,) = panels(ax, 1)
    lines = _draw(axes, history, history.x, chosen, "x")
    if x_opt is not None:
        for line, level in zip(lines, np.resize(x_opt, history.x.shape[1])[chosen], strict=True):
            if not np.isnan(level):
                axes.axhline(level, color=line.get_color(), linestyle="--", linewidth=0.8)
    axes.set_xlabel("evaluations")
    legend(axes, lines)
    return axes


def plot_tuning(
    result: Any,
    *,
    gain_exponent: float = 1.0,
    width_exponent: float = 0.25,
    variables: Sequence[int | str] | None = None,
    axes: Any = None,
) -> Any:
    """Draw a run's tuning sequences, one panel each, over bands that show the phases.

    For a published method these are the gain and the difference width, worked out from the
    recorded alpha, beta and gamma by the power laws on the axes. They do not describe
    "polyak" or sequences of your own. For the default method it is the width of the probes.

    Parameters
    ----------
    result : OptimizeResult or History
    gain_exponent, width_exponent : float, default 1 and 0.25
        The run's options of these names, if it changed them.
    variables : sequence of int or str, optional
        Which to draw, by index or name; by default the first ten.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each sequence. Methods that take no differences have no width.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    history = _history(result)
    chosen, sequences = _chosen(history, variables), history.tuning
    if sequences.keys() >= {"alpha", "beta", "gamma"}:
        n = history.nit[:, None] + 1.0 - sequences.get("held", 0)
        gain = sequences["alpha"] / (n + sequences["beta"]) ** gain_exponent
        sequences = {
            rf"gain $\alpha / (n + \beta)^{{{gain_exponent:.3g}}}$": gain,
            rf"width $\gamma / n^{{{width_exponent:.3g}}}$": sequences["gamma"] / n**width_exponent,
        }
    sequences = {name: terms for name, terms in sequences.items() if np.isfinite(terms).any()}
    if not sequences:
        raise ValueError("This run recorded no tuning sequences; plot_path shows its course.")
    axes = panels(axes, len(sequences))
    drawn = []
    for ax, (name, terms) in zip(axes, sequences.items(), strict=True):
        drawn.append(_draw(ax, history, terms, chosen, name))
        ax.set_yscale("log" if np.nanmin(terms) > 0 else "linear")
    axes[-1].set_xlabel("evaluations")
    legend(axes[0], drawn[0])
    return axes


def _history(result: Any) -> History:
    history = getattr(result, "history", result)
    if not isinstance(history, History):
        raise TypeError(
            "result must come from minimize_sskw, root_sskw or Optimizer.result, got "
            f"{type(result).__name__}; for a benchmark use plot_convergence."
        )
    return history


def _chosen(history: History, variables: Sequence[int | str] | None) -> list[int]:
    every = range(history.x.shape[1])
    given = every[:_MOST_VARIABLES] if variables is None else variables
    chosen = np.array(given, object).ravel().tolist()
    names = history.names or ()
    chosen = [names.index(each) if each in names else each for each in chosen]
    if not chosen or any(index not in every for index in chosen):
        named = f" or names among {list(names)}" if names else ""
        raise ValueError(
            f"variables must be indices from 0 to {every[-1]}{named}, got {variables!r}."
        )
    return [int(index) for index in chosen]


def _label(history: History, index: int) -> str:
    """The variable's name, with the key to its positions if it is categorical."""
    name = history.names[index] if history.names else f"x[{index}]"
    first = history.categories.get(index, ())[:_LONGEST_KEY]
    key = ", ".join(f"{i} = {each}" for i, each in enumerate(first))
    return literal(f"{name} ({shorten(key, _LONGEST_KEY, placeholder=' ...')})" if key else name)


def _levels(history: History, params: Mapping[str, Any]) -> list[Any]:
    """Where a point that is given by name lies on the vertical axis."""
    names = history.names or ()
    if not params.keys() <= set(names) or not params:
        raise ValueError(f"x_opt must have the variables' names {list(names)}, got {params!r}.")
    levels = [params.get(name, np.nan) for name in names]
    for index, labels in history.categories.items():
        if names[index] in params:
            given = levels[index] if isinstance(labels, range) else text(levels[index])
            if (position := Lookup(labels).position(given)) is None:
                raise ValueError(
                    f"x_opt[{names[index]!r}] must be one of {labels}, got {params!r}."
                )
            levels[index] = position
    return levels


def _draw(ax: "Axes", history: History, values: Floats, chosen: list[int], name: str) -> Any:
    """One line a variable, on a logarithmic axis with room for the start at zero."""
    lines = ax.plot(history.nfev, values[:, chosen], linewidth=1.2)
    for line, index in zip(lines, chosen, strict=True):
        line.set_label(_label(history, index))
    _shade_phases(ax, history)
    first = min(history.nfev[history.nfev > 0], default=1)
    ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(first)), linscale=0.25)
    ax.set(xlim=(0, max(history.nfev[-1], 1)), ylabel=name)
    return lines


def _shade_phases(ax: "Axes", history: History) -> None:
    order = list(dict.fromkeys(history.phase))
    start = 0
    for phase, rows in groupby(history.phase[:-1]):
        end = start + len(list(rows))
        colour = _PHASE_COLOURS[order.index(phase) % len(_PHASE_COLOURS)]
        ax.axvspan(*history.nfev[[start, end]], color=colour, lw=0, zorder=0, label=str(phase))
        start = end
