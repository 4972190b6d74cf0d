"""The coordinates in which release 0.1.0's default method kept its state.

They are repeated here, since today's `Frame` is free to change and the stored numbers are not.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.space import Space

_OPEN_REACH = 2.0  # an open variable's unit spanned x0 +- this many times max(|x0|, 1)
_VAST = 1e12  # bounds this many such reaches apart counted as open


class OldFrame:
    """Search coordinates less `origin`, over `scale`."""

    def __init__(self, space: Space, x0: Floats | None) -> None:
        domain = self._domain = space.domain
        lower, upper = domain.lower, domain.upper
        if x0 is not None:
            start = space.enter(x0)
            reach = _OPEN_REACH * np.where(domain.log, 1.0, np.maximum(np.abs(start), 1.0))
            with np.errstate(over="ignore"):
                is_open = ~(upper - lower < _VAST * reach)
            lower = np.where(is_open, np.maximum(lower, start - reach), lower)
            upper = np.where(is_open, np.minimum(upper, start + reach), upper)
        self.origin, self.scale = lower, upper - lower

    def leave(self, points: Floats) -> Floats:
        """To search coordinates, with the limits hit exactly."""
        domain, inside = self._domain, self.origin + points * self.scale
        inside = np.where(points >= (domain.upper - self.origin) / self.scale, domain.upper, inside)
        inside = np.where(points <= (domain.lower - self.origin) / self.scale, domain.lower, inside)
        return domain.snap(inside)
