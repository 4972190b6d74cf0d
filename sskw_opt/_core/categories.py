"""The values of a categorical variable: telling them apart, showing them and storing them.

They are a tuple, or a range, which may be far too long to expand.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

from sskw_opt._core.cells import GAPS, folded, is_blank, is_missing, is_number, number_in, plain

_MOST_LABELS = 10_000  # of a range; a longer one is its own list of labels
_ANSWERS = {"yes": 1.0, "no": 0.0}


@dataclass(frozen=True)
class Unsaved:
    """Stands in a file for a category that is not plain data, such as a function."""

    text: str


class Lookup:
    """Finds values among some categories, in a time that does not grow with their number."""

    def __init__(self, categories: Sequence[Any]) -> None:
        self._categories = categories

    def position(self, value: Any) -> int | None:
        """Where a value stands among the categories, or None if it is not one of them.

        The strictest likeness is tried first, since 1, 1.0 and True may be three categories. The
        last serves copies of objects, and values that have been through a CSV file.
        """
        categories = self._categories
        value = plain(value)
        if isinstance(categories, range):
            whole = is_number(value) and math.isfinite(value) and value % 1 == 0
            return categories.index(int(value)) if whole and int(value) in categories else None
        near = self._by_value.get(_key(value), ())
        for alike in (_same, _equal):
            for index in near:
                if alike(categories[index], value):
                    return index
        if is_missing(value) and None in self._by_value:
            return self._by_value[None][0]
        return self._by_text.get(text(value))

    def readings(self, cell: Any) -> list[int]:
        """The categories that a table's cell may stand for, once typed, saved and parsed."""
        cell = plain(cell)
        categories = self._categories
        if isinstance(categories, range):
            found = self.position(number_in(cell))
            return [] if found is None else [found]
        if is_blank(cell):
            empty = self._by_value.get("", [])
            return ((empty if isinstance(cell, str) else []) or self._missing or empty)[:1]
        found = self.position(cell)
        if found is None:
            return self._by_spelling.get(_spelling(cell), [])
        if isinstance(cell, str) or not isinstance(categories[found], str):
            return [found]
        # The text was parsed, so 1.1 may have been "1.10".
        return [found, *(i for i in self._by_spelling.get(_spelling(cell), []) if i != found)]

    @cached_property
    def read_as_blank(self) -> list[str]:
        """The categories that pandas.read_csv turns into gaps."""
        words = () if isinstance(self._categories, range) else self._categories
        return [each for each in words if isinstance(each, str) and each and folded(each) in GAPS]

    @cached_property
    def _missing(self) -> list[int]:
        """None before NaN."""
        gaps = [index for index, each in enumerate(self._categories) if is_missing(each)]
        return self._by_value.get(None, gaps)

    @cached_property
    def _by_value(self) -> dict[Hashable, list[int]]:
        return _grouped(map(_key, self._categories))

    @cached_property
    def _by_text(self) -> dict[Hashable, int]:
        return {key: found[0] for key, found in _grouped(map(text, self._categories)).items()}

    @cached_property
    def _by_spelling(self) -> dict[Hashable, list[int]]:
        return _grouped(map(_spelling, self._categories))


def distinct(categories: Sequence[Any]) -> Sequence[Any]:
    """The first of each, in their order."""
    if isinstance(categories, range):
        return categories
    seen: dict[Hashable, list[Any]] = defaultdict(list)
    kept = []
    for category in categories:
        others = seen[_key(category)]
        if not any(_same(category, other) for other in others):
            others.append(category)
            kept.append(category)
    return tuple(kept)


def are_numbers(categories: Sequence[Any]) -> bool:
    """Whether the categories are levels that can be added up."""
    return isinstance(categories, range) or all(
        is_number(each) and abs(each) < math.inf for each in categories
    )


def text(category: Any) -> str:
    """A label that is the same in every process."""
    if isinstance(category, Unsaved):
        return category.text
    if isinstance(category, str):
        return category
    name = getattr(category, "__name__", None)
    return name if isinstance(name, str) else re.sub(r" at 0x\w+", "", repr(category))


def labels(categories: Sequence[Any]) -> Any:
    """The `text` of each; but a long range stays as it is."""
    if isinstance(categories, range) and len(categories) > _MOST_LABELS:
        return categories
    return tuple(map(text, categories))


def storable(categories: Sequence[Any]) -> Sequence[Any]:
    """The categories, with a stand-in for each that a file cannot hold."""
    if isinstance(categories, range):
        return categories
    return tuple(each if _is_data(each) else Unsaved(text(each)) for each in categories)


def _is_data(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_data, value))
    if type(value) is dict:
        return _is_data(list(value.items()))
    return value is None or type(value) in (bool, int, float, str)


def _same(one: Any, other: Any) -> bool:
    """Whether two values are one category."""
    kinds = {(isinstance(each, bool), isinstance(each, Integral)) for each in (one, other)}
    return one is other or (len(kinds) == 1 and _equal(one, other))


def _equal(one: Any, other: Any) -> bool:
    try:
        return one is other or plain(one == other) is True
    except (TypeError, ValueError):  # arrays of different shapes, or within a tuple
        return False


def _key(value: Any) -> Hashable:
    """Equal for equal values, and seldom for others."""
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    if isinstance(value, dict):
        return frozenset((name, _key(item)) for name, item in value.items())
    try:
        hash(value)
    except TypeError:
        return text(value)
    return value


def _spelling(value: Any) -> str:
    """Equal for "TRUE" and True, " 16" and 16.0, and 0.1 in single and in double precision."""
    words = folded(text(value))
    number = _ANSWERS.get(words, number_in(words))
    if number is None or not math.isfinite(number):
        return words
    return repr(number + 0.0) if number % 1 == 0 else repr(float(f"{number:.6g}"))


def _grouped(keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for index, key in enumerate(keys):
        groups.setdefault(key, []).append(index)
    return groups
