"""Ctrl-C that never strikes in the middle of an update."""

import signal
import threading
from types import FrameType


class Shield:
    """While `up`, holds a first Ctrl-C back until `lower`; a second one strikes at once.

    It is up on entry and lowered on exit. It leaves alone a program that has its own handler.
    """

    def __init__(self) -> None:
        self.up = True
        self._held = False
        self._installed = False

    def lower(self) -> None:
        self.up = False
        if self._held:
            self._held = False
            raise KeyboardInterrupt

    def __enter__(self) -> "Shield":
        self._installed = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._installed:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if self._installed and signal.getsignal(signal.SIGINT) == self._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if kind is None:
            self.lower()

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._held or not self.up:
            raise KeyboardInterrupt
        self._held = True
