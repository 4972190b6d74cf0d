"""The one loop: ask the method, take values, tell the method."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import Log
from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._run.clock import Clock
from sskw_opt._run.journal import Journal
from sskw_opt._run.seeds import SEED_LIMIT, seeds_of
from sskw_opt._run.settings import Limits, Settings, default_budget

_BATCHES_TO_AFFORD = 3  # the first batch may take a third of the time
_HUGE = 1e300  # such a value stands for infinity, as from numpy.nan_to_num, and sums of it overflow


@dataclass
class Ledger:
    """All that changes in a run, apart from the method's state and the random generator."""

    seed_key: int
    nfev: int = 0
    """Evaluations in finished batches, like the counts below."""
    njev: int = 0
    n_failed: int = 0
    failed_in_a_row: int = 0
    batches: int = 0
    request: Request | None = None
    handed_out: bool = False
    """Whether the user has seen the request's points, and so can have values for them."""
    received: list[Any] = field(default_factory=list)
    """The user's values for the first points of the request."""
    status: Status | None = None
    """Why the run stopped; None while it has not."""
    first_error: str = ""
    """The first exception that was counted as a failure."""
    journal: Journal = field(default_factory=Journal)


class Loop:
    """Runs a method within its limits, and translates between it and the user's units."""

    limits: Limits
    clock: Clock | None
    _method: Any
    _plan: Limits
    """The limits that the method was built for."""
    _budget: float
    _tol: Floats | None

    def __init__(self, settings: Settings, limits: Limits, rng: np.random.Generator) -> None:
        if limits.need_budget(settings.method):
            limits = replace(limits, maxfev=default_budget(settings.space))
        self.settings, self.rng = settings, rng
        self._adopt(limits)
        self._start_clock()
        self.ledger = Ledger(seed_key=int(rng.integers(SEED_LIMIT)))
        self.log = Log(settings.space, settings.maximize)
        self._reads_log = hasattr(self._method, "update")
        self.state = self._method.start(rng)

    def change_limits(self, limits: Limits, restart_clock: bool) -> None:
        """Let the run go on under other limits, even if it has stopped."""
        ledger = self.ledger
        asked = ledger.nfev + (0 if ledger.request is None else len(ledger.request.points))
        if limits.maxfev is not None and limits.maxfev < asked:
            raise ValueError(
                f"maxfev={limits.maxfev} counts the whole run, which has already asked for {asked} "
                "evaluations; raise maxfev."
            )
        if limits != self.limits or (restart_clock and ledger.status is Status.MAXTIME):
            self._adopt(limits)
            ledger.status = None
        if restart_clock:
            self._start_clock()

    @property
    def waiting(self) -> int:
        """How many points have been asked for and still lack a value."""
        request = self.ledger.request
        return 0 if request is None else len(request.points) - len(self.ledger.received)

    def advance(self) -> Request | None:
        """The request that waits for values, a new one if need be; None once the run is over."""
        ledger = self.ledger
        if ledger.request is not None:
            if self.waiting:
                return ledger.request
            self.complete(ledger.request)  # the run broke off just after the last value came
        if ledger.status is not None:
            return None
        answer = self._ask()
        if isinstance(answer, Status):
            ledger.status = answer
            return None
        ledger.request = answer
        journal = ledger.journal
        if ledger.batches >= journal.due or self._method.phase(self.state) != journal.phase:
            journal.write(self.estimate(), ledger.nfev, ledger.batches)
        return answer

    def fit_to_time(self, request: Request) -> None:
        """Start again with a smaller plan, if the first batch would take too much of the time.

        A method lays out its first batch before anything shows how slow the function is.
        """
        ledger, made = self.ledger, len(self.ledger.received)
        affordable = math.inf if self.clock is None else self.clock.evaluations_left(made)
        enough = min(_BATCHES_TO_AFFORD * self.waiting, self._budget - made)
        if not self._method.min_evaluations <= affordable < enough:
            return
        plan = replace(self.limits, maxfev=int(affordable))
        method, rng = self.settings.build(plan, self._tol), copy.deepcopy(self.rng)
        state = method.start(rng)
        smaller = self._consult(method, state, affordable, rng)
        if isinstance(smaller, Request) and len(smaller.points) < self.waiting:
            self._count(request, *self.received_values(request))
            self._plan, self._method, self.state, self.rng = plan, method, state, rng
            ledger.request = smaller

    def points(self, request: Request) -> Floats:
        """The request's points that still lack values, in the user's units."""
        received = self.ledger.received
        points = request.points[len(received) :] if received else request.points
        return self.settings.space.leave(points)

    def seeds(self, request: Request) -> Ints | None:
        """The seeds of those points, in a paired run."""
        if not self.settings.paired:
            return None
        return seeds_of(request.groups[len(self.ledger.received) :], self.ledger.seed_key)

    def complete(self, request: Request) -> None:
        """Tell the method the values received, now that every point has one."""
        values, failed = self.received_values(request)
        if self._tol_moves:
            self._follow_tolerance()
        if self._reads_log:
            self.log.add(request.points, values, request.groups, request.kind)
            self._method.update(self.state, self.log)
        else:
            self._method.tell(self.state, request, values)
        self._count(request, values, failed)
        self.ledger.batches += 1

    def received_values(self, request: Request) -> tuple[Floats, int]:
        """The values received as the method takes them, and how many are failures."""
        received = self.ledger.received
        values = np.array(received)
        if self.settings.maximize:
            values = -values
        if request.kind == "vector":
            values = self._in_search_coordinates(values, request)
            failed = ~(np.abs(values) < _HUGE).all(axis=1)
        elif sum(map(abs, received)) < _HUGE:
            return values, 0
        else:
            failed = ~(np.abs(values) < _HUGE)
        values[failed] = np.nan
        return values, int(np.count_nonzero(failed))

    def estimate(self) -> Estimate:
        estimate = self._method.estimate(self.state)
        if self.settings.root and np.ndim(estimate.fun) == 0:
            unknown = np.full_like(estimate.x, np.nan)
            return replace(estimate, fun=unknown, fun_se=unknown)
        return estimate

    def _count(self, request: Request, values: Floats, failed: int) -> None:
        ledger = self.ledger
        ledger.request, ledger.received, ledger.handed_out = None, [], False
        ledger.nfev += len(values)
        ledger.n_failed += failed
        ledger.failed_in_a_row = ledger.failed_in_a_row + failed if failed == len(values) else 0
        if request.kind == "vector":
            ledger.njev += len(values)

    def _adopt(self, limits: Limits) -> None:
        space = self.settings.space
        tol = None if limits.tol is None else np.array(limits.tol)[space.free]
        self._method = self.settings.build(limits, tol)
        self.limits, self._plan, self._tol = limits, limits, tol
        self._budget = math.inf if limits.maxfev is None else limits.maxfev
        self._tol_moves = tol is not None and bool(space.domain.log.any())

    def _start_clock(self) -> None:
        self.clock = None if self.limits.maxtime is None else Clock(self.limits.maxtime)
        self._first_batch = True

    def _ask(self) -> Request | Status:
        ledger = self.ledger
        left = affordable = self._budget - ledger.nfev
        if ledger.failed_in_a_row and self._hopeless():
            return Status.ALL_FAILED
        if self.clock is not None and not self._first_batch:
            if self.clock.expired:
                return Status.MAXTIME
            left = min(left, self.clock.evaluations_left(ledger.nfev))
        self._first_batch = False
        if self._tol_moves:
            self._follow_tolerance()
        answer = self._consult(self._method, self.state, left, self.rng)
        if isinstance(answer, Status):
            return Status.MAXTIME if answer is Status.MAXFEV and left < affordable else answer
        if not 0 < len(answer.points) <= left:
            raise RuntimeError(
                f"Method {self.settings.method!r} asked for {len(answer.points)} evaluations with "
                f"{left} left; a gradient estimator must ask for as many points as it declares."
            )
        return answer

    def _consult(
        self, method: Any, state: Any, left: float, rng: np.random.Generator
    ) -> Request | Status:
        if self._reads_log:
            return method.ask(state, self.log, left, rng)
        return method.ask(state, left, rng)

    def _hopeless(self) -> bool:
        """Failed batches are not iterations, so maxiter alone would never end them."""
        endless = self.limits.maxfev is None and self.limits.maxtime is None
        return endless and self.ledger.failed_in_a_row >= default_budget(self.settings.space)

    def _in_search_coordinates(self, vectors: Floats, request: Request) -> Floats:
        space = self.settings.space
        vectors = vectors[:, space.free]
        if self.settings.root or not space.log.any():
            return vectors
        with np.errstate(over="ignore"):
            return vectors * space.stretch(space.leave(request.points[: len(vectors)]))

    def _follow_tolerance(self) -> None:
        """On a log scale, a precision in the user's units depends on where the answer lies."""
        assert self.limits.tol is not None
        space = self.settings.space
        stretch = space.stretch(space.leave(self.estimate().x))
        rounded_up = np.exp2(np.ceil(8 * np.log2(stretch)) / 8)  # so that it seldom changes
        tol = np.array(self.limits.tol)[space.free] / rounded_up
        if self._tol is None or not np.array_equal(tol, self._tol):
            self._tol, self._method = tol, self.settings.build(self._plan, tol)
