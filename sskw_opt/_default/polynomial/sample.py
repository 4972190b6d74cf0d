"""The rows of the log that count at the present centre and stencil, with their weights.

A row at the squared distance r from the centre, where a full-width probe has r = 1, has the kernel
weight exp(-2 max(r - 1.4, 0)) of a local regression (Cleveland and Devlin 1988). Its precision is
the number of evaluations that it averages, times the weight of a stated error.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import csr_array

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._statistics.moments import weighted_mean
from sskw_opt._statistics.noise import LEAST_TRUST, relative_precision

# full-width probes keep their weight after a usual step
_EDGE = 1.4
_FALL = 2.0

_FAINTEST = 3e-3  # a row of less weight is not worth its cost
_INNER = 0.6  # of the mean r: parts the half-width probes and the centre from the rest
_MERGE_FROM = 4000  # rows; only long rounds repeat their design
_MOST_ROWS = 16_000  # after merging; this bounds the time and memory of a fit


@dataclass(frozen=True)
class Sample:
    """Rows of one group are adjacent. Every array ends with an axis of n rows."""

    serial: Ints
    u: Floats
    """Stencil coordinates, shape (d, n)."""
    radius: Floats
    """The squared distance r."""
    kernel: Floats
    values: Floats
    """Shape (n,), or (q, n) for several outputs."""
    groups: Ints
    counts: Floats
    precision: Floats
    se: Floats
    """As stated; NaN in a row that averages several."""

    @classmethod
    def near(
        cls,
        rows: Rows,
        centre: Floats,
        stencil: Stencil,
        seedless: float | None,
        trust: float = LEAST_TRUST,
    ) -> "Sample":
        """Select and weigh the rows.

        In a paired run, `seedless` is the relative precision of rows that share no seed, such as
        earlier data; they form one group. It is None in a run that is not paired.
        """
        u = stencil.inverse @ (rows.points - centre).T
        radius = stencil.radius(u)
        kernel = kernel_at(stencil, radius)
        kept = np.flatnonzero(kernel > _FAINTEST)
        unasked = rows.groups < 0
        groups = rows.seeds if seedless is None else np.where(unasked, -1, rows.groups)
        precision = np.where(unasked, seedless or 1.0, 1.0)
        precision[kept] *= relative_precision(rows.se[kept], trust)
        ones = np.ones(len(rows))
        sample = cls(rows.serial, u, radius, kernel, rows.values, groups, ones, precision, rows.se)
        sample = sample.select(kept[np.argsort(groups[kept], kind="stable")])
        if len(sample) > _MERGE_FROM:
            sample = sample._merged()
        return sample.select(slice(-_MOST_ROWS, None))

    def __len__(self) -> int:
        return len(self.serial)

    @property
    def inner(self) -> Bools:
        """Which rows are at the centre or about half a width from it."""
        return self.radius < _INNER * weighted_mean(self.radius, self.kernel)

    def select(self, rows: Bools | Ints | slice) -> "Sample":
        return Sample(*(getattr(self, field.name)[..., rows] for field in fields(self)))

    def _merged(self) -> "Sample":
        """Average the groups that hold the same points, and in which the same ones failed."""
        bits = np.ascontiguousarray(self.u).view(np.uint64)
        point = np.isnan(np.atleast_2d(self.values)).sum(0).astype(np.uint64)
        for coordinate in bits:
            point = _scrambled(point + coordinate)
        starts = group_starts(self.groups)
        design = np.repeat(np.add.reduceat(point, starts), np.diff(starts, append=len(self)))
        _, first, which = np.unique(_scrambled(design) + point, True, True)
        precision = np.bincount(which, self.precision).astype(float)
        base = self.values[..., first]
        shares = csr_array((self.precision / precision[which], (np.arange(len(self)), which)))
        merged = replace(
            self.select(first),
            values=base + (self.values - base[..., which]) @ shares,
            counts=np.bincount(which).astype(float),
            precision=precision,
            se=np.where(np.bincount(which) > 1, np.nan, self.se[first]),
        )
        return merged.select(np.argsort(first))


def kernel_at(stencil: Stencil, radius: Floats) -> Floats:
    """The weights of rows at these squared distances."""
    scatter = np.sqrt(
        max(2 / stencil.rank - 2 / len(stencil.matrix), 0)
    )  # of a full probe's radius
    return np.exp(-_FALL * np.clip(radius / (1 + scatter) - _EDGE, 0, 50))


def group_starts(groups: Ints) -> Ints:
    """Where each run of equal numbers begins."""
    return np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))


def centred(table: Floats, weights: Floats, groups: Ints) -> Floats:
    """Subtract each group's weighted mean along the last axis: what a shared seed adds to all."""
    starts = group_starts(groups)
    means = np.add.reduceat(table * weights, starts, axis=-1) / np.add.reduceat(weights, starts)
    return table - np.repeat(means, np.diff(starts, append=len(groups)), axis=-1)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """A 64-bit hash. Sorting these is far quicker than sorting rows of coordinates."""
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))
