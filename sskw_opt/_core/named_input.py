"""Spaces as users of scikit-optimize write them: a list of ranges and choices, or a dict."""

import reprlib
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any

import numpy as np

from sskw_opt._core.categories import same
from sskw_opt._core.ranges import Categorical, Integer, Real
from sskw_opt._core.space import Space

_PRIORS = ("uniform", "log-uniform")

Variable = Real | Integer | Categorical | tuple[float, float]


def is_named(bounds: Any) -> bool:
    """Whether bounds holds more than numbers, so that the function gets a list or a dict."""
    if isinstance(bounds, Mapping) or _is_range(bounds):
        return True
    return isinstance(bounds, list | tuple) and any(
        _is_range(entry) or (isinstance(entry, list | tuple) and _has_words(entry))
        for entry in bounds
    )


def named_space(bounds: Any) -> Space:
    """The space of such bounds, with its limits as yet unchecked."""
    by_name = isinstance(bounds, Mapping)
    entries = dict(bounds if by_name else enumerate([bounds] if _is_range(bounds) else bounds))
    if by_name and not (entries and all(isinstance(key, str) for key in entries)):
        raise ValueError(
            f"A dict as bounds must have each variable's name, a string, as a key, but is "
            f"{reprlib.repr(bounds)}."
        )
    variables = [_variable(entry, f"bounds[{key!r}]") for key, entry in entries.items()]
    categories = {
        index: _distinct(variable.categories)
        for index, variable in enumerate(variables)
        if isinstance(variable, Categorical)
    }
    lower, upper = np.array([_limits(variable) for variable in variables], float).T
    return Space(
        lower.copy(),
        upper.copy(),
        integer=np.array([isinstance(each, Integer | Categorical) for each in variables]),
        log=np.array([getattr(each, "log", False) for each in variables]),
        form="dict" if by_name else "list",
        names=tuple(bounds) if by_name else _names(variables),
        categories=categories,
    )


def as_range(entry: Any) -> Real | Integer | Categorical | None:
    """One of our ranges, one of scikit-optimize's, or a triple (low, high, prior); else None."""
    if isinstance(entry, Real | Integer | Categorical):
        return entry
    if _is_range(entry):
        return _from_skopt(entry)
    triple = isinstance(entry, list | tuple) and len(entry) in (3, 4) and _is_prior(entry)
    if triple and all(map(_is_number, entry[:2])):
        whole = all(isinstance(end, Integral) for end in entry[:2])
        return (Integer if whole else Real)(*entry[:3])
    return None


def _variable(entry: Any, where: str) -> Variable:
    """A pair is a range of real numbers, as in plain bounds, even if both ends are whole."""
    if (found := as_range(entry)) is not None:
        return found
    if isinstance(entry, range) and entry:
        return Integer(entry[0], entry[-1]) if entry.step == 1 else Categorical(entry)
    items = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if isinstance(items, list | tuple) and items:
        if len(items) == 2 and all(item is None or _is_number(item) for item in items):
            low, high = items
            return -np.inf if low is None else low, np.inf if high is None else high
        # A tuple of numbers may have been meant as (low, high, step), or the like.
        if isinstance(items, list) or not any(map(_is_number, items)):
            return Categorical(items)
    raise ValueError(
        f"{where} must be a (low, high) pair, a triple such as (1e-3, 1e3, 'log-uniform'), a list "
        f"of choices, or a Real, Integer or Categorical, but is {reprlib.repr(entry)}; for choices "
        "write Categorical([...]), and for one fixed value [value]."
    )


def _is_range(entry: Any) -> bool:
    kind = type(entry)
    from_skopt = kind.__module__.startswith("skopt.") and hasattr(entry, "prior")
    return from_skopt or isinstance(entry, Real | Integer | Categorical)


def _from_skopt(entry: Any) -> Real | Integer | Categorical:
    if hasattr(entry, "categories"):
        return Categorical(entry.categories, name=entry.name)
    kind = Integer if type(entry).__name__ == "Integer" else Real
    return kind(entry.low, entry.high, entry.prior, name=entry.name)


def _is_number(value: Any) -> bool:
    return isinstance(value, RealNumber) and not isinstance(value, bool)


def _is_prior(items: Any) -> bool:
    """A fourth item is scikit-optimize's base of the logarithm, which changes nothing here."""
    return isinstance(items[2], str) and items[2] in _PRIORS and all(map(_is_number, items[3:]))


def _has_words(entry: Any) -> bool:
    """A pair such as ("0", "1") has none: it is limits that were read from a file, a mistake."""
    words = [item for item in entry if isinstance(item, str)]
    try:
        for word in words:
            float(word)
    except ValueError:
        return True
    return bool(words) and len(entry) != 2


def _distinct(categories: tuple[Any, ...]) -> tuple[Any, ...]:
    kept: list[Any] = []
    for category in categories:
        if not any(same(category, other) for other in kept):
            kept.append(category)
    return tuple(kept)


def _limits(variable: Variable) -> tuple[float, float]:
    if isinstance(variable, Categorical):
        return 0, len(_distinct(variable.categories)) - 1
    return variable if isinstance(variable, tuple) else variable.support()


def _names(variables: list[Variable]) -> tuple[str, ...] | None:
    given = [getattr(variable, "name", None) for variable in variables]
    if not any(given):
        return None
    names = tuple(name or f"x{index}" for index, name in enumerate(given))
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"bounds has {count} variables named {name!r}; give each its own name.")
    return names
