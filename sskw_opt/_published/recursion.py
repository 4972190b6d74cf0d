"""The published recursions behind the protocol of the optimizer's loop."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Estimate, Request, Task
from sskw_opt._core.status import Status
from sskw_opt._published.closing import Closing, Measurement
from sskw_opt._published.lattice import UnitCurvature
from sskw_opt._published.machine import Machine
from sskw_opt._published.probing import Probing
from sskw_opt._published.state import HeldPath, Path, Stage

_PHASE_NAMES = {int(stage): stage.name.lower() for stage in Stage}


@dataclass
class RunState:
    """The path of the iterates, and what is measured along it."""

    path: Path | HeldPath
    total: Floats
    """A running sum, of iterates or of curvatures, for the methods that average one."""
    count: Floats
    """The number of terms in that sum."""
    closing: bool = False
    """Whether the points asked for last are those of the closing measurement."""
    measurement: Measurement | None = None
    """That of the current answer, if it has been made."""


@dataclass(frozen=True)
class Recursion:
    """Estimate a gradient and step, until a limit is near; then measure the answer.

    A start shaped (..., d) advances that many replications in lockstep.
    """

    task: Task
    probing: Probing
    machine: Machine
    closing: Closing

    @property
    def min_evaluations(self) -> int:
        return self.probing.cost + self.closing.count

    def start(self, rng: np.random.Generator) -> RunState:
        domain, x0 = self.task.domain, self.task.x0
        path = self.machine.start(rng.uniform(domain.lower, domain.upper) if x0 is None else x0)
        return RunState(path, np.zeros_like(path.x), np.zeros_like(path.x))

    def ask(self, state: RunState, left: float, rng: np.random.Generator) -> Request | Status:
        path, probing, maxiter = state.path, self.probing, self.task.maxiter
        if maxiter is not None and path.n > maxiter:
            return self._close(state, left, Status.MAXITER)
        spare = left - probing.cost
        if spare < self.closing.count and spare < self._reserve(path, left):
            return self._close(state, left, Status.MAXFEV)
        state.closing = False
        groups = np.empty(probing.cost, np.int64)
        groups.fill(2 * path.n)  # the odd groups belong to the closing measurement
        return Request(probing.points(path, rng), groups, probing.kind)

    def tell(self, state: RunState, request: Request, values: Floats) -> None:
        if state.closing:
            state.measurement = self.closing.measure(values)
            return
        state.measurement = None
        with np.errstate(all="ignore"):  # the machine sets aside whatever is not finite
            self._step(state, request.points, values)

    def phase(self, state: RunState) -> str:
        return _PHASE_NAMES[state.path.earliest]

    def estimate(self, state: RunState) -> Estimate:
        path, measurement = state.path, state.measurement
        fun, fun_se = self.closing.report(measurement)
        tuning = {"alpha": path.alpha, "beta": path.beta, "gamma": path.gamma}
        if isinstance(path, HeldPath):
            tuning["held"] = path.held[..., None] + np.zeros_like(path.x)
        return Estimate(
            self._answer(state),
            self.phase(state),
            path.n - 1,
            fun,
            fun_se,
            tuning=tuning,
            note=self.closing.note(path, measurement),
        )

    def _step(self, state: RunState, points: Floats, values: Floats) -> None:
        self.machine.advance(state.path, self.probing.gradient(points, values))

    def _answer(self, state: RunState) -> Floats:
        return self.task.domain.snap(state.path.x)

    def _reserve(self, path: Path, left: float) -> int:
        return self.closing.reserve((path.n - 1) * self.probing.cost + left)

    def _close(self, state: RunState, left: float, reason: Status) -> Request | Status:
        count = int(min(left, self._reserve(state.path, left)))
        if state.measurement is None and count:
            state.closing = True
            return self.closing.request(self._answer(state), count)
        return Status.NO_ROOT if self.closing.misses_root(state.path, state.measurement) else reason


@dataclass(frozen=True)
class Averaged(Recursion):
    """The answer is the mean of all iterates (Ruppert 1988, Polyak 1990)."""

    def _step(self, state: RunState, points: Floats, values: Floats) -> None:
        state.total, state.count = state.total + state.path.x, state.count + 1
        super()._step(state, points, values)

    def _answer(self, state: RunState) -> Floats:
        return self.task.domain.snap((state.total + state.path.x) / (state.count + 1))


@dataclass(frozen=True)
class Newton(Recursion):
    """The slope is divided by the truncated mean of all second differences (Lim, eq. 6)."""

    differences: UnitCurvature
    min_curvature: Floats
    max_curvature: Floats

    def _step(self, state: RunState, points: Floats, values: Floats) -> None:
        curvature = self.differences.curvature(points, values)
        usable = np.isfinite(curvature)
        state.total = state.total + np.where(usable, curvature, 0.0)
        state.count = state.count + usable
        mean = np.where(state.count > 0, state.total / state.count, 1.0)
        hessian = np.clip(mean, self.min_curvature, self.max_curvature)
        self.machine.advance(state.path, self.probing.gradient(points, values) / hessian)
