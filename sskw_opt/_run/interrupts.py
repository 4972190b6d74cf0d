"""Ctrl-C and SIGTERM that never strike in the middle of an update."""

import os
import signal
import threading
from types import FrameType
from typing import Any

_USUAL: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_TERMINATED = 128 + signal.SIGTERM  # the exit status that a shell gives such a process


class Shield:
    """While `up`, holds a first Ctrl-C back until `lower`; a second one strikes at once.

    With `sigterm`, that signal is held back too, and then raises SystemExit, so that the run can
    be saved on the way out. Schedulers often send it twice, so a second one does nothing.

    It is up on entry and lowered on exit. It leaves alone a program that has its own handler.
    """

    def __init__(self, sigterm: bool = False) -> None:
        self.up = True
        self._held = self._terminated = False
        self._signals = list(_USUAL) if sigterm else [signal.SIGINT]

    def lower(self) -> None:
        self.up = False
        if self._terminated:  # again and again, should the user's function swallow it
            raise SystemExit(_TERMINATED)
        if self._held:
            self._held = False
            raise KeyboardInterrupt

    def __enter__(self) -> "Shield":
        main, self._process = threading.current_thread() is threading.main_thread(), os.getpid()
        self._signals = [s for s in self._signals if main and signal.getsignal(s) is _USUAL[s]]
        for number in self._signals:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        for number in self._signals:
            if signal.getsignal(number) == self._handle:
                signal.signal(number, _USUAL[number])
        if kind is None or (self._terminated and kind is not SystemExit):
            self.lower()

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            if self._held or not self.up:
                raise KeyboardInterrupt
            self._held = True
        elif os.getpid() != self._process:  # a fork, made by the user's function, has no run
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        elif not self._terminated:
            self._terminated = True
            if not self.up:
                self.lower()
