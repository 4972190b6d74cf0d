"""Telling points apart when some variables are switched off by a category."""

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame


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
    rows = {point.tobytes(): i for i, point in enumerate(canonical(frame, points)[::-1] + 0.0)}
    return np.sort(len(points) - 1 - np.fromiter(rows.values(), np.int64))


def matches(frame: Frame, a: Floats, b: Floats) -> Bools:
    """Which points of `a`, in rows, are the same as which of `b`."""
    return cdist(canonical(frame, a), canonical(frame, b), "chebyshev") < 1e-12
