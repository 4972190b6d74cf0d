"""Axes and legends; the only place that imports matplotlib."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_WIDTH, _FRAME_HEIGHT, _PANEL_HEIGHT, _SINGLE_HEIGHT = 8.0, 1.0, 1.7, 4.5
_MOST_COLUMNS = 4
_CELL_WIDTH = 3.3
_CELL_HEIGHT = 2.7
_LEAST_WIDTH = 6.0


def panels(given: Any, count: int) -> Any:
    """An array of `count` axes: the user's, or new ones stacked over a common horizontal axis."""
    if given is not None:
        axes = np.ravel(given)
        if len(axes) != count:
            raise ValueError(
                f"This plot needs {count} axes, got {len(axes)}; make them with "
                f"plt.subplots({count}), or leave them out."
            )
        return axes
    plt = _pyplot()
    size = _WIDTH, max(_SINGLE_HEIGHT, _FRAME_HEIGHT + _PANEL_HEIGHT * count)
    _, axes = plt.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return axes[:, 0]


def grid(given: Any, *counts: int) -> Any:
    """An array of axes: the user's, or new ones in rows. Each count begins a block of rows."""
    if given is not None:
        return panels(given, sum(counts))
    columns = min(max(counts), _MOST_COLUMNS)
    blocks = [count for count in counts if count]
    rows = [-(-count // columns) for count in blocks]
    size = max(_CELL_WIDTH * columns, _LEAST_WIDTH), _CELL_HEIGHT * sum(rows) + _FRAME_HEIGHT
    figure = _pyplot().figure(figsize=size, layout="constrained")
    parts = figure.add_gridspec(len(blocks), height_ratios=rows)
    axes = []
    for part, count, height in zip(parts, blocks, rows, strict=True):
        cells = part.subgridspec(height, min(count, columns))
        axes += [figure.add_subplot(cells[i]) for i in range(count)]
    return np.array(axes, object)


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "sskw_opt.plots needs matplotlib; run: pip install 'sskw_opt[plots]'"
        ) from error
    return pyplot


def verbatim(text: str) -> str:
    """Text that matplotlib shows as it is."""
    return text.replace("$", r"\$")


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, unless it is one formula, such as "$k_1$"."""
    return text if re.fullmatch(r"\$[^$]+\$", text) else verbatim(text)


def legend(ax: Any, lines: Sequence[Any] = ()) -> None:
    """List each label once, beside the axes where it hides nothing.

    The `lines` are listed even if their labels begin with an underscore.
    """
    handles, labels = ax.get_legend_handles_labels()
    distinct = {line.get_label(): line for line in lines} | dict(zip(labels, handles, strict=True))
    if distinct:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        blank = [""] * len(distinct)  # some versions of matplotlib skip such labels even here
        box = ax.legend(distinct.values(), blank, frameon=False, fontsize="small", **place)
        for entry, label in zip(box.get_texts(), distinct, strict=True):
            entry.set_text(label)
