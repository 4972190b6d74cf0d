"""The class of a result, which differs from scipy's only in how it prints."""

from collections.abc import Mapping
from enum import Enum
from itertools import islice
from textwrap import fill
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.categories import text
from sskw_opt._core.cells import plain

_FIRST = ("message", "success", "status", "fun", "fun_se", "cost", "gain", "gain_se", "params")
_WIDTH = 100
_MOST_SHOWN = 12  # entries of a vector, a list or a dict


class _Result(OptimizeResult):
    """A scipy `OptimizeResult` that prints its status by name, and long arrays in short."""

    def __repr__(self) -> str:
        names = [*filter(self.__contains__, _FIRST), *(key for key in self if key not in _FIRST)]
        if isinstance(self.get("params"), np.ndarray | float):  # which is x once more
            names.remove("params")
        margin = max((len(str(name)) for name in names), default=0)
        indent = " " * (margin + 2)
        lines = (f"{name!s:>{margin}}: {_shown(name, self[name])}" for name in names)
        return "\n".join(
            fill(line, _WIDTH, subsequent_indent=indent, break_on_hyphens=False) for line in lines
        )


def _shown(name: str, value: Any) -> str:
    if name == "tuning" and isinstance(value, Mapping):
        return f"<{', '.join(value)}>" if value else "{}"
    return value if isinstance(value, str) else _short(value)


def _short(value: Any) -> str:
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return f"<array of shape {value.shape}>"
    if isinstance(value, Mapping):
        entries = (f"{key!r}: {_short(each)}" for key, each in value.items())
        brackets = "{}"
    elif isinstance(value, list | np.ndarray):
        entries = (_short(each) for each in value)
        brackets = "[]"
    else:
        return repr(str(value)) if isinstance(value, str) else text(plain(value))
    rest = [f"... {len(value)} in all"] if len(value) > _MOST_SHOWN else []
    return brackets[0] + ", ".join([*islice(entries, _MOST_SHOWN), *rest]) + brackets[1]
