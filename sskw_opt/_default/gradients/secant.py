"""Quasi-Newton steps, one gradient each, for as long as the noise is negligible.

The curvature B is that of limited-memory BFGS (Nocedal and Wright 2006, section 7.2), built from
the last steps s and the changes y of the gradient. No values are needed: by the trapezoid rule a
step lowers the function by -(g + g_new)'s / 2, and that accepts it and sets the trust region.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel, Step
from sskw_opt._statistics.moments import root_mean_square

_MOST_DENSE = 60  # variables for which B is formed, so that bounds and constraints are exact
_MEMORY = 30  # pairs (s, y); more than L-BFGS-B's ten, since here evaluations are the cost
_FIRST_RADIUS = 0.1  # of the frame's unit, as a root mean square
_CLEAR = 20.0  # a slope must be so many times its noise for one gradient to measure its change

# the shares of a rejected step that the next may have
_SHORTEST = 0.1
_LONGEST = 0.5

_DAMPING = 0.2  # of the curvature expected: what a step that found none counts as (Powell 1978)
_RESOLUTION = 1e-10  # of the frame's unit: a shorter step ends the search
_PROJECTED = 1e-9  # a smaller change may come from the slack in meeting a constraint alone
_STATIONARY = 1e-6  # of the steepest gradient seen; above it, short steps mean a kink or a wall


@dataclass
class Secants:
    """The best point, and the pairs (s, y) that led there, oldest first."""

    x: Floats
    gradient: Floats
    noise: Floats
    """The standard deviation of each entry of a gradient."""
    unit: float
    """The root mean square of the steepest gradient seen."""
    trial: Floats
    radius: float = _FIRST_RADIUS
    steps: list[Floats] = field(default_factory=list)
    changes: list[Floats] = field(default_factory=list)

    def absorb(self, point: Floats, gradient: Floats, frame: Frame) -> None:
        """Take in the gradient at the trial point; NaN if it failed."""
        s = point - self.x
        size = max(root_mean_square(self.trial - self.x), _RESOLUTION)
        before = self.gradient @ s / self.unit
        after = gradient @ s / self.unit
        if isinstance(frame, Region) and abs(before) + abs(after) < _PROJECTED:
            self.x = point
            self.gradient = gradient
            self.radius = _LONGEST * self.radius
            return
        if np.isnan(after) or before >= 0:
            self.radius = size * (_LONGEST if np.isnan(after) else _SHORTEST)
            return
        y = gradient - self.gradient
        if after <= before:
            y = -_DAMPING * (self.gradient @ s) * s / (s @ s)
        self.steps, self.changes = [*self.steps, s][-_MEMORY:], [*self.changes, y][-_MEMORY:]
        if before + after < 0:
            self.x = point
            self.gradient = gradient
            self.unit = max(self.unit, root_mean_square(gradient))
            self.radius = max(self.radius, size * (1 / _LONGEST if after < -before / 2 else 1))
        else:
            self.radius = size * float(np.clip(before / (before - after), _SHORTEST, _LONGEST))

    def model(self, frame: Frame) -> LocalModel:
        """In stencil coordinates of the radius, and in units of the steepest gradient."""
        d = len(self.x)
        radius = self.radius
        gradient = self.gradient / self.unit
        changes = [y / self.unit for y in self.changes]
        scale = root_mean_square(gradient) / radius or 1.0
        if changes:
            scale = float(changes[-1] @ changes[-1] / (changes[-1] @ self.steps[-1]))
        unit: Floats = np.ones(d)
        curvature = scale * unit
        variance = (self.noise / self.unit) ** 2
        if d <= _MOST_DENSE:
            unit = np.eye(d)
            curvature = self._formed(changes, scale)
            variance = np.diag(variance)
        elif not isinstance(frame, Region):
            gradient = scale * self._two_loops(gradient, changes, scale, frame)
        return LocalModel(
            self.x, radius * unit, unit / radius, gradient, radius * curvature, variance
        )

    def _formed(self, changes: list[Floats], scale: float) -> Floats:
        """B, by the BFGS updates of a multiple of the identity."""
        curvature = scale * np.eye(len(self.x))
        for s, y in zip(self.steps, changes, strict=True):
            expected = curvature @ s
            if (bend := s @ expected) > 0:  # rounding can spoil that, if B is ill conditioned
                curvature += np.outer(y, y / (s @ y)) - np.outer(expected, expected / bend)
        return curvature

    def _two_loops(self, g: Floats, changes: list[Floats], scale: float, frame: Frame) -> Floats:
        """inv(B) g on the variables that no bound holds, at a cost linear in their number."""
        free = ~((self.x <= frame.lower) & (g > 0) | (self.x >= frame.upper) & (g < 0))
        parts = ((s * free, y * free) for s, y in zip(self.steps, changes, strict=True))
        pairs = [(s, y, s @ y) for s, y in parts if s @ y > 0]
        q = g * free
        shares = []
        for s, y, product in reversed(pairs):
            shares.append(s @ q / product)
            q = q - shares[-1] * y
        q = q / scale
        for s, y, product in pairs:
            q = q + (shares.pop() - y @ q / product) * s
        return np.where(free, q, g / scale)

    def is_noisy(self, step: Step) -> bool:
        """Whether the noise would blur what one gradient says of this step."""
        s = step.x - self.x
        blur = np.hypot.reduce(self.noise * s)
        return bool(self.noise.any() and -self.gradient @ s <= _CLEAR * blur)

    def is_at_rest(self, step: Step) -> bool:
        return bool((np.abs(step.x - self.x) <= _RESOLUTION * (1 + np.abs(self.x))).all())

    def is_stationary(self, frame: Frame) -> bool:
        """Whether the gradient vanishes, as far as the bounds and constraints let it."""
        ones = np.ones_like(self.x)
        stencil = _FIRST_RADIUS * ones
        slope = self.gradient / self.unit
        model = LocalModel(self.x, stencil, 1 / stencil, slope, ones, 0 * ones)
        return newton_step(model, frame).length <= _STATIONARY
