"""A test that the function's level changed while the run went on.

Only repeats can tell that from a move of x. With t the place in the log, the values at point p
follow y = level_p + slope t + noise, and the common slope is tested as in an analysis of
covariance. A point counts less if its values scatter more than the others' about their own line.
"""

import numpy as np

from sskw_opt._default.verdict.tally import Tally
from sskw_opt._statistics.means import Mean
from sskw_opt._statistics.noise import Noise
from sskw_opt._statistics.units import TINY

_CLEARLY = 2.8  # z; a point is often repeated because it was lucky, which looks like a slight rise
_FEWEST_FREEDOM = 2
_ROUNDING = 1e-9  # of the values


def has_drifted(tally: Tally) -> bool:
    rows = tally.rows
    repeats = tally.outputs[0]
    kept = tally.distinct & ~np.isnan(rows.values) & (repeats.freedom > 0)[tally.labels]
    if repeats.freedom.sum() - 1 < _FEWEST_FREEDOM:
        return False
    y = rows.values[kept] - repeats.means[tally.labels[kept]]
    if not np.abs(y).max() > _ROUNDING * np.median(np.abs(rows.values[kept])):
        return False
    labels = np.unique(tally.labels[kept], return_inverse=True)[1]
    counts = np.bincount(labels)
    t = rows.serial[kept] - (np.bincount(labels, rows.serial[kept]) / counts)[labels]
    y = y / np.abs(y).max()
    tt, ty, yy = (np.bincount(labels, product) for product in (t * t, t * y, y * y))
    freedom = float((counts - 1).sum() - 1)
    pooled = max(yy.sum() - ty.sum() ** 2 / tt.sum(), TINY) / freedom
    own = (yy - ty**2 / tt) / np.maximum(counts - 2, 1)
    precision = 1 / np.maximum(own, pooled)
    slope = Mean(float(precision @ ty), Noise(float(np.sqrt(precision @ tt)), freedom))
    return abs(slope.z) > _CLEARLY
