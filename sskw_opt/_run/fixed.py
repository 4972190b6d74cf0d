"""The run in which the bounds fix every variable."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.log import Log
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._statistics.moments import root_mean_square

_REPEATS = 10


@dataclass
class Sample:
    asked: bool
    mean: float = np.nan
    se: float = np.nan


@dataclass(frozen=True)
class FixedPoint:
    """A method with nothing to search: it only estimates the mean at the one point there is."""

    root: bool
    min_evaluations: int = 1

    def start(
        self, rng: np.random.Generator, answer: Estimate | None = None, next_group: int = 0
    ) -> Sample:
        return Sample(asked=next_group > 0)

    def ask(
        self, state: Sample, log: Log, left: float, rng: np.random.Generator
    ) -> Request | Status:
        count = int(min(left, _REPEATS))
        if self.root or state.asked or not count:  # a fixed variable's equation is left out
            return Status.CONVERGED
        state.asked = True
        return Request(np.empty((count, 0)), np.arange(count))

    def update(self, state: Sample, log: Log) -> None:
        values = log.read().values
        count = len(values := values[~np.isnan(values)])
        if count:
            state.mean = values.mean()
        if count > 1:
            state.se = root_mean_square(values - state.mean) / np.sqrt(count - 1)

    def phase(self, state: Sample) -> str:
        return "fixed"

    def estimate(self, state: Sample) -> Estimate:
        return Estimate(
            x=np.empty(0),
            phase=self.phase(state),
            nit=0,
            fun=state.mean,
            fun_se=state.se,
            x_se=np.empty(0),
            note="The bounds fix every variable.",
        )
