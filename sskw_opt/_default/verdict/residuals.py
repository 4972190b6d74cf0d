"""Least squares at the verdict: costs that the noise does not inflate, and the mean residuals.

The mean of |r|^2 exceeds the squared norm of the mean by the trace of the noise's covariance. The m
rows at a point estimate that trace, so it is taken off their costs. A single row keeps it, and so
can only look worse than it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Log, Rows
from sskw_opt._default.phase import ResidualEstimate
from sskw_opt._statistics.noise import label_repeats

_CONFLICT = 4.0  # the mean squared z-score at which the values at x overrule the model


@dataclass(frozen=True)
class Deflated:
    """An objective for `Evidence`."""

    log: Log

    def __call__(self, rows: Rows) -> Rows:
        worked = np.flatnonzero(~np.isnan(rows.values))
        labels = label_repeats(rows.asked[worked])
        order = np.argsort(labels, kind="stable")
        values = rows.values.copy()
        for group in np.split(worked[order], np.flatnonzero(np.diff(labels[order])) + 1):
            if len(group) > 1:
                variances = _moments(self.log.residuals(rows.serial[group])[0])[1]
                values[group] -= np.nansum(variances) / 2
        return replace(rows, values=values)


def mean_residuals(
    log: Log, here: Rows, modelled: ResidualEstimate | None, cost: float, exact: bool
) -> tuple[ResidualEstimate | None, float]:
    """With their cost: the model's, which rest on far more rows, unless those at x object."""
    if not len(here):
        return modelled, cost
    table = log.residuals(here.serial)[0]
    mean, variances = _moments(table)
    counts = np.maximum((~np.isnan(table)).sum(0), 1)
    se = np.zeros_like(mean) if exact else np.sqrt(variances / counts)
    if modelled is None:
        modelled = ResidualEstimate(mean, se, np.full((len(mean), here.points.shape[1]), np.nan))
    elif not (exact or np.isnan(cost)):
        expected = np.nansum(se**2 + modelled.se**2)
        if len(here) < 2 or np.nansum((mean - modelled.mean) ** 2) <= _CONFLICT * expected:
            return modelled, cost
    cost = max(float(np.nansum(mean**2 - np.nan_to_num(se) ** 2)) / 2, 0.0)
    return replace(modelled, mean=mean, se=se), cost


def _moments(table: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each column, without its missing entries."""
    known = ~np.isnan(table)
    counts = known.sum(0)
    base = table[known.argmax(0), np.arange(table.shape[1])]
    shifted = np.where(known, table - base, 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = shifted.sum(0) / counts
        squares = (known * (shifted - shift) ** 2).sum(0)
        return base + shift, np.where(counts > 1, squares / (counts - 1), np.nan)
