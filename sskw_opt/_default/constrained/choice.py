"""The best point that a fitted surface shows to be feasible with a margin of standard errors.

A step of sequential quadratic programming is repeated a few times, with the multipliers of the last
in the curvature, and with each limit shifted by what the surface really predicts at the last step's
end (a second-order correction; Nocedal and Wright 2006, section 15.6). Integer variables are then
rounded, and exchanged one step at a time while that helps.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.constrained.surface import MOST_COUPLED, Surface
from sskw_opt._default.local.curvature import floored
from sskw_opt._default.local.limits import ConstrainedModel, Limits, length
from sskw_opt._default.local.neighbours import neighbours
from sskw_opt._default.local.program import ConstrainedStep, constrained_step
from sskw_opt._statistics.failures import Wall

_CORRECTIONS = 3
_SHORTER = np.array([0.6, 0.3, 0.1])  # shares of the first step that are tried too
_EXACT = 2.0  # times the multipliers: a penalty whose minimum is the constrained one (Han 1977)
_LEAST_CURVATURE = 1e-4  # of the outputs' spread, so that a linear problem has a step too
_LEAST_MARGIN = 1e-7  # likewise, so that a constraint without noise holds in spite of rounding
_MOST_MULTIPLIER = 1e3  # likewise; beyond it the objective plays no part, and errors would grow
_FARTHEST = 2.5  # widths in any one variable, beyond which a whole neighbour is not trusted
_MOST_EXCHANGES = 30


@dataclass(frozen=True)
class Margin:
    """So many standard errors, of which each counts as no more than `most`."""

    z: float
    most: Floats | float = np.inf

    def bound(self, mean: Floats, se: Floats) -> Floats:
        """For each constraint, from all the outputs; at most zero where it is taken to hold."""
        return mean[..., 1:] + self.z * np.minimum(se[..., 1:], self.most)


@dataclass(frozen=True)
class Chooser:
    """A surface with its place in the frame. Output 0 is the objective."""

    surface: Surface
    frame: Frame
    centre: Floats
    widths: Floats
    reach: float
    wall: Wall | None

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The means and standard errors at one point."""
        mean, se = self.surface.predict(((x - self.centre) / self.widths)[None])
        return mean[0], se[0]

    def solve(self, margin: Margin, multipliers: Floats) -> ConstrainedStep:
        """With integer variables not yet whole."""
        return self._solve(margin, multipliers, self.centre, np.ones(len(self.centre), bool))

    def whole(self, step: ConstrainedStep, margin: Margin, *starts: Floats) -> Floats:
        """The best whole point that exchanges reach from the step's end, or from other starts."""
        integer = self.frame.domain.integer
        if not integer.any():
            return step.x

        def completed(x: Floats) -> Floats:
            if integer.all():
                return x
            return self.frame.snap(self._solve(margin, step.multipliers, x, ~integer).x)

        points = [self._exchange(completed(self.frame.snap(x)), margin) for x in (step.x, *starts)]
        ends = np.array([completed(x) for x in points])
        return np.asarray(ends[self._best(ends, margin)])

    def _solve(
        self, margin: Margin, multipliers: Floats, x: Floats, free: Bools
    ) -> ConstrainedStep:
        base, normals = x, self.surface.slopes[1:] / self.widths
        ends = []
        for _ in range(_CORRECTIONS):
            mean, se = self.predict(x)
            high = normals @ (x - self.centre) - margin.bound(mean, se) - _LEAST_MARGIN
            model = self._model(np.append(1.0, multipliers), Limits.upper(normals, high, se[1:]))
            step = constrained_step(model, self.frame, base, free)
            x, multipliers = step.x, np.clip(step.multipliers, 0, _MOST_MULTIPLIER)
            ends.append(x)
        if free.all() and self.frame.domain.integer.any():
            return replace(step, multipliers=multipliers)
        # Linear limits may lead too far, above all where they cannot be met.
        shorter = base + np.outer(_SHORTER, ends[0] - base)
        options = np.vstack([*ends[::-1], self.frame.snap(shorter)])
        mean, se = self.surface.predict((options - self.centre) / self.widths)
        violations = np.maximum(margin.bound(mean, se), 0)
        x = options[np.argmin(mean[:, 0] + violations @ (_EXACT * multipliers + 1))]
        return replace(step, x=x, length=length(model, x), multipliers=multipliers)

    def _model(self, weights: Floats, limits: Limits) -> ConstrainedModel:
        surface, d = self.surface, len(self.centre)
        fitted, error = surface.curvature(weights)
        error, slope_error = error + _LEAST_CURVATURE, surface.slope_error(weights)
        if d > MOST_COUPLED:
            curvature = np.maximum(np.abs(np.diag(fitted)), error)
            parts = self.widths, 1 / self.widths, surface.slopes[0], curvature, np.diag(slope_error)
            return ConstrainedModel(self.centre, *parts, self.reach, wall=self.wall, limits=limits)
        return ConstrainedModel(
            self.centre,
            np.diag(self.widths),
            np.diag(1 / self.widths),
            surface.slopes[0],
            floored(fitted, error * np.eye(d))[0],
            slope_error,
            self.reach,
            wall=self.wall,
            limits=limits,
            fitted=fitted,
            curvature_error=error * np.eye(d),
        )

    def _exchange(self, x: Floats, margin: Margin) -> Floats:
        for _ in range(_MOST_EXCHANGES):
            options = neighbours(self.frame, x, exchanges=True)
            u = (options - self.centre) / self.widths
            allowed = np.abs(u).max(1) <= max(
                _FARTHEST, np.abs((x - self.centre) / self.widths).max()
            )
            if self.wall:
                allowed &= u @ self.wall.normal <= max(self.wall.room, 0)
            options = np.vstack([x, options[allowed]])
            if not (best := self._best(options, margin)):
                break
            x = options[best]
        return x

    def _best(self, points: Floats, margin: Margin) -> int:
        """The least violation, and then the least objective; the first of equals."""
        mean, se = self.surface.predict((points - self.centre) / self.widths)
        violation = np.maximum(margin.bound(mean, se) - _LEAST_MARGIN, 0).sum(1)
        return int(np.lexsort((mean[:, 0], violation))[0])
