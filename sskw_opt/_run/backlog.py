"""A published method's batches on their way into the log.

The method never reads the log, and logging a batch of two points would cost more than the step
that it makes. So batches are gathered as bytes and numbers, which is cheaper than keeping arrays.
"""

from collections.abc import Callable

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import KINDS, Kind, Log
from sskw_opt._core.protocol import Request
from sskw_opt._core.space import Space
from sskw_opt._run.batch import measured
from sskw_opt._run.values import Entry

_MOST_BYTES = 2**18  # of points that are gathered: few enough to stay in the cache


class Backlog:
    """Batches of one kind, for a log."""

    def __init__(self, log: Log, space: Space, seeds_for: Callable[[Ints], Ints]) -> None:
        self._log, self._space, self._seeds_for = log, space, seeds_for
        self._kind: Kind = "value"
        self._entries: list[Entry] = []
        self._groups: list[int] = []
        self._points = bytearray()

    def add(self, request: Request, entries: list[Entry]) -> None:
        if request.kind != self._kind or len(self._points) > _MOST_BYTES:
            self.flush()
            self._kind = request.kind
        if request.points.nbytes > _MOST_BYTES:
            self.flush()
            self._write(request.points, request.groups, entries)
            return
        self._entries += entries
        self._groups += request.groups.tolist()
        self._points += request.points.astype(float, copy=False).tobytes()

    def flush(self) -> None:
        if self._entries:
            points = np.frombuffer(self._points).reshape(len(self._entries), -1)
            self._write(points, np.array(self._groups, np.int64), self._entries)
            self._entries, self._groups, self._points = [], [], bytearray()

    def _write(self, points: Floats, groups: Ints, entries: list[Entry]) -> None:
        log, space = self._log, self._space
        rows = measured(entries, KINDS[self._kind], space.size)
        rows.update(x=points, group=groups, seed=self._seeds_for(groups))
        step = max(log.capacity, 1)  # one batch may be larger than the whole log
        for start in range(0, len(points), step):
            part = {name: column[start : start + step] for name, column in rows.items()}
            log.append(part if is_plain(space) else part | {"x": space.leave(part["x"])})
            log.trim()


def is_plain(space: Space) -> bool:
    """Whether a published method's points, which it keeps in the box, need no conversion."""
    return bool(space.free.all() and not (space.log | space.integer).any())
