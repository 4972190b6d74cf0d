"""What the search minimises in place of the value f, when there are noisy constraints g <= 0.

Until a point has met them it is their violation. The local search then models the Lagrangian
f + sum_j y_j g_j, which is f itself while no constraint binds.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.log import Rows
from sskw_opt._statistics.moments import typical_size

_NEAREST = 5  # readings that stand in for a model


def violated(rows: Rows) -> Bools:
    """Which rows have a reading above zero."""
    return np.asarray((rows.constraints > 0).any(1))


def are_met(rows: Rows) -> Bools:
    """Which rows have a value, and readings that are all within their limits."""
    return ~np.isnan(rows.values) & ~np.isnan(rows.constraints).all(1) & ~violated(rows)


def can_be_restored(rows: Rows) -> bool:
    """Whether steps on the Lagrangian can lead back: f has values, and each violation a slope."""
    broken = (rows.constraints > 0).any(0)
    readings = rows.constraints[:, broken]
    varied = all(2 * len(np.unique(column)) > len(column) for column in readings.T)
    return bool(varied and np.isnan(rows.values).mean() < 1 / 2)


def readings_near(rows: Rows, x: Floats) -> Floats:
    """A rough level of each constraint at x, for those that need no model."""
    rows = rows.select(np.flatnonzero(~np.isnan(rows.constraints).all(1)))
    nearest = np.argsort(((rows.points - x) ** 2).sum(1), kind="stable")[:_NEAREST]
    table = rows.constraints[nearest]
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(table, 0) / (~np.isnan(table)).sum(0))


@dataclass
class Violation:
    """The sum of the readings above zero, each in a unit of its own. It needs no value of f."""

    units: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Violation":
        return cls(np.array([typical_size(column) for column in rows.constraints.T]))

    def __call__(self, rows: Rows) -> Rows:
        excess = np.nansum(np.maximum(rows.constraints, 0) / self.units, 1)
        values = np.where(violated(rows), excess, np.nan)
        rows = replace(rows, values=values, se=np.full(len(rows), np.nan))
        unread = np.isnan(rows.constraints).all(1) & (rows.groups < 0)
        return replace(rows, constraints=rows.constraints[:, :0]).select(~unread)


@dataclass(frozen=True)
class Lagrangian:
    """f + y'g, for the rows that have what it takes; some earlier data have no readings."""

    multipliers: Floats
    noise: float
    """The standard deviation of y'g, which adds to a stated error."""

    def __call__(self, rows: Rows) -> Rows:
        active = self.multipliers > 0
        added = rows.constraints[:, active] @ self.multipliers[active]
        kept = np.isnan(rows.values) | ~np.isnan(added)
        return replace(rows, values=rows.values + added, se=np.hypot(rows.se, self.noise)).select(
            kept
        )
