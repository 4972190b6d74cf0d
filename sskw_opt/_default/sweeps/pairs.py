"""Mirrored pairs of probes: how they are asked for, and how they are read from the log."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress
from sskw_opt._statistics.units import in_units

_LARGEST = 1e40


@dataclass(frozen=True)
class Pairs:
    """The m pairs of which both points were evaluated, and the values at the centre."""

    groups: Ints
    half: Floats
    shift: Floats
    values: Floats
    known: Floats
    centres: Floats
    base: Floats
    level: Floats
    unit: float

    @property
    def odd(self) -> Floats:
        return (self.values[:, 0] - self.values[:, 1]) / 2

    @property
    def even(self) -> Floats:
        return self.values.mean(1) - self.level


@dataclass
class Batch:
    """The pairs about one centre. Each has a group of its own, which some share with the centre."""

    since: int
    first_group: int
    centre: Floats
    wanted: int = 0
    """Rows."""
    asked: int = 0
    """Pairs."""

    def request(self, offsets: Floats, every: int, frame: Frame, progress: Progress) -> Request:
        """The points centre +- offsets, and the centre itself with one pair in `every`."""
        count, groups = len(offsets), progress.new_groups(len(offsets))
        centred = (self.asked + np.arange(count)) % every == 0
        which = np.repeat(np.arange(count), 2 + centred)
        sides = np.array([1.0, -1.0, 0.0])[np.arange(len(which)) - np.searchsorted(which, which)]
        self.wanted, self.asked = self.wanted or len(which), self.asked + count
        return Request(frame.snap(self.centre + sides[:, None] * offsets[which]), groups[which])

    def read(self, evidence: Evidence, paired: bool, unit: float) -> Pairs | None:
        """The pairs, once as many rows have come as were first asked for, and most of the rest."""
        if not self.wanted or evidence.total - self.since < self.wanted:
            return None
        rows = evidence.rows(self.since)
        rows = rows.select(rows.groups >= self.first_group)
        if len(rows) < max(self.wanted, (evidence.open_groups >= self.first_group).sum()):
            return None
        frame = evidence.frame
        base = frame.snap(self.centre)
        central = evidence.at(rows, base)
        order = np.lexsort((central, rows.groups))
        groups = rows.groups[order]
        starts = np.flatnonzero(
            (np.diff(groups, prepend=-1) > 0)[:-1] & (np.diff(groups) == 0) & ~central[order][1:]
        )
        both = order[starts[:, None] + np.arange(2)]
        points = frame.nearest(rows.points, self.centre)
        one, other = points[both[:, 0]], points[both[:, 1]]
        unit = unit or _spread(rows.values)
        values = in_units(rows.values, unit or 1.0, _LARGEST)
        centres = values[central]
        if paired:
            own = dict(zip(rows.groups[central], centres, strict=True))
            level = np.array([own.get(group, np.nan) for group in groups[starts]])
        else:
            level = np.full(len(both), _level(centres, values[both].mean(1)))
        return Pairs(
            groups[starts] - self.first_group,
            (one - other) / 2,
            (one + other) / 2 - self.centre,
            values[both],
            in_units(np.hypot(*rows.se[both].T) / 2, unit or 1.0, _LARGEST),
            centres,
            base - self.centre,
            level,
            unit,
        )


def outlier_limit(residuals: Floats) -> float:
    """About three standard deviations. A median would be zero on wins and losses."""
    sizes = np.sort(np.abs(residuals[~np.isnan(residuals)]))
    return float(2.2 * sizes[int(0.85 * (len(sizes) - 1))] or np.inf) if len(sizes) else np.inf


def _level(centres: Floats, means: Floats) -> float:
    centres, means = centres[~np.isnan(centres)], means[~np.isnan(means)]
    if not len(centres):
        return np.nan
    middle = np.median(centres)
    limit = outlier_limit(np.diff(means))
    return float(middle + np.clip(centres - middle, -limit, limit).mean())


def _spread(values: Floats) -> float:
    """A typical distance between unequal values; zero if there are none."""
    distinct = np.unique(values[~np.isnan(values)])
    return float(np.median(distinct[1:] - distinct[0])) if len(distinct) > 1 else 0.0
