"""The log as the Gaussian process reads it: a bounded number of sites, each a mean of rows.

Rows at one point are averaged, with weights 1 / se^2 where the user stated a standard error.
If too many points remain, each joins the nearest of a subset that is densest among the best.
Before such a cell is averaged, its values are carried to the site along a quadratic q that is
fitted to all rows: y_i - q(x_i) + q(site). This is a control variate, which removes the bias that
slope and curvature within the cell would cause.

In a paired run, A[i, g] is the share of site i's mean that came from seed g. The noise that seeds
cause then has a covariance between sites in proportion to A A'.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._statistics.noise import label_repeats

_SAME = 1e-12  # points this close differ by rounding alone
_LARGEST = 1e280  # leaves room to add and scale values without overflow
_LEAST_SE = 1e-6  # of the largest stated error, so that an exact value has a finite weight
_ROWS_A_TERM = 4  # the quadratic has cross terms only with this many rows for each coefficient


@dataclass(frozen=True)
class Sites:
    """Some n points in d variables, with what was measured there."""

    points: Floats
    values: Floats
    """The mean of the rows that succeeded, or NaN if none did."""
    counts: Floats
    """The number of those rows, and 1 if there is none."""
    stated: Floats
    """The standard error of the mean from the user's own, or NaN without them."""
    sharing: Floats | None
    """A A', shaped (n, n); None in a run that is not paired."""

    @classmethod
    def of(cls, rows: Rows, frame: Frame, paired: bool, most: int, scale: Floats) -> "Sites":
        """At most about `most` sites; `scale` weights the variables in the distance to a site."""
        points, values = canonical(frame, rows.points), np.clip(rows.values, -_LARGEST, _LARGEST)
        worked, stated = ~np.isnan(values), ~np.isnan(rows.se)
        labels = label_repeats(np.column_stack([points, stated & worked]))
        first = np.unique(labels, return_index=True)[1]
        if len(first) > most:
            first, labels, values = _cells(points, values, stated, first, most, scale)
        n, largest = len(first), np.max(rows.se[stated], initial=0.0) or 1.0
        weights = worked / np.where(stated, np.maximum(rows.se / largest, _LEAST_SE), 1.0) ** 2
        totals = np.bincount(labels, weights, n)
        totals[totals == 0] = np.nan
        shares = np.nan_to_num(weights / totals[labels])
        means = np.bincount(labels, shares * np.where(worked, values, 0.0), n) + 0 * totals
        errors = np.where(stated[first], largest / np.sqrt(totals), np.nan)
        counts = np.maximum(np.bincount(labels, worked, n), 1.0)
        sharing = _sharing(labels, rows.groups, shares, n) if paired else None
        return cls(rows.points[first], means, counts, errors, sharing)


def _sharing(labels: Ints, groups: Ints, shares: Floats, n: int) -> Floats:
    """A A'. A row that the method did not ask for counts as having a seed of its own."""
    own = np.where(groups < 0, -1 - np.arange(len(groups)), groups)
    seeds = np.unique(own, return_inverse=True)[1]
    table = csr_array((shares, (labels, seeds)), shape=(n, seeds.max() + 1))
    return np.asarray((table @ table.T).toarray())


def _cells(
    points: Floats, values: Floats, stated: Bools, first: Ints, most: int, scale: Floats
) -> tuple[Ints, Ints, Floats]:
    """The row at each cell's site, each row's cell, and the values carried to their sites."""
    worked = ~np.isnan(values)
    trend = _quadratic(points, values)
    ranked = first[np.argsort(np.where(worked, (trend + values) / 2, np.inf)[first], kind="stable")]
    steps = np.arange(most)
    first = ranked[steps + np.rint((steps / (most - 1)) ** 3 * (len(ranked) - most)).astype(int)]
    kinds = np.where(worked, stated, 2)  # a cell holds one kind of row
    kinds_first = np.unique(kinds, return_index=True)[1]
    first = np.union1d(first, kinds_first[~np.isin(kinds[kinds_first], kinds[first])])
    placed = np.column_stack([points * scale, 1e3 * scale.max() * kinds])
    sites = placed[first]
    labels = ((sites**2).sum(1) - 2 * placed @ sites.T).argmin(1)
    labels[first] = np.arange(len(first))
    return first, labels, values - trend + trend[first][labels]


def _quadratic(points: Floats, values: Floats) -> Floats:
    """The least-squares quadratic of the values that succeeded, at every point."""
    worked, z = ~np.isnan(values), points - points.mean(0)
    i, j = np.triu_indices(z.shape[1])
    kept = (i == j) | (worked.sum() >= _ROWS_A_TERM * len(i))
    table = np.column_stack([np.ones(len(z)), z, z[:, i[kept]] * z[:, j[kept]]])
    known = table[worked]
    normal = known.T @ known + 1e-9 * np.eye(table.shape[1])
    return np.asarray(table @ np.linalg.solve(normal, known.T @ values[worked]))


def canonical(frame: Frame, points: Floats) -> Floats:
    """Park every variable that its parent's category switches off, so that equals look equal."""
    children = np.flatnonzero(frame.parent >= 0)
    if not len(children):
        return points
    points = points.copy()
    off = np.abs(points[:, frame.parent[children]] - frame.parent_value[children]) > 1e-9
    parked = np.where(frame.categorical[children], -1.0, 0.5)
    points[:, children] = np.where(off, parked, points[:, children])
    return points


def distinct(frame: Frame, points: Floats) -> Ints:
    """The first row of each different point, in their order."""
    return np.unique(label_repeats(canonical(frame, points)), return_index=True)[1]


def matches(frame: Frame, a: Floats, b: Floats) -> Bools:
    """Which points of `a`, in rows, are the same as which of `b`."""
    return cdist(canonical(frame, a), canonical(frame, b), "chebyshev") < _SAME
