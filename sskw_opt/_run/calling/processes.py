"""Worker processes that belong to one run.

They are started as joblib's are, by loky, so a script needs no ``if __name__ == "__main__"``. But
in joblib's pool one death fails every call under way, no single call can be stopped, and workers
linger. Here each has a line of its own, so it is known which call died or overran.
"""

import math
import os
import signal
import sys
from collections import deque
from contextlib import suppress
from multiprocessing.connection import wait
from time import monotonic, sleep
from typing import Any

from joblib.externals.loky.backend import get_context
from joblib.externals.loky.process_executor import TerminatedWorkerError

from sskw_opt._run.calling.intake import TICK, Intake
from sskw_opt._run.calling.job import Block, Job, timed_out
from sskw_opt._run.calling.modes import ProcessModes
from sskw_opt._run.calling.parcel import Parcel
from sskw_opt._run.calling.serve import raised, serve

_SECONDS_TO_EXIT = 2.0  # for an idle worker, whose exit handlers may have files to close
_SECONDS_FOR_SIGNAL = 1.0  # a scheduler signals every process of a job, one after the other
_LINES_A_WAIT = 60 if sys.platform == "win32" and sys.version_info < (3, 13) else sys.maxsize
_SECONDS_A_TURN = 0.002


class _Worker:
    """The parent's end of one process."""

    def __init__(self, environment: dict[str, str], one_of_many: bool) -> None:
        context = get_context("loky")
        self.line, far_line = context.Pipe()
        far_lifeline, self._lifeline = context.Pipe(duplex=False)
        with far_line, far_lifeline:
            self.process = context.Process(
                target=serve,
                args=(far_line, far_lifeline, one_of_many, ProcessModes()),
                env=environment,
            )
            self.process.start()
        self.ready = False
        self.parcel: Parcel | None = None
        self.block: Block | None = None
        """The points that it still owes."""
        self.since = math.inf
        """When its present call began."""

    @property
    def idle(self) -> bool:
        return self.ready and self.block is None

    def kill(self) -> None:
        """End it, with all that it has started."""
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.terminate()  # it may be too young to lead a group
        self.line.close()
        self._lifeline.close()
        self.process.join()


