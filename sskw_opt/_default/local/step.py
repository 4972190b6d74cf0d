"""The one Newton step on a local model, as a quadratic program, and the errors of its solution.

    minimise g'u + u'(W + lambda I)u / 2   subject to the limits and bounds on x = c + A u.

W = H + sum_i y_i C_i is the curvature of the Lagrangian, with C_i that of constraint i and y_i its
multiplier, which makes this the step of sequential quadratic programming (Nocedal and Wright 2006,
chapter 18). The damping lambda (Levenberg 1944, Marquardt 1963) is raised from zero until the step
is within the trust region. In v = sqrt(W + lambda I) (u - u_free), where u_free is the minimum with
no constraints, it is the point of a polytope nearest the origin. If the soft rows cannot be met in
the trust region, the step removes as large a share of their violation as it can (Powell 1978).

With the binding rows N, which have the errors e in their levels, and T = A inv(sqrt(W)), the
solution has the error T P T' inv(A)' dg + T pinv(N T) e, where P projects on the null space of N T.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.polytope import Polytopes, least_distance, nearest
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._default.local.curvature import DEPENDENT, lagrangian, spectrum
from sskw_opt._default.local.limits import Bending, Limits, known_limits
from sskw_opt._default.local.strategy import LocalModel, Step

_MOST_DAMPINGS = 40
_FARTHEST = 1e4  # trust regions to u_free; beyond that, rounding would blur the constraints
_RESTORING = 0.8  # of the trust region may go to meeting soft rows (Byrd and Omojokun's value)
_SHARES = 1.0, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 0.01  # of their violation that a step tries to remove
_HOPELESS = 10.0  # trust regions; no bound will bring so long a step within reach
SIGNIFICANT = 2.0
"""Standard errors by which a slope must push against a limit for the limit to hold the answer."""


@dataclass(frozen=True)
class _Solution:
    x: Floats
    multipliers: Floats
    """Of the limits, and then of the d bounds; positive where the upper side binds."""


def newton_step(
    model: LocalModel, frame: Frame, base: Floats | None = None, free: Bools | None = None
) -> Step:
    """From the model's centre; or in the free variables, with the others as they are in `base`."""
    base = model.centre if base is None else base
    free = np.ones(len(base), bool) if free is None else free
    d = len(base)
    none = Limits.none(len(base))
    known = known_limits(frame, model.centre) if isinstance(frame, Region) else none
    own = model.limits or none
    limits = Limits.joined([known, own, _wall(model) or none])
    lower = np.where(free, frame.lower, base)
    upper = np.where(free, frame.upper, base)
    program = _Program(model, limits, lower, upper, model.reach + model.length(base)).attainable()
    count = len(limits.low)
    first = len(known.low)
    solution = program.solve() or _Solution(base, np.zeros(count + d))

    extra = np.zeros_like(model.curvature)
    if isinstance(frame, Region):
        bending = Bending(frame, model.centre, model.dense)
        if (extra := bending(solution.multipliers[:first])).any():
            # Without that curvature the step may have slid far, and ended on the wrong limits.
            solution = program.curved(lagrangian(model, extra, none.normals)[0]).solve() or solution
            extra = bending(solution.multipliers[:first])
    binding = program.binding(solution)
    rows = np.vstack([limits.normals, np.eye(d)])[binding] if model.dense else none.normals
    # A strategy's own positive curvature serves, unless limits other than the bounds may bind.
    limited = isinstance(frame, Region) and extra.any()
    refit = limited or model.limits is not None
    curvature, least = lagrangian(model if refit else replace(model, fitted=None), extra, rows)
    if curvature is not model.curvature:
        solution = program.curved(curvature).solve() or solution
    push, x_se = program.curved(least).errors(solution)
    return Step(
        solution.x if frame.domain.integer.any() else frame.snap(solution.x),
        model.length(solution.x),
        (push[count:] > 0) & free,
        x_se,
        limits.normals[push[:count] > 0],
        solution.multipliers[first : first + len(own.low)],
        curvature,
        np.where(free, push[count:], 0.0),
    )


def _wall(model: LocalModel) -> Limits | None:
    if (wall := model.wall) is None:
        return None
    normal = wall.normal @ model.inverse if model.dense else wall.normal * model.inverse
    return Limits.upper(normal[None], np.array([wall.room]), np.array([wall.margin]))


