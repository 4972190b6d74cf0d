"""The local phase: probe, fit, step and rescale, round after round."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.goal import Goal, GoalRecord
from sskw_opt._default.evidence import Evidence, Slice
from sskw_opt._default.gradients.strategy import GradientRecord
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import Report, Strategy
from sskw_opt._default.local.warp import Warp
from sskw_opt._default.phase import HORIZON, Event, Progress, Setting
from sskw_opt._default.polynomial.strategy import PolynomialRecord
from sskw_opt._default.residuals.strategy import ResidualRecord
from sskw_opt._default.scale import WIDEST
from sskw_opt._default.survey import SurveyRecord
from sskw_opt._default.sweeps.record import SweepRecord

_ROUNDS_CALM = 2  # in a row, before a run counts as precise: one may be luck
_ROUNDS_STUCK = 5  # before the integers are fixed
_ROUNDS_ON_DATA = 12  # fits to earlier data before the first new probe

_FEWEST_RECENT = 60  # rows that the warp follows
_MOST_RECENT = 1000
_MOST_TESTED = 4000
_RETEST = 1.3
_FAR_OUT = 10.0  # in first guesses at an open range
_OUTWARDS = 1.2  # growth in one round

_FOR_THE_LEVEL = 0.7  # in paired least squares, which only further seeds make more precise
_RACE_AFTER = 0.25  # of the budget
_NEGLIGIBLE = 0.02  # regret over the noise in one value
STILL_TRAVELLING = (
    "The search was still moving outwards: the minimum is further off, or there is none."
)


@dataclass
class LocalRecord:
    """The strategy's record, and what its last rounds showed."""

    strategy: PolynomialRecord | ResidualRecord | SweepRecord | GradientRecord | None
    moving: Bools
    """The variables that it searches: not categories, nor integers that have been fixed."""
    settled: int = 0
    exact: int = 0
    stuck: int = 0
    """Rounds in a row with that report."""
    precise: bool = False
    raced: bool = False
    lowest: bool = False
    goal: GoalRecord = field(default_factory=GoalRecord)
    warp: Warp | None = None
    tested: int = 0
    """The length of the log at the last test for a warp."""


@dataclass
class Suspended:
    """The record of a phase that interrupts the local one, and says which search goes on."""

    search: LocalRecord


