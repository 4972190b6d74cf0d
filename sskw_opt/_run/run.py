"""A loop together with what attends it: the callback, the progress bar and the checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from scipy.optimize import OptimizeResult

from sskw_opt._core.caution import warn
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.loop import Loop
from sskw_opt._run.result import full_result
from sskw_opt._run.storage.arguments import has_changed, mark_of
from sskw_opt._run.storage.autosave import Autosave
from sskw_opt._run.storage.lock import in_use
from sskw_opt._run.watch import Callback, ProgressBar


class Run:
    """A halt, unlike the status of the loop, is not saved: a resumed run goes on past it."""

    def __init__(
        self,
        loop: Loop,
        callback: Callable[..., Any] | None,
        autosave: Autosave | None,
        progress: bool,
    ) -> None:
        self.loop, self.autosave, self.progress = loop, autosave, progress
        self.given_callback = callback
        self.halt: Status | None = None
        self.callback = None if callback is None else Callback(callback, loop.estimate().nit)
        self.saves = autosave is not None
        self.attended = progress or autosave is not None or loop.clock is not None
        """Whether `attend` or `in_time` has anything to do."""
        self.read_back: int | None = None
        """The evaluations of a run that was over when its checkpoint was opened."""
        self._bar = ProgressBar() if progress else None
        self._other_args = ""
        self._warned = False

    @contextmanager
    def running(self, args: tuple[Any, ...]) -> Iterator[None]:
        """Have the checkpoint to oneself, while calling a function with these further arguments."""
        if self.autosave is None:
            yield
            return
        running = self.autosave.hold().running
        if not running.acquire(blocking=False):
            raise in_use(self.autosave.path)
        try:
            self._compare(args)
            yield
        finally:
            running.release()
            self.autosave.release()

    def advance(self) -> Request | None:
        if self.halt is not None:
            return None
        if self.loop.waiting:
            return self.loop.advance()
        with Shield():
            return self.loop.advance()

    def in_time(self) -> bool:
        return self.loop.clock is None or not self.loop.clock.expired

    def call_back(self) -> None:
        if self.callback is not None and self.callback.stops(self.loop):
            self.halt = Status.CALLBACK

    def attend(self) -> None:
        """Refresh the checkpoint and the bar, if they are due."""
        if self.autosave is not None:
            self.autosave.save_if_due(self.loop)
        self.show()

    def save(self, strict: bool = False) -> None:
        """Bring the checkpoint up to date. Only if `strict` is a failure an OSError."""
        if self.autosave is not None:
            save = self.autosave.write if strict else self.autosave.save
            save(self.loop, whole=self.loop.ledger.status is not None)

    def show(self) -> None:
        if self._bar is not None:
            self._bar.show(self.loop)

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close(self.loop)

    def result(self, status: Status | None = None, loop: Loop | None = None) -> OptimizeResult:
        """Of the run's own loop, or of a preview. With no argument, the last that it gives."""
        last, loop = status is None and loop is None, loop or self.loop
        reasons = (status, self.halt, loop.ledger.status, Status.RUNNING)
        result = full_result(loop, next(each for each in reasons if each is not None), last)
        remarks = [result.message, self._other_args]
        if self.autosave is not None and self.autosave.failure:
            remarks.append(f"The checkpoint is out of date: {self.autosave.failure}.")
        if self.read_back == result.nfev and loop.ledger.status is not None:
            remarks.append(
                "The run in the checkpoint had already finished, and was only read back."
            )
        result.message = " ".join(filter(None, remarks))
        if status is None and not self._warned and (warning := loop.estimate().warning):
            self._warned = True
            warn(warning, RuntimeWarning)
        return result

    def _compare(self, now: tuple[Any, ...]) -> None:
        """A warning and no refusal, since an argument may be a job's number or its folder."""
        before = self.loop.ledger.args
        if before is None:
            self.loop.ledger.args = list(map(mark_of, now))
            return
        pairs = enumerate(zip(before, now, strict=False))
        changed = [f"args[{i}]" for i, (old, new) in pairs if has_changed(new, old)]
        if changed or len(before) != len(now):
            self._other_args = (
                f"The checkpoint was saved for other {', '.join(changed) or 'args'}, so its values "
                "may be those of another function; give each problem its own path."
            )
            warn(self._other_args)
