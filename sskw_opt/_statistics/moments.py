"""Small statistics that are safe in any units."""

import numpy as np

from sskw_opt._core.arrays import Floats


def root_mean_square(values: Floats) -> float:
    """Free of overflow and underflow; zero for no values."""
    return float(np.hypot.reduce(values, initial=0.0) / np.sqrt(max(len(values), 1)))


def weighted_mean(values: Floats, weights: Floats) -> float:
    """Like `numpy.average` on vectors, at a fraction of its cost."""
    return float(values @ weights / weights.sum())


def typical_size(values: Floats) -> float:
    """The median size of those that are not NaN; failing that, any positive size."""
    sizes = np.abs(values[~np.isnan(values)])
    return (float(np.median(sizes)) or root_mean_square(sizes) or 1.0) if len(sizes) else 1.0
