"""Spaces as users of scikit-optimize write them: a list of ranges and choices, or a dict."""

import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from sskw_opt._core.categories import distinct
from sskw_opt._core.cells import is_number, plain
from sskw_opt._core.conditions import Locate, parse_conditions
from sskw_opt._core.distributions import is_distribution, range_of
from sskw_opt._core.grid import Grid
from sskw_opt._core.ranges import Categorical, Integer, Real
from sskw_opt._core.space import Space

_PRIORS = ("uniform", "log-uniform")

Variable = Real | Integer | Categorical | tuple[float, float]


def is_named(bounds: Any) -> bool:
    """Whether bounds holds more than pairs, so that the function gets a list or a dict."""
    if isinstance(bounds, Mapping) or _is_variable(bounds) or _is_skopt_space(bounds):
        return True
    if not isinstance(bounds, list | tuple):
        return False
    # Without a pair beside them, lists of numbers may be scipy's (lows, highs).
    if any(map(_is_levels, bounds)) and any(map(_is_pair, bounds)):
        return True
    return any(
        _is_variable(entry)
        or (isinstance(entry, range) and bool(entry[2:]))  # one of two values is a pair
        or (isinstance(entry, list | tuple) and _has_words(entry))
        for entry in bounds
    )


def named_space(bounds: Any) -> Space:
    """The space of such bounds, with its limits as yet unchecked."""
    by_name = isinstance(bounds, Mapping)
    if _is_skopt_space(bounds):
        bounds = bounds.dimensions
    entries = dict(bounds if by_name else enumerate([bounds] if _is_variable(bounds) else bounds))
    if by_name and not (entries and all(isinstance(key, str) for key in entries)):
        raise ValueError(
            f"A dict as bounds must have each variable's name, a string, as a key, but is "
            f"{reprlib.repr(bounds)}."
        )
    variables = [_variable(entry, f"bounds[{key!r}]") for key, entry in entries.items()]
    categories = {
        index: distinct(variable.categories)
        for index, variable in enumerate(variables)
        if isinstance(variable, Categorical)
    }
    limits = [_limits(each, categories.get(index)) for index, each in enumerate(variables)]
    lower, upper = np.array(limits, float).T
    space = Space(
        lower.copy(),
        upper.copy(),
        integer=np.array([isinstance(each, Integer | Categorical) for each in variables]),
        log=np.array([getattr(each, "log", False) for each in variables]),
        form="dict" if by_name else "list",
        names=tuple(bounds) if by_name else _names(variables),
        categories=categories,
        ordered=tuple(i for i in categories if getattr(variables[i], "ordered", False)),
        step=np.array([_step(each) for each in variables], float),
    )
    whens = [getattr(each, "when", None) for each in variables]
    conditions = parse_conditions(space.labels, whens, partial(_locator, space))
    return replace(space, conditions=conditions)


def cut_short(bounds: Any) -> list[int]:
    """The variables whose steps do not end on their `high`."""
    entries = bounds.values() if isinstance(bounds, Mapping) else bounds
    return [
        index
        for index, entry in enumerate([entries] if _is_variable(entries) else entries)
        if isinstance(entry, Real | Integer) and not np.isclose(entry.support()[1], entry.high)
    ]


def as_range(entry: Any) -> Real | Integer | Categorical | None:
    """One of our ranges, one of scikit-optimize's, or a triple (low, high, prior); else None."""
    if isinstance(entry, Real | Integer | Categorical):
        return entry
    if _is_range(entry):
        return _from_skopt(entry)
    triple = isinstance(entry, list | tuple) and len(entry) in (3, 4) and _is_prior(entry)
    if triple and all(map(is_number, entry[:2])):
        whole = all(isinstance(end, Integral) for end in entry[:2])
        return (Integer if whole else Real)(*entry[:3])
    return None


