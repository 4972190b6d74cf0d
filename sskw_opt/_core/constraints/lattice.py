"""A point of a polytope near a given one, with some variables on a lattice.

Rounding comes first. Then what the continuous variables cannot mend is repaired one lattice
step at a time, each time by the step that adds the least distance for the violation it removes.
For a sum of integers this is the method of largest remainders, and exact. Where it fails, scipy's
`milp` minimises the sum of the absolute distances.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp
from scipy.sparse import block_array, eye_array

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.polytope import Polytopes, nearest

_SLACK = 1e-9  # of a lattice step: rounding error, and no real violation
_MOST_PROGRAMS = 2  # in one batch, since each costs as much as a thousand repairs
_MOST_NODES = 2000  # of branch and bound; a limit on time would not repeat exactly
_INFEASIBLE = 2  # the status with which `milp` reports a proof
_GAP = 0.2  # a point this much farther than the nearest will do


def nearest_whole(
    polytopes: Polytopes, origin: Floats, steps: Floats, whole: Bools, margin: Floats
) -> Floats:
    """Points (p, d) near 0 whose `whole` variables are origin + k steps; NaN where none is found.

    The continuous variables keep `margin` inside the rows' limits where they can.
    """
    relaxed = nearest(polytopes.narrowed(margin))[0]
    v = np.where(whole, origin + np.rint((relaxed - origin) / steps) * steps, 0.0)
    slack = _SLACK * steps[:, whole].min(1, keepdims=True)
    least, most = polytopes.extremes(~whole)
    loose = replace(
        polytopes, low=polytopes.low - most - slack, high=polytopes.high - least + slack
    )
    _repair(loose, v, relaxed, steps * whole)
    v[loose.excess(v).any(1)] = np.nan
    v = _complete(polytopes, v, whole, margin)
    for i in np.flatnonzero(np.isnan(v).any(1) & ~np.isnan(relaxed[:, 0]))[:_MOST_PROGRAMS]:
        one = polytopes.select(slice(i, i + 1))
        v[i] = _branch_and_bound(one, relaxed[i], origin[i], steps[i], whole)
        v[i] = _complete(one, v[i, None], whole, margin[i, None])
    return v


def is_empty(one: Polytopes, steps: Floats, whole: Bools) -> bool:
    """Whether it is proved that one polytope has no point whose `whole` variables are k steps."""
    if np.isnan(nearest(one)[0]).any():
        return True
    zero = np.zeros_like(steps)
    return bool(whole.any() and _program(one, zero, zero, steps, whole).status == _INFEASIBLE)


def _complete(polytopes: Polytopes, v: Floats, whole: Bools, margin: Floats) -> Floats:
    """The nearest continuous variables for these whole ones, `margin` inside the rows' limits."""
    found = np.asarray(~np.isnan(v).any(1))
    if whole.all() or not found.any():
        return v
    given, v = polytopes.select(found), v.copy()
    taken, normals = given.rows(v[found] * whole), given.normals[..., ~whole]
    lengths = np.linalg.norm(normals, axis=2)
    live, lengths = lengths > 0, np.where(lengths > 0, lengths, 1.0)
    rest = Polytopes(
        normals / lengths[..., None],
        np.where(live, (given.low - taken) / lengths, -np.inf),
        np.where(live, (given.high - taken) / lengths, np.inf),
        given.below[:, ~whole],
        given.above[:, ~whole],
    )
    v[np.ix_(found, ~whole)] = nearest(rest.narrowed(margin[found] / lengths))[0]
    v[np.isnan(v).any(1)] = np.nan
    return v


def _repair(polytopes: Polytopes, v: Floats, relaxed: Floats, steps: Floats) -> None:
    d, going = v.shape[1], np.arange(len(v))
    for _ in range(d + 1):  # rounding moved each variable by half a step at most
        going = going[polytopes.select(going).excess(v[going]).any(1)]
        if not len(going):
            return
        rest, moves = polytopes.select(going), np.hstack([steps[going], -steps[going]])
        rows = rest.rows(v[going])[..., None] + np.tile(rest.normals, 2) * moves[:, None]
        after = np.maximum(np.maximum(rest.low[..., None] - rows, rows - rest.high[..., None]), 0)
        mended = rest.excess(v[going]).sum(1, keepdims=True) - after.sum(1)
        ends, half = np.tile(v[going], 2) + moves, np.abs(moves) / 2
        useful = (ends + half > np.tile(rest.below, 2)) & (ends - half < np.tile(rest.above, 2))
        useful &= (mended > _SLACK * half) & (moves != 0)
        added = moves * (2 * (ends - np.tile(relaxed[going], 2)) - moves)
        best = np.divide(added, mended, out=np.full_like(added, np.inf), where=useful).argmin(1)
        helped = useful.any(1)
        going, best = going[helped], best[helped]
        v[going, best % d] = ends[helped, best]


def _branch_and_bound(
    one: Polytopes, relaxed: Floats, origin: Floats, steps: Floats, whole: Bools
) -> Floats:
    d = len(steps)
    counts = _program(one, relaxed, origin, steps, whole).x
    if counts is None:
        return np.full(d, np.nan)
    return np.asarray(origin + steps * np.where(whole, np.rint(counts[:d]), counts[:d]))


def _program(
    one: Polytopes, relaxed: Floats, origin: Floats, steps: Floats, whole: Bools
) -> OptimizeResult:
    """The unknowns are k, the counts of steps, and t >= |k - k_relaxed|."""
    d, size = len(steps), steps[whole].min()
    identity, shift, aim = eye_array(d), one.rows(origin[None])[0], (relaxed - origin) / steps
    table = [[one.normals[0] * steps / size, None], [identity, identity], [-identity, identity]]
    rows = LinearConstraint(
        block_array(table),
        np.concatenate([(one.low[0] - shift) / size, aim, -aim]),
        np.concatenate([(one.high[0] - shift) / size, np.full(2 * d, np.inf)]),
    )
    ends = [(side[0] - origin) / steps for side in (one.below, one.above)]
    fewest, most = (np.where(whole, np.rint(end), end) for end in ends)
    return milp(
        np.append(np.zeros(d), steps / size),
        integrality=np.append(whole, np.zeros(d)),
        bounds=Bounds(np.append(fewest, np.zeros(d)), np.append(most, np.full(d, np.inf))),
        constraints=rows,
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP, "presolve": False},
    )
