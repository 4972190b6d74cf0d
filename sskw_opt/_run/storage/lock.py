"""One checkpoint, one running job.

The lock is the operating system's, on a hidden file beside the checkpoint, so it ends with the
process. It is a `flock`, since a POSIX record lock ends as soon as the process closes any other
descriptor of the file, as a backup of the folder does. A forked worker inherits a `flock` and would
keep it after its job has been killed, so the worker closes its descriptor at once.
"""

import errno
import os
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path

from sskw_opt._run.storage.container import saving

if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int) -> None:
        os.lseek(descriptor, 2**30, os.SEEK_SET)  # a locked byte cannot be read, even by a backup
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _try_lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
_held: "weakref.WeakValueDictionary[tuple[int, Path], Lock]" = weakref.WeakValueDictionary()
_turn = threading.RLock()


class Lock:
    """Shared by the Optimizers of one process, and held until the last of them lets go of it."""

    def __init__(self, path: Path) -> None:
        self.running = threading.Lock()
        """Held besides by a run that calls the function itself, and shares the file with none."""
        file = path.with_name(f".{path.name}.lock")
        with saving(path):
            descriptor = _acquire(file)
        if descriptor is None:
            raise in_use(path)
        self.release = weakref.finalize(self, _release, descriptor, file, os.getpid())


def lock(path: Path) -> Lock:
    key = os.getpid(), path.resolve()
    with _turn:
        held = _held[key] = _held.get(key) or Lock(key[1])
    if held.running.locked():
        raise in_use(path)
    return held


def in_use(path: Path) -> RuntimeError:
    return RuntimeError(
        f"The checkpoint {str(path)!r} is in use by another job that is still running; give each "
        "job its own path, or wait until that one has ended or closed its Optimizer. "
        "Optimizer.load reads it without a lock."
    )


def _acquire(file: Path) -> int | None:
    while True:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _try_lock(descriptor)
        except OSError as error:
            if error.errno not in _TAKEN:  # a file system without locks: go on as without one
                return descriptor
            os.close(descriptor)
            return None
        with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)


def _release(descriptor: int, file: Path, owner: int) -> None:
    with _turn:
        if os.getpid() == owner:
            with suppress(OSError):  # Windows removes no open file; one that stays does no harm
                file.unlink()
        os.close(descriptor)


def _leave_to_parent() -> None:
    _turn.release()
    for held in list(_held.values()):
        held.release()


if sys.platform != "win32":
    os.register_at_fork(
        before=_turn.acquire, after_in_parent=_turn.release, after_in_child=_leave_to_parent
    )
