"""The phase that looks for another start, after a dead end or where the function fails."""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.root.level import is_over, working
from sskw_opt._default.root.record import NewtonRecord, Round
from sskw_opt._statistics.designs import MOST_DOUBLINGS, latin_hypercube, place, widened

_FIRST_WIDTH = 0.125  # of the range
_MOST_DEAD_ENDS = 4  # then there is taken to be no root
_POINTS = 16  # in a design


def start_at(x: Floats, dead_ends: int = 0, *, dense: bool) -> NewtonRecord:
    """The record of a fresh start."""
    width = np.full(len(x), _FIRST_WIDTH)
    zeros = np.zeros(len(x))
    return NewtonRecord(x.copy(), width, zeros, zeros, zeros + np.inf, dense, dead_ends=dead_ends)


def best_start(rows: Rows, side: Floats) -> Floats | None:
    """The point whose outputs rank smallest, or better, lie across zero from `side`."""
    rows = rows.select(working(rows))
    if not len(rows):
        return None
    ranks = np.abs(rows.values).argsort(0, kind="stable").argsort(0) / len(rows)
    return np.array(rows.points[(ranks - (np.sign(rows.values) * side < 0)).sum(1).argmin()])


@dataclass(frozen=True)
class Restart:
    """Sample the box, a wider one each time where it is open, and start from the best point."""

    setting: Setting

    def begin(self, progress: Progress, evidence: Evidence, previous: NewtonRecord) -> NewtonRecord:
        dead_ends = previous.dead_ends + (previous.safe is not None)
        return replace(previous, dead_ends=dead_ends, round=Round(read=evidence.total))

    def propose(
        self,
        record: NewtonRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        if is_over(record.round, evidence, record.round.size / 2):
            rows = evidence.rows(record.round.read, "vector")
            rows = rows.select(rows.groups >= record.round.first_group)
            record.round = Round(read=evidence.total)
            if (x := best_start(rows, record.side)) is not None:
                kept = {name: getattr(record, name) for name in ("round", "nearest", "designs")}
                vars(record).update(
                    vars(start_at(x, record.dead_ends, dense=record.dense)),
                    since=record.since,
                    **kept,
                )
                progress.x = x if record.nearest is None else progress.x
                return Event.DONE
        if left < 1 or record.dead_ends >= _MOST_DEAD_ENDS:
            return Status.NO_ROOT
        frame = self.setting.frame
        count = int(max(1, min(max(_POINTS, self.setting.batch_size), left / 4)))
        cube = latin_hypercube(count, frame.dimension, rng)
        cube = widened(frame, cube, record.designs % MOST_DOUBLINGS)
        groups = np.repeat(progress.new_groups(1), count)
        if not record.round.size:
            record.round = Round(int(groups[0]), count, record.round.read)
            record.designs += 1
        return Request(place(frame, cube), groups, "vector")

    def update(self, record: NewtonRecord, progress: Progress, evidence: Evidence) -> None:
        """The start is chosen when the next points are wanted."""
