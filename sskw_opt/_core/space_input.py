"""Bounds, start points and masks, from every form in which people write them."""

import reprlib
from collections.abc import Iterator, Mapping, Set, ValuesView
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.caution import warn
from sskw_opt._core.cells import plain
from sskw_opt._core.named_input import cut_short, is_named, named_space
from sskw_opt._core.params import is_labelled
from sskw_opt._core.points import read_point
from sskw_opt._core.space import Space

_WIDEST = 1e300  # beyond it, sums of coordinates overflow


def parse_start(x0: Any, space: Space | None = None) -> Floats | None:
    """A private copy of x0 as numbers, shaped (n,), with periodic variables within their bounds."""
    if x0 is None:
        return None
    if space is not None and (space.form != "array" or is_labelled(space, x0)):
        x0 = read_point(space, x0, "x0")
    elif isinstance(x0, Mapping):
        raise ValueError(
            f"x0 is a dict, {_show(x0)}, but bounds is not; give bounds as a dict with the same "
            "keys, or x0 as a sequence of real numbers."
        )
    start = np.atleast_1d(_reals(x0, "x0"))
    if start.ndim != 1 or start.size == 0:
        raise ValueError(
            f"x0 must have one number for each variable, but has shape {start.shape}; "
            "pass a flat sequence."
        )
    if not np.isfinite(start).all():
        raise ValueError(f"x0 must be finite, but is {_show(x0)}; replace its NaN or inf entries.")
    return start if space is None else space.wrap(start)


def parse_space(
    bounds: Any,
    x0: Any = None,
    integrality: Any = None,
    log_scale: Any = None,
    periodic: Any = None,
) -> Space:
    """Check the description of the variables, and make it strict."""
    if isinstance(bounds, Iterator | ValuesView):
        bounds = list(bounds)
    if is_named(bounds):
        space = named_space(bounds)
    else:
        space = _plain_space(bounds, parse_start(x0), (integrality, log_scale, periodic))
    space = replace(
        space,
        integer=space.integer | _mask(integrality, space, "integrality"),
        log=space.log | _mask(log_scale, space, "log_scale"),
        periodic=_mask(periodic, space, "periodic"),
    )
    _check_limits(space)
    if (space.periodic & (space.step > 0)).any():
        _check_periods(space, cut_short(bounds))
    return replace(
        space,
        lower=np.where(space.integer, np.ceil(space.lower) + 0.0, space.lower),
        upper=np.where(space.integer, np.floor(space.upper), space.upper),
    )


def _plain_space(bounds: Any, start: Floats | None, masks: tuple[Any, ...]) -> Space:
    lower, upper = _limits(bounds, start, masks)
    if start is not None and len(start) != len(lower):
        raise ValueError(
            f"x0 has length {len(start)}, but bounds has length {len(lower)}; give one "
            "(low, high) pair for each variable, or scipy.optimize.Bounds(low, high) for all."
        )
    return Space(lower, upper, np.zeros(len(lower), bool), np.zeros(len(lower), bool))


def _limits(bounds: Any, start: Floats | None, masks: tuple[Any, ...]) -> tuple[Floats, Floats]:
    if bounds is None:
        if start is None:
            raise ValueError("bounds and x0 are both None; give bounds, a start point x0, or both.")
        return np.full(len(start), -np.inf), np.full(len(start), np.inf)
    if not (hasattr(bounds, "lb") and hasattr(bounds, "ub")):
        pairs = _pairs(bounds)
        _warn_of_flags(pairs)
        return _side(pairs[:, 0], -np.inf), _side(pairs[:, 1], np.inf)
    lower, upper = np.broadcast_arrays(_side(bounds.lb, -np.inf), _side(bounds.ub, np.inf))
    if len(lower) > 1:
        return lower.copy(), upper.copy()
    size = max(np.size(mask) for mask in masks) if start is None else len(start)
    return np.repeat(lower, size), np.repeat(upper, size)


def _pairs(bounds: Any) -> Any:
    pairs = np.array(bounds, dtype=object)
    if pairs.shape[1:] == (2, 1):  # scipy takes an array of one number as a limit
        pairs = pairs[..., 0]
    if pairs.shape == (2,) and not any(np.ndim(limit) for limit in pairs):
        return pairs[None]
    if pairs.ndim == 2 and pairs.shape[1] == 2 and len(pairs):
        return pairs
    flat = pairs.ndim == 1 and all(isinstance(each, Real) for each in pairs)
    other = (
        "x0=... for a start"
        if flat
        else "scipy.optimize.Bounds(lows, highs) for two sequences, or Categorical([...]) for "
        "each list of choices"
    )
    raise ValueError(
        f"bounds must have one (low, high) pair for each variable, but is {_show(bounds)}; pass "
        f"[(low, high), ...], or {other}."
    )


