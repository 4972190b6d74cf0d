"""Workers that belong to someone else: the user's own map, or a joblib backend."""

import multiprocessing.pool
import queue
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import joblib

from sskw_opt._run.calling.intake import TICK, Intake
from sskw_opt._run.calling.job import Block, Job, Outcome, failure


class Map:
    """A map-like callable, which returns outcomes or, as Dask's does, futures of them.

    The standard library's maps hold results back behind a slow one, so for those the tasks are
    submitted to their pool one by one.
    """

    stops_calls = False

    def __init__(self, function: Callable[..., Iterable[Any]], count: int) -> None:
        self.count, self._map = count, function
        self._job: Job
        method, pool = getattr(function, "__func__", None), getattr(function, "__self__", None)
        self.takes_blocks = method is multiprocessing.pool.Pool.map
        if self.takes_blocks:
            self._map = partial(_apply_each, pool)
        elif method in (Executor.map, ProcessPoolExecutor.map):
            self._map = partial(_submit_each, pool)

    def load(self, job: Job, may_change: bool) -> None:
        self._job = job

    def run(self, blocks: list[Block], intake: Intake) -> None:
        """Dask blames every task that a worker had when it died, so suspects run again, alone."""
        suspects = self._spread(blocks, intake)
        for block in suspects:
            if len(suspects) > 1 and not intake.in_time():
                break
            if len(suspects) == 1 or self._spread([replace(block, again=True)], intake):
                intake.take(failure(block, "KilledWorker('A worker of the cluster died.')"))

    def close(self) -> None:
        """The pool is the user's to close."""

    def _spread(self, blocks: list[Block], intake: Intake) -> list[Block]:
        """Store the blocks' outcomes, and return those whose workers died."""
        futures: dict[Any, Block] = {}
        count = 0
        try:
            for count, item in enumerate(self._map(self._job, blocks), start=1):
                if count > len(blocks):
                    continue
                if hasattr(item, "add_done_callback"):
                    futures[item] = blocks[count - 1]
                else:
                    intake.take(_checked(item.result() if hasattr(item, "result") else item))
                    intake.attend()
            if count != len(blocks):
                raise ValueError(
                    "workers must return one result for each item, as map does, but returned "
                    f"{count} for {len(blocks)}."
                )
            return self._wait(futures, intake)
        finally:
            for future in futures:
                with suppress(Exception):  # the cluster may be gone, which is the error to show
                    future.cancel()

    def _wait(self, futures: dict[Any, Block], intake: Intake) -> list[Block]:
        """Empty `futures` as they finish."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for each in futures:
            each.add_done_callback(finished.put)
        suspects, late = [], False
        while futures:
            future: Any = None
            with suppress(queue.Empty):
                future = finished.get(timeout=TICK)
            if block := futures.pop(future, None):
                try:
                    intake.take(_checked(future.result()))
                except Exception as error:
                    if type(error).__name__ != "KilledWorker" or not self._job.skips_errors(block):
                        _salvage(futures, intake)
                        raise
                    suspects.append(block)
            if not late and not intake.in_time():
                late = True
                # Dask would cancel a running task too, so only the standard library's are asked.
                for future in [each for each in futures if isinstance(each, Future)][::-1]:
                    if future.cancel():
                        del futures[future]
            intake.attend()
        return suspects


class Joblib:
    """The backend that ``joblib.parallel_config`` has chosen, kept for the whole run."""

    takes_blocks, stops_calls = True, False

    def __init__(self, count: int, streams: bool) -> None:
        self.count = count
        self._return_as = "generator_unordered" if streams else "list"
        self._job: Job
        self._pool: Any = None
        self._stack = ExitStack()

    def load(self, job: Job, may_change: bool) -> None:
        self._job = job

    def run(self, blocks: list[Block], intake: Intake) -> None:
        if self._pool is None:
            pool = joblib.Parallel(self.count, return_as=self._return_as, batch_size=1)
            self._pool = self._stack.enter_context(pool)
        task = joblib.delayed(self._job)
        for outcome in self._pool(task(b) for b in blocks if b is blocks[0] or intake.in_time()):
            intake.take(outcome)
            intake.attend()

    def close(self) -> None:
        self._stack.close()
        self._pool = None


def _salvage(futures: Iterable[Any], intake: Intake) -> None:
    """Store what has finished, before an error ends the run."""
    for future in futures:
        with suppress(Exception):
            if future.done():
                intake.take(_checked(future.result()))


def _submit_each(executor: Any, job: Job, blocks: list[Block]) -> Iterable[Future[Outcome]]:
    return (executor.submit(job, block) for block in blocks)


def _apply_each(pool: Any, job: Job, blocks: list[Block]) -> Iterable[Future[Outcome]]:
    for block in blocks:
        future: Future[Outcome] = Future()
        future.set_running_or_notify_cancel()  # such a pool takes nothing back
        pool.apply_async(job, (block,), {}, future.set_result, future.set_exception)
        yield future


def _checked(outcome: Any) -> Outcome:
    if not isinstance(outcome, Outcome):
        raise TypeError(
            "workers(function, items) must return what function returns for each item, but "
            f"returned an object of type {type(outcome).__name__}."
        )
    return outcome
