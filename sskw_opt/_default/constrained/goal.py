"""The goal of a minimum under noisy constraints, on the local loop.

The strategy models the Lagrangian L = f + y'g as it would any function, and each constraint that
has been seen to be violated gets a `Surface`. With their levels b_j, slopes n_j and standard errors
e_j, the step s is that of sequential quadratic programming (Nocedal and Wright 2006, chapter 18):

    minimise (grad L - sum y_j n_j)'s + s'Hs / 2   subject to   b_j + n_j's + z e_j <= 0.

Its multipliers are the next y. Each limit is shifted by what the surface really predicts at the
step's end, and the step is taken again (a second-order correction; their section 15.6).

The centre keeps the margin that the whole budget should allow, and the answer the one that is
needed now. A margin costs in proportion to e, and a wrong slope only as its square, so ever more of
the evaluations repeat the centre.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._default.constrained.objectives import Lagrangian, are_met, readings_near
from sskw_opt._default.constrained.problem import LEAST_MARGIN, Problem
from sskw_opt._default.constrained.surface import Surface
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel, Report, Step
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._statistics.moments import root_mean_square

_RISK = 0.01  # that a constraint fails at the answer; skewed noise and selection raise it to 0.04
_PLANNED = 0.4  # the budget's share that is expected near the answer

_AT_CENTRE = 0.3  # a round's share
_AT_CENTRE_CLOSING = 0.75  # the same, as the run closes

_CLOSING = 0.7  # the share of the budget from which it does
_MOST_READ = 2**20  # coordinates
_MOST_MULTIPLIER = 1e3  # in such spreads; beyond it the objective plays no part
_MEMORY = 0.7  # of the multipliers, where a step rests on one sweep alone
_ARRIVED = 0.5  # widths


@dataclass
class GoalRecord:
    """What one round hands on to the next."""

    multipliers: Floats = field(default_factory=lambda: np.empty(0))
    """y, in the user's units."""
    noise: float = 0.0
    """Of y'g."""
    binding: bool = False

    def view(self, evidence: Evidence) -> Evidence:
        """The evidence with the Lagrangian for its values."""
        if not self.multipliers.any():
            return evidence
        return evidence.of(Lagrangian(self.multipliers, self.noise))

    def centre_share(self, spent: float) -> float:
        """Of a round's evaluations, when this share of the budget is spent."""
        share = _AT_CENTRE_CLOSING if spent >= _CLOSING else _AT_CENTRE * (1 + spent)
        return share if self.binding and self.noise else 0.0


@dataclass(frozen=True)
class Outcome:
    """The answer, and the constraints there."""

    report: Report
    levels: Floats
    errors: Floats


