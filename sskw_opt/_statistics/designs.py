"""Space-filling designs, on the unit box and beyond it along open variables; and probes."""

import numpy as np

from sskw_opt._core.arrays import Floats, even_shares
from sskw_opt._core.frame import Frame

MOST_DOUBLINGS = 12  # of an open range, in restarts, after which they come back to the first guess
_LEAST_REACH = 0.1


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Points of the unit cube with one in each of `count` equal slices of every variable."""
    # scipy.stats.qmc has this too, but importing scipy.stats would double the import time.
    slices = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    return (slices + rng.random((count, dimension))) / count


def place(frame: Frame, cube: Floats) -> Floats:
    """Map points of the unit cube to the frame, giving each whole number its full share.

    The range of an open side is only a guess, so each point takes its own share of it, from a
    tenth to the whole on a log scale.
    """
    if not frame.closed.all():
        cut = 1 - _LEAST_REACH ** even_shares(len(cube))[:, None]
        start = np.clip(frame.enter(frame.start), 0, 1)
        low = cut * start * ((frame.lower < 0) & ~frame.closed)
        high = 1 - cut * (1 - start) * ((frame.upper > 1) & ~frame.closed)
        cube = low + cube * (high - low)
    below = frame.spacing(np.zeros(frame.dimension)) / 2
    above = frame.spacing(np.ones(frame.dimension)) / 2
    return frame.spread(cube * (1 + below + above) - below)


def overhang(frame: Frame, doublings: int) -> tuple[Floats, Floats]:
    """How far below 0 and above 1 to look; not at all on a side that the bounds close there."""
    extra = 2.0**doublings - 1
    return np.minimum(-frame.lower, extra), np.minimum(frame.upper - 1, extra)


def widened(frame: Frame, cube: Floats, doublings: int) -> Floats:
    """Points of the unit cube, stretched over its `overhang`."""
    below, above = overhang(frame, doublings)
    return cube * (1 + below + above) - below


def orthogonal_directions(count: int, d: int, rng: np.random.Generator) -> Floats:
    """Rows with a root mean square of one, of which each d in turn are orthogonal, at random."""
    frames = np.linalg.qr(rng.standard_normal((-(-count // d), d, d)))[0]
    return np.asarray(np.sqrt(d) * frames.reshape(-1, d)[:count])


def mirrored(centre: Floats, offsets: Floats) -> Floats:
    """The centre plus and then minus each of the offsets (m, d)."""
    return np.stack([centre + offsets, centre - offsets], axis=1).reshape(-1, len(centre))
