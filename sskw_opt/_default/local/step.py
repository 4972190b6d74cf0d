"""The Newton step on a local model, and the standard error of where it leads.

The step minimises g'u + u'(H + lambda I)u / 2 within the bounds and the wall. The damping lambda
(Levenberg 1944, Marquardt 1963) is raised from zero until the step is within the trust region. The
minimiser has the mean squared error inv(H) V inv(H), where V is the gradient's, on the variables
that no bound holds. Under constraints, `program` takes over.
"""

import numpy as np
from scipy.optimize import lsq_linear

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.local.limits import length
from sskw_opt._default.local.program import SIGNIFICANT, constrained_step, is_constrained
from sskw_opt._default.local.strategy import LocalModel, Step

_MOST_DAMPINGS = 40
_FIRM = 100.0  # the weight of the wall's row, over that of the steepest direction


def newton_step(model: LocalModel, frame: Frame) -> Step:
    """The step from the model's centre."""
    everything = np.ones(frame.dimension, bool)
    if is_constrained(model, frame):
        return constrained_step(model, frame, model.centre, everything)
    x = minimise(model, frame, model.centre, everything)
    held = push(model, frame, x) > 0
    return Step(x, length(model, x), held, _standard_errors(model, held))


def push(model: LocalModel, frame: Frame, x: Floats) -> Floats:
    """By how much the slope surely presses each variable of x against a bound that it is on."""
    if is_constrained(model, frame):
        step = constrained_step(model, frame, model.centre, np.ones(frame.dimension, bool))
        return np.where(step.x == x, step.push, 0.0)
    inverse = model.inverse
    if model.dense:
        slope, variance = (
            model.gradient @ inverse,
            (model.gradient_error @ inverse * inverse).sum(0),
        )
    else:
        slope, variance = model.gradient * inverse, model.gradient_error * inverse**2
    outward = slope * ((x <= frame.lower) * 1.0 - (x >= frame.upper))
    return np.maximum(outward - SIGNIFICANT * np.sqrt(np.abs(variance)), 0)


def minimise(model: LocalModel, frame: Frame, base: Floats, free: Bools) -> Floats:
    """The model's minimum over the free variables, with the others as they are in `base`."""
    if is_constrained(model, frame):
        return constrained_step(model, frame, base, free).x
    solve = (_Dense if model.dense else _Diagonal)(model, frame, base, free)
    damping, reach = 0.0, model.reach + length(model, base)
    least = 0.1 * np.sqrt(np.mean(model.gradient**2)) / model.reach
    for _ in range(_MOST_DAMPINGS):
        x = solve(damping)
        if (excess := length(model, x) / reach) <= 1:
            return x
        damping = max(np.clip(1.1 * excess, 1.3, 3) * damping, least)
    return base


class _Diagonal:
    """The damped step when the variables separate."""

    def __init__(self, model: LocalModel, frame: Frame, base: Floats, free: Bools) -> None:
        self.model, self.frame, self.base, self.free = model, frame, base, free

    def __call__(self, damping: float) -> Floats:
        model, wall = self.model, self.model.wall
        gain = 1 / (model.curvature + damping)
        u = -gain * model.gradient
        if wall is not None and (excess := wall.normal @ u - wall.room) > 0:
            u -= excess * gain * wall.normal / (gain @ wall.normal**2)
        x = np.clip(model.centre + model.stencil * u, self.frame.lower, self.frame.upper)
        return np.where(self.free, x, self.base)


class _Dense:
    """The damped step as a bounded least-squares problem, |sqrt(H) u + g / sqrt(H)|^2."""

    def __init__(self, model: LocalModel, frame: Frame, base: Floats, free: Bools) -> None:
        self.model, self.frame, self.base, self.free = model, frame, base, free
        values, self.axes = np.linalg.eigh(model.curvature)
        self.values = np.maximum(values, 1e-14 * values[-1])

    def __call__(self, damping: float) -> Floats:
        model, wall, root = self.model, self.model.wall, np.sqrt(self.values + damping)
        rows, goal = root[:, None] * self.axes.T, -(model.gradient @ self.axes) / root
        if wall is None and self.free.all():
            x = model.centre + model.stencil @ (self.axes @ (goal / root))
            if (x >= self.frame.lower).all() and (x <= self.frame.upper).all():
                return x
            if length(model, x) > 10 * model.reach:  # no bound will save so long a step
                return x
        x = self._closest(rows, goal)
        if wall is not None and wall.normal @ model.offset(x) > wall.room:
            firm = _FIRM * root[-1]
            x = self._closest(
                np.vstack([rows, firm * wall.normal]), np.append(goal, firm * wall.room)
            )
        return x

    def _closest(self, rows: Floats, goal: Floats) -> Floats:
        """Bring ``rows @ u`` closest to the goal within the bounds, which are hit exactly."""
        model, base, free = self.model, self.base, self.free
        widths, lower, upper = model.widths[free], self.frame.lower[free], self.frame.upper[free]
        matrix, goal = rows @ model.inverse[:, free] * widths, goal - rows @ model.offset(base)
        below, above = (lower - base[free]) / widths, (upper - base[free]) / widths
        size = np.linalg.norm(goal) or 1.0
        move = lsq_linear(matrix / size, goal / size, (below, above), "bvls").x
        x, inside = base.copy(), np.clip(base[free] + move * widths, lower, upper)
        x[free] = np.select([move <= below + 1e-12, move >= above - 1e-12], [lower, upper], inside)
        return x


def _standard_errors(model: LocalModel, held: Bools) -> Floats:
    curvature = model.curvature if model.least_curvature is None else model.least_curvature
    if not model.dense:
        return ~held * model.stencil * np.sqrt(model.gradient_error) / curvature
    free = model.inverse[:, ~held] * model.widths[~held] if held.any() else np.eye(len(held))
    gain = free @ np.linalg.pinv(free.T @ curvature @ free, hermitian=True) @ free.T
    response = model.stencil @ gain
    return ~held * np.sqrt(np.abs((response @ model.gradient_error * response).sum(1)))
