"""A table of scores as the data of the Gaussian process: free of units, and limited in size."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._search.additive import Additive

_MOST_CANDIDATES = 300  # the cost of a fit grows with the square of this,
_MOST_OBSERVATIONS = 600  # and with the cube of this
_KNEE, _TYPICAL = 0.8, 0.4  # quantiles of the levels
_UNIT = 2.0  # times their distance; a smaller unit would bend the scale within the noise
_ROUNDING = 1e-12  # equal means of different scores differ by up to this share
_OFF_SCALE = 1e3  # units below the knee, at which a score says no more than a failure does


@dataclass(frozen=True)
class Compression:
    """A rising map of scores: linear above the knee, and bending to a logarithm below it."""

    knee: float
    unit: float

    @classmethod
    def of(cls, levels: Floats) -> "Compression":
        typical, knee = np.quantile(levels, (_TYPICAL, _KNEE))
        tie = _ROUNDING * np.abs(levels).max()
        gaps = np.abs(levels - knee)
        unit = max(knee - typical, levels.max() - knee)
        if unit <= tie:  # most levels are tied at the top
            unit = gaps[gaps > tie].min() if gaps.max() > tie else abs(knee) or 1.0
        return cls(knee, _UNIT * unit)

    def forward(self, scores: Floats) -> Floats:
        height = np.maximum((scores - self.knee) / self.unit, -_OFF_SCALE)
        return np.where(height < 0, -np.log1p(np.abs(height)), height)

    def back(self, values: Floats) -> Floats:
        depth = np.clip(-values, 0, np.log1p(_OFF_SCALE))
        return self.knee + self.unit * np.where(values < 0, -np.expm1(depth), values)


@dataclass(frozen=True)
class Observations:
    """Each is the mean of one candidate over one split, or over several in a large table."""

    rows: Ints
    """Shape (m,): the rows of the table that are used."""
    points: Floats
    """Shape (m, d): their places in the unit cube."""
    owners: Ints
    """Shape (n,): each observation's candidate, from 0 to m - 1."""
    shares: Floats
    """Shape (n, K): the weight of each split in it; all zero for a candidate that failed."""
    counts: Floats
    values: Floats
    """Compressed and standardised. The lowest of the others stands in for a failure."""
    compression: Compression
    centre: float
    spread: float

    @classmethod
    def of(cls, points: Floats, scores: Floats, additive: Additive) -> "Observations":
        """From a table in which at least one row has a score; one that has none has failed."""
        rows = _thinned(additive.levels)
        counts = additive.counts[rows]
        most = next(
            most
            for most in range(scores.shape[1], 0, -1)
            if np.clip(counts, 1, most).sum() <= _MOST_OBSERVATIONS
        )
        groups = np.clip(counts, 1, most).astype(np.int64)
        owners = np.repeat(np.arange(len(rows)), groups)
        known = np.isfinite(scores[rows])
        labels = (groups.cumsum() - groups)[:, None] + (known.cumsum(1) - 1) % groups[:, None]
        members = known[owners] & (labels[owners] == np.arange(len(owners))[:, None])
        sizes, failed = np.maximum(members.sum(1), 1), ~members.any(1)
        means = np.where(members, scores[rows][owners] - additive.effects, 0).sum(1) / sizes
        compression = Compression.of(additive.levels[rows][counts > 0])
        values = compression.forward(np.where(failed, means[~failed].min(), means))
        each = np.bincount(owners, values) / groups
        centre, spread = each.mean(), max(each.std(), values.std() / 2) or 1.0
        shares, values = members / sizes[:, None], (values - centre) / spread
        return cls(rows, points[rows], owners, shares, sizes, values, compression, centre, spread)

    def scores(self, values: Floats) -> Floats:
        """The scores that have these values."""
        return self.compression.back(self.centre + self.spread * values)


def _thinned(levels: Floats) -> Ints:
    """Half of the room goes to the best rows, and the rest evenly to the others."""
    if len(levels) <= _MOST_CANDIDATES:
        return np.arange(len(levels))
    best, others = np.split(np.argsort(-levels, kind="stable"), [_MOST_CANDIDATES // 2])
    picks = np.linspace(0, len(others) - 1, _MOST_CANDIDATES // 2).astype(np.int64)
    return np.sort(np.append(best, others[picks]))