def _warn_of_flags(pairs: Any) -> None:
    for index, pair in enumerate(pairs.tolist()):
        if all(isinstance(end, bool | np.bool_) for end in pair):
            warn(
                f"bounds[{index}] is {tuple(map(bool, pair))}, which among pairs is the real range "
                "between them; write Categorical([False, True]) for a flag, or (0, 1) for a range."
            )
            return


def _side(limits: Any, open_end: float) -> Floats:
    given: Any = np.atleast_1d(np.asarray(limits, dtype=object))
    if given.ndim == 1:
        given = [each.item() if getattr(each, "shape", ()) == (1,) else each for each in given]
    side = _reals([open_end if limit is None else limit for limit in given], "bounds")
    if side.ndim != 1 or side.size == 0:
        raise ValueError(
            f"bounds must have one limit a side for each variable, but a side has shape "
            f"{side.shape}; flatten it."
        )
    return side


def _reals(values: Any, name: str) -> Floats:
    try:
        given = np.asarray(list(map(plain, values)) if isinstance(values, list) else plain(values))
        if given.dtype.kind in "biufO":
            return given.astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers only, but holds {_show(values)}.")


def _mask(flags: Any, space: Space, name: str) -> Bools:
    size = space.size
    if flags is None:
        return np.zeros(size, bool)
    if space.names is not None and (chosen := _names_in(flags)) is not None:
        if unknown := [each for each in chosen if each not in space.names]:
            raise ValueError(
                f"{name} names {unknown[0]!r}, but the variables are {_show(space.names)}."
            )
        return np.array([each in chosen for each in space.names])
    if _names_in(flags):
        raise ValueError(
            f"{name} is {_show(flags)}, but the variables have no names; pass a mask of True and "
            "False, or give bounds as a dict."
        )
    mask = _reals(flags, name)
    # scipy repeats integrality=[1], but periodic=[1] is more likely meant as an index.
    shapes = ((), (size,)) if name == "periodic" else ((), (1,), (size,))
    if mask.shape not in shapes or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"{name} must be True or False, once for all variables or once for each of the "
            f"{size}, but is {_show(flags)}; pass a mask, not indices."
        )
    return np.broadcast_to(mask, size).astype(bool)


def _names_in(flags: Any) -> list[Any] | None:
    """The names that are flagged, if the flags are given by name."""
    if isinstance(flags, str):
        return [flags]
    if isinstance(flags, Mapping):
        return [name for name, flag in flags.items() if flag]
    by_name = isinstance(flags, list | tuple | Set) and all(isinstance(f, str) for f in flags)
    return list(flags) if by_name else None


def _check_limits(space: Space) -> None:
    lower, upper, integer, log = space.lower, space.upper, space.integer, space.log
    for name, mask in (("log_scale", log), ("periodic", space.periodic)):
        if (flagged := mask & space.categorical).any():
            raise ValueError(
                f"{name} is set for variable {space.labels[np.argmax(flagged)]!r}, but categories "
                "have no order, or no scale; set it for a Real or an Integer only."
            )
    sizes = np.abs([lower, upper])
    rules = {
        "must not be NaN; use None or inf for an open side": np.isnan(lower) | np.isnan(upper),
        "must have low <= high; swap them": lower > upper,
        "must contain a finite number; use (None, None) for an open variable": (
            np.isposinf(lower) | np.isneginf(upper)
        ),
        f"must not pass {_WIDEST:g} in size; use None or inf for an open side": (
            ~log & (np.isfinite(sizes) & (sizes > _WIDEST)).any(axis=0)
        ),
        "must contain a whole number, as integrality is set; widen them": (
            integer & (np.ceil(lower) > upper)
        ),
        "must be whole, like the step, as integrality is set; drop one of the two": (
            integer & (space.step > 0) & ((space.step % 1 != 0) | (np.floor(lower) != lower))
        ),
        "must be positive, as log_scale is set; raise the lower one above 0": log & (lower <= 0),
        "must be one period apart, as periodic is set; make both finite": (
            space.periodic & ~np.isfinite(sizes).all(axis=0)
        ),
        "must be whole, as periodic and integrality are set; use (0, 24) for hours, say": (
            space.periodic & integer & (np.floor(sizes) != sizes).any(axis=0)
        ),
        "cannot wrap around on a log scale; drop periodic or log_scale": space.periodic & log,
    }
    for rule, broken in rules.items():
        if broken.any():
            i = int(np.argmax(broken))
            which = i if space.names is None else repr(space.names[i])
            raise ValueError(
                f"The bounds of variable {which} are ({lower[i]}, {upper[i]}), but {rule}."
            )


def _check_periods(space: Space, short: list[int]) -> None:
    for index in short:
        if space.periodic[index]:
            raise ValueError(
                f"The step of variable {space.labels[index]!r} must divide its period, as periodic "
                f"is set, but is {space.step[index]:g}; change it, or the bounds."
            )


def _show(value: Any) -> str:
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray) else value)
