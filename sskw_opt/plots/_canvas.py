"""Axes and legends; the only place that imports matplotlib."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_WIDTH, _FRAME_HEIGHT, _PANEL_HEIGHT, _SINGLE_HEIGHT = 8.0, 1.0, 1.7, 4.5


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
    try:
        from matplotlib import pyplot as plt
    except ImportError as error:
        raise ImportError(
            "sskw_opt.plots needs matplotlib; run: pip install 'sskw_opt[plots]'"
        ) from error
    size = _WIDTH, max(_SINGLE_HEIGHT, _FRAME_HEIGHT + _PANEL_HEIGHT * count)
    _, axes = plt.subplots(count, sharex=True, squeeze=False, figsize=size, layout="constrained")
    return axes[:, 0]


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, unless it is one formula, such as "$k_1$"."""
    return text if re.fullmatch(r"\$[^$]+\$", text) else text.replace("$", r"\$")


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
