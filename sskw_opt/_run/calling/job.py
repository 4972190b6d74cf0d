"""What is sent to a worker, what the worker does with it, and what comes back."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._run.calling.call import Call, Skipped
from sskw_opt._run.calling.generators import Generators
from sskw_opt._run.calling.modes import Mode
from sskw_opt._run.values import Entry


@dataclass(frozen=True)
class Block:
    """Points of a batch that go to one worker together."""

    kind: str
    slots: list[int]
    """Their places in the batch."""
    points: Floats
    seeds: Ints | None
    key: int
    """A number drawn for the run."""
    before: int
    """The run's evaluations before this batch."""
    again: bool = False
    """Makes a second attempt differ, since Dask answers an equal task with the same error."""

    def __len__(self) -> int:
        return len(self.slots)

    def part(self, start: int, stop: int | None = None) -> "Block":
        rows = slice(start, stop)
        seeds = None if self.seeds is None else self.seeds[rows]
        return replace(self, slots=self.slots[rows], points=self.points[rows], seeds=seeds)


class Receipt(NamedTuple):
    slots: list[int]
    seconds: float
    """Of the slowest call."""
    error: tuple[int, str] | None = None
    """The slot and the text of the first exception that was skipped."""


class Outcome(NamedTuple):
    """The entries for a block. It names their slots, so outcomes may come in any order."""

    entries: list[Entry]
    receipt: Receipt


def failure(block: Block, error: str, seconds: float = 0.0) -> Outcome:
    return Outcome([math.nan] * len(block), Receipt(block.slots, seconds, (block.slots[0], error)))


class Job:
    """The user's functions, by the kind of batch that each serves.

    It keeps a `timeout` itself only for workers that cannot be killed.
    """

    def __init__(
        self, calls: dict[str, Call], vectorized: bool, timeout: float | None, modes: list[Mode]
    ) -> None:
        self._calls, self._vectorized, self._timeout = calls, vectorized, timeout
        self._generators, self._modes = Generators(calls), modes
        self.__name__ = "sskw_opt"  # Dask names its tasks by this

    def __call__(self, block: Block) -> Outcome:
        outcomes = [self.call(part) for part in self.parts(block)]
        receipts = [outcome.receipt for outcome in outcomes]
        return Outcome(
            [entry for outcome in outcomes for entry in outcome.entries],
            Receipt(
                block.slots,
                max(receipt.seconds for receipt in receipts),
                next((receipt.error for receipt in receipts if receipt.error), None),
            ),
        )

    def parts(self, block: Block) -> Iterator[Block]:
        """The block, cut into the points of one call each."""
        if self._vectorized or len(block) == 1:
            return iter([block])
        return (block.part(row, row + 1) for row in range(len(block)))

    def skips_errors(self, block: Block) -> bool:
        return self._calls[block.kind].skip_errors

    def lost(self, part: Block, error: Exception) -> Outcome:
        """The outcome of a call that never returned, if errors are skipped."""
        if not self.skips_errors(part):
            raise error
        return failure(part, repr(error))

    def call(self, part: Block) -> Outcome:
        with self._generators.fresh(part.key, part.before + part.slots[0]):
            if self._timeout is None:
                return self._call_in_modes(part)
            outcome = _within(self._timeout, lambda: self._call_in_modes(part))
        return outcome or self.lost(part, timed_out(self._timeout))

    def _call_in_modes(self, part: Block) -> Outcome:
        with ExitStack() as stack:
            for mode in self._modes:
                stack.enter_context(mode())
            return self.call_here(part)

    def call_here(self, part: Block) -> Outcome:
        """The bare call, with no reseeding and no timeout."""
        call, began = self._calls[part.kind], perf_counter()
        points = np.array(part.points)  # joblib may hand over a read-only map of them
        if self._vectorized:
            entries = call.at_columns(points, part.seeds)
        else:
            entry = call.at_point(points[0], None if part.seeds is None else int(part.seeds[0]))
            entries = entry if isinstance(entry, Skipped) else [entry]
        if isinstance(entries, Skipped):
            return failure(part, entries.error, perf_counter() - began)
        return Outcome(entries, Receipt(part.slots, perf_counter() - began))


def timed_out(timeout: float) -> TimeoutError:
    return TimeoutError(f"A call took longer than timeout={timeout:g} seconds.")


def _within(seconds: float, work: Callable[[], Outcome]) -> Outcome | None:
    """Do the work in a thread, and abandon it when the time is up: nothing can stop a thread."""
    future: Future[Outcome] = Future()

    def do() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=(do,), daemon=True)
    thread.start()
    thread.join(min(seconds, threading.TIMEOUT_MAX))
    return future.result() if future.done() else None
