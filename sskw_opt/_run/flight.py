"""The points that were handed out singly and have not come back, and how long to wait for them.

Nothing tells a lost point from a slow one, except what the caller does. One who waits for results
tells a value between any two asks that bring nothing, so a second such ask in a row means that the
rest are lost. One who polls asks in vain all the time. For that caller the calls are a clock, and
the wait must also be several times the longest after which a point has ever come back.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import KINDS, VALUE, Columns
from sskw_opt._core.protocol import Request

_EMPTY_ASKS = 2
_CALLS_A_TURN = 3  # `done` twice and one empty ask are what a loop makes without polling
_PATIENCE = 3  # times the longest wait so far


@dataclass
class Flight:
    """A row for each open point, oldest first."""

    rows: Columns
    """points (in search coordinates), group, kind, id (rising), sent (by `clock`) and lost.

    If a variable on a log scale has been held, also held: its value in the user's units, which the
    way through the logarithm would blur; NaN for the others.
    """
    issued: int = 0
    """The id of the next point."""
    empty_asks: int = 0
    calls: int = 0
    """Since a point last went out or came back, like `empty_asks`."""
    clock: int = 0
    """The calls so far that were only polls."""
    longest_wait: int = 0

    @classmethod
    def empty(cls, dimension: int) -> "Flight":
        rows: Columns = {name: np.empty(0, np.int64) for name in ("group", "kind", "id", "sent")}
        return cls({"points": np.empty((0, dimension)), "lost": np.empty(0, bool), **rows})

    def __len__(self) -> int:
        return len(self.rows["id"])

    @property
    def points(self) -> Floats:
        return self.rows["points"]

    @property
    def awaited(self) -> Bools:
        """The points that have not been given up."""
        return ~self.rows["lost"]

    @property
    def patience_used(self) -> tuple[int, int, int]:
        """What a checkpoint must keep up with. It changes ever more rarely as the polls go on."""
        return min(self.empty_asks, _EMPTY_ASKS), self.calls.bit_length(), int(self.awaited.sum())

    def send(self, request: Request, held: Floats | None = None) -> None:
        count = len(request.points)
        new = {
            "points": request.points,
            "group": request.groups,
            "kind": np.full(count, KINDS[request.kind]),
            "id": self.issued + np.arange(count),
            "sent": np.full(count, self.clock),
            "lost": np.zeros(count, bool),
        }
        if held is not None or "held" in self.rows:
            self.rows.setdefault("held", np.full(self.points.shape, np.nan))
            new["held"] = np.full(request.points.shape, np.nan if held is None else held)
        self.rows = {name: np.concatenate([self.rows[name], new[name]]) for name in new}
        self.issued += count
        self.empty_asks = self.calls = 0

    def receive(self, indices: Ints) -> None:
        """Values have been told, for these of the points and perhaps for others."""
        if len(indices):
            wait = self.clock - int(self.rows["sent"][indices].min())
            self.longest_wait = max(self.longest_wait, wait)
            self.rows = {name: np.delete(each, indices, axis=0) for name, each in self.rows.items()}
        self.empty_asks = self.calls = 0

    def recall(self) -> Request:
        """Take back the awaited points, as one request; those of one kind, if there are two."""
        kinds, awaited = self.rows["kind"], self.awaited
        first = kinds[awaited][0]
        rows = np.flatnonzero(awaited & (kinds == first))
        request = Request(
            self.points[rows], self.rows["group"][rows], "value" if first == VALUE else "vector"
        )
        self.receive(rows)
        return request

    def poll(self) -> None:
        """The caller has looked, and found nothing to do."""
        self.calls += 1
        self.clock += self.calls > _CALLS_A_TURN

    def ask_in_vain(self) -> bool:
        """Count an ask that the open points hold up, and give them up if that is now due."""
        self.poll()
        self.empty_asks += 1
        polls = max(self.calls - _CALLS_A_TURN, 0)
        due = self.empty_asks >= _EMPTY_ASKS and polls >= _PATIENCE * self.longest_wait
        if due:
            self.rows["lost"] = np.ones(len(self), bool)
        return due
