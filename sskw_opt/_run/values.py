"""Checks on what comes back from the user's function."""

import math
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.cells import is_missing, plain
from sskw_opt._core.params import in_order, is_labelled
from sskw_opt._core.space import Space
from sskw_opt._run.observation import Observation

HUGE = 1e300  # such a value stands for infinity, as from numpy.nan_to_num, and sums of it overflow


@dataclass(frozen=True)
class Reading:
    """An evaluation that gave more than one value or one vector; fields as in the log."""

    fun: float | None = None
    se: float | None = None
    vector: Floats | None = None
    vector_se: Floats | None = None
    constraints: Floats | None = None
    residuals: Floats | None = None
    residuals_se: Floats | None = None
    names: tuple[str, ...] | None = None
    """Of the constraints or residuals, until `constraint_names.py` has put them in order."""


Entry: TypeAlias = float | Floats | Reading
"""One evaluation, checked. A float that is not finite is a failure of any kind of request."""


def as_value(value: Any, source: str) -> Entry:
    """Any real scalar or array of one element as a float, or an Observation of one."""
    if isinstance(value, float):
        return float(value)
    if not isinstance(value, Observation):
        return _number(value, source)
    number, se = _number(value.value, source), standard_errors(value, 1)
    if se is None and value.constraints is None:
        return number
    return Reading(number, None if se is None else se.item(), **_constraints(value))


def as_vector(value: Any, size: int, source: str) -> Entry:
    """One number a variable. A lone NaN or infinity marks the whole evaluation as failed."""
    if not isinstance(value, Observation):
        return _vector(value, size, source)
    vector, se = _vector(value.value, size, source), standard_errors(value, size)
    return Reading(vector=vector, vector_se=se, **_constraints(value))


def as_both(pair: Any, size: int, source: str) -> Entry:
    """The value and the gradient of one call."""
    if is_gap(pair) or (isinstance(pair, float) and not abs(pair) < HUGE):
        return math.nan
    first, second = _pair(pair)
    value = as_value(first, source)
    gradient = as_vector(second, size, source.replace("The value", "The gradient"))
    both = value if isinstance(value, Reading) else Reading(float(value))
    if isinstance(gradient, Reading):
        return replace(both, vector=gradient.vector, vector_se=gradient.vector_se)
    return replace(both, vector=np.asarray(gradient))


def by_position(space: Space, given: Any, source: str) -> Any:
    """Vectors by name as lists, also within an Observation, a (value, gradient) or a batch."""
    if isinstance(given, Mapping):
        return in_order(space, given, source)
    if is_labelled(space, given):
        return [given[label] for label in space.labels]
    if isinstance(given, Observation):
        value, se = (by_position(space, each, source) for each in (given.value, given.se))
        return replace(given, value=value, se=se)
    if isinstance(given, tuple | list) and not all(map(np.isscalar, given)):
        entries = [by_position(space, each, source) for each in given]
        return entries if isinstance(given, list) else tuple(entries)
    return given


def is_both(entry: Any) -> bool:
    """Whether this is a pair (value, gradient), rather than a gradient of two numbers."""
    if not (isinstance(entry, tuple | list) and len(entry) == 2):
        return False
    return np.ndim(entry[1].value if isinstance(entry[1], Observation) else entry[1]) > 0


def as_batch(values: Any, count: int, size: int | None, source: str) -> list[Entry]:
    """A value for each of `count` points; or, given their `size`, a vector for each."""
    entries = as_list(values, count, source)
    source = f"Each entry of {source[0].lower()}{source[1:]}"
    if size is None:
        return [as_value(entry, source) for entry in entries]
    return [as_vector(entry, size, source) for entry in entries]


def as_list(values: Any, count: int, source: str) -> list[Any]:
    """The entries of any container, unchecked but for their number."""
    if hasattr(values, "__array__"):
        values = np.atleast_1d(values if np.ma.isMaskedArray(values) else _array(values))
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
    return entries


def as_columns(returned: Any, count: int, size: int | None, both: bool, source: str) -> list[Entry]:
    """What a vectorized call returned for `count` points, in scipy's convention: each a column."""
    if not both:
        return as_batch(split_columns(returned, count, size, source), count, size, source)
    assert size is not None
    values, gradients = _pair(returned)
    pairs = (
        split_columns(values, count, None, source),
        split_columns(gradients, count, size, source),
    )
    return [as_both(pair, size, source) for pair in zip(*pairs, strict=True)]


def split_columns(returned: Any, count: int, size: int | None, source: str) -> Any:
    """A sequence with an entry for each point."""
    if isinstance(returned, list | tuple) and any(isinstance(e, Observation) for e in returned):
        return as_list(returned, count, source)
    if isinstance(returned, Observation):
        se: Any = returned.se
        limits: Any = returned.constraints
        shaped = np.ndim(se) > 0
        errors = split_columns(se, count, size, "Observation.se") if shaped else [se] * count
        return [
            Observation(value, se=error, constraints=limit)
            for value, error, limit in zip(
                split_columns(returned.value, count, size, source),
                errors,
                _split_constraints(limits, count),
                strict=True,
            )
        ]
    wanted, shape = (count,) if size is None else (size, count), np.shape(returned)
    if [n for n in shape if n != 1] != [n for n in wanted if n != 1] or returned is None:
        pair = size is None and isinstance(returned, tuple) and len(returned) == 2
        raise ValueError(
            f"{source} must have shape {wanted} for these {count} points, since with "
            f"vectorized=True each point is a column of x, but has shape {shape}; "
            + (
                "for means and errors, use Observation(means, se=errors)."
                if pair
                else "reduce over axis 0."
            )
        )
    return np.asanyarray(returned).reshape(wanted).T


