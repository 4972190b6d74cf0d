"""The Newton step, kept within the limits, the stencil and the fence, and on whole numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.polynomial.fence import Fence
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._default.polynomial.quadratic import Quadratic

_MOST_DAMPINGS = 40


@dataclass(frozen=True)
class Step:
    """From the centre to the best point that the fit can vouch for."""

    frame: Frame
    centre: Floats
    fit: Fit
    model: Quadratic
    fence: Fence | None

    def target(self) -> Floats:
        integer = self.frame.domain.integer
        x = self.frame.snap(self._newton(self.centre, np.ones_like(integer)))
        if integer.any():
            x = self._walk(x)
            if not integer.all():
                x = self._newton(x, ~integer)
        return x

    def offset(self, x: Floats) -> Floats:
        """A point, or points shaped (n, d), in stencil coordinates."""
        return self.fit.stencil.inverse @ (x - self.centre).T

    def length(self, x: Floats) -> float:
        """In stencil widths: over all directions, or over those that matter if that is more."""
        u = self.offset(x)
        return float(np.sqrt(np.maximum(np.mean(u * u), self.fit.stencil.radius(u))))

    def push(self, x: Floats) -> Floats:
        """How surely the slope holds each variable on its limit, in the units of a curvature."""
        inverse = self.fit.stencil.inverse
        slope = inverse.T @ self.model.slope
        error = np.sqrt(np.abs(np.diag(inverse.T @ self.fit.slope_covariance @ inverse)))
        outward = slope * ((x <= self.frame.lower) * 1.0 - (x >= self.frame.upper))
        return np.maximum(outward - 2 * error, 0) / self.fit.stencil.widths

    def _newton(self, base: Floats, free: Bools) -> Floats:
        """Minimise over the free variables, with more damping until the step is short enough."""
        values, axes = np.linalg.eigh(self.model.curvature)
        values = np.maximum(values, 1e-14 * values[-1])
        damping, slope = 0.0, axes.T @ self.model.slope
        for _ in range(_MOST_DAMPINGS):
            root = np.sqrt(values + damping)
            rows, goal = root[:, None] * axes.T, -slope / root
            x = self._solve(rows, goal, base, free)
            if self.fence and self.fence.normal @ self.offset(x) > self.fence.room:
                firm = 100 * root[-1]
                rows = np.vstack([rows, firm * self.fence.normal])
                x = self._solve(rows, np.append(goal, firm * self.fence.room), base, free)
            excess = self.length(x) / (1 + self.length(base))
            if excess <= 1:
                return x
            damping = max(np.clip(1.1 * excess, 1.3, 3) * damping, 0.1 * np.sqrt(np.mean(slope**2)))
        return base

    def _solve(self, rows: Floats, goal: Floats, base: Floats, free: Bools) -> Floats:
        """Bring ``rows @ offset(x)`` closest to the goal within the limits."""
        widths = self.fit.stencil.widths[free]
        lower, upper = self.frame.lower[free], self.frame.upper[free]
        matrix = rows @ self.fit.stencil.inverse[:, free] * widths
        goal = goal - rows @ self.offset(base)
        below, above = (lower - base[free]) / widths, (upper - base[free]) / widths
        move = np.linalg.lstsq(matrix, goal, rcond=None)[0]
        if (move < below).any() or (move > above).any():
            size = np.linalg.norm(goal) or 1.0
            move = lsq_linear(matrix / size, goal / size, (below, above), "bvls").x
        x = base.copy()
        inside = np.clip(base[free] + move * widths, lower, upper)
        x[free] = np.where(
            move <= below + 1e-12, lower, np.where(move >= above - 1e-12, upper, inside)
        )
        return x

    def _walk(self, x: Floats) -> Floats:
        """Let the whole polynomial choose among x, the centre and their whole neighbours."""
        integer = self.frame.domain.integer
        for _ in range(integer.sum()):
            moves = np.diag(self.frame.spacing(x))[integer]
            stay = np.where(integer, self.centre, x)
            options = self.frame.snap(np.vstack([x, stay, x + moves, x - moves]))
            u = self.offset(options)
            allowed = self.fit.stencil.radius(u) <= 2 + self.fit.stencil.radius(u[:, :1])
            if self.fence:
                allowed &= self.fence.normal @ u <= max(self.fence.room, 0) + 1e-9
            best = np.where(allowed, self.fit.predict(u), np.inf).argmin()
            if best == 0:
                break
            x = options[best]
        return x
