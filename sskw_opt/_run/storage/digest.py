"""Digests of plain data, by which a checkpoint knows what it was made for.

They are the same in every process, and stored files hold them, so none may ever change. A hash of
the pickle would not do: it varies with a DataFrame's inner layout and the versions of libraries.
"""

import datetime
import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

_CHUNK = 2**20  # numbers copied at a time


def digest(data: Any) -> str:
    """Raises TypeError for what is not plain data."""
    return hashlib.sha256(json.dumps(_canonical(data)).encode()).hexdigest()[:16]


def fingerprint(value: Any) -> str | None:
    """The digest, or None for what is not plain data."""
    try:
        return digest(value)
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
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Mapping):
        return sorted(json.dumps([_canonical(k), _canonical(v)]) for k, v in value.items())
    if isinstance(value, range):
        return ["range", value.start, value.stop, value.step]
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if type(value).__module__.startswith("pandas"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return _canonical(value.tolist())
        return [value.shape, _hash_of(np.asarray(value))]
    raise TypeError(type(value))


def _hash_of(array: Any) -> str:
    """Of the entries row by row, whatever their order in memory."""
    hashed = hashlib.sha256()
    rows = np.atleast_1d(array)
    step = max(_CHUNK // max(rows[:1].size, 1), 1)
    for first in range(0, len(rows), step):
        hashed.update(rows[first : first + step].tobytes())
    return hashed.hexdigest()
