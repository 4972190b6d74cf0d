"""The default method's state machine, behind the interface that the run drives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sskw_opt._core.log import Log
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._default.confirm import Confirm, Confirmation
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.phase import LocalRecord
from sskw_opt._default.phase import Event, Phase, Progress, Setting
from sskw_opt._default.root.entry import RootRecord
from sskw_opt._default.scout.entry import ScoutRecord
from sskw_opt._default.state import AutoState

Transitions = Mapping[str, Mapping[Event, str]]
"""For each phase, the one that follows each of its events. A run begins with the first."""


@dataclass
class State:
    """All that changes in a run, apart from the log."""

    phase: str
    progress: Progress
    record: AutoState | ScoutRecord | LocalRecord | RootRecord | None = None
    """The phase's own; None until it has begun."""
    confirmation: Confirmation | None = None
    """Set while the search is suspended for its last check."""


@dataclass(frozen=True)
class Machine:
    """Passes each call to the current phase, follows the table, and decides when to stop."""

    setting: Setting
    phases: Mapping[str, Phase[Any]]
    transitions: Transitions
    confirm: Confirm | None
    maxiter: float = np.inf
    min_evaluations: int = 1

    def start(
        self, rng: np.random.Generator, answer: Estimate | None = None, next_group: int = 0
    ) -> State:
        frame, x0 = self.setting.frame, self.setting.x0
        x = frame.snap(np.full(frame.dimension, 0.5)) if x0 is None else x0.copy()
        progress = Progress(x, np.full(frame.dimension, np.nan), next_group=next_group)
        if answer is not None:
            progress.x, progress.nit = frame.enter(answer.x), answer.nit
            progress.fun, progress.fun_se = answer.fun, answer.fun_se
            if answer.x_se is not None:
                progress.x_se = answer.x_se / frame.scale
            if "width" in answer.tuning:
                progress.widths = answer.tuning["width"] / frame.scale
        return State(next(iter(self.transitions)), progress)

    @np.errstate(under="ignore")  # whatever the caller has set: faint weights underflow by design
    def ask(
        self, state: State, log: Log, left: float, rng: np.random.Generator
    ) -> Request | Status:
        evidence, progress = Evidence(log, self.setting.frame, state.progress.x), state.progress
        outcome: Request | Status | None = None
        if self.confirm is not None and state.confirmation is not None:
            outcome = self.confirm.propose(state.confirmation, progress, evidence, left)
            if outcome is None:  # the run was extended
                state.confirmation = None
        if outcome is None:
            outcome = self._search(state, evidence, left, rng)
            if self.confirm is not None and isinstance(outcome, Status) and outcome.success:
                state.confirmation = self.confirm.begin(progress, evidence, outcome)
                outcome = (
                    self.confirm.propose(state.confirmation, progress, evidence, left) or outcome
                )
        if isinstance(outcome, Status):
            return outcome
        progress.asked += len(outcome.points)
        return replace(outcome, points=self.setting.frame.leave(outcome.points))

    @np.errstate(under="ignore")
    def update(self, state: State, log: Log) -> None:
        evidence = Evidence(log, self.setting.frame, state.progress.x)
        if self.confirm is not None and state.confirmation is not None:
            self.confirm.update(state.confirmation, state.progress, evidence)
        else:
            self.phases[state.phase].update(self._record(state, evidence), state.progress, evidence)

    def phase(self, state: State) -> str:
        return state.phase if state.confirmation is None else "confirm"

    def estimate(self, state: State) -> Estimate:
        frame, progress = self.setting.frame, state.progress
        return Estimate(
            x=frame.leave(progress.x),
            phase=self.phase(state),
            nit=progress.nit,
            fun=progress.fun,
            fun_se=progress.fun_se,
            x_se=progress.x_se * frame.scale,
            tuning={} if progress.widths is None else {"width": progress.widths * frame.scale},
            note=progress.note,
        )

    def _search(
        self, state: State, evidence: Evidence, left: float, rng: np.random.Generator
    ) -> Request | Status:
        progress, tol = state.progress, self.setting.tol
        if progress.nit >= self.maxiter:
            return Status.MAXITER
        if tol is not None and progress.settled and (progress.x_se <= tol).all():
            return Status.CONVERGED
        if self.confirm is not None:
            left = max(left - self.confirm.reserve(progress.asked + left), 0)
        while True:
            record = self._record(state, evidence)
            outcome = self.phases[state.phase].propose(record, progress, evidence, left, rng)
            if not isinstance(outcome, Event):
                return outcome
            state.phase = self.transitions[state.phase][outcome]
            state.record = self.phases[state.phase].begin(progress, evidence, record)

    def _record(self, state: State, evidence: Evidence) -> Any:
        if state.record is None:
            state.record = self.phases[state.phase].begin(state.progress, evidence, None)
        return state.record
