"""The point of a polytope that is nearest the origin.

    minimise |v|^2 / 2   subject to   low <= N v <= high   and   below <= v <= above.

With multipliers y for the m rows of N, the solution is v(y) = clip(-N'y, below, above), and y
maximises a concave, piecewise quadratic dual. Projected Newton steps on the dual (Bertsekas 1982)
solve many such problems at once, at a cost linear in the d variables but cubic in m. They can stall
on dependent rows, so what is left goes one by one to scipy's `nnls`, as a least distance program
(Lawson and Hanson 1974, chapter 23), whose cost is linear in m.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.optimize import nnls

from sskw_opt._core.arrays import Bools, Floats, Ints

_FEW, _SMALL = 5, 100  # up to so many problems, of so many variables, `nnls` is the quicker
_FEW_ROWS = 12  # and so it is with more rows than this, if they outnumber the variables
_NEWTON_STEPS, _HALVINGS = 20, 20
_RIDGE = 1e-4  # times the relative residual: keeps the dual's Hessian regular, and fades at the end
_EMPTY = 1e4  # multipliers so many times the distance suggest an empty polytope
_SOLVED = 1e-12  # the residual, relative to the distance, that rounding allows
_NOTHING = 1e-100  # a violation that is no use as a unit
_MET = 1e-7  # likewise for `nnls`, which loses half the digits where rows are nearly dependent
_DEPENDENT = 1e-5  # the sine of an angle that the error of a forward difference can explain


@dataclass(frozen=True)
class Polytopes:
    """Some p polytopes. Limits may be infinite, and equal."""

    normals: Floats
    """Shape (p, m, d); each row has length one, or zero."""
    low: Floats
    high: Floats
    below: Floats
    """Shape (p, d), like `above`."""
    above: Floats

    def select(self, which: Bools | Ints | slice) -> "Polytopes":
        return Polytopes(*(getattr(self, field.name)[which] for field in fields(self)))

    def rows(self, v: Floats) -> Floats:
        """N v, shaped (p, m)."""
        return (self.normals @ v[..., None])[..., 0]

    def excess(self, v: Floats) -> Floats:
        """By how much each row lies outside its limits."""
        rows = self.rows(v)
        return np.maximum(np.maximum(self.low - rows, rows - self.high), 0.0)

    def extremes(self, variables: Bools | slice = slice(None)) -> tuple[Floats, Floats]:
        """The least and the most that these variables can add to each row, within their bounds."""
        normals = self.normals[..., variables]
        ends = [
            normals * np.where(normals != 0, side[:, None, variables], 0.0)
            for side in (self.below, self.above)
        ]
        return np.minimum(*ends).sum(2), np.maximum(*ends).sum(2)

    def narrowed(self, margin: Floats) -> "Polytopes":
        """With each row's limits drawn in, unless the bounds leave no room, as in y <= 0 <= y."""
        least, most = self.extremes()
        margin = np.minimum(margin, (self.high - self.low) / 2)
        return replace(
            self,
            low=np.clip(most, self.low - margin, self.low + margin),
            high=np.clip(least, self.high - margin, self.high + margin),
        )


def implied(normals: Floats, among: Bools) -> Bools:
    """Which of these rows lie in the span of earlier ones, by Gram-Schmidt; normals (p, m, d)."""
    rows = np.flatnonzero(among)
    rest = normals[:, rows]
    found = np.zeros(normals.shape[:2], bool)
    for i, row in enumerate(rows):
        length = np.linalg.norm(rest[:, i], axis=1, keepdims=True)
        found[:, row] = length[:, 0] < _DEPENDENT
        unit = (rest[:, i] / np.where(length < _DEPENDENT, np.inf, length))[:, None]
        rest[:, i + 1 :] -= rest[:, i + 1 :] @ unit.swapaxes(1, 2) * unit
    return found


def nearest(polytopes: Polytopes) -> tuple[Floats, Floats]:
    """Each v, NaN if the polytope is empty; and the multipliers, positive where `high` binds."""
    v, multipliers = np.full(polytopes.below.shape, np.nan), np.zeros(polytopes.low.shape)
    p, m, d = polytopes.normals.shape
    if (p > _FEW or d > _SMALL) and m <= max(_FEW_ROWS, d):
        _dual_newton(polytopes, v, multipliers)
    for i in np.flatnonzero(np.isnan(v[:, 0])):
        v[i], multipliers[i] = _within_bounds(polytopes.select(slice(i, i + 1)))
    return v, multipliers


