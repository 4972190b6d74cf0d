"""Variables that matter only while others have certain values: `when=`, checked and applied."""

import reprlib
from collections.abc import Callable, Mapping, Sequence, Set
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeAlias

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.options import suggest

Conditions: TypeAlias = dict[int, dict[int, tuple[float, ...]]]
"""For a conditional variable, by its index: the numbers that each of some others must be among.

They include what those others depend on, so each variable can be judged by itself.
"""
Locate: TypeAlias = Callable[[Any], float | None]
"""Gives the number that stands for a value of one variable, or None if it has no such value."""


def parse_conditions(
    names: Sequence[str], whens: Sequence[Any], locators: Callable[[int], Locate | None]
) -> Conditions:
    """From each variable's `when`. `locators` gives None for a variable that is continuous."""
    indices = {name: index for index, name in enumerate(names)}
    direct: Conditions = {}
    for child, when in enumerate(whens):
        for name, given in (when or {}).items():
            where = f"when= of {names[child]!r}"
            if name not in indices:
                raise ValueError(
                    f"{where} must name other variables, but names {name!r}. {suggest(name, names)}"
                )
            numbers = _numbers(where, name, given, locators(indices[name]))
            direct.setdefault(child, {})[indices[name]] = numbers
    return _with_ancestors(direct, names)


def inactive(conditions: Conditions, x: Floats) -> Bools:
    """Which variables play no part at the points x, shaped (..., n) like the answer."""
    off = np.zeros(x.shape, bool)
    for child, parents in conditions.items():
        for parent, numbers in parents.items():
            off[..., child] |= (x[..., parent, None] != numbers).all(axis=-1)
    return off


def as_option(conditions: Conditions) -> dict[int, Any]:
    """As the default method's option takes them: a pair, or a list of pairs that must all hold."""
    option = {}
    for child, parents in conditions.items():
        pairs = [
            (parent, int(numbers[0]) if numbers == (numbers[0] // 1,) else list(numbers))
            for parent, numbers in parents.items()
        ]
        option[child] = pairs[0] if len(pairs) == 1 else pairs
    return option


def _numbers(where: str, name: str, given: Any, locate: Locate | None) -> tuple[float, ...]:
    if locate is None:
        raise ValueError(
            f"{where} must name variables with separate values, but {name!r} is continuous; make "
            "that a Categorical or an Integer, or give it a step."
        )
    several = isinstance(given, list | tuple | range | Set) or getattr(given, "ndim", 0) == 1
    values = list(given) if several and locate(given) is None else [given]  # a tuple may be one
    numbers = []
    for value in values:
        if (number := locate(value)) is None:
            raise ValueError(
                f"{where} must give values that {name!r} can take, but gives "
                f"{reprlib.repr(value)}; correct it, or add it to {name!r}."
            )
        numbers.append(float(number))
    return tuple(sorted(set(numbers)))


def _with_ancestors(direct: Conditions, names: Sequence[str]) -> Conditions:
    try:
        order = list(TopologicalSorter(direct).static_order())
    except CycleError as error:
        circle = " -> ".join(repr(names[index]) for index in error.args[1])
        raise ValueError(
            f"when= must not make a variable depend on itself, but leads {circle}; drop one."
        ) from None
    whole: Conditions = {}
    for child in filter(direct.__contains__, order):
        whole[child] = dict(direct[child])
        for parent in direct[child]:
            _require(whole[child], whole.get(parent, {}))
        if never := [names[parent] for parent, numbers in whole[child].items() if not numbers]:
            raise ValueError(
                f"when= of {names[child]!r} must hold somewhere, but no value of {never[0]!r} "
                "meets it; allow more values, or drop the variable."
            )
    return dict(sorted(whole.items()))


def _require(own: dict[int, tuple[float, ...]], more: Mapping[int, tuple[float, ...]]) -> None:
    for parent, numbers in more.items():
        own[parent] = tuple(sorted(set(numbers).intersection(own.get(parent, numbers))))
