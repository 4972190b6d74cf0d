"""Where the outcomes of a batch arrive."""

from sskw_opt._run.calling.job import Outcome
from sskw_opt._run.run import Run

TICK = 0.2
"""Seconds after which one who waits for workers attends to the checkpoint and the bar."""


class Intake:
    """Stores each outcome as it comes, in any order."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.attend, self.in_time = run.attend, run.in_time
        self._error: tuple[int, str] | None = None
        self._earlier_error = bool(run.loop.ledger.first_error)
        self.slowest = 0.0
        """The seconds of the slowest call so far."""

    def take(self, outcome: Outcome) -> None:
        loop, (slots, seconds, error) = self._run.loop, outcome.receipt
        # The first in the batch, not the first to arrive, so that timing does not show in a result.
        if error and not self._earlier_error:
            self._error = min(self._error or error, error)
            loop.ledger.first_error = self._error[1]
        for slot, entry in zip(slots, outcome.entries, strict=True):
            loop.store(slot, entry)
        self.slowest = max(self.slowest, seconds)
