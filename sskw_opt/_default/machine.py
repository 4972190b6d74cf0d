"""The default method's state machine, behind the interface that the run drives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Log
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._default.basins import BasinsRecord
from sskw_opt._default.constrained.objectives import Violation, are_met, can_be_restored, violated
from sskw_opt._default.earlier import pooled_answer
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.gradients.phase import DescentRecord
from sskw_opt._default.local.phase import LocalRecord
from sskw_opt._default.phase import Event, Phase, Progress, Setting, is_unplaced
from sskw_opt._default.root.record import RootRecord
from sskw_opt._default.scale import ScaleRecord
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.survey import SurveyRecord
from sskw_opt._default.verdict.conclusion import Verdict
from sskw_opt._default.verdict.confirm import Confirm, Confirmation, usual_reserve
from sskw_opt._statistics.failures import Penalty
from sskw_opt._statistics.noise import Noise

_ROOM_FOR_A_CHECK = 10  # evaluations; with fewer left, a suspected penalty is simply believed
_MOST_NAMED = 5
_LEAST_NAMED = 0.1  # of the largest part of a direction
_JAC_UNUSED = "jac is not used with integer variables alone, which have no gradient; drop it."

Transitions = Mapping[str, Mapping[Event, str]]
"""For each phase, the one that follows each of its events. A run begins with the first."""


@dataclass
class State:
    """All that changes in a run, apart from the log."""

    phase: str
    progress: Progress
    penalty: Penalty = field(default_factory=Penalty)
    read: int = 0
    """The length of the log when the penalty last learnt from it."""
    record: (
        SurveyRecord
        | ScoutRecord
        | ScaleRecord
        | LocalRecord
        | DescentRecord
        | BasinsRecord
        | RootRecord
        | None
    ) = None
    """The phase's own; None until it has begun."""
    violation: Violation | None = None
    """Set while no point has met the noisy constraints; the phases then minimise it."""
    has_met: bool = False
    confirmation: Confirmation | None = None
    """Set while the search is suspended for its last check."""
    saved: tuple[Floats, Floats] | None = None
    """The x and x_se that the run was restarted from."""


