"""The life of a worker process.

It gets ("job", parcel) and ("block", block). It sends ("ready", None) once it has started and
whenever it has loaded a job, ("outcome", outcome) after each call, and ("error", ...) for an
exception. It ends when its line is closed.
"""

import faulthandler
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import Any

import cloudpickle
import joblib

from sskw_opt._run.calling.job import failure
from sskw_opt._run.calling.modes import ProcessModes
from sskw_opt._run.calling.parcel import unpack


class WorkerTraceback(Exception):
    """Shows, as the cause of an exception, where in the worker it was raised."""


def serve(line: Any, lifeline: Any, one_of_many: bool, modes: ProcessModes) -> None:
    _die_with_parent(lifeline)
    if one_of_many:  # as in joblib's workers, an n_jobs within fun then starts no processes
        joblib.parallel_config(backend="threading")
    with suppress(Exception):  # there may be no stderr
        faulthandler.enable()
    line.send(("ready", None))
    while True:
        try:
            order, content = line.recv()
        except (EOFError, OSError):
            return
        try:
            if order == "job":
                job = unpack(line, *content)
                modes.adopt()  # only now, since the user's imports may have come before them
                line.send(("ready", None))
                continue
            for part in job.parts(content):
                try:
                    outcome = job.call(part)
                except SystemExit as error:  # it would have ended the worker
                    if not job.skips_errors(part):
                        raise
                    outcome = failure(part, repr(error))
                _flush()
                line.send(("outcome", outcome))
        except BaseException as error:
            _flush()
            line.send(("error", _packed(error)))


def raised(pickled: bytes, summary: str, trace: str) -> BaseException:
    """The exception that a worker sent, or a stand-in for one that did not survive pickling."""
    try:
        error = pickle.loads(pickled)
    except Exception:
        error = RuntimeError(f"A worker raised {summary}, which cannot be pickled.")
    error.__cause__ = WorkerTraceback(f"\n{trace}")
    return error


def _packed(error: BaseException) -> tuple[bytes, str, str]:
    pickled = b""
    with suppress(Exception):
        pickled = cloudpickle.dumps(error)
    return pickled, repr(error), "".join(traceback.format_exception(error))


def _flush() -> None:
    """What the function has printed would be lost if the worker were killed."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def _die_with_parent(lifeline: Any) -> None:
    """Nothing is ever sent on the lifeline; it closes when the parent ends, however it ends.

    The worker leads a process group, so that the programs that it starts are killed with it.
    """
    if sys.platform != "win32":
        os.setsid()
    if sys.platform == "linux":  # the kernel does it, even while a call holds the interpreter lock
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
            fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        if sys.platform != "win32":
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
