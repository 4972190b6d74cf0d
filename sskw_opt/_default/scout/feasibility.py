"""Which noisy constraints get a process of their own, and on what data."""

from dataclasses import replace

import numpy as np

from sskw_opt._core.log import Rows

MOST_MODELLED = 6
"""Each costs as much time as the objective does."""


def modelled(rows: Rows) -> list[int]:
    """The constraints that have been violated; of many, those that the best rows violate most."""
    broken = rows.constraints[np.argsort(rows.values, kind="stable")] > 0
    urgency = 1 / (1 + np.arange(len(rows))) @ broken
    return sorted(int(j) for j in np.argsort(-urgency, kind="stable")[:MOST_MODELLED] if urgency[j])


def readings_of(rows: Rows, j: int) -> Rows:
    """With those of one constraint for values, whether or not the objective had one."""
    rows = replace(rows, values=rows.constraints[:, j], se=np.full(len(rows), np.nan))
    return rows.select(~np.isnan(rows.values))
