"""A checkpoint file in the hands of one job: its lock, and saves that may fail."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sskw_opt._core.caution import warn
from sskw_opt._run.storage import container
from sskw_opt._run.storage.container import Archive
from sskw_opt._run.storage.lock import Lock, lock

_FAILURES_TO_WARN = 3  # in a row; one alone is usually another program looking at the file


class Keeper:
    """A full disk costs the checkpoint, not the work. A subclass says what is saved, and when."""

    warning: type[Warning]

    def __init__(self, path: Path) -> None:
        self.path = path
        self.failure = ""
        """Why the last save failed, if it did."""
        self._failures = 0
        self._lock: Lock | None = None
        self._stamp: tuple[int, ...] | None = None
        """Of the file as this object last wrote it; the first entry is its size."""

    def hold(self) -> Lock:
        self._lock = self._lock or lock(self.path)
        return self._lock

    def release(self) -> None:
        self._lock = None

    def _intact_size(self) -> int:
        """The file's size if it may be appended to, and otherwise zero.

        Nothing can be read after an archive that was cut short, or that another job has written.
        """
        if self._stamp is None or self._stamp != self._current_stamp():
            return 0
        return self._stamp[0]

    def _put(self, contents: Archive, append: bool = False) -> None:
        """Save now, or raise OSError."""
        self._stamp = None
        self.hold()
        (container.append if append else container.write)(self.path, contents)
        self._stamp = self._current_stamp()
        self._failures = 0
        self.failure = ""

    def _attempt(self, save: Callable[[], None]) -> None:
        """Try once, and warn if that has kept failing."""
        try:
            save()
        except OSError as error:
            self.failure = str(error)
            self._failures += 1
            if self._failures == _FAILURES_TO_WARN:
                warn(f"The checkpoint is out of date, but the run goes on: {error}", self.warning)

    def _insist(self, save: Callable[[], None]) -> None:
        """Try several times, as no later save may come."""
        for _ in range(_FAILURES_TO_WARN):
            self._attempt(save)
            if not self.failure:
                return

    def _current_stamp(self) -> tuple[int, ...] | None:
        with suppress(OSError):
            status = self.path.stat()
            return status.st_size, status.st_mtime_ns, status.st_ino
        return None
