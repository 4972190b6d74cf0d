"""Keeping a checkpoint fresh while a run goes on."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from sskw_opt._run.caution import warn
from sskw_opt._run.loop import Loop
from sskw_opt._run.storage import container
from sskw_opt._run.storage.checkpoint import archive_of
from sskw_opt._run.storage.lock import Lock, lock

_WORK_PER_SAVE = 20  # so that saving takes about 5% of a run's time at most
_GROWTH_PER_SAVE = 1.25
_SMALL_LOG = 2**18  # bytes; up to here, writing it all again costs no more than the flush to disk
_FAILURES_TO_WARN = 3  # in a row; one alone is usually another program looking at the file


class Autosave:
    """Saves after each slow evaluation, but seldom among fast ones.

    Once the log is large, a save appends the new rows only. The file is written afresh whenever
    that has doubled it, so the cost of a save, on average, does not grow with the log.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.failure = ""
        """Why the last save failed, if it did."""
        self._lock: Lock | None = None
        self._due_time = self._due_nfev = 0.0
        self._failures = self._rows = self._whole_size = self._saved_nfev = 0
        self._stamp: tuple[int, ...] | None = None
        """Of the file as this object last wrote it."""

    def hold(self) -> Lock:
        self._lock = self._lock or lock(self.path)
        return self._lock

    def release(self) -> None:
        self._lock = None

    def write(self, loop: Loop, whole: bool = False) -> None:
        """Save now, or raise OSError."""
        began, log = monotonic(), loop.log
        try:
            self.hold()
            stamp, self._stamp = self._stamp, None
            large = sum(column.nbytes for column in log.columns().values()) > _SMALL_LOG
            ours = large and not whole and stamp is not None and stamp == self._current_stamp()
            if ours and stamp is not None and stamp[0] < 2 * self._whole_size:
                container.append(self.path, archive_of(loop, self._rows))
                self._stamp = self._current_stamp()
            else:
                container.write(self.path, archive_of(loop))
                self._stamp = self._current_stamp()
                self._whole_size = self._stamp[0] if self._stamp else 0
            self._rows, self._failures, self.failure = log.total, 0, ""
            self._saved_nfev = loop.nfev
        finally:
            ended = monotonic()
            self._due_time = ended + _WORK_PER_SAVE * (ended - began)
            self._due_nfev = _GROWTH_PER_SAVE * loop.ledger.nfev + 1

    def save(self, loop: Loop, whole: bool = False) -> None:
        """Save now, as no later save may come; warn if that keeps failing."""
        for _ in range(_FAILURES_TO_WARN):
            self._attempt(loop, whole)
            if not self.failure:
                return

    def save_if_due(self, loop: Loop) -> None:
        if loop.nfev == self._saved_nfev:
            return
        if loop.ledger.nfev >= self._due_nfev or monotonic() >= self._due_time:
            self._attempt(loop, whole=False)

    def _attempt(self, loop: Loop, whole: bool) -> None:
        try:
            self.write(loop, whole)
        except OSError as error:
            self.failure, self._failures = str(error), self._failures + 1
            if self._failures == _FAILURES_TO_WARN:
                warn(f"The checkpoint is out of date, but the run goes on: {error}")

    def _current_stamp(self) -> tuple[int, ...] | None:
        with suppress(OSError):
            status = self.path.stat()
            return status.st_size, status.st_mtime_ns, status.st_ino
        return None


def fingerprint(argument: Any) -> str | None:
    """A digest that is the same in every process; None for what is not plain data."""
    try:
        return hashlib.sha256(json.dumps(_canonical(argument)).encode()).hexdigest()[:16]
    except Exception:  # the user's own objects may do anything when they are looked at
        return None


def _canonical(value: Any) -> Any:
    """Equal for equal data, whether a number is an int or a float and a sequence a list or not."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Mapping):
        return sorted(json.dumps([_canonical(k), _canonical(v)]) for k, v in value.items())
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if type(value).__module__.startswith("pandas"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return _canonical(value.tolist())
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    raise TypeError(type(value))
