"""Where the outcomes of workers arrive."""

from collections import deque
from time import monotonic

from sskw_opt._run.calling.job import Outcome
from sskw_opt._run.constraint_names import store
from sskw_opt._run.run import Run

TICK = 0.2
"""Seconds after which one who waits for workers attends to the checkpoint and the bar."""
_SLOW = 0.025  # seconds; quicker calls are not worth a write to the disk each
_SAVES_TIMED = 8  # the quickest of them counts, since a disk stalls now and then


class Intake:
    """Stores each outcome as it comes, in any order."""

    def __init__(self, run: Run) -> None:
        self._run, self.in_time = run, run.in_time
        self._unsaved = self._next_save = 0.0
        self._save_seconds = deque([0.0], maxlen=_SAVES_TIMED)
        self.begin_batch()

    def begin_batch(self) -> None:
        self._error: tuple[int, str] | None = None
        self._earlier_error = bool(self._run.loop.ledger.first_error)
        self.slowest = 0.0
        """The seconds of the batch's slowest call so far."""

    def take(self, outcome: Outcome) -> None:
        loop, (slots, seconds, error) = self._run.loop, outcome.receipt
        # The first in the batch, not the first to arrive, so that timing does not show in a result.
        if error and not self._earlier_error:
            self._error = min(self._error or error, error)
            loop.ledger.first_error = self._error[1]
        for slot, entry in zip(slots, outcome.entries, strict=True):
            store(loop, slot, entry)
        self.slowest, self._unsaved = max(self.slowest, seconds), max(self._unsaved, seconds)

    def attend(self) -> None:
        """Save after any call that took longer than a save does, since the workers go on meanwhile.

        Saving may so take up to half of this process's time, which it would spend waiting.
        """
        run, began = self._run, monotonic()
        slow = self._unsaved >= max(_SLOW, min(self._save_seconds))
        if run.saves and slow and began >= self._next_save:
            run.save()
            seconds = monotonic() - began
            self._save_seconds.append(seconds)
            self._unsaved, self._next_save = 0.0, began + 2 * seconds
        run.attend()
