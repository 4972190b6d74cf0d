"""Where to look for a change of sign in one variable, while nothing suggests a root."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.root.level import EXACT

BESIDE = 1 / 32  # of the range: near enough to a given start to find the root that was meant
_OUTWARD = 3.0  # a look along an open side goes this many times the explored range further


def first_points(start: float, low: float, high: float, *, given: bool) -> Floats:
    """The start, both ends, and both sides of a given start; twice, to show noise and outliers."""
    beside = [start - BESIDE, start + BESIDE] * 2 if given else []
    return np.array([start, start, *[max(low, 0), min(high, 1)] * 2, *beside])


def horizon(seen: Floats, low: float, high: float) -> Floats:
    """The limits, or along an open side the place of the next look."""
    reach = _OUTWARD * max(np.ptp(seen), 1)
    return np.clip([seen.min() - reach, seen.max() + reach], low, high)


def next_points(seen: Floats, best: float | None, low: float, high: float, fewest: int) -> Floats:
    """At and beside the best point, outward, and in the widest gaps of `seen`, which is sorted.

    With no best point, as when all values tie, the ends are the likeliest to show another value.
    """
    points = horizon(seen, low, high)
    if best is not None:
        beside = np.append(seen[seen < best - EXACT][-1:], seen[seen > best + EXACT][:1])
        unseen = points[np.abs(points - seen[[0, -1]]) > EXACT]
        points = np.concatenate([[best, best], unseen, (beside + best) / 2])
    seen = np.union1d(seen, np.clip([0, 1], low, high))
    count = max(fewest - len(points), 1)
    widest = np.argsort(-np.diff(seen), kind="stable")[:count]
    return np.resize(np.append(points, (seen[widest] + seen[widest + 1]) / 2), len(points) + count)