@dataclass(frozen=True)
class Machine:
    """Passes each call to the current phase, follows the table, and decides when to stop."""

    setting: Setting
    phases: Mapping[str, Phase[Any]]
    transitions: Transitions
    confirm: Confirm | None
    names: Sequence[str]
    """Of the free variables, for messages."""
    maxiter: float = np.inf
    min_evaluations: int = 1
    scouts: bool = False
    """Whether the search begins on the whole box."""

    def start(
        self, rng: np.random.Generator, answer: Estimate | None = None, next_group: int = 0
    ) -> State:
        frame = self.setting.frame
        x0 = self.setting.x0
        x = frame.snap(np.full(frame.dimension, 0.5)) if x0 is None else x0.copy()
        progress = Progress(x, np.full(frame.dimension, np.nan), next_group=next_group)
        progress.uses_jac = self.setting.has_jac and not frame.domain.integer.all()
        if answer is not None:
            progress.x = frame.enter(answer.x)
            progress.nit = answer.nit
            progress.fun = answer.fun
            progress.fun_se = answer.fun_se
            if answer.x_se is not None:
                progress.x_se = answer.x_se / frame.scale
            if "width" in answer.tuning:
                progress.widths = answer.tuning["width"] / frame.scale
        saved = None if answer is None else (progress.x.copy(), progress.x_se.copy())
        return State(next(iter(self.transitions)), progress, saved=saved)

    @np.errstate(under="ignore")  # whatever the caller has set: faint weights underflow by design
    def ask(
        self, state: State, log: Log, left: float, rng: np.random.Generator
    ) -> Request | Status:
        outcome = self._consult(state, self._evidence(state, log), left, rng)
        if isinstance(outcome, Status):
            return outcome
        state.progress.asked += len(outcome.points)
        return replace(outcome, points=self.setting.frame.leave(outcome.points))

    @np.errstate(under="ignore")
    def update(self, state: State, log: Log) -> None:
        evidence = self._evidence(state, log)
        progress = state.progress
        if self.confirm is not None and (record := state.confirmation) is not None:
            if record.verdict is not None:  # values have come late
                record.verdict = self.confirm.verdict(record, progress, evidence)
        elif state.record is None:
            self._enter(state, state.phase, _searched(state, evidence))
        else:
            self.phases[state.phase].update(state.record, progress, _searched(state, evidence))

    def phase(self, state: State) -> str:
        return state.phase if state.confirmation is None else "confirm"

    def reserve(self, state: State, nfev: int) -> int:
        return usual_reserve(nfev)

    def is_closing(self, state: State) -> bool:
        return state.confirmation is not None

    def estimate(self, state: State) -> Estimate:
        progress = state.progress
        record = state.confirmation
        if record is not None and record.verdict is not None:
            return self._report(state, record.verdict)
        x, x_se = (progress.x, progress.x_se) if record else self._answer(state)
        so_far = Verdict(x, x_se, note=progress.note)
        so_far.constraints = progress.constraints
        so_far.constraints_se = progress.constraints_se
        so_far.take_residuals(progress.residuals)
        estimate = self._report(state, so_far)
        if state.violation is not None:
            return estimate
        return replace(estimate, fun=progress.fun, fun_se=progress.fun_se)

    @np.errstate(under="ignore")
    def conclude(self, state: State, log: Log) -> Estimate:
        progress = state.progress
        record = state.confirmation
        if self.confirm is None or (record is not None and record.verdict is not None):
            return self.estimate(state)
        if record is None:
            x, x_se = self._answer(state)
            progress = replace(progress, x=self.setting.frame.snap(x.copy()), x_se=x_se)
        evidence = Evidence(log, self.setting.frame, progress.x, state.penalty.level)
        return self._report(state, self.confirm.verdict(record, progress, evidence))

    def _report(self, state: State, verdict: Verdict) -> Estimate:
        frame = self.setting.frame
        progress = state.progress
        no_gradient = frame.domain.integer.all()
        notes = verdict.note, self._undetermined(progress), self._unplaced(verdict.x, verdict.x_se)
        return replace(
            verdict.as_estimate(frame, self.phase(state), progress.nit),
            note=" ".join(filter(None, notes)),
            tuning={} if progress.widths is None else {"width": progress.widths * frame.scale},
            warning=progress.warning
            or (_JAC_UNUSED if self.setting.has_jac and no_gradient else ""),
        )

    def _answer(self, state: State) -> tuple[Floats, Floats]:
        progress = state.progress
        frame = self.setting.frame
        if state.saved is None or progress.constraints is not None:
            return progress.x, progress.x_se
        saved, saved_se = state.saved
        x, x_se = pooled_answer(
            progress.x, progress.x_se, frame.nearest(saved, progress.x), saved_se
        )
        return frame.snap(x), x_se

    def _evidence(self, state: State, log: Log) -> Evidence:
        evidence = Evidence(log, self.setting.frame, state.progress.x)
        if state.read < log.total:
            rows = evidence.rows(state.read)
            if not self.setting.least_squares:  # whose cost may fall a millionfold in one step
                state.penalty.learn(rows.asked, rows.values)
            state.read = log.total
            if rows.constraints.shape[1] and not state.has_met:
                self._seek_feasibility(state, replace(evidence, penalty=state.penalty.level))
        return replace(evidence, penalty=state.penalty.level)

    def _seek_feasibility(self, state: State, evidence: Evidence) -> None:
        """Begin the search anew if what it minimises changes, to the violation or from it."""
        rows = evidence.rows()
        progress = state.progress
        state.has_met = bool(are_met(rows).any())
        if progress.constraints is None:
            progress.constraints = np.empty(rows.constraints.shape[1])
            progress.forget_constraints()
        seeking = not state.has_met and bool(violated(rows).any())
        if seeking and not self.scouts:  # a local search for them alone would spoil the objective
            seeking = state.violation is not None or not can_be_restored(rows)
        if seeking != (state.violation is not None):
            state.violation = Violation.of(rows) if seeking else None
            state.phase = next(iter(self.transitions))
            state.record = None
            state.saved = None
            progress.x_se = np.full_like(progress.x, np.nan)
            progress.widths = None
            progress.lead = np.nan
            progress.settled = False
            if state.has_met and state.confirmation is None:
                met = rows.select(are_met(rows))
                progress.x = self.setting.frame.snap(met.points[met.values.argmin()].copy())
                progress.fun = np.nan
                progress.fun_se = np.nan
                progress.noise = Noise()

    def _enter(self, state: State, phase: str, evidence: Evidence) -> None:
        evidence = replace(evidence, centre=state.progress.x)
        state.record = self.phases[phase].begin(state.progress, evidence, state.record)
        state.phase = phase

    def _consult(
        self, state: State, evidence: Evidence, left: float, rng: np.random.Generator
    ) -> Request | Status:
        """Search until a phase, `tol` or a limit ends it; then check the answer."""
        confirm = self.confirm
        progress = state.progress
        if confirm is None:
            return self._search(state, evidence, left, rng)
        if state.confirmation is not None and (state.confirmation.verdict is None or left < 1):
            return confirm.propose(state.confirmation, progress, evidence, left, rng)
        state.confirmation = None  # if there was one, the run has been extended
        spare = max(left - confirm.reserve(progress.asked + left, progress), 0)
        if progress.constraints is None and not self.setting.least_squares:
            # The check would begin without this batch's values, so the search fills it instead.
            spare = max(spare, min(evidence.log.unfilled, left))
        outcome = self._search(state, _searched(state, evidence), spare, rng)
        if isinstance(outcome, Request) or not outcome.success:
            return outcome
        x, progress.x_se = self._answer(state)
        progress.x = self.setting.frame.snap(x.copy())
        state.confirmation = confirm.begin(progress, evidence, outcome)
        return confirm.propose(state.confirmation, progress, evidence, left, rng)

    def _search(
        self, state: State, evidence: Evidence, left: float, rng: np.random.Generator
    ) -> Request | Status:
        progress = state.progress
        tol = self.setting.tol
        unordered = self.setting.frame.categorical
        if progress.nit >= self.maxiter:
            if self.confirm is not None or state.record is None:
                return Status.MAXITER
            # With nothing left to ask for, the phase says whether x is a root.
            verdict = self.phases[state.phase].propose(state.record, progress, evidence, 0, rng)
            return Status.NO_ROOT if verdict is Status.NO_ROOT else Status.MAXITER
        if tol is not None and progress.settled:
            idle = unordered | self.setting.frame.inactive(progress.x)
            if ((progress.x_se <= tol) | idle).all():
                return Status.CONVERGED
        if left > _ROOM_FOR_A_CHECK and (points := state.penalty.check()) is not None:
            return Request(self.setting.frame.snap(points), progress.new_groups(len(points)))
        if state.record is None:
            self._enter(state, state.phase, evidence)
        while True:
            outcome = self.phases[state.phase].propose(state.record, progress, evidence, left, rng)
            if not isinstance(outcome, Event):
                return outcome
            self._enter(state, self.transitions[state.phase][outcome], evidence)

    def _undetermined(self, progress: Progress) -> str:
        """The direction, by its largest parts, as shares of the variables' ranges."""
        if progress.residuals is None or (flat := progress.residuals.undetermined) is None:
            return ""
        largest = np.sort(np.argsort(-np.abs(flat))[:_MOST_NAMED])
        largest = largest[np.abs(flat[largest]) >= _LEAST_NAMED]
        flat = flat * np.sign(flat[largest[0]])
        parts = " ".join(f"{flat[i]:+.1f} {self.names[i]}" for i in largest)
        return (
            f"The residuals do not determine the direction {parts} (in shares of the ranges); fix "
            "one of these variables, or add outputs that respond to it."
        )

    def _unplaced(self, x: Floats, x_se: Floats) -> str:
        frame = self.setting.frame
        unplaced = np.flatnonzero(is_unplaced(frame, x, x_se) & ~frame.inactive(x))
        if self.confirm is None or not len(unplaced):
            return ""
        names = ", ".join(self.names[i] for i in unplaced[:_MOST_NAMED])
        more = f" and {len(unplaced) - _MOST_NAMED} more" if len(unplaced) > _MOST_NAMED else ""
        return (
            f"The data could not place {names}{more}: x_se there spans the plausible range, as "
            "values far apart could not be told from the best."
        )


def _searched(state: State, evidence: Evidence) -> Evidence:
    return evidence if state.violation is None else evidence.of(state.violation)