def least_distance(normals: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """As `nearest`, for one polytope with no bounds on v."""
    m, d = normals.shape
    limits = np.concatenate([low, -high])
    if (size := limits.max(initial=0.0)) <= _NOTHING:
        return np.zeros(d), np.zeros(m)
    sides = np.flatnonzero(limits > -np.inf)
    rows, limits = np.vstack([normals, -normals])[sides], limits[sides] / size
    lengths = np.hypot(1.0, limits)
    try:
        weights = (
            nnls(
                np.vstack([rows.T, limits]) / lengths,
                np.eye(1, d + 1, d)[0],
                maxiter=10 * len(sides),
            )[0]
            / lengths
        )
    except RuntimeError:
        return np.full(d, np.nan), np.zeros(m)
    forces, spare = np.zeros(2 * m), 1 - limits @ weights
    if not spare > _SOLVED:
        return np.full(d, np.nan), np.zeros(m)
    v, forces[sides] = weights @ rows / spare, weights / spare
    if spare < _MET**0.5:  # nearly opposed rows have cost digits, which the binding ones give back
        v = np.linalg.lstsq(rows[weights > 0], limits[weights > 0], rcond=None)[0]
    if (limits - rows @ v).max() > _MET:
        return np.full(d, np.nan), np.zeros(m)
    return size * v, size * (forces[m:] - forces[:m])


def _within_bounds(one: Polytopes) -> tuple[Floats, Floats]:
    """Bounds join the rows only once they are crossed, which keeps the problem small."""
    below, above, (m, d) = one.below[0], one.above[0], one.normals.shape[1:]
    bounded = np.zeros(d, bool)
    while True:
        units = np.flatnonzero(bounded)[:, None] == np.arange(d)
        v, multipliers = least_distance(
            np.vstack([one.normals[0], units]),
            np.concatenate([one.low[0], below[bounded]]),
            np.concatenate([one.high[0], above[bounded]]),
        )
        crossed = ~bounded & ((v < below) | (v > above))
        if not crossed.any():
            force = multipliers[m:] @ units
            v = np.select([force < 0, force > 0], [below, above], np.clip(v, below, above))
            return v, multipliers[:m]
        bounded |= crossed


def _dual_newton(rest: Polytopes, solutions: Floats, multipliers: Floats) -> None:
    """Fill in the answers of the problems on which the iteration converges."""
    unsolved, y = np.arange(len(solutions)), np.zeros(rest.low.shape)
    v, dual = _dual(rest, y)
    for _ in range(_NEWTON_STEPS):
        rows = rest.rows(v)
        side = np.where(y == 0, (rows > rest.high) * 1.0 - (rows < rest.low), np.sign(y))
        residual = rows - np.select([side > 0, side < 0], [rest.high, rest.low], rows)
        worst, distance = np.abs(residual).max(1), np.linalg.norm(v, axis=1)
        solved = worst <= _SOLVED * distance
        solutions[unsolved[solved]], multipliers[unsolved[solved]] = v[solved], y[solved]
        go = ~solved & (np.abs(y).max(1) < _EMPTY * (worst + distance))
        if not go.any():
            return
        rest, unsolved, y, side, dual = rest.select(go), unsolved[go], y[go], side[go], dual[go]
        # A variable on its bound counts as free at first, so that the step can lift it off.
        free = (v[go] == -(y[:, None] @ rest.normals)[:, 0])[:, None]
        active = rest.normals * free * (side != 0)[..., None]
        ridge = np.maximum(_RIDGE * worst[go] / (worst + distance)[go], _SOLVED)
        hessian = active @ active.swapaxes(1, 2) + ridge[:, None, None] * np.eye(y.shape[1])
        step = np.linalg.solve(hessian, residual[go, :, None])[..., 0]
        for _ in range(_HALVINGS):
            trial = np.where(((y + step) * side > 0) | (rest.low == rest.high), y + step, 0.0)
            v, reached = _dual(rest, trial)
            if not (worse := reached < dual - _SOLVED * np.abs(dual)).any():
                break
            step[worse] /= 2
        y, dual = trial, reached


def _dual(polytopes: Polytopes, y: Floats) -> tuple[Floats, Floats]:
    """v(y), and the dual function."""
    pull = (y[:, None] @ polytopes.normals)[:, 0]
    v = np.clip(-pull, polytopes.below, polytopes.above)
    limits = np.select([y > 0, y < 0], [polytopes.high, polytopes.low], 0.0)
    return v, (v * (v / 2 + pull)).sum(1) - (y * limits).sum(1)
