"""The values of a categorical variable: telling them apart, showing them and storing them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Number
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Unsaved:
    """Stands in a file for a category that is not plain data, such as a function."""

    text: str


def position(categories: Sequence[Any], value: Any) -> int | None:
    """Where a value stands among the categories, or None if it is not one of them.

    The strictest likeness is tried first, since 1, 1.0 and True may be three categories. The
    last serves copies of objects, and values that have been through a CSV file.
    """
    value = value.item() if isinstance(value, np.generic) else value
    for alike in (same, _equal, _both_missing, _print_alike):
        for index, category in enumerate(categories):
            if alike(category, value):
                return index
    return None


def same(one: Any, other: Any) -> bool:
    """Whether two values are one category."""
    kinds = {(isinstance(each, bool), isinstance(each, Integral)) for each in (one, other)}
    return one is other or (len(kinds) == 1 and _equal(one, other))


def is_missing(value: Any) -> bool:
    """Whether this is what a table holds for a gap: None, NaN or pandas' NA."""
    if isinstance(value, Number):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def text(category: Any) -> str:
    """A label that is the same in every process."""
    if isinstance(category, Unsaved):
        return category.text
    if isinstance(category, str):
        return category
    name = getattr(category, "__name__", None)
    return name if isinstance(name, str) else re.sub(r" at 0x\w+", "", repr(category))


def storable(category: Any) -> Any:
    """The category if a file can hold it, and otherwise a stand-in."""
    return category if _is_data(category) else Unsaved(text(category))


def _is_data(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_data, value))
    if type(value) is dict:
        return _is_data(list(value.items()))
    return value is None or type(value) in (bool, int, float, str)


def _equal(one: Any, other: Any) -> bool:
    try:
        return one is other or (one == other) is True or (one == other) is np.True_
    except (TypeError, ValueError):  # arrays of different shapes, or within a tuple
        return False


def _both_missing(category: Any, value: Any) -> bool:
    """pandas turns None into NaN."""
    return category is None and is_missing(value)


def _print_alike(category: Any, value: Any) -> bool:
    return text(category) == text(value)
