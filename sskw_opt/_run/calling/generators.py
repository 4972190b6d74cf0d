"""Fresh noise for the copies of a random generator that parallel workers get.

A function sent to another process takes along copies of the generators that it uses, all in the
same state, so that every worker draws the same noise, and again in every batch. A worker therefore
reseeds such copies before each call. In another process that is all that the job holds or names,
whether it came by pickle or by fork. In the run's own process it is only what an unpickled job
holds; threads, which share the user's own generators, touch nothing.
"""

import os
import random
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, repeat
from typing import Any

import numpy as np

from sskw_opt._run.calling.reach import survey, survey_named

_INTERPRETER = uuid.uuid4()  # processes in two containers may well have the same id
_RUNS_REMEMBERED = 4  # by a worker that outlives them, as on a cluster


class _Streams:
    """Generators that are reseeded together, each with a mark of its original's state."""

    def __init__(self, find: Callable[[], list[Any]], marks: list[int], family: int) -> None:
        self._find, self._marks, self._family = find, marks, family
        self._generators: list[Any] = []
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
            self._generators = self._find()
        marks = chain(self._marks, repeat(0))
        for place, (generator, mark) in enumerate(zip(self._generators, marks, strict=False)):
            _reseed(generator, np.random.SeedSequence((key, evaluation, self._family, place, mark)))


_OF_PROCESS: dict[tuple[int, uuid.UUID], _Streams] = {}
"""The global generators and module variables of a worker, which all copies of a job share."""


class Generators:
    """The generators that `root` uses. It travels in the same pickle as `root`."""

    def __init__(self, root: Any) -> None:
        self._root, self._run, self._home = root, uuid.uuid4(), _process()
        self._copied = False
        self._originals: list[Any] = []  # kept, so that their ids stay theirs
        self._ids: set[int] = set()
        self._marks: tuple[list[int], list[int]] | None = None
        self._streams: list[_Streams] | None = None

    def __getstate__(self) -> dict[str, Any]:
        self._take_marks()
        return vars(self) | {"_copied": True, "_originals": [], "_streams": None}

    @contextmanager
    def fresh(self, key: int, evaluation: int) -> Iterator[None]:
        """Give each copy a stream of its own, for this evaluation of this run."""
        with ExitStack() as stack:
            if self._copied or self._home != _process():
                self._streams = self._streams or self._copies()
                for streams in self._streams:
                    stack.enter_context(streams.fresh(key, evaluation))
            yield

    def _take_marks(self) -> tuple[list[int], list[int]]:
        """Noise from a generator that the user seeded differently must stay different."""
        if self._marks is None:
            held, named = survey(self._root)
            shared = survey_named(named)
            self._originals = held + shared
            self._ids = set(map(id, self._originals))
            self._marks = list(map(_mark, held)), list(map(_mark, shared))
        return self._marks

    def _copies(self) -> list[_Streams]:
        root, ids, (held_marks, shared_marks) = self._root, self._ids, self._take_marks()
        if self._home == _process():
            return [
                _Streams(lambda: [g for g in survey(root)[0] if id(g) not in ids], held_marks, 0)
            ]
        shared = _Streams(lambda: survey_named(survey(root)[1]), shared_marks, 1)
        shared = _OF_PROCESS.setdefault((os.getpid(), self._run), shared)
        for old in list(_OF_PROCESS)[:-_RUNS_REMEMBERED]:
            _OF_PROCESS.pop(old, None)
        return [_Streams(lambda: survey(root)[0], held_marks, 0), shared]


def _process() -> tuple[uuid.UUID, int]:
    return _INTERPRETER, os.getpid()


def _reseed(generator: Any, fresh: np.random.SeedSequence) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(fresh).state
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
