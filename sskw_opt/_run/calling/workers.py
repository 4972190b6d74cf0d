"""Spreading a batch over parallel workers."""

import numbers
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._run.calling.call import Call
from sskw_opt._run.calling.generators import Originals

_BLOCKS_A_WORKER = 4  # enough to even out unequal run times, few enough to send the function rarely


@dataclass(frozen=True)
class Block:
    """Points that go to one worker together."""

    points: Floats
    seeds: Ints | None
    key: int
    """A number drawn for the run."""
    first: int
    """The place of the first point among all the run's evaluations."""


class Job:
    """What a worker does with a block."""

    def __init__(self, call: Call, vectorized: bool) -> None:
        self._call, self._vectorized = call, vectorized
        self._originals = Originals((call.function, call.args))

    def __call__(self, block: Block) -> tuple[list[Any], str]:
        """The values, and the first exception that was skipped."""
        call = self._call
        copies = self._originals.copies_in((call.function, call.args))
        points = np.array(block.points)  # joblib may hand over a read-only map of them
        if self._vectorized:
            copies.reseed(block.key, block.first)
            return call.at_columns(points, block.seeds), call.first_error
        values = []
        for i, x in enumerate(points):
            copies.reseed(block.key, block.first + i)
            values.append(call.at_point(x, None if block.seeds is None else int(block.seeds[i])))
        return values, call.first_error


class Workers:
    """A joblib pool, kept for the whole run, or the user's own map."""

    def __init__(self, workers: Any) -> None:
        import joblib

        self._map: Callable[..., Iterable[Any]] | None = workers if callable(workers) else None
        if self._map is None and (
            isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or workers == 0
        ):
            raise ValueError(
                "workers must be a number of processes, -1 for all cores, or a map-like callable "
                f"such as Pool.map, but is {workers!r}."
            )
        self.count = int(
            joblib.effective_n_jobs(workers) if self._map is None else joblib.cpu_count()
        )
        """How many there are; for the user's own map, a guess."""
        self._pool: Any = None
        self._stack = ExitStack()

    def split(self, points: int, vectorized: bool) -> list[slice]:
        """The rows of each block."""
        count = self.count
        if not vectorized:
            count = _BLOCKS_A_WORKER * count if self._map is None else points
        edges = np.linspace(0, points, min(count, points) + 1).round().astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    def run(
        self, job: Job, blocks: list[Block], in_time: Callable[[], bool]
    ) -> Iterable[tuple[list[Any], str]]:
        """The outcome of each block, in order. joblib starts no further block once time is up."""
        if self._map is not None:
            return _checked(self._map(job, blocks), len(blocks))
        import joblib

        if self._pool is None:
            streams = joblib.parallel.get_active_backend()[0].supports_return_generator
            return_as = "generator" if streams else "list"
            pool = joblib.Parallel(self.count, return_as=return_as, batch_size=1)
            self._pool = self._stack.enter_context(pool)
        return self._pool(
            joblib.delayed(job)(block) for block in blocks if block is blocks[0] or in_time()
        )

    def close(self) -> None:
        self._stack.close()
        self._pool = None


def _checked(outcomes: Iterable[Any], expected: int) -> Iterator[tuple[list[Any], str]]:
    count = 0
    for count, outcome in enumerate(outcomes, start=1):
        if count <= expected:
            yield outcome.result() if hasattr(outcome, "result") else outcome  # Dask gives futures
    if count != expected:
        raise ValueError(
            "workers must return one result for each item, in order, as map does, but returned "
            f"{count} for {expected}."
        )
