"""Fresh values at a few points, on shared seeds, to tell which is better."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress
from sskw_opt._statistics.means import Mean, Measured
from sskw_opt._statistics.noise import Noise

_ENOUGH = 0.75  # the share of a batch that ends the wait, since some values may never come


def entries(points: Floats, count: int, progress: Progress) -> Request:
    """So many evaluations of the points in turn, each turn on a seed of its own."""
    order = np.arange(count)
    groups = progress.new_groups(-(-count // len(points)))
    return Request(points[order % len(points)], groups[order // len(points)])


def lead(
    evidence: Evidence,
    rows: Rows,
    one: Floats,
    other: Floats,
    paired: bool,
    noise: Noise = Noise(),  # noqa: B008
) -> float:
    """The z-score by which one point is lower. A point that always failed loses to any other."""
    sides = []
    for x in (one, other):
        here = rows.select(evidence.at(rows, x))
        if not len(here):
            return 0.0
        here = here.select(~np.isnan(here.values))
        seeds = here.groups if paired else np.full(len(here), -1)
        sides.append(Measured(here.values, seeds, Mean.of(here.values, here.se, noise)))
    ours, theirs = sides
    if not len(ours.values):
        return -np.inf if len(theirs.values) else 0.0
    return ours.lead_over(theirs) if len(theirs.values) else np.inf


@dataclass
class Trial:
    """A batch whose values a phase waits for. While it waits, it asks for the batch again."""

    since: int
    first_group: int
    due: float = 0.0
    """The rows that suffice: most of the batch, since some may never come."""

    @classmethod
    def begin(cls, progress: Progress, evidence: Evidence) -> "Trial":
        return cls(evidence.total, progress.next_group)

    def ask(self, request: Request) -> Request:
        self.due = self.due or _ENOUGH * len(request.points)
        return request

    def rows(self, evidence: Evidence) -> Rows:
        rows = evidence.rows(self.since)
        return rows.select(rows.groups >= self.first_group)

    def is_over(self, evidence: Evidence) -> bool:
        return 0 < self.due <= len(self.rows(evidence))
