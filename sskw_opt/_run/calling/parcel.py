"""A job, pickled once for all the worker processes of a run."""

import hashlib
import io
import mmap
import os
import pickle
import tempfile
from multiprocessing import reduction
from typing import Any

import cloudpickle
import numpy as np

from sskw_opt._run.calling.job import Job

_SHARED_BYTES = 2**20  # as in joblib, arrays from this size on are shared rather than copied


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

    def send(self, line: Any, pid: int) -> None:
        if self._arrays and self._file is None:
            self._write()
        line.send(("job", (self._pickle, self._places)))
        if self._places:
            reduction.send_handle(line, self._file.fileno(), pid)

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
    """Sends an array that lies in a ``numpy.memmap`` as its place in that file, as joblib does."""

    def reducer_override(self, item: Any) -> Any:
        whole = item
        while type(whole) in (np.ndarray, np.memmap) and isinstance(whole.base, np.ndarray):
            whole = whole.base
        if type(whole) is not np.memmap or not os.path.exists(whole.filename or ""):
            return super().reducer_override(item)
        mode = "r+" if whole.mode == "w+" else whole.mode
        file = whole.filename, np.uint8, mode, whole.offset, whole.nbytes
        start = item.ctypes.data - whole.ctypes.data
        return _mapped, (file, type(item), item.shape, item.dtype, start, item.strides)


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
    with open(reduction.recv_handle(line), "rb") as file:
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(pickled, buffers=[memory[start:stop] for start, stop in places])