class Processes:
    """Up to `count` workers, started as they are needed and replaced when they die."""

    takes_blocks = stops_calls = True

    def __init__(self, count: int, timeout: float | None, environment: dict[str, str]) -> None:
        self.count, self._timeout, self._environment = count, timeout, environment
        self._workers: list[_Worker] = []
        self._job: Job
        self._parcel: Parcel | None = None
        self._digest = b""

    def load(self, job: Job, may_change: bool) -> None:
        """The job is pickled once, unless a callback may have changed what it refers to."""
        if self._parcel is not None and not may_change:
            return
        parcel = Parcel(job)
        digest = parcel.digest() if may_change else b""
        if self._parcel is None or digest != self._digest:
            if self._parcel is not None:
                self._parcel.close()
            self._job, self._parcel, self._digest = job, parcel, digest

    def run(self, blocks: list[Block], intake: Intake) -> None:
        waiting = deque(blocks)
        self._start(len(blocks), intake)
        begun = False
        while True:
            if begun and not intake.in_time():
                waiting.clear()
            busy = sum(worker.block is not None for worker in self._workers)
            self._hire(len(waiting) + busy)
            begun |= self._hand_out(waiting)
            intake.attend()  # only now, so that the workers are busy during a save
            if not waiting and all(worker.block is None for worker in self._workers):
                return
            self._listen(waiting, intake)

    def close(self) -> None:
        idle = [worker for worker in self._workers if worker.idle]
        try:
            for worker in idle:
                worker.line.close()
            deadline = monotonic() + _SECONDS_TO_EXIT
            for worker in idle:
                worker.process.join(max(deadline - monotonic(), 0))
        finally:
            while self._workers:
                self._workers.pop().kill()
            if self._parcel is not None:
                self._parcel.close()

    def _start(self, wanted: int, intake: Intake) -> None:
        """Wait for the first workers, so that their start does not pass for the function's pace."""
        if not self._workers:
            self._hire(wanted)
            while not all(worker.ready for worker in self._workers):
                self._listen(deque(), intake)
                self._hand_out(deque())

    def _hire(self, wanted: int) -> None:
        while len(self._workers) < min(wanted, self.count):
            self._workers.append(_Worker(self._environment, self.count > 1))

    def _hand_out(self, waiting: deque[Block]) -> bool:
        """Whether any block was sent."""
        assert self._parcel is not None
        before = len(waiting)
        for worker in self._workers:
            with suppress(ConnectionError):  # it has died, which `_listen` finds out
                if worker.idle and worker.parcel is not self._parcel:
                    self._parcel.send(worker.line)
                    worker.ready, worker.parcel = False, self._parcel
                elif worker.idle and waiting:
                    worker.line.send(("block", waiting[0]))
                    worker.block, worker.since = waiting.popleft(), monotonic()
        return len(waiting) < before

    def _listen(self, waiting: deque[Block], intake: Intake) -> None:
        """Take in what has come. An error is raised only after all finished work is stored."""
        limit = self._timeout or math.inf
        due = min(worker.since for worker in self._workers) + limit - monotonic()
        heard = _wait([worker.line for worker in self._workers], min(max(due, 0), TICK))
        errors: list[BaseException] = []
        for worker in list(self._workers):
            overdue = monotonic() - worker.since >= limit
            if worker.line not in heard and not overdue and worker.process.is_alive():
                continue
            owed = worker.block
            alive = self._read(worker, intake, errors)
            if alive and not (overdue and worker.block is owed):
                continue
            self._workers.remove(worker)
            error = timed_out(limit) if alive else _death(worker)
            worker.kill()
            try:
                self._write_off(worker, error, waiting, intake)
            except (TimeoutError, TerminatedWorkerError):
                errors.append(error)
        if errors:
            raise errors[0]

    def _read(self, worker: _Worker, intake: Intake, errors: list[BaseException]) -> bool:
        """Read all that a worker has sent; false if it has died."""
        alive = worker.process.is_alive()  # a process that it forked may keep its line open
        while True:
            try:
                if not worker.line.poll():
                    return alive
                news, content = worker.line.recv()
            except (EOFError, OSError):
                return False
            if news == "ready":
                worker.ready = True
            elif news == "error":
                errors.append(raised(*content))
                worker.block, worker.since = None, math.inf
            elif worker.block is not None:
                intake.take(content)
                worker.block = worker.block.part(len(content.entries)) or None
                worker.since = math.inf if worker.block is None else monotonic()

    def _write_off(
        self, worker: _Worker, error: Exception, waiting: deque[Block], intake: Intake
    ) -> None:
        """The call that was under way has failed; the rest of its block goes to another worker."""
        if not worker.ready:
            error.add_note("It died before any call, while it started or loaded fun and args.")
            raise error
        if worker.block is not None:
            part = next(self._job.parts(worker.block))
            intake.take(self._job.lost(part, error))
            if rest := worker.block.part(len(part)):
                waiting.appendleft(rest)


def _wait(lines: list[Any], seconds: float) -> list[Any]:
    """Before Python 3.13, Windows waits for at most 63 handles, so more lines take turns."""
    if len(lines) <= _LINES_A_WAIT:
        return wait(lines, seconds)
    groups = [lines[i : i + _LINES_A_WAIT] for i in range(0, len(lines), _LINES_A_WAIT)]
    deadline = monotonic() + seconds
    while True:
        heard = [line for group in groups for line in wait(group, 0)]
        if heard or monotonic() >= deadline:
            return heard
        sleep(_SECONDS_A_TURN)


def _death(worker: _Worker) -> Any:
    worker.process.join(_SECONDS_TO_EXIT)
    code = worker.process.exitcode
    if code == -signal.SIGTERM:  # if the whole job is being ended, the call is not to blame
        sleep(_SECONDS_FOR_SIGNAL)
    how = f"exit code {code}"
    with suppress(TypeError, ValueError):
        how = f"signal {signal.Signals(-code).name}"
    return TerminatedWorkerError(f"A worker process died with {how}.")
