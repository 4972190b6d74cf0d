"""Fresh noise for the copies of a random generator that parallel workers get.

A function sent to another process takes along copies of the generators that it uses, all in the
same state, so that every worker draws the same noise, and again in every batch. A worker therefore
looks for such copies and reseeds them before it calls the function.
"""

import gc
import os
import random
import sys
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice, repeat
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_SOURCES = (np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random)
_ATOMS = (int, float, complex, str, bytes, type(None), np.generic, ModuleType, CodeType)
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "sklearn", "pandas", "joblib", "torch"}
_MOST_OBJECTS = 20_000  # the search is breadth first, so this cuts off only what is far away
_MOST_ITEMS = 1000  # of one container


class Originals:
    """What a worker must know of the generators in the process that started the run."""

    def __init__(self, root: Any) -> None:
        generators = _generators(root)
        self._process = os.getpid()
        self._ids = {id(generator) for generator in generators}
        # Noise from a generator that the user seeded differently must stay different.
        self._marks = [zlib.crc32(repr(_state(generator)).encode()) for generator in generators]

    def copies_in(self, root: Any) -> "Copies":
        """Threads share the user's own generators, which need no reseeding and get none."""
        at_home = os.getpid() == self._process
        marks = chain(self._marks, repeat(0))
        return Copies(
            [
                (generator, mark)
                for generator, mark in zip(_generators(root), marks, strict=False)
                if not (at_home and id(generator) in self._ids)
            ]
        )


@dataclass(frozen=True)
class Copies:
    """Generators in a worker, each with a mark of its original's state."""

    generators: list[tuple[Any, int]]

    def reseed(self, key: int, evaluation: int) -> None:
        """Give each generator a stream of its own, for this evaluation of this run."""
        for place, (generator, mark) in enumerate(self.generators):
            _reseed(generator, np.random.SeedSequence((key, evaluation, place, mark)))


def _reseed(generator: Any, fresh: np.random.SeedSequence) -> None:
    words = fresh.generate_state(4)
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(fresh).state
    elif isinstance(generator, np.random.SeedSequence):  # only its children must differ
        state: Any = {**generator.state, "n_children_spawned": int(words[0] >> 1)}
        np.random.SeedSequence.__init__(generator, **state)
    elif isinstance(generator, np.random.RandomState):
        with suppress(TypeError):  # it wraps another bit generator, which is reseeded in its turn
            generator.seed(words)
    else:
        generator.seed(words.tobytes())


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.state


def _generators(root: Any) -> list[Any]:
    """The two global generators, which a fork copies, and those that `root` holds or names."""
    draws: Any = np.random.normal, random.random
    return [draw.__self__ for draw in draws] + _reachable(root)


def _reachable(root: Any) -> list[Any]:
    found, queue = [], deque([root])
    seen = {id(root): root}
    while queue:
        item = queue.popleft()
        if isinstance(item, _SOURCES):
            found.append(item)
        for part in islice(_parts(item), _MOST_ITEMS):
            if id(part) not in seen and not isinstance(part, _ATOMS) and len(seen) < _MOST_OBJECTS:
                seen[id(part)] = part
                queue.append(part)
    return found


def _parts(item: Any) -> Iterable[Any]:
    if isinstance(item, FunctionType):
        return _function_parts(item)
    if isinstance(item, type):
        return () if _is_library(item.__module__) else (*vars(item).values(), *item.__bases__)
    if isinstance(item, np.ndarray):
        return item.flat if item.dtype == object else ()
    return gc.get_referents(item)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__closure__, function.__defaults__, function.__kwdefaults__)
    yield from vars(function).values()
    if _is_library(function.__module__):
        return
    names = dict.fromkeys(_names(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            yield from (vars(value).get(name) for name in names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
