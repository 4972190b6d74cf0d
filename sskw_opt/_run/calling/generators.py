"""Fresh noise for the copies of a random generator that parallel workers get.

A function sent to another process takes along copies of the generators that it uses, all in the
same state, so that every worker draws the same noise, and again in every batch. A worker therefore
reseeds such copies before each call, from the run's key, the number of the evaluation and a mark of
the user's own seeding. Threads, which share the user's own generators, touch nothing.

No copy is ever matched with its original, since what arrives depends on who pickled it. A copy that
arrives in the state of some original has that state for its mark. Any other, such as one that the
worker imported for itself, has the states of all the originals, so that no seed can go unheard.
"""

import os
import random
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sskw_opt._run.calling.reach import generators_in

_INTERPRETER = uuid.uuid4()  # processes in two containers may well have the same id
_RUNS_REMEMBERED = 4  # by a worker that outlives them, as on a cluster
_GLOBAL: list[Any] = [np.random.normal.__self__, random.random.__self__]  # type: ignore[attr-defined]


class _Streams:
    """Generators that are reseeded together."""

    def __init__(self, find: Callable[[], list[Any]], mark: Callable[[Any], list[int]]) -> None:
        self._find, self._mark = find, mark
        self._marked: dict[int, tuple[Any, list[int]]] = {}
        self._lock = threading.Lock()
        self._users = self._rounds = 0

    @contextmanager
    def fresh(self, key: int, evaluation: int) -> Iterator[None]:
        """While another thread draws from them, they are left to go on with their new streams."""
        with self._lock:
            if not self._users:
                self._reseed(key, evaluation)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1

    def _reseed(self, key: int, evaluation: int) -> None:
        self._rounds += 1
        if self._rounds.bit_count() == 1:  # again at 2, 4, 8, ...: a model may be built on demand
            known = self._marked
            self._marked = {id(g): known.get(id(g)) or (g, self._mark(g)) for g in self._find()}
        for place, (generator, mark) in enumerate(self._marked.values()):
            _reseed(generator, np.random.SeedSequence((key, evaluation, place, *mark)))


_OF_PROCESS: dict[tuple[int, uuid.UUID], _Streams] = {}
"""The global generators and module variables of a worker, which all copies of a job share."""


class _Originals(NamedTuple):
    """The user's generators as they were when the run first used a worker."""

    ids: set[int]
    marks: set[int]
    of_globals: list[int]
    of_others: int
    """One mark for all but the global ones, which are mostly unseeded and unused."""

    def mark_of_copy(self, generator: Any) -> list[int]:
        mark = _mark(generator)
        return [1, mark, 0 if mark in self.marks else self.of_others]

    def mark_of_import(self, generator: Any) -> list[int]:
        """Its own state tells only which calls this worker happened to make before."""
        is_global = generator in _GLOBAL
        return [2, self.of_globals[_GLOBAL.index(generator)] if is_global else self.of_others]


class Generators:
    """The generators that `root` uses. It travels in the same pickle as `root`."""

    def __init__(self, root: Any) -> None:
        self._root, self._run, self._home = root, uuid.uuid4(), _process()
        self._copied = False
        self._kept: list[Any] = []  # the originals, so that their ids stay theirs
        self._streams: list[_Streams] = []

    def __getstate__(self) -> dict[str, Any]:
        originals = {"_originals": self._originals}
        return vars(self) | originals | {"_copied": True, "_kept": [], "_streams": []}

    @contextmanager
    def fresh(self, key: int, evaluation: int) -> Iterator[None]:
        """Give each copy a stream of its own, for this evaluation of this run."""
        with ExitStack() as stack:
            if self._copied or self._home != _process():
                self._streams = self._streams or self._copies()
                for streams in self._streams:
                    stack.enter_context(streams.fresh(key, evaluation))
            yield

    @cached_property
    def _originals(self) -> _Originals:
        self._kept = _GLOBAL + [g for g in generators_in(self._root) if g not in _GLOBAL]
        marks = list(map(_mark, self._kept))
        of_others = zlib.crc32(repr(sorted(marks[2:])).encode())
        return _Originals(set(map(id, self._kept)), set(marks), marks[:2], of_others)

    def _copies(self) -> list[_Streams]:
        root, originals, at_home = self._root, self._originals, self._home == _process()
        spared = originals.ids if at_home else set(map(id, _GLOBAL))

        def copied() -> list[Any]:
            return [g for g in generators_in(root, []) if id(g) not in spared]

        def imported() -> list[Any]:
            generators_in(root, roots := list[Any]())
            return _GLOBAL + generators_in(roots)

        own = _Streams(copied, originals.mark_of_copy)
        if at_home:
            return [own]
        shared = _Streams(imported, originals.mark_of_import)
        shared = _OF_PROCESS.setdefault((os.getpid(), self._run), shared)
        for old in list(_OF_PROCESS)[:-_RUNS_REMEMBERED]:
            _OF_PROCESS.pop(old, None)
        return [own, shared]


def _process() -> tuple[uuid.UUID, int]:
    return _INTERPRETER, os.getpid()


def _reseed(generator: Any, fresh: np.random.SeedSequence) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(fresh).state
        if isinstance(generator.seed_seq, np.random.SeedSequence):  # from which it spawns
            _reseed(generator.seed_seq, fresh)
    elif isinstance(generator, np.random.SeedSequence):  # only its children must differ
        spawned = int(fresh.generate_state(1)[0] >> 1)
        state: Any = {**generator.state, "n_children_spawned": spawned}
        np.random.SeedSequence.__init__(generator, **state)
    elif not isinstance(generator, np.random.RandomState):
        generator.seed(fresh.generate_state(4).tobytes())
    elif isinstance(inner := generator._bit_generator, np.random.MT19937):
        generator.seed(fresh.generate_state(4))
    else:
        generator.set_state({**type(inner)(fresh).state, "has_gauss": 0, "gauss": 0.0})


def _mark(generator: Any) -> int:
    state: Any
    if isinstance(generator, random.Random):
        state = None if isinstance(generator, random.SystemRandom) else generator.getstate()
    elif isinstance(generator, np.random.RandomState):
        state = generator.get_state(legacy=False)
    else:
        state = generator.state
    return zlib.crc32(repr(state).encode())
