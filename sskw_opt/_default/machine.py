"""The default method's state machine, behind the interface that the optimizer drives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._default.confirm import Confirm
from sskw_opt._default.state import AutoState, Phase, Setting

_CONFIRMED = ("refine", "stream")  # the phases that keep a reserve back for "confirm"


@dataclass(frozen=True)
class AutoMachine:
    """Passes each call to the current phase, and converts to and from the frame's coordinates."""

    setting: Setting
    phases: Mapping[str, Phase]
    """The search, which begins with the first of them."""
    confirm: Confirm
    maxiter: float = np.inf
    min_evaluations: int = 1

    def start(self, rng: np.random.Generator) -> AutoState:
        frame, x0 = self.setting.frame, self.setting.x0
        x = frame.snap(np.full(frame.dimension, 0.5)) if x0 is None else x0.copy()
        unknown = np.full(frame.dimension, np.nan)
        return AutoState(next(iter(self.phases)), x, unknown, Archive.empty(frame.dimension))

    @np.errstate(under="ignore")  # whatever the caller has set: faint weights underflow by design
    def ask(self, state: AutoState, left: float, rng: np.random.Generator) -> Request | Status:
        while isinstance(outcome := self._consult(state, left, rng), str):
            self._enter(state, outcome)
        if isinstance(outcome, Status):
            return outcome
        state.asked = outcome.points
        return replace(outcome, points=self.setting.frame.leave(outcome.points))

    @np.errstate(under="ignore")
    def tell(self, state: AutoState, request: Request, values: Floats) -> None:
        state.nfev += len(values)
        request = replace(request, points=self.setting.frame.snap(state.asked))
        phase = self.confirm if state.phase == "confirm" else self.phases[state.phase]
        self._enter(state, phase.tell(state, request, values))

    def phase(self, state: AutoState) -> str:
        return state.phase

    def estimate(self, state: AutoState) -> Estimate:
        frame = self.setting.frame
        return Estimate(
            x=frame.leave(state.x),
            phase=state.phase,
            nit=state.nit,
            fun=state.fun,
            fun_se=state.fun_se,
            x_se=state.x_se * frame.scale,
            tuning={} if state.widths is None else {"width": state.widths * frame.scale},
            note=state.note,
        )

    def _consult(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        if state.phase == "confirm":
            outcome = self.confirm.ask(state, left, rng)
            return Status.MAXITER if isinstance(outcome, str) and self._spent(state) else outcome
        if self._spent(state):
            self.confirm.begin(state, Status.MAXITER)
            return "confirm"
        confirmed = state.phase in _CONFIRMED
        reserve = Confirm.reserve(state.nfev + left) if confirmed else 0
        outcome = self.phases[state.phase].ask(state, max(left - reserve, 0), rng)
        if confirmed and outcome is Status.CONVERGED:
            self.confirm.begin(state, outcome)
            return "confirm"
        return outcome

    def _enter(self, state: AutoState, phase: str) -> None:
        if phase == "confirm" and state.phase != phase:
            self.confirm.begin(state, Status.MAXFEV)
        state.phase = phase

    def _spent(self, state: AutoState) -> bool:
        return state.nit >= self.maxiter