def _variable(entry: Any, where: str) -> Variable:
    """A pair is a range of real numbers, as in plain bounds, even if both ends are whole."""
    if (found := as_range(entry)) is not None:
        return found
    if is_distribution(entry):
        return range_of(entry, where)
    if isinstance(entry, range) and entry:
        return Integer(entry[0], entry[-1]) if entry.step == 1 else Categorical(entry, ordered=True)
    items = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if isinstance(items, list | tuple) and items:
        if _is_pair(items):
            low, high = map(plain, items)
            return -np.inf if low is None else low, np.inf if high is None else high
        # A tuple of numbers may have been meant as (low, high, step), or the like.
        if isinstance(items, list) or not any(map(is_number, items)):
            return Categorical(items)
    raise ValueError(
        f"{where} must be a (low, high) pair, a triple such as (1e-3, 1e3, 'log-uniform'), a list "
        f"of choices, a distribution, or a Real, Integer or Categorical, but is "
        f"{reprlib.repr(entry)}; for choices write Categorical([...]), for steps Real(low, high, "
        "step=...), and for one fixed value [value]."
    )


def _is_variable(entry: Any) -> bool:
    return _is_range(entry) or is_distribution(entry)


def _is_pair(entry: Any) -> bool:
    if not (isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) == 1) or len(entry) != 2:
        return False
    return all(end is None or is_number(plain(end)) for end in entry)


def _is_levels(entry: Any) -> bool:
    items = entry.tolist() if isinstance(entry, np.ndarray) else entry
    return isinstance(items, list) and len(items) > 2 and all(map(is_number, items))


def _is_skopt_space(bounds: Any) -> bool:
    return type(bounds).__module__.startswith("skopt.") and hasattr(bounds, "dimensions")


def _is_range(entry: Any) -> bool:
    kind = type(entry)
    from_skopt = kind.__module__.startswith("skopt.") and hasattr(entry, "prior")
    return from_skopt or isinstance(entry, Real | Integer | Categorical)


def _from_skopt(entry: Any) -> Real | Integer | Categorical:
    if hasattr(entry, "categories"):
        return Categorical(entry.categories, name=entry.name)
    kind = Integer if type(entry).__name__ == "Integer" else Real
    return kind(entry.low, entry.high, entry.prior, name=entry.name)


def _is_prior(items: Any) -> bool:
    """A fourth item is scikit-optimize's base of the logarithm, which changes nothing here."""
    return isinstance(items[2], str) and items[2] in _PRIORS and all(map(is_number, items[3:]))


def _has_words(entry: Any) -> bool:
    """A pair such as ("0", "1") has none: it is limits that were read from a file, a mistake."""
    words = [item for item in entry if isinstance(item, str)]
    try:
        for word in words:
            float(word)
    except ValueError:
        return True
    return bool(words) and len(entry) != 2


def _limits(variable: Variable, categories: Sequence[Any] | None) -> tuple[float, float]:
    if isinstance(variable, Categorical):
        return 0, len(categories or ()) - 1
    return variable if isinstance(variable, tuple) else variable.support()


def _step(variable: Variable) -> float:
    step = getattr(variable, "step", None) or 0
    return 0 if isinstance(variable, Integer) and step == 1 else step


def _locator(space: Space, index: int) -> Locate | None:
    if index in space.categories:
        return space.lookups[index].position
    if not space.gaps[index]:
        return None
    grid = Grid.between(space.lower[index], space.upper[index], space.gaps[index])

    def locate(value: Any) -> float | None:
        position = grid.position(plain(value)) if is_number(plain(value)) else None
        return None if position is None else grid[position]

    return locate


def _names(variables: list[Variable]) -> tuple[str, ...] | None:
    given = [getattr(variable, "name", None) for variable in variables]
    if not any(given):
        return None
    names = tuple(name or f"x{index}" for index, name in enumerate(given))
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"bounds has {count} variables named {name!r}; give each its own name.")
    return names
