"""Checks on the plain numbers that `problems`, `theory` and `benchmark` take."""

import math
from typing import Any

import numpy as np

from sskw_opt._core.options import is_whole


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Return a count, or refuse it."""
    if not is_whole(value, least):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def magnitude(name: str, value: Any) -> float:
    """Return a finite number that is not negative, or refuse it."""
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not 0 <= value < math.inf:
        raise ValueError(f"{name} must be one finite number, zero or more; got {value!r}.")
    return float(value)
