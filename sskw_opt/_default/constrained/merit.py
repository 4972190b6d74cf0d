"""One value for each row that also counts its constraints, for a first look at the whole box.

    merit = f + W s_f sum_j log(1 + max(g_j, 0) / s_j),

with s_f the spread of f and s_j the median of |g_j| over the first rows. The penalty only has to
lead near the right part of the boundary; the local search then uses the constraints themselves.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Kind, Rows
from sskw_opt._default.evidence import Evidence
from sskw_opt._statistics.moments import root_mean_square

_WEIGHT = 6.0  # W: a typical violation then costs four spreads, the whole range of f


@dataclass(frozen=True, kw_only=True)
class Merit(Evidence):
    """The evidence with merits for values."""

    units: Floats
    """s_f, and then each s_j."""

    @classmethod
    def of(cls, evidence: Evidence, units: Floats) -> "Merit":
        return cls(evidence.log, evidence.frame, evidence.centre, evidence.penalty, units=units)

    def rows(self, since: int = 0, kind: Kind = "value") -> Rows:
        rows = super().rows(since, kind)
        if kind != "value":
            return rows
        rows = measured(rows)
        penalty = np.log1p(np.maximum(rows.constraints, 0) / self.units[1:]).sum(1)
        merits = rows.values + _WEIGHT * self.units[0] * penalty
        return replace(rows, values=merits, se=np.full_like(merits, np.nan))


def measured(rows: Rows) -> Rows:
    """Without the rows that have a value but no constraint values, such as some earlier data."""
    return rows.select(np.isnan(rows.values) | ~np.isnan(rows.constraints).any(1))


def outputs(rows: Rows) -> Floats:
    """The value and the k constraints of each row, (n, 1 + k); all NaN if one of them is."""
    table = np.column_stack([rows.values, rows.constraints])
    return np.where(np.isnan(table).any(1, keepdims=True), np.nan, table)


def units_of(rows: Rows) -> Floats:
    table = outputs(rows)
    if not len(table := table[~np.isnan(table[:, 0])]):
        return np.ones(table.shape[1])
    sizes = np.abs(table[:, 1:])
    typical = np.median(sizes, axis=0)
    spread = root_mean_square(table[:, 0] - np.median(table[:, 0]))
    units = np.append(spread, np.where(typical > 0, typical, sizes.max(0)))
    return np.where(units > 0, units, 1.0)
