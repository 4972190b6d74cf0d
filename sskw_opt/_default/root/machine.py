"""The default method's state machine, for a function with several outputs."""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._default.machine import AutoMachine
from sskw_opt._default.state import AutoState


@dataclass(frozen=True)
class RootMachine(AutoMachine):
    """Never confirms, since the rounds themselves measure the outputs at the answer."""

    def ask(self, state: AutoState, left: float, rng: np.random.Generator) -> Request | Status:
        return Status.MAXITER if self._spent(state) else super().ask(state, left, rng)

    def estimate(self, state: AutoState) -> Estimate:
        fun, fun_se = np.full((2, len(state.x)), np.nan)
        if state.root is not None and (best := state.root.best) is not None:
            fun, fun_se = best.fun * state.root.unit, best.fun_se * state.root.unit
        return replace(super().estimate(state), fun=fun, fun_se=fun_se)
