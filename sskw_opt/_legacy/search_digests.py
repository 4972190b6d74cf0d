"""How release 0.2.0 recognised a search's checkpoint (layout 1). None of this may change."""

import functools
import hashlib
import types
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse

from sskw_opt._core.categories import text

_DEEPEST = 40  # objects within objects; a nested pipeline takes five levels for each of its own
_NO_EFFECT = {"n_jobs", "nthread", "num_threads", "thread_count", "memory", "verbose", "verbosity"}
_CHUNK = 2**20  # numbers copied at a time


def changes_to_search(digests: Mapping[str, str], parts: Mapping[str, Any]) -> list[str]:
    """The words for each way in which a search with these parts differs from the saved one."""
    now = {
        "other data": (*parts["data"], parts["params"]),
        "another space (param_distributions or start)": parts["space"],
        "another estimator": parts["estimator"],
        "other splits (cv)": parts["splits"],
        "other scores (scoring or return_train_score)": parts["scores"],
        "another method (or its settings, or racing)": parts["method"],
    }
    return [name for name, part in now.items() if digests.get(name) != _digest(part)]


def _digest(value: Any) -> str:
    hashed = hashlib.sha256()
    for part in _parts(value, _DEEPEST):
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        hashed.update(b"%d:%b" % (len(data), data))
    return hashed.hexdigest()


def _parts(value: Any, depth: int) -> Iterator[str | bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | range):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape}"
        rows = np.atleast_1d(value)
        step = max(_CHUNK // max(rows[:1].size, 1), 1)
        yield from (rows[first : first + step].tobytes() for first in range(0, len(rows), step))
    elif isinstance(value, type | types.ModuleType):
        yield value.__name__
    elif depth:
        contents = _contents(value)
        yield f"{len(contents)} items"
        for item in contents:
            yield from _parts(item, depth - 1)


def _contents(value: Any) -> Any:
    """What makes an object what it is."""
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, np.ndarray):
        return value.shape, value.ravel().tolist()
    if sparse.issparse(value):
        matrix = value.tocsr().sorted_indices()
        return matrix.shape, matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int)
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: text(item[0]))
    if isinstance(value, Set):
        return sorted(map(_digest, value))
    if hasattr(value, "get_params"):
        params = value.get_params(deep=False)
        return type(value), {name: params[name] for name in params.keys() - _NO_EFFECT}
    if hasattr(value, "iloc") and value.ndim == 2:  # by column, since their types may differ
        return list(value.items())
    if hasattr(value, "__array__"):
        return (np.asarray(value),)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, np.random.RandomState):
        return value.get_state()
    if hasattr(value, "__name__"):  # a function, whose code may well be mended between runs
        return (text(value),)
    if hasattr(value, "_score_func"):  # a scorer, whose other attributes vary with the version
        return value._score_func, value._sign, value._kwargs
    return type(value), text(value)  # not its attributes, in which it may count its calls
