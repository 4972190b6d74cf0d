"""The random generators that a function takes along when it is pickled.

A pickle holds some things by value: closures, arguments, attributes. Others it only names:
importable functions, classes and modules, which the receiving process has for itself, together
with their variables. `survey` follows a pickler through the first kind, with no limit on size or
depth, and `survey_named` goes on through the second. Neither changes anything, writes anything,
or runs a pickling method of the user's.
"""

import gc
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_GENERATORS = (np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random)
_LIBRARIES = sys.stdlib_module_names | {
    *("numpy", "scipy", "sklearn", "pandas", "matplotlib", "sskw_opt"),
    *("joblib", "dask", "distributed", "numba", "torch", "jax", "tensorflow"),
}
"""Their code is not read for module variables, which hold no noise of the user's."""


def survey(root: Any) -> tuple[list[Any], list[Any]]:
    """The generators that a pickle of `root` holds, and the objects that it only names."""
    walk = _Walk(into_names=False)
    walk.follow(root)
    return walk.generators, walk.named


def survey_named(named: list[Any]) -> list[Any]:
    """The two global generators, and those in the module variables that named objects use."""
    draws: Any = np.random.normal, random.random
    walk = _Walk(into_names=True)
    walk.follow([draw.__self__ for draw in draws])
    walk.follow(named)
    return walk.generators


class _Walk(pickle.Pickler):
    """Pickles into the void. Plain data passes at C speed, and each other object is seen once."""

    def __init__(self, into_names: bool) -> None:
        super().__init__(SimpleNamespace(write=lambda data: None), protocol=5)
        self._into_names = into_names
        self._waiting: list[Any] = []
        self.generators: list[Any] = []
        self.named: list[Any] = []

    def reducer_override(self, item: Any) -> Any:
        """Set the object aside, so that neither its depth nor its failure to pickle matters."""
        if item is int:
            return NotImplemented
        self._waiting.append(item)
        return int, ()

    def follow(self, root: Any) -> None:
        parts = [root]
        while parts:
            for part in parts:
                with suppress(RuntimeError):  # nested too deeply, or changed by another thread
                    self.dump(part)
            items, self._waiting = self._waiting, []
            parts = [self._visit(item) for item in items]

    def _visit(self, item: Any) -> list[Any]:
        kind = type(item)  # isinstance would ask a proxy for its __class__
        if issubclass(kind, _GENERATORS):
            self.generators.append(item)
        if not self._into_names and _is_named(item):
            self.named.append(item)
            return []
        if kind is FunctionType:
            return list(_function_parts(item))
        if issubclass(kind, type):
            return [] if _is_library(item.__module__) else [*vars(item).values(), *item.__bases__]
        if issubclass(kind, np.ndarray):
            return np.ndarray.tolist(item) if item.dtype.hasobject else []
        if issubclass(kind, ModuleType | CodeType | np.generic):
            return []
        if issubclass(kind, np.random.Generator):  # numpy 1 pickles only their states
            return [item.bit_generator]
        if issubclass(kind, np.random.BitGenerator):
            return [item.seed_seq]
        return [] if issubclass(kind, _GENERATORS) else _object_parts(item)


def _object_parts(item: Any) -> list[Any]:
    """A logger, a client or the like pickles as a mere name, and so leads nowhere."""
    kind = type(item)
    if kind.__module__ != "builtins" and _is_library(kind.__module__):
        with suppress(Exception):
            reduced = item.__reduce_ex__(5)
            if not isinstance(reduced, str):
                return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
    return gc.get_referents(item)


def _is_named(item: Any) -> bool:
    if not issubclass(type(item), FunctionType | type) and not _is_cached_function(item):
        return False
    try:
        module = sys.modules[item.__module__]
        return reduce(getattr, item.__qualname__.split("."), module) is item
    except (KeyError, AttributeError):
        return False


def _is_cached_function(item: Any) -> bool:
    return type(item).__module__ == "functools" and hasattr(item, "cache_clear")


def _function_parts(function: FunctionType) -> Iterator[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # an empty cell
            values.append(cell.cell_contents)
    yield values, function.__defaults__, function.__kwdefaults__, vars(function)
    if not _is_library(function.__module__):
        names = list(dict.fromkeys(_names(function.__code__)))
        variables = [function.__globals__.get(name) for name in names]
        imported = [sys.modules.get(name) for name in names]
        yield variables, list(_attributes([*values, *variables, *imported], names, set()))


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
