"""The whole points next to a given one."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame

_MOST_EXCHANGED = 40  # integer variables; the exchanges go with their square


def neighbours(frame: Frame, x: Floats, exchanges: bool = False) -> Floats:
    """The allowed points one step from x in one integer variable.

    With `exchanges`, or under known constraints, also those one step up in one and down in another,
    since on a constraint such as a fixed sum there are no others.
    """
    integer = frame.domain.integer
    up = np.diag(frame.spacing(x))[integer]
    down = -np.diag(frame.spacing(x - frame.spacing(x) / 2))[integer]
    moves = [up, down]
    if (exchanges or isinstance(frame, Region)) and len(up) <= _MOST_EXCHANGED:
        moves.append((up[:, None] + down)[~np.eye(len(up), dtype=bool)])
    points = x + np.vstack(moves)
    if isinstance(frame, Region) and integer.all():
        points = points[frame.feasible(points)]
    points = frame.snap(points)
    return points[(points != x).any(1)]
