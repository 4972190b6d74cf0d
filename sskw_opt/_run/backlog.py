"""A published method's batches on their way into the log.

The method never reads the log, and logging a batch of two points would cost more than the step
that it makes. So batches are gathered, in containers that the garbage collector need not visit.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import KINDS, Kind, Log
from sskw_opt._core.protocol import Request
from sskw_opt._run.batch import measured
from sskw_opt._run.values import Entry

_MOST_NUMBERS = 10_000  # in the points that are gathered: few enough to stay in the cache


@dataclass(slots=True)
class Backlog:
    size: int
    leave: Callable[[Floats], Floats]
    """From search coordinates to the `size` variables of the user's."""
    entries: list[Entry] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    groups: list[Ints] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)
    numbers: int = 0

    def add(self, request: Request, entries: list[Entry]) -> bool:
        """Keep a batch, and say whether it is time to `empty_into` the log."""
        self.entries += entries
        self.points.append(request.points)
        self.groups.append(request.groups)
        self.kinds.append(request.kind)
        self.numbers += request.points.size
        return self.numbers > _MOST_NUMBERS

    def empty_into(self, log: Log, seeds_for: Callable[[Ints], Ints]) -> None:
        groups = np.concatenate(self.groups)
        points = self.points[0] if len(self.points) == 1 else np.concatenate(self.points)
        kinds = np.repeat(list(map(KINDS.__getitem__, self.kinds)), list(map(len, self.groups)))
        rows = measured(self.entries, kinds, self.size)
        rows.update(group=groups, seed=seeds_for(groups))
        self.entries, self.points, self.groups, self.kinds, self.numbers = [], [], [], [], 0
        step = max(log.capacity, 1)  # one batch may be larger than the whole log
        for start in range(0, len(points), step):
            part = {name: column[start : start + step] for name, column in rows.items()}
            log.append(part | {"x": self.leave(points[start : start + step])})
            log.trim()
