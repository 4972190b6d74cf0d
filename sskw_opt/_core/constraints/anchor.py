"""The search for a first feasible point, and for the rows that leave no interior."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.known import Constraints
from sskw_opt._core.constraints.lattice import is_empty
from sskw_opt._core.constraints.polytope import implied, nearest
from sskw_opt._core.constraints.projection import ROUNDING, Projector
from sskw_opt._core.frame import Frame
from sskw_opt._core.params import to_params

_STARTS = 32  # in each round of the search
_ROUNDS = 8  # each reaches ten times as far along open sides as the last
_MOST_SOLVED = 200  # variables, beyond which `least_squares` with differences takes too long
_SOLVER_STEPS = 100
_THIN = 1e-9  # in units of the frame: a region no thicker than this is an equality
_WEDGE = 1e4  # a wedge that is so many times longer than thick may be two copies of one plane
_HUGE = 1e10  # the distance that stands in where a constraint is undefined


def scattered(count: int, dimension: int) -> Floats:
    """Random points of the unit cube; always the same, so that a resumed run finds its region."""
    return np.random.default_rng(0).random((count, dimension))


def find_anchor(constraints: Constraints, frame: Frame, start: Floats) -> tuple[Projector, Floats]:
    """A projector, and a feasible point near the start, in search coordinates."""
    projector = Projector(constraints, frame.scale, np.zeros(len(constraints.lower)))
    cube = scattered(_STARTS * _ROUNDS, frame.dimension).reshape(_ROUNDS, _STARTS, -1)
    rounds = [
        frame.leave(0.5 + (each - 0.5) * np.where(frame.closed, 1, 10.0**i))
        for i, each in enumerate(cube)
    ]
    tried = []
    searched = constraints.functions or constraints.uneven
    for starts in [start[None], *rounds[: _ROUNDS if searched else 0]]:
        points, _ = _lenient(projector, starts).project(starts)
        lenient = _lenient(projector, points)
        distances = _distances(lenient, points)
        best = points[distances.argmin()]
        if distances.min() > 0 and constraints.functions and frame.dimension <= _MOST_SOLVED:
            best = _least_violation(lenient, frame, best)
        lenient = _lenient(projector, best[None])
        points, feasible = lenient.project(best[None])
        if feasible[0]:
            return _strict(lenient, points[0])
        tried.append(best)
    raise ValueError(_refusal(lenient, np.array(tried)))


def _lenient(projector: Projector, points: Floats) -> Projector:
    """With the tolerance of an equality for every row."""
    tolerances = np.nan_to_num(projector.linearise(points[:1]).tolerance[0], posinf=0.0)
    return replace(projector, tolerance=tolerances)


def _strict(lenient: Projector, point: Floats) -> tuple[Projector, Floats]:
    """With no tolerance for an inequality that can hold strictly.

    Those that cannot are such as x + y <= 1 beside x + y >= 1, the way to give COBYLA an equality.
    """
    constraints, local = lenient.constraints, lenient.linearise(point[None])
    values, thin = local.values[0], _THIN * local.lengths[0] + local.rounding[0]
    flat: Bools = constraints.upper - constraints.lower <= 2 * thin
    close = ~flat & (np.minimum(values - constraints.lower, constraints.upper - values) < thin)
    polytope = lenient.polytopes(local, np.zeros_like(local.x))
    depth = thin / np.where(local.lengths[0] > 0, local.lengths[0], 1.0)

    def has_room(rows: Bools) -> bool:
        margin = depth * rows
        inside = replace(polytope, low=polytope.low + margin, high=polytope.high - margin)
        return bool(
            np.abs(nearest(inside)[0]).max() <= _WEDGE * depth.max(where=rows, initial=_THIN)
        )

    if not has_room(close):
        for row in np.flatnonzero(close):
            flat[row] = not has_room(np.arange(len(flat)) == row)
    # With whole numbers, 0.1 * 3 <= 0.3 should hold, although in floating point it does not.
    continuous = local.slopes[0][:, ~constraints.space.domain.integer].any(1)
    discrete = ~continuous & (local.lengths[0] > 0)
    discrete |= (np.arange(len(flat)) < len(constraints.matrix)) & ~continuous
    limits = np.nan_to_num([constraints.lower, constraints.upper], posinf=0, neginf=0)
    rounding = np.where(discrete, np.maximum(local.rounding[0], ROUNDING * abs(limits).max(0)), 0.0)
    strict = replace(lenient, tolerance=np.where(flat, lenient.tolerance, rounding))
    stated = flat & continuous
    if constraints.functions and implied(polytope.normals, stated).any():
        upwards = constraints.upper - values < values - constraints.lower
        level = np.where(upwards, constraints.upper, constraints.lower)
        lower = np.where(stated, level, constraints.lower)
        upper = np.where(stated, level, constraints.upper)
        strict = replace(strict, limits=(lower, upper))
    points, feasible = strict.project(point[None])
    return (strict, points[0]) if feasible[0] else (lenient, point)


def _distances(projector: Projector, points: Floats) -> Floats:
    return np.asarray(projector.excess(projector.values(points)).sum(1))


def _least_violation(projector: Projector, frame: Frame, point: Floats) -> Floats:
    """Minimise the squared violations by a trust region method, which Gauss-Newton steps lack."""
    lengths = projector.linearise(point[None]).lengths[0]
    lengths = np.where(lengths > 0, lengths, 1.0)
    moving, z = ~frame.domain.integer, np.clip(frame.enter(point), frame.lower, frame.upper)

    def residuals(moved: Floats) -> Floats:
        z[moving] = moved
        return np.minimum(
            projector.excess(projector.values(frame.leave(z[None])))[0] / lengths, _HUGE
        )

    if moving.any():
        bounds = frame.lower[moving], frame.upper[moving]
        with np.errstate(all="ignore"):
            z[moving] = least_squares(residuals, z[moving], bounds=bounds, max_nfev=_SOLVER_STEPS).x
    return frame.leave(z)


def _is_proved_empty(projector: Projector, point: Floats) -> bool:
    """A solver that gives up has proved nothing."""
    constraints = projector.constraints
    if constraints.functions or constraints.uneven:
        return not constraints.within_reach()
    domain = constraints.space.domain
    local = projector.linearise(point)
    steps = np.where(domain.integer, domain.gaps, 1.0) / local.units[0]
    polytope = projector.polytopes(local, np.zeros_like(local.x))
    return not constraints.within_reach() or is_empty(polytope, steps, domain.integer)


def _refusal(projector: Projector, tried: Floats) -> str:
    constraints, best = projector.constraints, tried[_distances(projector, tried).argmin()][None]
    violations = constraints.violations(projector.values(best))[0]
    worst, integers = violations.argmax(), constraints.space.domain.integer.any()
    remedy = "Check their signs (an 'ineq' dict means fun(x) >= 0), relax them, or widen the bounds"
    limits = (
        "the constraints, the bounds and integrality" if integers else "the constraints and bounds"
    )
    if _is_proved_empty(projector, best):
        return f"No point satisfies {limits} together. Relax the constraints, or widen the bounds."
    if not constraints.functions:
        remedy = (
            "The search is not exhaustive, so there may be one. Relax them, or widen the bounds"
        )
    amount = (
        "is undefined" if np.isinf(violations[worst]) else f"is violated by {violations[worst]:.3g}"
    )
    point = to_params(constraints.space, constraints.space.leave(best)[0])
    return (
        f"No point was found that satisfies {limits}: at the best, x = {point}, "
        f"{constraints.names[worst]} {amount}. {remedy}; if you know a feasible point, give it as "
        "x0."
    )
