"""The random generators that a function can draw from.

This follows the references that the garbage collector sees, with no limit on size or depth. It
changes nothing and runs none of the user's code. To take all of ``gc.get_objects()`` would be
shorter, but a worker of a cluster runs other tasks too, whose generators must be left alone.
"""

import gc
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_GENERATORS = (np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random)
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "sklearn", "pandas", "matplotlib", "sskw_opt"),
    *("joblib", "dask", "distributed", "numba", "torch", "jax", "tensorflow"),
}
"""Their code is not read for module variables, which hold no noise of the user's."""
_CachedFunction = type(cache(len))
_CONTAINERS = {list, tuple, dict, set}  # opened in bulk, for speed
_PLAIN = {int, float, bool, str, bytes, type(None), np.float64}


def generators_in(root: Any, imported: list[Any] | None = None) -> list[Any]:
    """Given a list, stop at what belongs to a module rather than to `root`, and put it there."""
    found, waiting = [], [root]
    seen: dict[int, Any] = {}  # the objects are kept, so that their ids stay theirs
    while waiting:
        new = {id(x): x for x in waiting if type(x) not in _PLAIN and id(x) not in seen}
        seen |= new
        waiting = gc.get_referents(*(x for x in new.values() if type(x) in _CONTAINERS))
        for item in (x for x in new.values() if type(x) not in _CONTAINERS):
            if issubclass(type(item), _GENERATORS):  # isinstance would ask a proxy for its class
                found.append(item)
            elif imported is not None and _is_importable(item):
                imported.append(item)
            else:
                waiting += _parts(item, waiting if imported is None else imported)
    return found


def _parts(item: Any, imported: list[Any]) -> list[Any]:
    """What the item refers to. The variables that it reads from other modules go to `imported`."""
    kind = type(item)
    if kind is FunctionType:
        values = gc.get_referents(*item.__closure__ or ())
        if not _is_library(item.__module__):
            names = list(dict.fromkeys(_names(item.__code__)))
            values += map(item.__globals__.get, names)
            imported += _attributes([*values, *map(sys.modules.get, names)], names, set())
        return [*values, item.__defaults__, item.__kwdefaults__, vars(item)]
    if issubclass(kind, type):
        return [] if _is_library(item.__module__) else [*vars(item).values(), *item.__bases__]
    if issubclass(kind, np.ndarray):
        return [np.ndarray.tolist(item)] if item.dtype.hasobject else []
    if issubclass(kind, np.random.Generator):
        return [item.bit_generator]
    if issubclass(kind, ModuleType | CodeType | np.generic):
        return []
    if kind.__module__ != "builtins" and _is_library(kind.__module__):
        with suppress(Exception):  # a logger or a client pickles as a name, and so leads nowhere
            reduced = item.__reduce_ex__(5)
            if not isinstance(reduced, str):
                return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
    return gc.get_referents(item)


def _is_importable(item: Any) -> bool:
    if not issubclass(type(item), (FunctionType, type, _CachedFunction)):
        return False
    try:
        module = sys.modules[item.__module__]
        return reduce(getattr, item.__qualname__.split("."), module) is item
    except (KeyError, AttributeError):
        return False


def _attributes(values: list[Any], names: list[str], seen: set[int]) -> Iterator[Any]:
    """What code with these names may read from the user's modules, as in ``model.noise.rng``."""
    for module in values:
        if type(module) is ModuleType and id(module) not in seen:
            seen.add(id(module))
            if not _is_library(module.__name__):
                found = [vars(module).get(name) for name in names]
                yield from (*found, *_attributes(found, names, seen))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
