"""Looking ever further along open variables, for a start from which there is a way to go."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame

MOST_DOUBLINGS = 12


def overhang(frame: Frame, doublings: int) -> tuple[Floats, Floats]:
    """How far below 0 and above 1 to look; not at all on a side that the bounds close there."""
    extra = 2.0**doublings - 1
    return np.minimum(-frame.lower, extra), np.minimum(frame.upper - 1, extra)


def widened(frame: Frame, cube: Floats, doublings: int) -> Floats:
    """Points of the unit cube, stretched over its `overhang`."""
    below, above = overhang(frame, doublings)
    return cube * (1 + below + above) - below
