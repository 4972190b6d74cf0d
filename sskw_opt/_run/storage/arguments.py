"""Digests of the function's further arguments, by which a resumed run notices other data.

Unlike `fingerprint`, whose stored values may never change, these take in a table's labels, and no
cell or entry of another type hides the rest.
"""

import dataclasses
import datetime
import numbers
import uuid
from collections.abc import Mapping, Set
from enum import Enum
from typing import Any

import numpy as np
from scipy import sparse

from sskw_opt._run.storage.digest import fingerprint

_PREFIX = "2:"  # release 0.2.0 stored the bare `fingerprint`
_OTHER = ["an object"]


def mark_of(argument: Any) -> str | None:
    """None for what is not data."""
    try:
        mark = fingerprint(data) if (data := _data(argument)) is not _OTHER else None
    except Exception:  # the user's own objects may do anything when they are looked at
        return None
    return mark and _PREFIX + mark


def has_changed(argument: Any, stored: str | None) -> bool:
    if stored is None:
        return False
    return (mark_of if stored.startswith(_PREFIX) else fingerprint)(argument) not in (None, stored)


def _data(value: Any) -> Any:
    """The value in types that `fingerprint` knows."""
    if value is None or isinstance(value, int | float | str | datetime.date):
        return value
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, Mapping):
        return _unordered(value.items())
    if isinstance(value, Set):
        return _unordered(value)
    if isinstance(value, list | tuple):
        return [_data(item) for item in value]
    if isinstance(value, np.ma.MaskedArray):
        return _data([value.compressed(), np.ma.getmaskarray(value)])
    if isinstance(value, np.ndarray):
        if value.dtype.names:  # by field, since the gaps between them hold anything
            return _data({name: value[name] for name in value.dtype.names})
        return _data(value.tolist()) if value.dtype.kind in "OT" else value
    if isinstance(value, bytes | bytearray):
        return np.frombuffer(value, np.uint8)
    if sparse.issparse(value):
        matrix = value.tocsr().sorted_indices()
        return [matrix.shape, matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)]
    if library in ("pandas", "polars") and hasattr(value, "to_numpy") and hasattr(value, "__len__"):
        labels = value.axes if hasattr(value, "iloc") else getattr(value, "columns", None)
        return _data([labels, value.to_numpy()])
    if dataclasses.is_dataclass(type(value)) and value.__dataclass_params__.frozen:
        return _data({each.name: getattr(value, each.name) for each in dataclasses.fields(value)})
    if fingerprint(value) is not None:
        return value
    is_cell = library == "pandas" and type(value).__name__ in ("NAType", "Period", "Interval")
    return str(value) if is_cell or isinstance(value, numbers.Number | Enum | uuid.UUID) else _OTHER


def _unordered(items: Any) -> list[str]:
    return sorted(str(fingerprint(_data(item))) for item in items)
