"""Values in a unit of their own, so that the scale of the function does not matter."""

import numpy as np

from sskw_opt._core.arrays import Floats

TINY = 1e-150
"""Keeps a divisor off zero. It is negligible in such units, yet its square does not underflow."""


def in_units(values: Floats, unit: Floats | float, largest: float) -> Floats:
    """The values over the unit, cut off at +-`largest` so that their powers stay finite."""
    with np.errstate(over="ignore"):
        return np.clip(values / unit, -largest, largest)
