"""The modes that the user has set for this thread and process, taken along to the workers."""

import decimal
import pickle
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from contextvars import Context
from functools import partial
from typing import Any

import numpy as np

Mode = Callable[[], AbstractContextManager[Any]]


def thread_modes() -> list[Mode]:
    """Only those that a new thread lacks, so that a pool keeps what its initializer has set."""
    with ThreadPoolExecutor(1) as thread:  # from Python 3.14, it may inherit our context
        usual = thread.submit(Context().run, _thread_settings).result()
    modes: list[Mode] = []
    for enter, settings in _thread_settings().items():
        if changed := {k: v for k, v in settings.items() if v != usual[enter].get(k)}:
            modes.append(partial(enter, **changed))
    return modes


def _thread_settings() -> dict[Any, dict[str, Any]]:
    context = decimal.getcontext()
    settings: dict[Any, dict[str, Any]] = {
        # The handler that these two need may not pickle.
        np.errstate: {k: v for k, v in np.geterr().items() if v not in ("call", "log")},
        decimal.localcontext: {"prec": context.prec, "rounding": context.rounding},
    }
    if sklearn := sys.modules.get("sklearn"):
        settings[sklearn.config_context] = sklearn.get_config()
    return settings


class ProcessModes:
    """For a process of the run's own; in any other, they would affect other tasks."""

    def __init__(self) -> None:
        self._depth = sys.getrecursionlimit()
        self._filters: list[bytes] = []
        for each in warnings.filters:
            with suppress(Exception):  # a local class
                self._filters.append(pickle.dumps(each))

    def adopt(self) -> None:
        sys.setrecursionlimit(self._depth)
        filters: Any = []
        for each in self._filters:
            with suppress(Exception):  # a class of the script, or of a module that is not here
                filters.append(pickle.loads(each))
        warnings.resetwarnings()
        warnings.filters[:] = filters  # type: ignore[index]
