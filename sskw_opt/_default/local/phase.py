"""The local phase: probe, fit, step and rescale, round after round."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence, Slice
from sskw_opt._default.gradients.entry import GradientRecord
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import Report, Strategy
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.polynomial.strategy import PolynomialRecord
from sskw_opt._default.scale import WIDEST
from sskw_opt._default.survey import SurveyRecord
from sskw_opt._default.sweeps.entry import SweepRecord

_ROUNDS_CALM = 2  # in a row, before a run counts as precise: one may be luck
_ROUNDS_STUCK = 5  # before the integers are fixed
_ROUNDS_ON_DATA = 12  # fits to earlier data before the first new probe
_FAR_OUT, _OUTWARDS = 10.0, 1.2  # in first guesses at an open range; growth in one round
_RACE_AFTER = 0.25  # of the budget
_NEGLIGIBLE = 0.02  # regret over the noise in one value
STILL_TRAVELLING = (
    "The search was still moving outwards: the minimum is further off, or there is none."
)


@dataclass
class LocalRecord:
    """The strategy's record, and what its last rounds showed."""

    strategy: PolynomialRecord | SweepRecord | GradientRecord | None
    moving: Bools
    """The variables that it searches: not categories, nor integers that have been fixed."""
    settled: int = 0
    exact: int = 0
    stuck: int = 0
    """Rounds in a row with that report."""
    precise: bool = False
    raced: bool = False
    passed_over: bool = False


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
    applies: Callable[[Progress], bool] = lambda progress: True

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> LocalRecord:
        if isinstance(previous, Suspended):
            return previous.search
        record = LocalRecord(None, ~self.setting.frame.categorical)
        if not self.applies(progress):
            record.passed_over = True
            return record
        informed = isinstance(previous, SurveyRecord) and previous.informed
        progress.settled, progress.lead = False, np.nan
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
        if record.passed_over:
            return Event.DONE
        if self.setting.frame.has_run_off(progress.x):
            return Status.UNBOUNDED
        exact = record.exact >= _ROUNDS_CALM
        due = exact or (record.precise and progress.asked >= _RACE_AFTER * (progress.asked + left))
        if due and self.races and not record.raced:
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
        request = strategy.probes(record.strategy, own, part, left, rng)
        progress.next_group = own.next_group
        if request is None:
            return Status.MAXFEV
        return replace(request, points=_whole(request.points, record.moving, progress.x))

    def update(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> None:
        if record.strategy is not None:
            progress.nit += self._round(record, progress, evidence)

    def _start(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> None:
        if record.moving.any():
            strategy, part = self._on_moving(record, progress, evidence)
            widths = (
                np.full_like(progress.x, WIDEST) if progress.widths is None else progress.widths
            )
            widths = np.where(widths > 0, widths, WIDEST)[record.moving]
            record.strategy = strategy.start(progress.x[record.moving], widths, part)

    def _on_moving(
        self, record: LocalRecord, progress: Progress, evidence: Evidence
    ) -> tuple[Strategy[Any], Evidence]:
        """The strategy and the evidence for the moving variables alone."""
        if record.moving.all():
            return self.strategy_for(self.setting), evidence
        part = Slice.through(evidence, progress.x, record.moving)
        return self.strategy_for(replace(self.setting, frame=part.frame, x0=None, tol=None)), part

    def _round(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> bool:
        """Fit and move, if enough is new."""
        strategy, part = self._on_moving(record, progress, evidence)
        model = strategy.fit(record.strategy, part)
        if model is None:
            return False
        report = strategy.move(record.strategy, model, newton_step(model, part.frame))
        record.settled = record.settled + 1 if report.settled else 0
        record.exact = record.exact + 1 if report.exact else 0
        record.stuck = record.stuck + 1 if report.stuck else 0
        record.precise = report.settled and report.regret < _NEGLIGIBLE * report.noise.sd
        self._publish(report, record, progress)
        if record.stuck >= _ROUNDS_STUCK:  # whole steps are too coarse for the model
            if (moving := record.moving & ~self.setting.frame.domain.integer).any():
                record.moving, record.stuck, progress.widths = moving, 0, None
                self._start(record, progress, evidence)
            elif not report.noise.sd:
                record.exact = _ROUNDS_CALM
        return True

    def _publish(self, report: Report, record: LocalRecord, progress: Progress) -> None:
        moving, before = record.moving, np.abs(progress.x).max()
        progress.x = _whole(report.x, moving, progress.x)
        unordered = self.setting.frame.categorical & bool(
            report.noise.sd
        )  # the scout's errors stand
        progress.x_se = _whole(report.x_se, moving, np.nan_to_num(progress.x_se) * unordered)
        progress.widths = _whole(report.widths, moving, 0.0)
        progress.fun, progress.fun_se, progress.noise = report.fun, report.fun_se, report.noise
        progress.lead = report.lead
        progress.warning = report.warning or progress.warning
        progress.settled = record.settled >= _ROUNDS_CALM
        outwards = np.abs(progress.x).max() > max(_OUTWARDS * before, _FAR_OUT)
        progress.note = STILL_TRAVELLING if outwards else ""


def _whole(points: Floats, moving: Bools, others: Floats | float) -> Floats:
    """Points shaped (..., moving), with the other variables put back."""
    if moving.all():
        return points
    whole = np.full((*points.shape[:-1], len(moving)), others)
    whole[..., moving] = points
    return whole
