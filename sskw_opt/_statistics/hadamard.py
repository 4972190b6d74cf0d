"""Orthogonal patterns of signs, of nearly any size, made a row at a time.

This is the Paley construction of a Hadamard matrix: for a prime p of the form 4k + 3, the p cyclic
shifts of its quadratic residues and a row of ones are p orthogonal columns.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sskw_opt._core.arrays import Floats, Ints


@cache
def order(columns: int) -> int:
    """The number of rows in the smallest design with so many columns."""
    prime = columns + (3 - columns) % 4
    while any(prime % k == 0 for k in range(3, math.isqrt(prime) + 1, 2)):
        prime += 4
    return prime + 1


@cache
def _shifts(prime: int) -> Floats:
    """Every cyclic shift of the residues' signs, as a view that takes no square of memory."""
    signs = np.full(prime, -1.0)
    signs[np.arange(1, prime) ** 2 % prime] = 1.0
    return sliding_window_view(np.tile(signs, 2), prime)


@dataclass(frozen=True)
class Design:
    """A matrix of +-1 with `size` rows and an orthogonal column for each variable.

    Columns are dealt and signed at random, so that what the differences leave out acts as noise.
    """

    size: int
    columns: Ints
    signs: Floats

    @classmethod
    def draw(cls, dimension: int, size: int, rng: np.random.Generator) -> "Design":
        """A random design; `size` comes from `order`."""
        columns = rng.permutation(size - 1)[:dimension]
        return cls(size, columns, rng.choice([-1.0, 1.0], dimension))

    def rows(self, numbers: Ints) -> Floats:
        """The rows with these numbers, which count on round the design; shaped (m, d)."""
        numbers = numbers % self.size
        rows = _shifts(self.size - 1)[numbers].take(self.columns, axis=1)
        rows[numbers == self.size - 1] = 1.0
        rows *= self.signs
        return rows
