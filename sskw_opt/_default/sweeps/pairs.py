"""Mirrored pairs of probes: how they are asked for, and how they are read from the log.

Bounds, constraints and rounding may spoil the mirror, so a pair is read as the points x + s +- v.
For a quadratic with gradient g and Hessian H at x, its values y+ and y- have

    (y+ - y-) / 2 = g'v + s'Hv                                    the odd part
    (y+ + y-) / 2 - y0 = v'Hv / 2 + g'(s - b) + (s'Hs - b'Hb) / 2      the even part

where y0 is the value at x + b, the nearest point to x that can be evaluated.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress
from sskw_opt._default.sweeps.matrices import form, times
from sskw_opt._statistics.noise import relative_precision
from sskw_opt._statistics.units import in_units

_LARGEST = 1e40  # in the function's unit; fourth powers must stay finite

_QUANTILE = 0.85  # of the residuals' sizes
_USUAL = 1.44  # its value if they are normal

_LEAST_PRECISION = 0.3  # of a typical value; one known to be worse counts as lost
_OUTLYING = 3.2  # standard deviations; normal noise is seldom clipped


@dataclass(frozen=True)
class Pairs:
    """The m pairs of which both points have come, and the values at their centre."""

    numbers: Ints
    """In the order of asking."""
    half: Floats
    """v, shaped (m, d)."""
    shift: Floats
    """s, shaped (m, d)."""
    values: Floats
    """Shaped (m, 2); NaN for a failure."""
    se: Floats
    """Of either part, from the standard errors that the user gave; else NaN."""
    level: Floats
    """y0 for each pair; in a paired run on the pair's seed, and NaN if that was not asked for."""
    base: Floats
    centres: Floats
    unit: float
    """Of all these values; zero while every value of the run has been the same."""

    def select(self, rows: Bools) -> "Pairs":
        names = "numbers", "half", "shift", "values", "se", "level"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def slopes(self, hessian: Floats) -> Floats:
        """g'v, as each pair measures it."""
        odd = (self.values[:, 0] - self.values[:, 1]) / 2
        return np.asarray(odd - (times(self.shift, hessian) * self.half).sum(1))

    def rises(self, gradient: Floats, hessian: Floats) -> Floats:
        """v'Hv / 2, as each pair measures it."""
        even = self.values.mean(1) - self.level - (self.shift - self.base) @ gradient
        return np.asarray(even - (form(self.shift, hessian) - form(self.base, hessian)) / 2)


@dataclass
class Batch:
    """The pairs about one centre. Each has a group of its own, which some share with the centre."""

    since: int
    first_group: int
    centre: Floats
    wanted: int = 0
    """The rows of the first request. Later ones only keep workers busy."""
    asked: int = 0
    """Pairs."""

    def request(self, offsets: Floats, every: int, frame: Frame, progress: Progress) -> Request:
        """The centre +- offsets, and the centre itself with the first two pairs and then seldom."""
        numbers = self.asked + np.arange(len(offsets))
        groups = progress.new_groups(len(offsets))
        which = np.repeat(np.arange(len(offsets)), 2 + ((numbers % every == 0) | (numbers == 1)))
        sides = np.array([1.0, -1.0, 0.0])[np.arange(len(which)) - np.searchsorted(which, which)]
        self.wanted, self.asked = self.wanted or len(which), self.asked + len(offsets)
        return Request(frame.snap(self.centre + sides[:, None] * offsets[which]), groups[which])

    def read(self, evidence: Evidence, unit: float, *, paired: bool) -> Pairs | None:
        """None until as many rows have come as were wanted, and no fewer than are still open."""
        needed = max(self.wanted, int((evidence.open_groups >= self.first_group).sum()))
        if evidence.total - self.since < needed:
            return None
        rows = evidence.rows(self.since)
        frame = evidence.frame
        own = rows.groups >= self.first_group
        dropped = rows.serial[0] - self.since if len(rows) else 0
        if own.sum() + dropped < needed:
            return None
        own &= relative_precision(rows.se) > _LEAST_PRECISION
        base = frame.snap(self.centre)
        central = evidence.at(rows, base)
        order = np.flatnonzero(own)[np.lexsort((central[own], rows.groups[own]))]
        groups = rows.groups[order]
        leads = np.diff(groups, prepend=-1) > 0
        starts = np.flatnonzero(leads[:-1] & ~leads[1:] & ~central[order[1:]])
        both = order[starts[:, None] + np.arange(2)]
        central = central & own
        one, other = (frame.nearest(rows.points[side], self.centre) for side in both.T)
        unit = unit or _spread(rows.values[own])
        values, se = in_units(np.array([rows.values, rows.se]), unit or 1.0, _LARGEST)
        centres = values[central]
        if paired:
            on_seed = dict(zip(rows.groups[central], centres, strict=True))
            level = np.array([on_seed.get(group, np.nan) for group in groups[starts]])
        else:
            worked = centres[~np.isnan(centres)]
            middle = np.median(worked) if len(worked) else np.nan
            limit = outlier_limit(np.diff(values[both].mean(1)))  # from many more values
            centres = np.clip(centres, middle - limit, middle + limit)
            level = np.full(len(both), np.nanmean(centres) if len(worked) else np.nan)
        return Pairs(
            numbers=groups[starts] - self.first_group,
            half=(one - other) / 2,
            shift=(one + other) / 2 - self.centre,
            values=values[both],
            se=np.hypot(*se[both].T) / 2,
            level=level,
            base=base - self.centre,
            centres=centres,
            unit=unit,
        )


def outlier_limit(residuals: Floats, noise: float = 0.0) -> float:
    """Where to clip, given a known part of the noise. A median would be zero on wins and losses."""
    sizes = np.sort(np.abs(residuals[~np.isnan(residuals)]))
    usual = sizes[int(_QUANTILE * (len(sizes) - 1))] if len(sizes) else 0.0
    return float(_OUTLYING * max(usual / _USUAL, noise) or np.inf)


def _spread(values: Floats) -> float:
    """A typical distance between unequal values; zero if there are none."""
    halves = np.unique(values[~np.isnan(values)]) / 2
    return float(halves[len(halves) // 2] - halves[0]) if len(halves) else 0.0
