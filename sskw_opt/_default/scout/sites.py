"""The log as the Gaussian process reads it: a bounded number of sites, each a mean of rows.

Rows at one point are averaged, with less weight where the user stated a large error.
If too many points remain, each joins the nearest of a subset that is densest among the best.
Such a cell becomes a site at its centroid c, where the slope within the cell cancels. The curvature
does not, so (x_i - c)'Q(x_i - c) is taken from each value first, with Q from a quadratic fitted to
all rows.

In a paired run, A[i, g] is the share of site i's mean that came from seed g. The noise that seeds
cause then has a covariance between sites in proportion to A A'.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._statistics.noise import ROUGHEST, label_repeats, relative_precision, typical_se
from sskw_opt._statistics.ridge import Ridge

_SAME = 1e-12  # points this close differ by rounding alone
_LARGEST = 1e304  # leaves room to add and scale values without overflow
_FOCUS = 2  # cells are led by rows whose ranks grow as this power, so the best have small cells
_APART = 100.0  # puts other categories further off than any point of the box
_FULL_WEIGHT = 3.0  # times the median height, above which a row counts less in the quadratic
_MOST_CROSSED = 20  # variables; the cost of cross terms grows as their fourth power
_ROWS_A_TERM = 4  # the quadratic has cross terms only with this many rows for each coefficient


@dataclass(frozen=True)
class Sites:
    """Some n points in d variables, with what was measured there."""

    points: Floats
    evaluated: Floats
    """One evaluated point of each site: the site itself, unless that is a cell's centroid."""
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
        points = canonical(frame, rows.points)
        values = np.clip(rows.values, -_LARGEST, _LARGEST)
        worked = ~np.isnan(values)
        stated = ~np.isnan(rows.se)
        labels = label_repeats(np.column_stack([points, stated & worked]))
        first = np.unique(labels, return_index=True)[1]
        crowded = len(first) > most
        if crowded:
            first, labels = _cells(points, values, stated, first, most, scale, frame.categorical)
        n = len(first)
        weights = relative_precision(rows.se)
        succeeded = np.bincount(labels, worked, n)
        weights *= worked | (succeeded == 0)[labels]
        totals = np.bincount(labels, weights, n)
        shares = weights / totals[labels]
        sites = rows.points[first]
        if crowded:
            centroids = csr_array((shares, (labels, np.arange(len(labels))))) @ points
            sites = np.where(frame.categorical, sites, centroids)
            values = values - _curvature(points, values, points - canonical(frame, sites)[labels])
        means = np.bincount(labels, shares * np.where(worked, values, 0.0), n).astype(float)
        se = np.nan_to_num(np.minimum(rows.se, ROUGHEST * typical_se(rows.se)))
        errors = np.zeros(n)
        np.hypot.at(errors, labels, shares * se)
        errors[~stated[first] | (succeeded == 0)] = np.nan
        sharing = _sharing(labels, rows.groups, shares, n) if paired else None
        means[succeeded == 0] = np.nan
        return cls(sites, rows.points[first], means, np.maximum(succeeded, 1), errors, sharing)


def _sharing(labels: Ints, groups: Ints, shares: Floats, n: int) -> Floats:
    """A A'. A row that the method did not ask for counts as having a seed of its own."""
    own = np.where(groups < 0, -1 - np.arange(len(groups)), groups)
    seeds = np.unique(own, return_inverse=True)[1]
    table = csr_array((shares, (labels, seeds)), shape=(n, seeds.max() + 1))
    return np.asarray((table @ table.T).toarray())


def _cells(
    points: Floats,
    values: Floats,
    stated: Bools,
    first: Ints,
    most: int,
    scale: Floats,
    categorical: Bools,
) -> tuple[Ints, Ints]:
    """The row that leads each cell, and each row's cell. A cell holds one kind of row."""
    ranked = first[np.argsort(values[first], kind="stable")]
    steps = np.arange(most)
    skipped = (steps / (most - 1)) ** _FOCUS * (len(ranked) - most)
    first = ranked[steps + np.rint(skipped).astype(np.int64)]
    kinds = np.where(np.isnan(values), 2, stated)
    present, example = np.unique(kinds, return_index=True)
    first = np.union1d(first, example[~np.isin(present, kinds[first])])
    placed = np.column_stack([points * np.where(categorical, _APART, scale), _APART**2 * kinds])
    tree = KDTree(placed[first])
    labels = tree.query(placed)[1]
    labels[first] = np.arange(len(first))
    return first, labels


def _curvature(points: Floats, values: Floats, offsets: Floats) -> Floats:
    """z'Qz for each offset z, with Q from a quadratic that is fitted mostly to the better rows."""
    worked = ~np.isnan(values)
    z = points[worked] - points.mean(0)
    y = values[worked] - np.nanmin(values)
    i, j = np.triu_indices(z.shape[1])
    kept = (i == j) | (len(y) >= _ROWS_A_TERM * len(i) and z.shape[1] <= _MOST_CROSSED)
    i = i[kept]
    j = j[kept]
    typical = np.median(y) or 1.0
    weights = typical / np.maximum(y, typical * _FULL_WEIGHT)
    table = np.column_stack([z[:, i] * z[:, j], z, np.ones(len(z))]) * weights[:, None]
    terms = Ridge.plain(table, y * weights / typical).coefficients[: len(i)]
    return np.asarray(offsets[:, i] * offsets[:, j] @ terms * typical)


def canonical(frame: Frame, points: Floats) -> Floats:
    """Park every variable that its parents switch off, so that equals look equal."""
    if not frame.conditions:
        return points
    return np.where(frame.inactive(points), np.where(frame.categorical, -1.0, 0.5), points)


def distinct(frame: Frame, points: Floats) -> Ints:
    """The first row of each different point, in their order."""
    return np.unique(label_repeats(canonical(frame, points)), return_index=True)[1]


def matches(frame: Frame, a: Floats, b: Floats) -> Bools:
    """Which points of `a`, in rows, are the same as which of `b`."""
    return cdist(canonical(frame, a), canonical(frame, b), "chebyshev") < _SAME
