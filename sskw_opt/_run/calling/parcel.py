"""A job, pickled once for all the worker processes of a run."""

import hashlib
import io
import mmap
import os
import pickle
import socket
import tempfile
from multiprocessing import reduction
from types import FunctionType
from typing import Any, ForwardRef

import cloudpickle
import numpy as np

from sskw_opt._run.calling.job import Job

_SHARED_BYTES = 2**20  # as in joblib, arrays from this size on are shared rather than copied
_BYTES_SAMPLED = 256


class Parcel:
    """Large arrays go into a nameless file, which each worker maps into memory, copy on write."""

    def __init__(self, job: Job) -> None:
        self._arrays: list[memoryview] = []
        self._file: Any = None
        self._places: list[tuple[int, int]] = []
        stream = io.BytesIO()
        try:
            _Pickler(stream, protocol=5, buffer_callback=self._stays_inside).dump(job)
        except Exception as error:
            raise pickle.PicklingError(
                f"With workers or timeout, fun and args are sent to another process, but they "
                f"cannot be pickled: {error}. Open files, locks and connections inside fun; or "
                "keep it in this process, with workers=map or a ThreadPoolExecutor's map."
            ) from error
        self._pickle = stream.getvalue()

    def digest(self) -> bytes:
        digest = hashlib.sha256(self._pickle)
        for array in self._arrays:
            digest.update(array)
        return digest.digest()

    def send(self, line: Any) -> None:
        if self._arrays and self._file is None:
            self._write()
        line.send(("job", (self._pickle, self._places)))
        if self._places:
            with _socket_of(line) as channel:
                reduction.sendfds(channel, [self._file.fileno()])

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _stays_inside(self, buffer: pickle.PickleBuffer) -> bool:
        if os.name != "posix" or buffer.raw().nbytes < _SHARED_BYTES:
            return True
        self._arrays.append(buffer.raw())
        return False

    def _write(self) -> None:
        self._file = tempfile.TemporaryFile(dir=os.environ.get("JOBLIB_TEMP_FOLDER"))  # noqa: SIM115
        for array in self._arrays:
            start = self._file.seek(-self._file.tell() % mmap.PAGESIZE, os.SEEK_CUR)
            self._places.append((start, start + self._file.write(array)))
        self._file.flush()


class _Pickler(cloudpickle.Pickler):
    """Leaves out what annotations cannot resolve, and sends a ``numpy.memmap`` as its file."""

    def reducer_override(self, item: Any) -> Any:
        if type(item) is ForwardRef:  # from Python 3.14, it holds all the variables of its module
            return ForwardRef, (item.__forward_arg__,)
        if type(item) is FunctionType:
            try:
                return super().reducer_override(item)
            except (NameError, AttributeError):  # from Python 3.14, this evaluates its annotations
                return super().reducer_override(_unannotated(item))
        whole = item
        while type(whole) in (np.ndarray, np.memmap) and isinstance(whole.base, np.ndarray):
            whole = whole.base
        if type(whole) is not np.memmap or not _equals_its_file(whole):
            return super().reducer_override(item)
        mode = "r+" if whole.mode == "w+" else whole.mode
        file = whole.filename, np.uint8, mode, whole.offset, whole.nbytes
        start = item.ctypes.data - whole.ctypes.data
        return _mapped, (file, type(item), item.shape, item.dtype, start, item.strides)


def _unannotated(function: FunctionType) -> FunctionType:
    bare = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    for name in ("name", "qualname", "module", "doc", "defaults", "kwdefaults", "dict"):
        setattr(bare, f"__{name}__", getattr(function, f"__{name}__"))
    return bare


def _equals_its_file(whole: Any) -> bool:
    """A map that is copy on write may differ anywhere; any other, if its file was replaced."""
    try:
        stored = np.memmap(whole.filename or "", np.uint8, "r", whole.offset, whole.nbytes)
    except (OSError, ValueError):
        return False
    held = np.ndarray(whole.nbytes, np.uint8, whole.ravel("K"))
    if whole.mode != "c" and len(held) > _SHARED_BYTES:
        places = np.random.default_rng(0).integers(len(held), size=_BYTES_SAMPLED)
        return np.array_equal(held[places], stored[places])
    chunks = (slice(i, i + _SHARED_BYTES) for i in range(0, len(held), _SHARED_BYTES))
    return all(np.array_equal(held[chunk], stored[chunk]) for chunk in chunks)


def _socket_of(line: Any) -> socket.socket:
    """After ``socket.setdefaulttimeout``, a new socket would leave the line non-blocking."""
    channel = socket.socket(fileno=os.dup(line.fileno()))
    channel.setblocking(True)
    return channel


def _mapped(file: Any, kind: Any, shape: Any, dtype: Any, start: int, strides: Any) -> Any:
    whole = np.memmap(*file)
    array = np.ndarray.__new__(kind, shape, dtype, whole, start, strides)
    if kind is np.memmap:
        array.__array_finalize__(whole)  # which lets it flush
    return array


def unpack(line: Any, pickled: bytes, places: list[tuple[int, int]]) -> Job:
    """The worker's side of `Parcel.send`."""
    if not places:
        return pickle.loads(pickled)
    with _socket_of(line) as channel, open(reduction.recvfds(channel, 1)[0], "rb") as file:
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(pickled, buffers=[memory[start:stop] for start, stop in places])