def _split_constraints(limits: Any, count: int) -> Any:
    source = "Observation.constraints"
    if limits is None:
        return [None] * count
    if not isinstance(limits, Mapping):
        return split_columns(limits, count, max(np.size(limits) // count, 1), source)
    columns = {
        name: split_columns(each, count, None, f"{source}[{name!r}]")
        for name, each in limits.items()
    }
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


def _pair(pair: Any) -> tuple[Any, Any]:
    if isinstance(pair, tuple | list) and len(pair) == 2:
        return pair[0], pair[1]
    raise TypeError(
        f"With jac=True, fun must return (value, gradient), but returned {reprlib.repr(pair)}."
    )


def _number(value: Any, source: str) -> float:
    if isinstance(value, Mapping):
        raise TypeError(
            f"{source} must be one real number, but is {reprlib.repr(value)}; return one of its "
            "entries, or use least_squares_sskw to fit residuals."
        )
    if is_both(value) and np.isscalar(value[0]):
        raise TypeError(
            f"{source} must be one real number, but is {reprlib.repr(value)}; for (value, "
            "gradient) pass jac=True, and for noisy constraints use Observation(value, "
            "constraints=...)."
        )
    numbers = as_reals(value, source, "one real number")
    if numbers.size == 1:
        return numbers.item()
    remedy = (
        "for a mean and its standard error, use sskw_opt.Observation(mean, se=se)"
        if numbers.size == 2
        else "reduce it to one, for instance with .mean()"
    )
    raise ValueError(
        f"{source} must be one real number, but has shape {numbers.shape}; {remedy}, or use "
        "least_squares_sskw to fit residuals or root_sskw to solve equations."
    )


def _vector(value: Any, size: int, source: str) -> Floats:
    numbers = as_reals(value, source, "one real number for each variable")
    if numbers.size == 1 and not abs(numbers.item()) < HUGE:
        return np.full(size, np.nan)
    if numbers.size != size or numbers.squeeze().ndim > 1:
        pair = isinstance(value, tuple) and numbers.size == 2 * size and len(value) == 2
        remedy = "; for means and their errors, use Observation(means, se=errors)" if pair else ""
        remedy = remedy or "; to fit any number of residuals, use least_squares_sskw"
        raise ValueError(
            f"{source} must have one number for each of the {size} variables, but has shape "
            f"{numbers.shape}{remedy}."
        )
    return numbers.reshape(size)


def standard_errors(observation: Observation, size: int) -> Floats | None:
    if observation.se is None:
        return None
    se = as_reals(observation.se, "Observation.se", "a real number").ravel()
    if se.size not in (1, size) or (se < 0).any():
        raise ValueError(
            "Observation.se must be a standard error, zero or more, for each number of the value, "
            f"but is {reprlib.repr(observation.se)}; leave it out if it is not known."
        )
    return np.full(size, np.where(np.isinf(se), np.nan, se))


def _constraints(observation: Observation) -> dict[str, Any]:
    """The fields of a `Reading` that come from them."""
    given = observation.constraints
    if isinstance(given, Mapping):
        return _constraints_by_name(given)
    if given is None:
        return {}
    values = as_reals(given, "Observation.constraints", "a sequence of real numbers")
    if values.squeeze().ndim > 1:
        raise ValueError(
            f"Observation.constraints must be a flat sequence, but has shape {values.shape}; give "
            "one number for each constraint."
        )
    return {"constraints": values.ravel()} if values.size else {}


def _constraints_by_name(given: Mapping[Any, Any]) -> dict[str, Any]:
    values = []
    for name, value in given.items():
        numbers = as_reals(value, f"Observation.constraints[{name!r}]", "one real number")
        if not (isinstance(name, str) and name.strip()) or numbers.size != 1:
            raise ValueError(
                "Observation.constraints must give one number for each name, a string, but has "
                f"{name!r}: {reprlib.repr(value)}; give each constraint an entry of its own."
            )
        values.append(numbers.item())
    return {"constraints": np.array(values), "names": tuple(given)} if values else {}


def is_gap(value: Any) -> bool:
    """pandas' NA is a failure, as NaN is. None is more likely a missing return statement."""
    return value is not None and is_missing(value)


def _array(values: Any) -> Any:
    """Also of a tensor that numpy may not read, as it has a gradient or is on another device."""
    try:
        return np.asarray(values)
    except (TypeError, RuntimeError):
        if isinstance(values, list | tuple):
            return np.array([_array(each) for each in values])
        return np.asarray(values.tolist() if hasattr(values, "tolist") else values.item())


def _is_plain(values: Any) -> bool:
    return type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind == "f"


def as_reals(value: Any, source: str, expected: str) -> Floats:
    if value is None:
        raise TypeError(
            f"{source} must be {expected}, but is None; check for a missing return statement, "
            "and use NaN for an evaluation that failed."
        )
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(float), np.nan)
        numbers = _array(value)
        if numbers.dtype.kind in "biuf":
            return np.asarray(numbers.astype(float))
        if numbers.dtype.kind == "O":  # Fraction, Decimal, an int of over 64 bits
            items = [math.nan if is_gap(each) else float(plain(each)) for each in numbers.flat]
            return np.array(items).reshape(numbers.shape)
    except OverflowError:
        return np.array(np.inf)
    except (TypeError, ValueError, RuntimeError, AttributeError):
        with suppress(TypeError, ValueError, RuntimeError, AttributeError):
            return np.array(float(value.item()))
    raise TypeError(f"{source} must be {expected}, but is {reprlib.repr(value)}.")
