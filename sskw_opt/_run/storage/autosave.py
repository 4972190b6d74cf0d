"""Keeping a checkpoint fresh while a run goes on."""

from pathlib import Path
from time import monotonic

from scipy.optimize import OptimizeWarning

from sskw_opt._run.loop import Loop
from sskw_opt._run.storage.checkpoint import archive_of
from sskw_opt._run.storage.keeper import Keeper

_WORK_PER_SAVE = 20  # so that saving takes about 5% of a run's time at most
_GROWTH_PER_SAVE = 1.25
_SMALL_LOG = 2**18  # bytes; up to here, writing it all again costs no more than the flush to disk


class Autosave(Keeper):
    """Saves after each slow evaluation, but seldom among fast ones.

    Once the log is large, a save appends the new rows only. The file is written afresh whenever
    that has doubled it, so the cost of a save, on average, does not grow with the log.
    """

    warning = OptimizeWarning

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._due_time = 0.0
        self._due_nfev = 0.0
        self._rows = 0
        self._whole_size = 0
        self._saved_nfev = 0

    def write(self, loop: Loop, whole: bool = False) -> None:
        """Save now, or raise OSError."""
        began = monotonic()
        try:
            large = sum(column.nbytes for column in loop.log.columns().values()) > _SMALL_LOG
            if large and not whole and 0 < self._intact_size() < 2 * self._whole_size:
                self._put(archive_of(loop, self._rows), append=True)
            else:
                self._put(archive_of(loop))
                self._whole_size = self._intact_size()
            self._rows = loop.log.total
            self._saved_nfev = loop.nfev
        finally:
            ended = monotonic()
            self._due_time = ended + _WORK_PER_SAVE * (ended - began)
            self._due_nfev = _GROWTH_PER_SAVE * loop.ledger.nfev + 1

    def save(self, loop: Loop, whole: bool = False) -> None:
        """Save now; warn if that keeps failing."""
        self._insist(lambda: self.write(loop, whole))

    def save_if_due(self, loop: Loop) -> None:
        if loop.nfev == self._saved_nfev:
            return
        if loop.ledger.nfev >= self._due_nfev or monotonic() >= self._due_time:
            self._attempt(lambda: self.write(loop))