@dataclass(frozen=True)
class _Program:
    model: LocalModel
    limits: Limits
    lower: Floats
    upper: Floats
    reach: float

    def attainable(self) -> "_Program":
        """With the soft rows eased until the shortest step that meets them is well within reach."""
        limits = self.limits
        model = self.model
        violation = np.where(limits.soft, np.maximum(-limits.high, 0.0), 0.0)
        if not violation.any():
            return self
        unit = np.eye(len(model.centre)) if model.dense else np.ones_like(model.centre)
        shortest = replace(model, gradient=np.zeros_like(model.gradient), curvature=unit)
        for share in _SHARES:
            eased = replace(limits, high=limits.high + (1 - share) * violation)
            solution = replace(self, model=shortest, limits=eased)._damped(0.0)
            if solution and model.length(solution.x) <= _RESTORING * self.reach:
                return replace(self, limits=eased)
        return replace(self, limits=replace(limits, high=limits.high + violation))

    def solve(self) -> _Solution | None:
        """With about the least damping that keeps the step within reach; None if none does."""
        slope = float(np.sqrt(np.mean(self.model.gradient**2))) / self.reach
        values = self._spectrum[0] if self.model.dense else self.model.curvature
        damping = max(slope / _FARTHEST - values.min(), 0.0)
        for _ in range(_MOST_DAMPINGS):
            if (solution := self._damped(damping)) is None:
                return None
            if (excess := self.model.length(solution.x) / self.reach) <= 1:
                return solution
            damping = (damping + values.min()) * np.clip(1.1 * excess, 1.5, 10) - values.min()
        return None

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        return spectrum(self.model.curvature)

    def _root(self, damping: float) -> Floats:
        """R, with R R' = inv(W + damping I)."""
        if not self.model.dense:
            return 1 / np.sqrt(self.model.curvature + damping)
        values, axes = self._spectrum
        return np.asarray(axes / np.sqrt(values + damping))

    def _damped(self, damping: float) -> _Solution | None:
        model = self.model
        limits = self.limits
        root = self._root(damping)
        if model.dense:
            gain = model.stencil @ root
            move = -gain @ (model.gradient @ root)
            rows = limits.normals @ gain
        else:
            gain = model.stencil * root
            move = -gain * model.gradient * root
            rows = limits.normals * gain
        free = model.centre + move
        shift = limits.normals @ move
        if not len(shift) and (separable := self._bounded(free, gain)) is not None:
            return separable
        low = limits.low - shift
        high = limits.high - shift
        below = self.lower - free
        above = self.upper - free
        if model.dense:
            rows = np.vstack([rows, gain])
            low = np.append(low, below)
            high = np.append(high, above)
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1.0
        scaled = rows / lengths[:, None], low / lengths, high / lengths
        if model.dense:
            v, forces = least_distance(*scaled)
            x = free + gain @ v
            multipliers = forces / lengths
        else:
            polytope = Polytopes(*(each[None] for each in (*scaled, below / gain, above / gain)))
            v, forces = (each[0] for each in nearest(polytope))
            bound = (v <= below / gain) | (v >= above / gain)
            x = free + gain * v
            multipliers = np.append(forces / lengths, -(forces @ scaled[0] + v) * bound / gain)
        if np.isnan(v).any():
            return None
        pressed = multipliers[len(limits.low) :]
        x = np.clip(x, self.lower, self.upper)
        return _Solution(
            np.select([pressed < 0, pressed > 0], [self.lower, self.upper], x), multipliers
        )

    def _bounded(self, free: Floats, gain: Floats) -> _Solution | None:
        """The solution under bounds alone, if no program is needed to find it."""
        model = self.model
        x = np.clip(free, self.lower, self.upper)
        if not model.dense:
            return _Solution(x, (free - x) / gain / gain)
        if (x == free).all() or model.length(x) > _HOPELESS * self.reach:
            return _Solution(x, np.zeros(len(x)))
        return None

    def curved(self, curvature: Floats) -> "_Program":
        if curvature is self.model.curvature:
            return self
        return replace(self, model=replace(self.model, curvature=curvature))

    @property
    def _equal(self) -> Bools:
        return np.append(self.limits.low == self.limits.high, self.lower == self.upper)

    def binding(self, solution: _Solution) -> Bools:
        """Of the limits, and then of the bounds."""
        return np.asarray(self._equal | (solution.multipliers != 0))

    def errors(self, solution: _Solution) -> tuple[Floats, Floats]:
        """By how much each multiplier surely exceeds zero, and the standard errors of x."""
        errors = self._dense_errors if self.model.dense else self._diagonal_errors
        binding = self.binding(solution)
        spread, x_se = errors(binding)
        push = np.maximum(np.abs(solution.multipliers) - SIGNIFICANT * spread, 0.0)
        push[self._equal] = np.inf
        if (binding != (push > 0)).any():
            x_se = errors(push > 0)[1]
        return push, x_se * (push[len(self.limits.low) :] == 0)

    def _dense_errors(self, binding: Bools) -> tuple[Floats, Floats]:
        model = self.model
        root = self._root(0.0)
        gain = model.stencil @ root
        variance = root.T @ model.gradient_error @ root
        rows = np.vstack([self.limits.normals @ gain, gain])[binding]
        inverse = _right_inverse(rows)
        response = gain - gain @ inverse @ rows
        levels = gain @ inverse * np.append(self.limits.se, np.zeros(len(gain)))[binding]
        spread = np.zeros(len(binding))
        spread[binding] = np.sqrt(np.abs((variance @ inverse * inverse).sum(0)))
        squares = np.abs((response @ variance * response).sum(1)) + (levels**2).sum(1)
        return spread, np.sqrt(squares)

    def _diagonal_errors(self, binding: Bools) -> tuple[Floats, Floats]:
        model = self.model
        root = self._root(0.0)
        count = len(self.limits.low)
        gain = model.stencil * root * ~binding[count:]
        variance = model.gradient_error * root**2
        rows = self.limits.normals[binding[:count]] * gain
        inverse = _right_inverse(rows)
        spread = np.append(np.zeros(count), np.sqrt(model.gradient_error) / model.stencil)
        spread[:count][binding[:count]] = np.sqrt(variance @ inverse**2)
        kept = variance * (1 - 2 * (inverse * rows.T).sum(1))
        kept += (inverse @ (rows * variance @ rows.T) * inverse).sum(1)
        levels = inverse**2 @ self.limits.se[binding[:count]] ** 2
        return spread, gain * np.sqrt(np.abs(kept) + levels)


def _right_inverse(rows: Floats) -> Floats:
    """The pseudo-inverse, in which the lengths of the rows do not decide their rank."""
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1.0
    return np.asarray(np.linalg.pinv(rows / lengths[:, None], DEPENDENT) / lengths)
