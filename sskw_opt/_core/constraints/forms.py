"""The `constraints` argument, in every form that scipy takes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import are_numbers
from sskw_opt._core.caution import warn
from sskw_opt._core.constraints.known import TOLERANCE, Constraints, Function, outputs
from sskw_opt._core.constraints.levels import Levels
from sskw_opt._core.params import to_params
from sskw_opt._core.space import Space

_SINGLE = (LinearConstraint, NonlinearConstraint, Bounds, Mapping)
_FORMS = "a LinearConstraint, a NonlinearConstraint or a dict with 'type' and 'fun'"
_GOLDEN = (5**0.5 - 1) / 2  # its multiples have no two fractional parts alike
_CALLS = 4  # at one point, since a noisy count may well repeat once
_NOISE = 1e-5  # relative; less may be the rounding of a sum in single precision


def parse_constraints(
    constraints: Any, space: Space, x0: Floats | None = None
) -> Constraints | None:
    """Check the user's constraints; None if there are none. `x0` is in the user's units."""
    sample = _sample(space, x0)
    matrices, functions = [np.empty((0, space.size))], []
    linear: list[tuple[Floats, Floats, list[str]]] = []
    nonlinear: list[tuple[Floats, Floats, list[str]]] = []
    for name, given in _named(constraints):
        if isinstance(given, LinearConstraint | Bounds):
            matrices.append(_matrix(name, given, space.size))
            _refuse_conditional(name, matrices[-1], space)
            linear.append(_limits(name, given.lb, given.ub, len(matrices[-1])))
        else:
            function, lb, ub = _function(name, given, space, sample)
            functions.append(function)
            nonlinear.append(_limits(name, lb, ub, function.size))
    names = tuple(name for *_, each in linear + nonlinear for name in each)
    if not names:
        return None
    lower, upper = (np.concatenate([each[side] for each in linear + nonlinear]) for side in (0, 1))
    parsed = Constraints(space, np.vstack(matrices), tuple(functions), lower, upper, names, sample)
    parsed = _on_levels(parsed)
    if not space.free.any() and (violation := parsed.maxcv(space.lower)) > TOLERANCE:
        raise ValueError(
            f"No point satisfies the constraints: the bounds fix x at {space.lower}, where they "
            f"are violated by {violation:.3g}. Widen the bounds, or relax the constraints."
        )
    return parsed


def on_positions(constraints: Constraints, reason: str) -> Constraints:
    """With the matrix acting on the positions of listed numbers, as it did up to release 0.2.0."""
    label = constraints.space.labels[next(iter(constraints.levels))]
    warn(
        f"The matrix of constraints acts on the positions of the levels of {label!r}, counted from "
        f"0, and not on the levels themselves, since {reason}."
    )
    return replace(constraints, levels={})


def _on_levels(by_position: Constraints) -> Constraints:
    """Unless the rows can only have been written for positions."""
    space = by_position.space
    levels = {
        j: Levels(categories)
        for j, categories in space.categories.items()
        if by_position.matrix[:, j].any() and are_numbers(categories)
    }
    by_level = replace(by_position, levels=levels)
    if not levels or by_level.within_reach() or not by_position.within_reach():
        return by_level
    least, most = by_position.reach()
    rows = slice(len(least))
    binds = (least < by_position.lower[rows]) | (most > by_position.upper[rows])
    listed_only = all(
        j not in space.ordered or isinstance(levels[j].categories, range) for j in levels
    )
    if binds.all() and listed_only:
        return on_positions(by_level, "no levels could meet it; write it for the levels")
    return by_level


def _refuse_conditional(name: str, matrix: Floats, space: Space) -> None:
    for j in space.conditions:
        if matrix[:, j].any():
            raise ValueError(
                f"The matrix of {name} must have 0 for {space.labels[j]!r}, which has no value "
                f"where its when= does not hold, but has {matrix[:, j].tolist()}; write a function "
                f"that says what counts there, as p.get({space.labels[j]!r}, 0) does."
            )


def _named(constraints: Any) -> list[tuple[str, Any]]:
    if constraints is None:
        return []
    if isinstance(constraints, _SINGLE):
        return [("constraints", constraints)]
    if isinstance(constraints, str) or not isinstance(constraints, Iterable):
        raise TypeError(
            f"constraints must be {_FORMS}, or a list of these, but is {constraints!r}; for "
            "g(x) >= 0, pass {'type': 'ineq', 'fun': g}."
        )
    return [(f"constraints[{i}]", each) for i, each in enumerate(constraints)]


def _sample(space: Space, x0: Floats | None) -> Floats:
    """A point of the domain near x0, or near the middle, with no two coordinates alike."""
    domain = space.domain
    share = (_GOLDEN * np.arange(1, domain.dimension + 1)) % 1
    if x0 is None and domain.bounded:
        share = 0.4 + 0.2 * share
        return space.leave((1 - share) * domain.lower + share * domain.upper)
    start = space.enter(np.ones(space.size) if x0 is None else np.asarray(x0, float))
    shift = np.where(
        domain.integer & ~domain.log, domain.gaps, 0.01 * share * (np.abs(start) + share)
    )
    return space.leave(start + np.where(start + shift > domain.upper, -shift, shift))


def _matrix(name: str, given: LinearConstraint | Bounds, variables: int) -> Floats:
    if isinstance(given, Bounds):
        return np.eye(variables)
    matrix = np.array(given.A.toarray() if issparse(given.A) else given.A, float, ndmin=2)
    if matrix.shape[1] != variables:
        raise ValueError(
            f"The matrix of {name} must have a column for each of the {variables} variables, but "
            f"has shape {matrix.shape}; give 0 for a variable that plays no part."
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"The matrix of {name} must be finite, but is {matrix!r}.")
    return matrix


def _function(name: str, given: Any, space: Space, sample: Floats) -> tuple[Function, Any, Any]:
    args: Any
    if isinstance(given, NonlinearConstraint):
        fun, jac, args, lb, ub = given.fun, given.jac, (), given.lb, given.ub
    elif isinstance(given, Mapping):
        kind = given.get("type")
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(
                f"The 'type' of {name} must be 'eq', for fun(x) == 0, or 'ineq', for fun(x) >= 0, "
                f"but is {kind!r}."
            )
        fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
        lb, ub = 0.0, 0.0 if kind.lower() == "eq" else np.inf
        if isinstance(args, str) or not np.iterable(args):
            args = (args,)
    else:
        raise TypeError(
            f"{name} must be {_FORMS}, but is {given!r}; for g(x) >= 0, pass "
            "{'type': 'ineq', 'fun': g}."
        )
    if not callable(fun):
        raise TypeError(f"The 'fun' of {name} must be a function of x, but is {fun!r}.")
    with np.errstate(all="ignore"):
        calls = [outputs(name, fun(to_params(space, sample.copy()), *args)) for _ in range(_CALLS)]
    _refuse_noise(name, calls)
    return Function(name, fun, jac if callable(jac) else None, tuple(args), len(calls[0])), lb, ub


def _refuse_noise(name: str, calls: list[Floats]) -> None:
    """Projecting onto a noisy function would pass off lucky draws as feasible points."""
    first = calls[0]
    for other in calls[1:]:
        if other.shape == first.shape and not np.allclose(other, first, _NOISE, TOLERANCE, True):
            raise ValueError(
                f"{name} must be exact, but returned {first} and then {other} at the same x; for a "
                "noisy g whose mean must be <= 0, let fun return Observation(value, "
                "constraints=[g])."
            )


def _limits(name: str, lb: Any, ub: Any, size: int) -> tuple[Floats, Floats, list[str]]:
    """The lower and upper limits of a constraint's rows, and their names."""
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float).ravel(), size) for side in (lb, ub))
    except (TypeError, ValueError):
        raise ValueError(
            f"The lb and ub of {name} must each be one number, or one for each of its {size} "
            f"values, but are {lb!r} and {ub!r}."
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(
            f"No point satisfies {name}: it needs lb <= ub, but they are {lb!r} and {ub!r}. Use "
            "-np.inf or np.inf for a side with no limit."
        )
    return lower, upper, [name if size == 1 else f"row {i} of {name}" for i in range(size)]
