"""A loop together with what attends it: the callback, the progress bar and the checkpoint."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._run.checkpoint import Autosave
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.loop import Loop
from sskw_opt._run.result import full_result
from sskw_opt._run.watch import Callback, ProgressBar


class Run:
    """A halt, unlike the status of the loop, is not saved: a resumed run goes on past it."""

    def __init__(
        self,
        loop: Loop,
        callback: Callable[..., Any] | None,
        checkpoint: Path | None,
        progress: bool,
    ) -> None:
        self.loop = loop
        self.halt: Status | None = None
        self.callback = None if callback is None else Callback(callback, loop.estimate().nit)
        self._bar = ProgressBar() if progress else None
        self._autosave = None if checkpoint is None else Autosave(checkpoint)
        self.attended = progress or checkpoint is not None or loop.clock is not None
        """Whether `attend` or `in_time` has anything to do."""
        self.save()  # so that a bad path shows before the first evaluation

    def advance(self) -> Request | None:
        if self.halt is not None:
            return None
        if self.loop.waiting:
            return self.loop.ledger.request
        with Shield():
            return self.loop.advance()

    def in_time(self) -> bool:
        return self.loop.clock is None or not self.loop.clock.expired

    def call_back(self) -> None:
        if self.callback is not None and self.callback.stops(self.loop):
            self.halt = Status.CALLBACK

    def attend(self) -> None:
        """Refresh the checkpoint and the bar, if they are due."""
        if self._autosave is not None:
            self._autosave.save_if_due(self.loop)
        self.show()

    def save(self) -> None:
        if self._autosave is not None:
            self._autosave.save(self.loop)

    def show(self) -> None:
        if self._bar is not None:
            self._bar.show(self.loop)

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close(self.loop)

    def result(self, status: Status | None = None) -> OptimizeResult:
        reasons = (status, self.halt, self.loop.ledger.status, Status.RUNNING)
        return full_result(self.loop, next(each for each in reasons if each is not None))
