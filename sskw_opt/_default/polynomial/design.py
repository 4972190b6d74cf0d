"""One round's points: mirrored pairs around the centre, and repeats that measure the pure error.

Unpaired, the centre comes first, at least twice, and each pair is a group. Paired, the first seed
visits the previous centre, this one and the first pair; each further seed serves the centre and a
few pairs, beginning with that first pair again.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._statistics.designs import mirrored

_MOST_PAIRS_A_SEED = 4  # more would leave too few seeds to reveal the mean
_REPEATS = 0.02  # the share of an unpaired round at the centre, which says nothing of the slope
FEWEST = {False: 4, True: 7}
"""The points in the smallest round, by whether the run is paired."""


@dataclass
class Probes:
    """Points with groups counted from zero. A long round evaluates them several times over."""

    points: Floats
    groups: Ints
    passes_left: int

    @classmethod
    def around(
        cls, centre: Floats, before: Floats, offsets: Floats, paired: bool, passes: int
    ) -> "Probes":
        pairs, d = offsets.shape
        points = mirrored(centre, offsets)
        if paired:
            starts = np.arange(0, 2 * pairs, 2 * min(d, _MOST_PAIRS_A_SEED))
            points = np.insert(points, starts, centre, axis=0)
            points = np.vstack([before, points[:3], points])
            sizes = np.append(4, np.diff(starts, append=2 * pairs) + 1)
        else:
            points = np.vstack([np.tile(centre, (_repeats(pairs), 1)), points])
            sizes = np.repeat([1, 2], [_repeats(pairs), pairs])
        return cls(points, np.repeat(np.arange(len(sizes)), sizes), passes)


def pairs_within(points: float, d: int, paired: bool) -> int:
    """The most pairs that a round of so many points can hold."""
    if paired:
        each = min(d, _MOST_PAIRS_A_SEED)
        seeds, rest = divmod(int(points) - 4, 2 * each + 1)
        return seeds * each + max(rest - 1, 0) // 2
    return int(points - _repeats(int(points) // 2)) // 2


def _repeats(pairs: int) -> int:
    return max(2, round(2 * pairs * _REPEATS))
