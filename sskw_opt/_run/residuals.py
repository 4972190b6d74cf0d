"""The residuals of least squares, from the forms in which a function returns them."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._run.observation import Observation
from sskw_opt._run.values import Entry, Reading, as_reals, split_columns, standard_errors

_LARGEST = 1e140  # so that the sum of the squares stays finite


def as_residuals(returned: Any, source: str) -> Entry:
    """A sequence, a dict or a Series, or an Observation of one. Without any number, it failed."""
    observation = returned if isinstance(returned, Observation) else Observation(returned)
    if observation.constraints is not None:
        raise ValueError(
            "Least squares cannot use Observation.constraints, but got "
            f"{reprlib.repr(observation.constraints)}; pass known ones as constraints=, or add a "
            "residual for each."
        )
    names, values = _flat(observation.value, source)
    cost = costs_of(values[None])[0]
    if math.isnan(cost):
        return math.nan
    se = observation.se
    if se is not None and (given := _as_mapping(se)) is not None:
        se = _in_order(_flat(given, "Observation.se"), names)
    errors = standard_errors(replace(observation, se=se), len(values))
    return Reading(float(cost), residuals=values, residuals_se=errors, names=names)


def as_residual_columns(returned: Any, count: int, source: str) -> list[Entry]:
    """What a vectorized call returned for `count` points, each a column."""
    if isinstance(returned, list | tuple) and any(isinstance(e, Observation) for e in returned):
        parts = split_columns(returned, count, None, source)
    elif isinstance(returned, Observation):
        se = returned.se
        shared = _as_mapping(se) is None and np.ndim(se) < 2  # type: ignore[arg-type]
        errors = [se] * count if shared else _columns(se, count, "Observation.se")
        pairs = zip(_columns(returned.value, count, source), errors, strict=True)
        parts = [replace(returned, value=value, se=error) for value, error in pairs]
    else:
        parts = _columns(returned, count, source)
    return [as_residuals(part, source) for part in parts]


def costs_of(residuals: Floats) -> Floats:
    """Half the squared norm of each row (m, q), in which a missing entry counts as an average one.

    It is NaN if all are missing, or one is infinite.
    """
    known = ~np.isnan(residuals)
    sound = known.any(1) & ~(np.abs(residuals) > _LARGEST).any(1)
    squares = np.where(known & np.reshape(sound, (-1, 1)), residuals, 0.0) ** 2
    shares = np.maximum(known.sum(1), 1) / residuals.shape[1]
    return np.where(sound, squares.sum(1) / shares / 2, np.nan)


def count_residuals(count: int, before: int) -> int:
    """Check an evaluation's number of residuals against the run's, or 0."""
    if before not in (0, count):
        raise ValueError(
            f"The residuals must have the same length in every evaluation, but had {before} and "
            f"now have {count}; return NaN for one that is missing."
        )
    return count


def _as_mapping(given: Any) -> Mapping[Any, Any] | None:
    """A Series counts as one, unless its index is just the positions."""
    if isinstance(given, Mapping):
        return given
    if hasattr(given, "items") and np.ndim(given) == 1:
        labels = list(given.index)
        if labels != list(range(len(labels))) and len(set(labels)) == len(labels):
            return dict(given.items())
    return None


def _flat(given: Any, source: str) -> tuple[tuple[str, ...] | None, Floats]:
    """An entry of a dict may be a vector, whose parts are named `key[i]`."""
    rule = "a vector of residuals, or a dict of them"
    if (mapping := _as_mapping(given)) is None:
        names, values = None, as_reals(given, source, rule)
    else:
        parts = {key: as_reals(each, f"{source}[{key!r}]", rule) for key, each in mapping.items()}
        names = tuple(
            f"{key}[{i}]" if each.ndim else str(key)
            for key, each in parts.items()
            for i in range(each.size)
        )
        values = np.concatenate([np.empty(0), *(each.ravel() for each in parts.values())])
    if values.squeeze().ndim > 1 or not values.size:
        raise ValueError(
            f"{source} must be {rule}, but has shape {values.shape}; flatten it with .ravel(), and "
            "give standard errors as Observation(residuals, se=errors)."
        )
    return names, values.ravel()


def _in_order(
    errors: tuple[tuple[str, ...] | None, Floats], names: tuple[str, ...] | None
) -> Floats:
    own, values = errors
    if own is None or names is None or set(own) != set(names):
        raise ValueError(
            f"Observation.se must have the names of the residuals, {reprlib.repr(names)}, but has "
            f"{reprlib.repr(own)}; give one for each, or a plain sequence."
        )
    by_name = dict(zip(own, values, strict=True))
    return np.array([by_name[name] for name in names])


def _columns(returned: Any, count: int, source: str) -> list[Any]:
    if isinstance(returned, Mapping):
        split = {key: _columns(each, count, f"{source}[{key!r}]") for key, each in returned.items()}
        flat = {key for key, each in returned.items() if np.ndim(each) == 1}
        return [{k: c[i][0] if k in flat else c[i] for k, c in split.items()} for i in range(count)]
    shape = np.shape(returned)
    size = shape[0] if len(shape) == 2 or (count == 1 and shape) else 1
    return list(split_columns(returned, count, size, source))
