"""The run in which the bounds fix every variable."""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.log import Log
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress
from sskw_opt._default.verdict.conclusion import Verdict
from sskw_opt._default.verdict.confirm import Confirm

_REPEATS = 10


@dataclass
class FixedState:
    asked: bool
    verdict: Verdict


@dataclass(frozen=True)
class FixedPoint:
    """A method with nothing to search: it only estimates the means at the one point there is."""

    confirm: Confirm
    root: bool
    min_evaluations: int = 1

    def start(
        self, rng: np.random.Generator, answer: Estimate | None = None, next_group: int = 0
    ) -> FixedState:
        return FixedState(next_group > 0, Verdict(np.empty(0), np.empty(0)))

    def ask(
        self, state: FixedState, log: Log, left: float, rng: np.random.Generator
    ) -> Request | Status:
        count = int(min(left, _REPEATS))
        if self.root or state.asked or not count:  # a fixed variable's equation is left out
            return Status.CONVERGED
        state.asked = True
        return Request(np.empty((count, 0)), np.arange(count))

    def update(self, state: FixedState, log: Log) -> None:
        if not self.root:
            nothing = np.empty(0)
            evidence = Evidence(log, self.confirm.setting.frame, nothing)
            state.verdict = self.confirm.verdict(None, Progress(nothing, nothing), evidence)

    def phase(self, state: FixedState) -> str:
        return "fixed"

    def reserve(self, state: FixedState, nfev: int) -> int:
        return 0

    def is_closing(self, state: FixedState) -> bool:
        return False

    def estimate(self, state: FixedState) -> Estimate:
        verdict = replace(
            state.verdict, note=f"The bounds fix every variable. {state.verdict.note}"
        )
        return verdict.as_estimate(self.confirm.setting.frame, self.phase(state), 0)

    def conclude(self, state: FixedState, log: Log) -> Estimate:
        return self.estimate(state)
