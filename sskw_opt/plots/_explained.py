"""What `explain` found: profiles, contours and importances."""

from collections.abc import Sequence
from itertools import combinations
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import text
from sskw_opt._core.options import is_whole
from sskw_opt._explain import Report, explain
from sskw_opt._explain.findings import Findings
from sskw_opt._explain.models import Z
from sskw_opt._explain.summary import importance_note, shortened
from sskw_opt.plots._canvas import grid, panels, verbatim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PROFILES = 12
_MOST_BARS = 20
_MOST_DOTS = 600
_MOST_TICKS = 12
_LONGEST_NAME = 36  # characters
_LONGEST_CHOICE = 20
_CONTOUR_POINTS = 33
_LEVELS = 10
_VEIL = 0.7  # the opacity of the white over what the model hardly knows
_ANSWER: dict[str, Any] = {"marker": "*", "color": "crimson", "markersize": 12, "linestyle": ""}


def plot_objective(
    result: Any,
    *,
    variables: Sequence[int | str] | None = None,
    pairs: int = 3,
    axes: Any = None,
) -> Any:
    """Draw the mean along each variable with its 95% band, and contours for the leading pairs.

    The other variables are at the answer, which is the star. What breaks a constraint is left
    blank, and contours are pale where the model hardly knows. A dot in a profile is an evaluation,
    less what the model puts down to other variables.

    Parameters
    ----------
    result : OptimizeResult, SSKWSearchCV or Report
        Whatever `explain` takes, or what it returned, which saves fitting the models again.
    variables : sequence of int or str, optional
        Which to draw, by index or name; by default the twelve most important.
    pairs : int, default 3
        The most contour plots to draw.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each profile, and then one for each pair.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    if not is_whole(pairs, 0):
        raise ValueError(f"pairs must be a whole number >= 0, got {pairs!r}; pass 0 for none.")
    findings = _findings(result)
    names = _chosen(findings, variables)
    shares = np.nan_to_num([findings.shares[name] for name in names]) + 1e-3
    ranked = sorted(combinations(range(len(names)), 2), key=lambda pair: -shares[[*pair]].prod())
    own = axes is None
    axes = grid(axes, len(names), len(ranked[:pairs]))
    views = [_profile(ax, findings, name) for ax, name in zip(axes, names, strict=False)]
    limits = _limits(findings, np.array(views))
    for ax in axes[: len(names)]:
        ax.set_ylim(limits)
    axes[0].set_ylabel(findings.study.quantity)
    for ax, (i, j) in zip(axes[len(names) :], ranked, strict=False):
        _contours(ax, findings, names[i], names[j])
    if own:
        handles, labels = axes[0].get_legend_handles_labels()
        place: dict[str, Any] = {"loc": "outside upper center", "ncols": len(labels)}
        hidden = variables is None and len(names) == _MOST_PROFILES < len(findings.active)
        title = f"{len(names)} of {len(findings.active)} variables" if hidden else None
        axes[0].figure.legend(handles, labels, frameon=False, title=title, **place)
    return axes


def plot_importance(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each variable's share of the mean's variation, and say where that is measured.

    Parameters
    ----------
    result : OptimizeResult, SSKWSearchCV or Report
        Whatever `explain` takes, or what it returned.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    findings = _findings(result)
    labels = [_label(name, _LONGEST_NAME) for name in findings.shares]
    shares = 100 * np.array(list(findings.shares.values()))
    colours = ["C0"] * min(len(shares), _MOST_BARS)
    if len(shares) > _MOST_BARS:
        kept = _MOST_BARS - 1
        labels = [*labels[:kept], f"the other {len(shares) - kept}"]
        shares = np.append(shares[:kept], shares[kept:].sum())
        colours[-1] = "0.6"
    (axes,) = panels(ax, 1)
    if ax is None:
        axes.figure.set_figheight(1.6 + 0.25 * len(shares))
    bars = axes.barh(range(len(shares)), np.nan_to_num(shares), color=colours)
    axes.bar_label(bars, ["?" if np.isnan(each) else f"{each:.0f}%" for each in shares], padding=3)
    axes.set_yticks(range(len(shares)), labels)
    right = 1.1 * (np.nan_to_num(shares).max() or 100)
    axes.set(xlabel="importance (%)", xlim=(0, right), ylim=(len(shares) - 0.4, -0.6))
    axes.set_title(fill(importance_note(findings), 72), fontsize="medium")
    return axes


def _findings(result: Any) -> Findings:
    return (result if isinstance(result, Report) else explain(result))._findings


def _chosen(findings: Findings, variables: Any) -> list[str]:
    study = findings.study
    drawable = [
        name for name in findings.shares if name in study.variables.keys() & findings.active
    ]
    if variables is None:
        return drawable[:_MOST_PROFILES]
    labels = dict(enumerate(study.space.labels))
    given = np.array(variables, object).ravel().tolist()
    names = [labels.get(each, each) if is_whole(each, 0) else each for each in given]
    if not names or any(name not in drawable for name in names):
        raise ValueError(
            f"variables must be among those that are free and active at the answer, {drawable}, "
            f"got {variables!r}; give their names or indices."
        )
    return list(dict.fromkeys(names))


def _label(name: Any, longest: int) -> str:
    return verbatim(shortened(text(name), longest))


def _places(findings: Findings, name: str, points: Floats) -> Floats:
    """Where the frame's points lie on a variable's axis. A category is at its position."""
    return findings.study.leave(points)[:, findings.study.space.labels.index(name)]


def _set_up(axis: Any, findings: Findings, name: str) -> None:
    """The label, the scale and the limits of a variable's axis, which is either x or y."""
    study = findings.study
    j = study.variables[name]
    points = np.tile(study.centre, (len(values := findings.slices.grid(j)), 1))
    points[:, j] = values
    places = np.sort(_places(findings, name, points))
    low = places[0]
    high = places[-1]
    side = axis.axis_name
    axis.set_label_text(_label(name, _LONGEST_NAME))
    if findings.slices.is_listed(j):
        shown = points[:: -(-len(points) // _MOST_TICKS)]
        labels = [_label(each, _LONGEST_CHOICE) for each in findings.values(name, shown)]
        slanted = side == "x" and len(labels) * max(map(len, labels)) > 30
        style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        axis.set_ticks(_places(findings, name, shown), labels, fontsize="small", **style)
        axis.axes.set(**{f"{side}lim": (low - 0.5, high + 0.5)})
    elif study.frame.domain.log[j]:
        axis.axes.set(**{f"{side}scale": "log", f"{side}lim": (low, high)})
        if high > 10 * low:
            axis.set_minor_formatter("")
    else:
        axis.get_major_locator().set_params(nbins=5, integer=study.frame.domain.gaps[j] == 1)
        axis.axes.set(**{f"{side}lim": (low, high)})


def _profile(ax: "Axes", findings: Findings, name: str) -> tuple[float, float, float]:
    """Draw it, and return the least and the most worth showing, and the top of the curve."""
    study = findings.study
    surface = findings.surface
    sign = study.sign
    j = study.variables[name]
    points = findings.slices.profile(j)
    places = _places(findings, name, points)
    mean, below, above = surface.band(points)
    low = mean - Z * below
    high = mean + Z * above

    rows = study.rows.select(~study.frame.inactive(study.rows.points)[:, j])
    rows = rows.select(
        np.unique(np.linspace(0, 1, _MOST_DOTS) ** 2 * (len(rows) - 1) // 1).astype(int)
    )
    moved = findings.slices.through(j, rows.points[:, j])
    dots = rows.values - surface.offset - surface.mean(rows.points) + surface.mean(moved)
    dots = np.where(findings.limits.allowed(moved), dots, np.nan)
    across = _places(findings, name, rows.points)
    if findings.slices.is_listed(j):
        across = across + np.random.default_rng(0).uniform(-0.25, 0.25, len(across))
    ax.plot(across, sign * dots, ".", color="0.5", alpha=0.4, markersize=4, label=study.noun)

    if findings.slices.is_listed(j):
        ax.vlines(places, sign * low, sign * high, alpha=0.4, linewidth=6, label="95% band")
        ax.plot(places, sign * mean, "o", color="C0", label="mean")
    else:
        order = np.argsort(places)
        steps = np.diff(points[order, j])
        widest = 1.5 * max(float(np.median(steps)), 1 / 80) if len(steps) else 0
        gaps = np.flatnonzero((steps > widest) & ~study.frame.domain.integer[j]) + 1
        x, *curves = (np.insert(each[order], gaps, np.nan) for each in (places, low, mean, high))
        ax.fill_between(x, sign * curves[0], sign * curves[2], alpha=0.3, lw=0, label="95% band")
        ax.plot(x, sign * curves[1], color="C0", label="mean")
    level = surface.mean(study.centre[None])
    place = _places(findings, name, study.centre[None])
    ax.plot(place, sign * level, label="answer", clip_on=False, zorder=5, **_ANSWER)
    _set_up(ax.xaxis, findings, name)
    ax.grid(alpha=0.25)

    near = np.abs(points[:, j] - study.centre[j]) <= findings.importance.extent
    near |= study.frame.categorical[j]
    usual = np.nanquantile(np.append(dots, level), [0.05, 0.8])
    best = mean.argmin()
    return min(usual[0], low[best]), max(usual[1], high[best]), mean[near].max()


def _limits(findings: Findings, views: Floats) -> Floats:
    """One vertical scale for all profiles, so that a flat one looks flat."""
    low = views[:, 0].min()
    high = views[:, 1:].max()
    margin = 0.08 * (high - low) or 1.0
    return np.sort(findings.study.sign * np.array([low - margin, high + margin]))


def _levels(heights: Floats, finest: float) -> Floats:
    """Bands of equal area show the basin, however steep its sides; but none is finer than noise."""
    if not len(heights):
        return heights
    lowest, *inner, highest = np.quantile(heights, np.linspace(0, 1, _LEVELS + 1))
    levels = [lowest]
    for level in inner:
        if levels[-1] + finest < level < highest - finest:
            levels.append(level)
    return np.unique([*levels, highest])


def _contours(ax: "Axes", findings: Findings, across: str, up: str) -> None:
    study = findings.study
    slices = findings.slices
    pair = [study.variables[across], study.variables[up]]
    # The upper end of a periodic range is its lower end.
    tops = np.where(study.frame.domain.periodic[pair], 1 - 1e-9, 1.0)
    grids = [slices.grid(j, 0.0, top, _CONTOUR_POINTS) for j, top in zip(pair, tops, strict=True)]
    values = np.stack(np.meshgrid(*grids), -1).reshape(-1, 2)
    shape = len(grids[1]), len(grids[0])
    plain = np.tile(study.centre, (len(values), 1))
    plain[:, pair] = values
    points = slices.through(pair, values)
    band = findings.surface.band(points)
    heights = np.where(findings.limits.allowed(points), band.mean, np.nan).reshape(shape)
    rises = heights - np.fmin.reduce(heights, axis=None)
    heights = study.sign * heights
    x = _places(findings, across, plain).reshape(shape)[0]
    y = _places(findings, up, plain).reshape(shape)[:, 0]
    errors = Z * np.maximum(band.below, band.above).reshape(shape)
    levels = _levels(heights[~np.isnan(heights)], errors.min() / 2)
    if len(levels) > 1:
        from matplotlib.colors import BoundaryNorm

        style: dict[str, Any] = {
            "cmap": "viridis" if study.posed.maximize else "viridis_r",
            "norm": BoundaryNorm(levels, 256),
        }
        unsure = errors - rises - np.nanquantile(rises, 0.75)
        if study.frame.domain.integer[pair].any() or min(shape) < 2:
            drawn: Any = ax.pcolormesh(x, y, heights, shading="nearest", **style)
            veil = np.where(unsure > 0, 1.0, np.nan)
            ax.pcolormesh(x, y, veil, shading="nearest", cmap="gray", vmin=0, vmax=1, alpha=_VEIL)
        else:
            drawn = ax.contourf(x, y, heights, levels, **style)
            if (unsure > 0).any():
                ax.contourf(x, y, unsure, [0, np.nanmax(unsure)], colors="white", alpha=_VEIL)
        ticks = levels[:: 1 + len(levels) // 7]
        digits = next(
            (n for n in range(3, 9) if len({f"{t:.{n}g}" for t in ticks}) == len(ticks)), 9
        )
        bar = ax.figure.colorbar(drawn, ax=ax, ticks=ticks, format=f"%.{digits}g")
        bar.ax.tick_params(labelsize="small")
    tried = study.rows.points[:: -(-len(study.rows) // _MOST_DOTS)]
    tried = tried[~study.frame.inactive(tried)[:, pair].any(1)]
    answer = study.centre[None]
    ax.plot(*(_places(findings, name, tried) for name in (across, up)), "k.", alpha=0.3, ms=2)
    ax.plot(*(_places(findings, name, answer) for name in (across, up)), clip_on=False, **_ANSWER)
    _set_up(ax.xaxis, findings, across)
    _set_up(ax.yaxis, findings, up)
