"""Checks on the numbers that come back from the user's function."""

import math
import reprlib
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats


def as_value(value: Any, source: str) -> float:
    """Any real scalar, or an array of one element, as a float."""
    if isinstance(value, float):
        return float(value)
    numbers = _reals(value, source, "one real number")
    if numbers.size != 1:
        raise ValueError(
            f"{source} must be one real number, but has shape {numbers.shape}; reduce it to one, "
            "for instance with .mean(), or use root_sskw to solve equations."
        )
    return numbers.item()


def as_vector(value: Any, size: int, source: str) -> Floats:
    """One number a variable. A lone NaN or infinity marks the whole evaluation as failed."""
    numbers = _reals(value, source, "one real number for each variable")
    if numbers.size == 1 and not math.isfinite(numbers.item()):
        return np.full(size, np.nan)
    if numbers.size != size or numbers.squeeze().ndim > 1:
        raise ValueError(
            f"{source} must have one number for each of the {size} variables, but has shape "
            f"{numbers.shape}."
        )
    return numbers.reshape(size)


def as_batch(values: Any, count: int, size: int | None, source: str) -> list[Any]:
    """A value for each of `count` points; or, given their `size`, a vector for each."""
    if hasattr(values, "__array__"):
        values = np.atleast_1d(values if np.ma.isMaskedArray(values) else np.asarray(values))
    elif not hasattr(values, "__iter__") or isinstance(values, str | dict | set):
        raise TypeError(
            f"{source} must be a sequence with an entry for each of the {count} points, but is "
            f"{reprlib.repr(values)}."
        )
    entries = values.tolist() if _is_plain(values) else list(values)
    if len(entries) != count:
        raise ValueError(
            f"{source} must have an entry for each of the {count} points, in their order, but has "
            f"length {len(entries)}; use NaN for a point that failed."
        )
    source = f"Each entry of {source[0].lower()}{source[1:]}"
    if size is None:
        return [as_value(entry, source) for entry in entries]
    return [as_vector(entry, size, source) for entry in entries]


def _is_plain(values: Any) -> bool:
    return type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind == "f"


def _reals(value: Any, source: str, expected: str) -> Floats:
    if value is None:
        raise TypeError(
            f"{source} must be {expected}, but is None; check for a missing return statement, "
            "and use NaN for an evaluation that failed."
        )
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(float), np.nan)
        numbers = np.asarray(value)
        if numbers.dtype.kind in "biuf":
            return numbers.astype(float)
        if numbers.dtype.kind == "O":  # Fraction, Decimal, an int of over 64 bits
            return np.array([float(each) for each in numbers.flat]).reshape(numbers.shape)
    except OverflowError:
        return np.array(np.inf)
    except (TypeError, ValueError, RuntimeError):
        if hasattr(value, "item"):  # a tensor that numpy may not read
            return np.array(float(value.item()))
    raise TypeError(f"{source} must be {expected}, but is {reprlib.repr(value)}.")