@dataclass(frozen=True)
class Local:
    """Newton steps on the models of a strategy."""

    setting: Setting
    strategy_for: Callable[[Setting], Strategy[Any]]
    races: bool = False
    """Whether to report, once, that other basins deserve the next evaluations."""
    on_gradients: bool = False
    """If so, only the real variables move."""
    until: float = np.inf
    """The evaluations at which it is done, as long as a phase on gradients is still to come."""

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> LocalRecord:
        if isinstance(previous, Suspended):
            return previous.search
        record = LocalRecord(None, ~self._left_out())
        informed = isinstance(previous, SurveyRecord) and previous.informed
        progress.settled = False
        progress.lead = np.nan
        self._finds_warp(record, evidence)
        self._start(record, progress, evidence)
        for _ in range(_ROUNDS_ON_DATA * informed):
            self._round(record, progress, evidence)
        return record

    def propose(
        self,
        record: LocalRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        hands_on = progress.uses_jac and self.until < np.inf and evidence.objective is None
        if hands_on and (progress.asked >= self.until or record.exact >= _ROUNDS_CALM):
            return Event.DONE
        if self.setting.frame.has_run_off(progress.x):
            return Status.UNBOUNDED
        exact = record.exact >= _ROUNDS_CALM
        due = exact or (record.precise and progress.asked >= _RACE_AFTER * (progress.asked + left))
        if due and self.races and not (record.raced or record.lowest):
            record.raced = True
            return Event.PRECISE
        if exact:
            record.exact = 0
            return Status.CONVERGED
        if record.strategy is None:
            return Status.MAXFEV
        strategy, part = self._on_moving(record, progress, evidence)
        if strategy.is_lost(record.strategy):
            return Event.LOST
        own = replace(progress, x=progress.x[record.moving], x_se=progress.x_se[record.moving])
        # Where a level limits the answer, a share of each round repeats the centre.
        share = record.goal.centre_share(progress.asked / self._planned(progress))
        if self.setting.least_squares and self.setting.paired and progress.settled:
            share = _FOR_THE_LEVEL
        share *= not len(evidence.open_groups)
        request = strategy.probes(
            record.strategy, own, record.goal.view(part), left * (1 - share), rng
        )
        progress.next_group = own.next_group
        if request is None:
            return Status.MAXFEV
        if repeats := int(share / (1 - share) * len(request.points)):
            centre = part.frame.snap(strategy.centre(record.strategy))
            points = np.vstack([request.points, np.tile(centre, (repeats, 1))])
            request = Request(points, np.append(request.groups, progress.new_groups(repeats)))
        return replace(request, points=_whole(request.points, record.moving, progress.x))

    def update(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> None:
        if record.strategy is not None:
            progress.nit += self._round(record, progress, evidence)

    def is_over(self, record: LocalRecord, progress: Progress) -> bool:
        """Whether the search has converged, or run off."""
        return record.exact >= _ROUNDS_CALM or self.setting.frame.has_run_off(progress.x)

    def _left_out(self) -> Bools:
        frame = self.setting.frame
        return frame.domain.integer if self.on_gradients else frame.categorical

    def _start(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> None:
        if record.moving.any():
            strategy, part = self._on_moving(record, progress, evidence)
            widths = (
                np.full_like(progress.x, WIDEST) if progress.widths is None else progress.widths
            )
            widths = np.where(widths > 0, widths, WIDEST)[record.moving]
            record.strategy = strategy.start(progress.x[record.moving], widths, part)

    def _finds_warp(self, record: LocalRecord, evidence: Evidence) -> bool:
        """Test for it whenever the log has grown enough."""
        on_values = not (self.on_gradients or self.setting.least_squares or evidence.objective)
        if on_values and evidence.total >= _RETEST * record.tested:
            record.tested = evidence.total
            record.warp = Warp.of(evidence.rows(max(evidence.total - _MOST_TESTED, 0)))
        return record.warp is not None

    def _planned(self, progress: Progress) -> float:
        """The evaluations that the run is expected to have."""
        return min(self.setting.budget, HORIZON * progress.asked + 1)

    def _on_moving(
        self, record: LocalRecord, progress: Progress, evidence: Evidence
    ) -> tuple[Strategy[Any], Evidence]:
        """The strategy and the evidence for the moving variables alone."""
        evidence = replace(evidence, warp=record.warp)
        if record.moving.all():
            return self.strategy_for(self.setting), evidence
        part = Slice.through(evidence, progress.x, record.moving)
        return self.strategy_for(replace(self.setting, frame=part.frame, x0=None, tol=None)), part

    def _round(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> bool:
        """Fit and move, if enough is new."""
        strategy, part = self._on_moving(record, progress, evidence)
        goal = None
        if part.has_constraints and not self.on_gradients:
            goal = Goal(record.goal, part, self.setting.paired, self._planned(progress))
        solve = goal.step if goal else partial(newton_step, frame=part.frame)
        model = strategy.fit(record.strategy, record.goal.view(part), solve)
        if model is None:
            return False
        step = solve(model)
        if record.warp is not None and record.warp.too_wide:
            step = replace(step, too_wide=True)
        report = strategy.move(record.strategy, model, step)
        if goal:
            outcome = goal.answer(model, step, report, progress.x[record.moving])
            report = outcome.report
            progress.constraints = outcome.levels
            progress.constraints_se = outcome.errors
            progress.binding = record.goal.binding
        record.settled = record.settled + 1 if report.settled else 0
        record.exact = record.exact + 1 if report.exact else 0
        if report.exact and report.residuals is not None:  # so many outputs leave no room for luck
            record.exact = _ROUNDS_CALM
        record.stuck = record.stuck + 1 if report.stuck else 0
        record.precise = report.settled and report.regret < _NEGLIGIBLE * report.noise.sd
        record.lowest = report.lowest
        self._publish(report, record, progress)
        if record.warp is not None:
            recent = np.clip(evidence.total // 10, _FEWEST_RECENT, _MOST_RECENT)
            since = max(evidence.total - max(recent, 3 * len(progress.x)), 0)
            record.warp.follow(evidence.rows(since), at_rest=report.settled)
        elif self._finds_warp(record, evidence):
            self._start(record, progress, evidence)
        if record.stuck >= _ROUNDS_STUCK:  # whole steps are too coarse for the model
            if (moving := record.moving & ~self.setting.frame.domain.integer).any():
                record.moving = moving
                record.stuck = 0
                progress.widths = None
                self._start(record, progress, evidence)
            elif not report.noise.sd:
                record.exact = _ROUNDS_CALM
        return True

    def _publish(self, report: Report, record: LocalRecord, progress: Progress) -> None:
        moving = record.moving
        before = np.abs(progress.x).max()
        progress.x = _whole(report.x, moving, progress.x)
        fixed = ~moving & ~self._left_out()  # integers that are stuck; the others' errors stand
        progress.x_se = _whole(report.x_se, moving, np.where(fixed, 0.0, progress.x_se))
        progress.widths = _whole(report.widths, moving, 0.0)
        progress.fun = report.fun
        progress.fun_se = report.fun_se
        progress.noise = report.noise
        if record.warp is not None:
            restored = record.warp.restored(report.fun, report.fun_se, report.noise)
            progress.fun, progress.fun_se, progress.noise = restored
        if not np.isnan(report.lead):  # or else the start is now out of the model's sight
            progress.lead = report.lead
        if (estimate := report.residuals) is not None:
            flat = estimate.undetermined
            progress.residuals = replace(
                estimate,
                jacobian=_whole(estimate.jacobian, moving, np.nan),
                undetermined=None if flat is None else _whole(flat, moving, 0.0),
            )
        progress.warning = report.warning or progress.warning
        faded = record.warp is None or record.warp.faded
        progress.settled = record.settled >= _ROUNDS_CALM and faded
        outwards = np.abs(progress.x).max() > max(_OUTWARDS * before, _FAR_OUT)
        progress.note = STILL_TRAVELLING if outwards else ""


def _whole(points: Floats, moving: Bools, others: Floats | float) -> Floats:
    """Points shaped (..., moving), with the other variables put back."""
    if moving.all():
        return points
    whole = np.full((*points.shape[:-1], len(moving)), others)
    whole[..., moving] = points
    return whole
