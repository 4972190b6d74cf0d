"""The run in which the bounds fix every variable."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._statistics.moments import root_mean_square

_REPEATS = 10


@dataclass
class Sample:
    values: Floats | None = None


@dataclass(frozen=True)
class FixedPoint:
    """A method with nothing to search: it only estimates the mean at the one point there is."""

    root: bool
    min_evaluations: int = 1

    def start(self, rng: np.random.Generator) -> Sample:
        return Sample()

    def ask(self, state: Sample, left: float, rng: np.random.Generator) -> Request | Status:
        if self.root or state.values is not None:  # a fixed variable's equation is left out
            return Status.CONVERGED
        count = int(min(left, _REPEATS))
        return Request(np.empty((count, 0)), np.arange(count))

    def tell(self, state: Sample, request: Request, values: Floats) -> None:
        state.values = values[~np.isnan(values)]

    def phase(self, state: Sample) -> str:
        return "fixed"

    def estimate(self, state: Sample) -> Estimate:
        values = np.empty(0) if state.values is None else state.values
        count = len(values)
        mean = values.mean() if count else np.nan
        return Estimate(
            x=np.empty(0),
            phase=self.phase(state),
            nit=0,
            fun=mean,
            fun_se=root_mean_square(values - mean) / np.sqrt(count - 1) if count > 1 else np.nan,
            x_se=np.empty(0),
            note="The bounds fix every variable.",
        )
