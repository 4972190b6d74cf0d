"""Names for the array types used throughout."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def even_shares(count: int) -> Floats:
    """Multiples of the golden ratio, modulo 1. Any run of them fills the unit interval evenly."""
    return np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1
