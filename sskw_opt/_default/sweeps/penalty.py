"""Recognising a large constant that stands for "not allowed", which would swamp a whole sweep."""

import numpy as np

from sskw_opt._core.arrays import Floats

_GAP = 10.0
_FEWEST_SOUND, _LEAST_SHARE = 4, 0.1


def penalty_level(surveyed: Floats) -> float:
    """The value from which an evaluation counts as failed; infinite if the survey shows none.

    A penalty is a fair share of the survey lying far above the whole spread of the rest.
    """
    values = np.sort(surveyed[np.isfinite(surveyed)])
    heights = (values - values[:1])[: int((1 - _LEAST_SHARE) * len(values)) + 1]
    below, above = heights[_FEWEST_SOUND - 1 : -1], heights[_FEWEST_SOUND:]
    gaps = np.flatnonzero((above / _GAP > below) & (below > 0))
    return float(values[0] + above[gaps[0]] / 2) if len(gaps) else np.inf