class Goal:
    """One round's models of the constraints, and the steps that they allow."""

    def __init__(
        self, record: GoalRecord, evidence: Evidence, paired: bool, planned: float
    ) -> None:
        self._record = record
        self._evidence = evidence
        self._frame = evidence.frame
        self._paired = paired
        self._planned = _PLANNED * planned
        self._surfaces: list[Surface] = []
        self._indices: Ints = np.empty(0, np.int64)
        self._rows: Rows | None = None

    def step(self, model: LocalModel) -> Step:
        """The next centre. A model without a unit only asks for a point to be projected."""
        self._fit(model)
        record = self._record
        if not self._surfaces:
            record.multipliers = 0 * record.multipliers
            record.binding = False
            return newton_step(model, self._frame)
        problem = self._problem(model)
        step = problem.solve(model.centre, np.ones(len(model.centre), bool))
        if model.unit:
            self._learn(model, problem, step)
        if not record.binding and not problem.limits_at(step.x).any():
            return newton_step(model, self._frame) if not problem.multipliers.any() else step
        whole = model.metric is not None and bool(self._frame.domain.integer.any())
        objective = self._objective() if model.metric is not None else None
        x = problem.on_lattice(step.x, objective, model.centre) if whole else step.x
        rough = any(s.lacks_fit for s, y in zip(self._surfaces, step.multipliers, strict=True) if y)
        # The noise that the multipliers bring into the Lagrangian hides the objective's misfit.
        too_wide = (rough and step.length < _ARRIVED) or bool(objective and objective.is_poor)
        return replace(step, x=x, whole=whole, too_wide=too_wide)

    def answer(self, model: LocalModel, step: Step, report: Report, before: Floats) -> Outcome:
        """The report's point, moved to where the constraints surely hold."""
        assert self._rows is not None
        levels = readings_near(self._rows, report.x)
        errors = np.full_like(levels, np.nan)
        if not self._surfaces:
            return Outcome(report, levels, errors)
        problem = replace(self._problem(model), hoped=np.inf)
        x = report.x
        active = self._multipliers() > 0
        if problem.limits_at(x).any() or (model.metric is None and active.any()):
            x = problem.project(x, ~step.held, active & (model.metric is None))
            if self._frame.domain.integer.any():
                x = problem.on_lattice(x, self._objective(), report.x, model.centre, before)
        mean, se = problem.predict(x[None])
        units = self._units()
        levels[self._indices] = mean[0] * units
        errors[self._indices] = se[0] * units
        holds = bool((problem.predict(model.centre[None])[0] <= 0).all())
        report = replace(
            report,
            x=x,
            x_se=np.hypot(report.x_se, x - report.x),
            fun=report.fun - float(self._multipliers() @ levels[self._indices]),
            exact=report.exact and (holds or step.length < LEAST_MARGIN),
        )
        return Outcome(report, levels, errors)

    def _fit(self, model: LocalModel) -> None:
        """Model the constraints that have been violated anywhere."""
        evidence = self._evidence
        record = self._record
        d = len(model.centre)
        rows = self._rows = evidence.rows(max(evidence.total - _MOST_READ // d, 0))
        if not len(record.multipliers):
            record.multipliers = np.zeros(rows.constraints.shape[1])
        seen = np.flatnonzero((rows.constraints > 0).any(0) | (record.multipliers > 0))
        if not len(seen):
            return
        if model.metric is None:
            self._stencil = replace(Stencil.along_axes(model.widths), curved=False)
        else:
            self._stencil = Stencil(model.stencil, model.inverse, model.metric)
        self._centre = model.centre
        fitted = {j: self._surface(rows.constraints[:, j]) for j in seen}
        self._surfaces = [each for each in fitted.values() if each]
        self._indices = np.array([j for j, each in fitted.items() if each], np.int64)

    def _surface(self, values: Floats) -> Surface | None:
        assert self._rows is not None
        return Surface.of(self._rows, values, self._centre, self._stencil, self._paired)

    def _objective(self) -> Surface | None:
        assert self._rows is not None
        return self._surface(self._rows.values)

    def _units(self) -> Floats:
        return np.array([each.unit for each in self._surfaces])

    def _multipliers(self) -> Floats:
        return self._record.multipliers[self._indices]

    def _problem(self, model: LocalModel) -> Problem:
        scaled = self._multipliers() * self._units() / (model.unit or np.inf)
        z = float(-ndtri(_RISK / max(int(np.count_nonzero(self._multipliers())), 1)))
        hoped = np.sqrt([each.noise / self._planned for each in self._surfaces])
        normals = np.array([self._normal(each) for each in self._surfaces])
        return Problem(model, self._frame, self._surfaces, normals, scaled, z, hoped)

    def _normal(self, surface: Surface) -> Floats:
        """Where a violated constraint is flat, the way back is to the nearest point that met it."""
        assert self._rows is not None
        level = surface.predict(surface.centre[None])[0][0] if surface.fit is None else 0.0
        if level <= 0 or not (met := are_met(self._rows)).any():
            return surface.slope
        away = surface.centre - self._rows.points[met]
        squares = (away**2).sum(1)
        nearest = squares.argmin()
        return np.asarray(level * away[nearest] / (squares[nearest] or np.inf))

    def _learn(self, model: LocalModel, problem: Problem, step: Step) -> None:
        """Take the multipliers that the objective calls for, and not the way back to the limits."""
        assert self._rows is not None
        record = self._record
        units = self._units()
        found = problem.stationary_multipliers() if step.multipliers.any() else step.multipliers
        values = self._rows.values[~np.isnan(self._rows.values)]
        spread = root_mean_square(values - np.median(values))
        found = np.minimum(found * model.unit, _MOST_MULTIPLIER * spread) / units
        if model.metric is None and (old := self._multipliers()).any():
            found = _MEMORY * old + (1 - _MEMORY) * found
        record.multipliers = np.zeros_like(record.multipliers)
        record.multipliers[self._indices] = found
        record.binding = bool(step.multipliers.any() or found.any())
        noises = np.sqrt([each.noise for each in self._surfaces])
        record.noise = float(np.hypot.reduce(found * units * noises))
