"""The past values that the local fit draws on."""

from dataclasses import dataclass, fields

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Bools, Floats, Ints

_CAPACITY = 16_000


@dataclass
class Window:
    """One row a probe, oldest first. Rows that share a seed are adjacent and share a group."""

    points: Floats
    values: Floats
    """NaN where the evaluation failed."""
    groups: Ints
    counts: Floats
    """How many evaluations each value is the mean of."""
    trust: Floats
    errors: Floats
    """The robust weight that the last fit gave each value, and its residual."""

    @classmethod
    def of(cls, seen: Archive, counts: Floats | None = None) -> "Window":
        ones = np.ones(len(seen))
        counts = ones if counts is None else counts
        window = cls(seen.points, seen.values, seen.groups, counts, ones, 0 * ones)
        return window.select(np.argsort(seen.groups, kind="stable"))

    def select(self, rows: Bools | Ints) -> "Window":
        return Window(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, newer: "Window") -> "Window":
        """Both windows, less the oldest rows once there are too many."""
        capacity = max(_CAPACITY, len(newer.values))
        pairs = ((getattr(self, field.name), getattr(newer, field.name)) for field in fields(self))
        return Window(*(np.concatenate(pair)[-capacity:] for pair in pairs))


def run_starts(groups: Ints) -> Ints:
    """Where each run of equal numbers begins."""
    return np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))


def centred(table: Floats, weights: Floats, groups: Ints) -> Floats:
    """Subtract each group's weighted mean along the last axis: what a shared seed adds to all."""
    starts = run_starts(groups)
    means = np.add.reduceat(table * weights, starts, axis=-1) / np.add.reduceat(weights, starts)
    return table - np.repeat(means, np.diff(starts, append=len(groups)), axis=-1)
