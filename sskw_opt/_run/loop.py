"""The one loop: ask the method, take values into the log, and let the method learn from them."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import KINDS, NO_SEED, VECTOR, Columns, Log
from sskw_opt._core.protocol import Estimate, LogMethod, Request
from sskw_opt._core.status import Status
from sskw_opt._run.backlog import Backlog, is_plain
from sskw_opt._run.batch import Batch, failures, measured, part_of
from sskw_opt._run.clock import Clock
from sskw_opt._run.flight import Flight
from sskw_opt._run.ledger import Ledger
from sskw_opt._run.residuals import count_residuals
from sskw_opt._run.seeds import SEED_LIMIT, seeds_of
from sskw_opt._run.settings import Limits, Settings, default_budget
from sskw_opt._run.values import Entry, Reading

_BATCHES_TO_AFFORD = 3  # the first batch may take a third of the time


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
        space = settings.space
        if limits.need_budget(settings.method):
            limits = replace(limits, maxfev=default_budget(space))
        self.settings, self.rng = settings, rng
        self._adopt(limits)
        self._start_clock()
        self.ledger = Ledger(int(rng.integers(SEED_LIMIT)), Flight.empty(space.domain.dimension))
        self._log = Log(space, settings.maximize, settings.root, settings.jac)
        self.reads_log = isinstance(self._method, LogMethod)
        self._backlog = Backlog(self._log, space, partial(_seeds, settings.paired, self.ledger))
        self._plain = not self.reads_log and is_plain(space)
        self._log.reserve(self._budget)
        self.state = self._method.start(rng)

    @property
    def log(self) -> Log:
        self._backlog.flush()
        return self._log

    @property
    def nfev(self) -> int:
        """The evaluations made, with those that wait for the rest of their batch."""
        batch = self.ledger.batch
        return self.ledger.nfev + (0 if batch is None else batch.stored)

    @property
    def waiting(self) -> int:
        """How many points of the batch still lack a value."""
        batch = self.ledger.batch
        return 0 if batch is None else batch.waiting

    @property
    def unspent(self) -> float:
        """The budget that is neither in the log nor with the user, singly."""
        return max(self._budget - self.ledger.nfev - len(self.ledger.flight), 0)

    def change_limits(self, limits: Limits, restart_clock: bool) -> None:
        """Let the run go on under other limits, even if it has stopped."""
        ledger = self.ledger
        asked = self.nfev + self.waiting + len(ledger.flight)
        if limits.maxfev not in (None, self.limits.maxfev) and (limits.maxfev or 0) < asked:
            raise ValueError(
                f"maxfev={limits.maxfev} counts the whole run, which has already asked for {asked} "
                "evaluations; raise maxfev."
            )
        after_outage = ledger.status is Status.ALL_FAILED and not ledger.streak.length
        out_of_time = restart_clock and ledger.status is Status.MAXTIME
        if limits != self.limits or out_of_time or (after_outage and self.unspent):
            self._adopt(limits)
            ledger.status, ledger.flight.empty_asks = None, 0
        if restart_clock:
            self._start_clock()

    def restart(self, answer: Estimate) -> None:
        """Go on from the log and the answer, without the state that the method had."""
        ledger = self.ledger
        begun = ledger.batches or self.nfev or self.log.total
        self.state = self._method.start(self.rng, answer if begun else None, ledger.next_group)
        ledger.seen, ledger.restarted, ledger.carried = 0, True, answer

    def advance(self, recall: bool = True, unfilled: int = 0) -> Request | None:
        """The request that waits for values, a new one if need be; None once the run is over.

        If the method can do nothing until open points come back, they are the request; or, if not
        `recall`, there is none for now. `unfilled` is as in the log.
        """
        ledger = self.ledger
        if ledger.batch is not None:
            if ledger.batch.waiting:
                return ledger.batch.request
            self.complete(ledger.batch.request)  # the run broke off just after the last value came
        if ledger.status is not None:
            return None
        answer = self._ask_with_log(unfilled) if self.reads_log else self._ask()
        if answer is None and recall:
            answer = ledger.flight.recall()
        if not isinstance(answer, Request):
            ledger.status = answer
            return None
        count, journal = len(answer.points), ledger.journal
        ledger.batch = Batch(answer, [None] * count, count, False, {})
        due = ledger.batches >= journal.due or self._method.phase(self.state) != journal.phase
        if due and ledger.carried is None:
            journal.write(self.estimate(), ledger.nfev, ledger.batches)
        return answer

    def fit_to_time(self, request: Request) -> None:
        """Start again with a smaller plan, if the first batch would take too much of the time.

        A method lays out its first batch before anything shows how slow the function is.
        """
        ledger, made = self.ledger, self.nfev
        affordable = math.inf if self.clock is None else self.clock.evaluations_left(made)
        enough = min(_BATCHES_TO_AFFORD * self.waiting, self._budget - made)
        if not self._method.min_evaluations <= affordable < enough:
            return
        plan = replace(self.limits, maxfev=int(affordable))
        method: Any = self.settings.build(plan, self._tol)
        rng = copy.deepcopy(self.rng)
        if self.reads_log:
            state = method.start(rng, None, ledger.next_group)
            if self._log.total:
                method.update(state, self._log)
            smaller = method.ask(state, self._log, affordable, rng)
        else:
            state = method.start(rng)
            smaller = method.ask(state, affordable, rng)
        if isinstance(smaller, Request) and len(smaller.points) < self.waiting:
            self.close_batch()
            self._plan, self._method, self.state, self.rng = plan, method, state, rng
            ledger.batch = Batch.of(smaller)
            ledger.next_group = max(ledger.next_group, int(smaller.groups.max()) + 1)

    def missing(self) -> list[int]:
        """The slots of the batch that lack values."""
        batch = self.ledger.batch
        if batch is None:
            return []
        return (
            [*range(batch.waiting)]
            if batch.waiting == len(batch.entries)
            else batch.slots(filled=False)
        )

    def points(self, request: Request) -> Floats:
        """The request's points that still lack values, in the user's units."""
        batch = self.ledger.batch
        whole = batch is None or batch.waiting == len(batch.entries)
        points = request.points if whole else request.points[self.missing()]
        return points.copy() if self._plain else self.settings.space.leave(points)

    def seeds(self, request: Request) -> Ints | None:
        """The seeds of those points, in a paired run."""
        return self.seeds_for(request.groups[self.missing()]) if self.settings.paired else None

    def seeds_for(self, groups: Ints) -> Ints:
        return _seeds(self.settings.paired, self.ledger, groups)

    def store(self, slot: int, entry: Entry) -> None:
        """Keep the evaluation of one of the batch's points. They may come in any order."""
        ledger = self.ledger
        assert ledger.batch is not None
        if type(entry) is Reading:
            self.admit([entry])
        batch, ledger.carried = ledger.batch, None
        batch.entries[slot], batch.waiting = entry, batch.waiting - (batch.entries[slot] is None)

    def admit(self, entries: Sequence[Entry]) -> None:
        """Refuse entries that the run cannot use, all of them or none."""
        count = self.ledger.n_constraints
        outputs = self.ledger.n_residuals
        for entry in entries:
            if isinstance(entry, Reading):
                if entry.se is not None or entry.vector_se is not None:
                    self.settings.need_default("Observation.se")
                if entry.constraints is not None:
                    count = self.settings.count_constraints(len(entry.constraints), count)
                if entry.residuals is not None:
                    outputs = count_residuals(len(entry.residuals), outputs)
        self.ledger.n_constraints = count
        self.ledger.n_residuals = outputs

    def complete(self, request: Request) -> None:
        """Let the method learn from the batch, now that every point has a value."""
        ledger = self.ledger
        ledger.batches += 1
        if self.reads_log:
            self.close_batch()
            self.update()
            return
        batch = ledger.batch
        assert batch is not None
        values, failed = batch.for_published(self.settings)
        if self._tol_moves:
            self._follow_tolerance()
        if not ledger.streak.tested:  # or else the request was the loop's own
            self._method.tell(self.state, request, values)
        if failed is None and not ledger.streak.length:
            ledger.nfev += len(values)
        else:
            self._count(len(values), len(values) if request.kind == "vector" else 0, failed)
        ledger.batch = None
        self._backlog.add(request, batch.entries)

    def close_batch(self) -> None:
        """Log the values that the batch has, in the order of its points, and forget the rest."""
        batch, self.ledger.batch = self.ledger.batch, None
        if batch is not None and batch.stored:
            self.record(self.stored_rows(batch), KINDS[batch.request.kind])

    def stored_rows(self, batch: Batch) -> Columns:
        """The values that a batch has, as rows for the log."""
        slots, space = batch.slots(filled=True), self.settings.space
        request = part_of(batch.request, slots) if batch.waiting else batch.request
        rows = measured([batch.entries[slot] for slot in slots], KINDS[request.kind], space.size)
        x = space.leave(request.points)
        rows.update(x=x, group=request.groups, seed=self.seeds_for(request.groups))
        if batch.moved:
            moved = np.searchsorted(slots, list(batch.moved))
            rows["asked"] = np.full_like(x, np.nan)
            rows["asked"][moved], x[moved] = x[moved], list(batch.moved.values())
        return rows

    def record(self, rows: Columns, asked_for: int | Ints) -> None:
        """Log and count evaluations, given the kind of each one's request."""
        count = len(rows["x"])
        self.log.append(rows)
        vectors = np.count_nonzero(np.full(count, asked_for) == VECTOR)
        self._count(count, int(vectors), failures(rows, asked_for))

    def update(self) -> None:
        """Have the default method read what is new in the log, unless an outage may be in it."""
        ledger, log = self.ledger, self._log
        new = log.total - ledger.seen
        if new and not self._suspects_outage():
            if self._tol_moves:
                self._follow_tolerance()
            self._show_open_points()
            self._method.update(self.state, log)
            ledger.seen = log.total
            log.trim(spare=min(new, ledger.nfev))

    def preview(self, advance: bool) -> "Loop":
        """This loop or a copy, up to date with all that was told; if `advance`, asked again too."""
        ledger, batch = self.ledger, self.ledger.batch
        if not self.reads_log:  # only whole batches count, so asking early changes nothing
            if advance:
                self.advance()
            return self
        told = batch is not None and batch.handed_out and batch.stored > 0
        unread = (told or ledger.seen < self._log.total) and ledger.carried is None
        advance &= not self.waiting and ledger.status is None and not ledger.flight.awaited.any()
        if not (unread or advance):
            return self
        twin = copy.copy(self)
        twin.state, twin.ledger, twin.rng = copy.deepcopy((self.state, ledger, self.rng))
        twin._log, twin.clock = self._log.fork(), copy.copy(self.clock)
        if advance:
            twin.advance()
        else:
            if told:
                twin.close_batch()
            twin.update()
        return twin

    def estimate(self, final: bool = False) -> Estimate:
        """The method's answer so far; if `final`, as it stands up to the whole log."""
        if final and self.reads_log:
            estimate = self.ledger.carried or self._method.conclude(self.state, self._log)
        else:
            estimate = self.ledger.carried or self._method.estimate(self.state)
        if self.settings.root and np.ndim(estimate.fun) == 0:
            unknown = np.full_like(estimate.x, np.nan)
            return replace(estimate, fun=unknown, fun_se=unknown)
        return estimate

    def _count(self, count: int, vectors: int, failed: Bools | None) -> None:
        ledger = self.ledger
        ledger.nfev += count
        ledger.njev += vectors
        if failed is not None and (n_failed := int(np.count_nonzero(failed))):
            ledger.n_failed += n_failed
            ledger.streak.extend(failed)
        elif ledger.streak.length:
            ledger.streak.end()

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

    def _show_open_points(self) -> None:
        flight, log = self.ledger.flight, self._log
        awaited = flight.awaited
        log.open_points, log.open_groups = flight.points[awaited], flight.rows["group"][awaited]

    def _ask_with_log(self, unfilled: int) -> Request | Status | None:
        """None, with the method's state as it was, if it would wind up while points are open."""
        self.update()
        self._show_open_points()
        self._log.unfilled = unfilled
        if len(self._log.open_points):
            state, draws = copy.deepcopy(self.state), self.rng.bit_generator.state
            answer = self._ask()
            closes = self._method.is_closing(self.state) and not self._method.is_closing(state)
            if isinstance(answer, Status) or (closes and not unfilled):
                self.state, self.rng.bit_generator.state = state, draws
                return None
        else:
            answer = self._ask()
        if isinstance(answer, Request):
            self.ledger.next_group = max(self.ledger.next_group, int(answer.groups.max()) + 1)
        return answer

    def _ask(self) -> Request | Status:
        ledger = self.ledger
        left = affordable = self.unspent if self.reads_log else self._budget - ledger.nfev
        if ledger.streak.length and (verdict := self._after_failures(left)) is not None:
            return verdict
        if self.clock is not None and not self._first_batch:
            check = self._method.reserve(self.state, ledger.nfev) if self.reads_log else 0
            checked = check > 0 and self._method.is_closing(self.state)
            if self.clock.expired and (checked or not self.clock.grant(check, ledger.nfev)):
                return Status.MAXTIME
            in_time = self.clock.evaluations_left(ledger.nfev, check) - len(self._log.open_points)
            left = min(left, max(in_time, 0))
        self._first_batch = False
        if self._tol_moves:
            self._follow_tolerance()
        if self.reads_log:
            answer = self._method.ask(self.state, self._log, left, self.rng)
        else:
            answer = self._method.ask(self.state, left, self.rng)
        if isinstance(answer, Status):
            return Status.MAXTIME if answer is Status.MAXFEV and left < affordable else answer
        if not 0 < len(answer.points) <= left:
            raise RuntimeError(
                f"Method {self.settings.method!r} asked for {len(answer.points)} evaluations with "
                f"{left} left; a gradient estimator must ask for as many points as it declares."
            )
        return answer

    def _suspects_outage(self) -> bool:
        ledger = self.ledger
        return ledger.streak.is_suspect(ledger.nfev, ledger.n_failed, self._budget)

    def _after_failures(self, left: float) -> Request | Status | None:
        ledger, streak = self.ledger, self.ledger.streak
        if self._suspects_outage():
            log = self.log
            if (request := streak.test(log, ledger.nfev, ledger.n_failed, left)) is not None:
                return request
            if not len(log.open_points):
                log.withheld.append((log.total - streak.length, log.total))
                streak.length, streak.tested = 0, False
            return Status.ALL_FAILED
        # Failed batches are not iterations, so maxiter alone would never end them.
        endless = self.limits.maxfev is None and self.limits.maxtime is None
        hopeless = endless and streak.length >= default_budget(self.settings.space)
        return Status.ALL_FAILED if hopeless else None

    def _follow_tolerance(self) -> None:
        """On a log scale, a precision in the user's units depends on where the answer lies."""
        assert self.limits.tol is not None
        space = self.settings.space
        stretch = space.stretch(space.leave(self._method.estimate(self.state).x))
        rounded_up = np.exp2(np.ceil(8 * np.log2(stretch)) / 8)  # so that it seldom changes
        tol = np.array(self.limits.tol)[space.free] / rounded_up
        if self._tol is None or not np.array_equal(tol, self._tol):
            self._tol, self._method = tol, self.settings.build(self._plan, tol)


def _seeds(paired: bool, ledger: Ledger, groups: Ints) -> Ints:
    return seeds_of(groups, ledger.seed_key) if paired else np.full(len(groups), NO_SEED)
