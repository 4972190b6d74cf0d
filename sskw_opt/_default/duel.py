"""Fresh values at a few points, on shared seeds, to tell which is better."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress
from sskw_opt._statistics.noise import Noise, mean_and_error

_ENOUGH = 0.75  # the share of a batch that ends the wait, since some values may never come
_FEWEST_PAIRED = 3  # differences from which their own scatter says more than the two means do


@dataclass(frozen=True)
class Comparison:
    """By how much one point's mean is below another's, with the standard error of that."""

    gap: float
    error: float

    @property
    def z(self) -> float:
        """Zero if nothing is known."""
        if np.isinf(self.gap) or (self.gap and self.error == 0):
            return float(np.inf * self.gap)
        return float(np.nan_to_num(self.gap / self.error)) if self.error else 0.0


def entries(points: Floats, count: int, progress: Progress) -> Request:
    """So many evaluations of the points in turn, each turn on a seed of its own."""
    order = np.arange(count)
    groups = progress.new_groups(-(-count // len(points)))
    return Request(points[order % len(points)], groups[order // len(points)])


def compare(
    evidence: Evidence,
    rows: Rows,
    one: Floats,
    other: Floats,
    paired: bool,
    noise: Noise = Noise(),  # noqa: B008
) -> Comparison:
    """Compare by Welch's test or the paired one. A point that always failed loses to any other."""
    ours, theirs = (rows.select(evidence.at(rows, x)) for x in (one, other))
    if not len(ours) or not len(theirs):
        return Comparison(np.nan, np.nan)
    ours, theirs = (each.select(~np.isnan(each.values)) for each in (ours, theirs))
    if not len(ours) or not len(theirs):
        return Comparison(np.inf if len(ours) else -np.inf if len(theirs) else np.nan, 0.0)
    (low, first), (high, second) = (mean_and_error(r.values, r.se, noise) for r in (ours, theirs))
    if paired:
        _, here, there = np.intersect1d(ours.groups, theirs.groups, return_indices=True)
        if len(here):
            gap, error = mean_and_error(theirs.values[there] - ours.values[here])
            return Comparison(
                gap, error if len(here) >= _FEWEST_PAIRED else np.hypot(first, second)
            )
    return Comparison(high - low, float(np.hypot(first, second)))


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
