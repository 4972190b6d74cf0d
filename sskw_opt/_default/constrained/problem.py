"""One step's problem under noisy constraints, as `goal` states it: its limits and whole points."""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.constrained.surface import Surface
from sskw_opt._default.local.limits import Limits
from sskw_opt._default.local.neighbours import neighbours
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel, Step

_CORRECTIONS = 3
_SHORTER = np.array([0.6, 0.3, 0.1])  # shares of the first step that are tried too
_EXACT = 2.0  # times the multipliers: a penalty whose minimum is the constrained one (Han 1977)
LEAST_MARGIN = 1e-7  # of an output's spread, so that an exact constraint holds despite rounding
_FARTHEST = 2.5  # widths in any one variable, beyond which a whole neighbour is not trusted
_MOST_EXCHANGES = 30
_COVERED = 1.5  # standard errors of x that the margin may take up


@dataclass(frozen=True)
class Problem:
    """The step's problem, with each constraint in the unit of its surface."""

    model: LocalModel
    frame: Frame
    surfaces: list[Surface]
    normals: Floats
    multipliers: Floats
    """Those in the model's Lagrangian."""
    z: float
    hoped: Floats | float
    """The most that a standard error counts as."""

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The levels at points (p, d) and their standard errors, both shaped (p, k)."""
        mean, se = np.array([each.predict(points) for each in self.surfaces]).transpose(1, 2, 0)
        flat = np.array([each.fit is None for each in self.surfaces])
        return mean + flat * ((points - self.model.centre) @ self.normals.T), se

    def bounds(self, points: Floats) -> Floats:
        mean, se = self.predict(points)
        return mean + self.z * np.minimum(se, self.hoped) + LEAST_MARGIN

    def limits_at(self, x: Floats) -> Bools:
        """The constraints whose margin x does not keep."""
        return np.asarray(self.bounds(x[None])[0] > 0)

    def solve(self, base: Floats, free: Bools) -> Step:
        """In the free variables, with the others as they are in `base`; integers are not whole."""
        x = base
        ends = []
        for _ in range(_CORRECTIONS):
            step = newton_step(self._linearised(x), self.frame, base, free)
            x = step.x
            ends.append(x)
        multipliers = np.maximum(step.multipliers, 0)
        if not (free.all() and self.frame.domain.integer.any()) and self.bounds(x[None]).max() > 0:
            # Linear limits may lead too far, above all where they cannot be met.
            shorter = base + np.outer(_SHORTER, ends[0] - base)
            options = np.vstack([*ends[::-1], self.frame.snap(shorter)])
            violations = np.maximum(self.bounds(options), 0)
            weights = _EXACT * np.maximum(multipliers, self.multipliers) + 1
            x = options[np.argmin(self._cost(options) + violations @ weights)]
        return replace(step, x=x, length=self.model.length(x), multipliers=multipliers)

    def stationary_multipliers(self) -> Floats:
        """Those of a step that need not undo a violation."""
        centre = self.model.centre
        model = self._linearised(centre)
        assert model.limits is not None
        limits = replace(model.limits, high=np.maximum(model.limits.high, 0))
        free = np.ones(len(centre), bool)
        step = newton_step(replace(model, limits=limits), self.frame, centre, free)
        return np.maximum(step.multipliers, 0)

    def project(self, x: Floats, free: Bools, onto: Bools) -> Floats:
        """The nearest point that keeps the margins, with none to spare in those marked `onto`."""
        model = self.model
        rows = (
            self.normals[onto] @ model.stencil
            if model.dense
            else self.normals[onto] * model.stencil
        )
        outwards = (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)).sum(0)
        unit = np.eye(len(x)) if model.dense else np.ones(len(x))
        nearest = LocalModel(
            x, model.stencil, model.inverse, -outwards, unit, 0 * unit, wall=model.wall
        )
        return replace(self, model=nearest, multipliers=0 * self.multipliers).solve(x, free).x

    def on_lattice(self, x: Floats, objective: Surface | None, *starts: Floats) -> Floats:
        """The best whole point that exchanges reach from x, or from other starts."""
        real = ~self.frame.domain.integer

        def completed(point: Floats) -> Floats:
            return self.frame.snap(self.solve(point, real).x) if real.any() else point

        points = np.unique(self.frame.snap(np.array([x, *starts])), axis=0)
        ends = np.array([completed(self._exchange(completed(p), objective)) for p in points])
        return np.asarray(ends[self._best(ends, objective)])

    def _linearised(self, x: Floats) -> LocalModel:
        """The objective's model, with limits that are right at x."""
        model = self.model
        high = self.normals @ (x - model.centre) - self.bounds(x[None])[0]
        # The true minimum lies a whole margin further out, which its error bar must cover.
        se = self.predict(x[None])[1][0] * np.hypot(1, self.z / _COVERED)
        pull = self.multipliers @ self.normals
        gradient = model.gradient - (pull @ model.stencil if model.dense else pull * model.stencil)
        return replace(model, gradient=gradient, limits=Limits.upper(self.normals, high, se))

    def _cost(self, points: Floats) -> Floats:
        """The objective, as the Lagrangian's model less the constraints' part."""
        model = self.model
        u = model.offset(points)
        bent = u @ model.curvature if model.dense else u * model.curvature
        lagrangian = u @ model.gradient + (bent * u).sum(1) / 2
        return np.asarray(lagrangian - self.predict(points)[0] @ self.multipliers)

    def _exchange(self, x: Floats, objective: Surface | None) -> Floats:
        model = self.model
        for _ in range(_MOST_EXCHANGES):
            options = np.vstack([x, neighbours(self.frame, x, exchanges=True)])
            reach = np.abs((options - model.centre) / model.widths).max(1)
            allowed = reach <= max(_FARTHEST, reach[0])
            if model.wall:
                across = model.offset(options[1:]) @ model.wall.normal
                allowed[1:] &= across <= max(model.wall.room, 0)
            if not (best := self._best(options[allowed], objective)):
                break
            x = options[allowed][best]
        return x

    def _best(self, points: Floats, objective: Surface | None) -> int:
        """The least violation, and then the least objective; the first of equals."""
        violation = np.maximum(self.bounds(points) - 2 * LEAST_MARGIN, 0).sum(1)
        cost = self._cost(points) if objective is None else objective.predict(points)[0]
        return int(np.lexsort((cost, violation))[0])
