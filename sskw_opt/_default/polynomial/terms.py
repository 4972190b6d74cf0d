"""The terms of the local polynomial, in families that share one prior.

With the stencil coordinates u (d,), each variable's offset over its own width v (d,), and the
squared distance r, the families are

    level       1, mean(u^2)          linear      u_i
    square      u_i^2 - mean(u^2)     cross       u_i u_j
    radial      u_i r, r^2, u_i r^2   axial       v_i^3, v_i^4, v_i^5
    mixed       all cubics and quartics in u

The first four make a full quadratic. The radial and axial ones catch most of what a smooth function
adds to it with O(d) terms, where all cubics would take O(d^3). The odd ones are those that bias the
slope of mirrored pairs.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.special import factorial

from sskw_opt._core.arrays import Floats, Ints

_MOST_FOR_MIXED = 5  # above this many variables, all mixed cubics and quartics cost too much


class Family(IntEnum):
    """Radial terms grow with the distance from the centre; axial ones follow one variable."""

    LEVEL = 0
    LINEAR = 1
    SQUARE = 2
    CROSS = 3
    RADIAL_4 = 4
    AXIAL_4 = 5
    MIXED_4 = 6
    RADIAL_3 = 7
    AXIAL_3 = 8
    MIXED_3 = 9
    RADIAL_5 = 10
    AXIAL_5 = 11


@dataclass(frozen=True)
class Monomials:
    """All products of so many coordinates, each over the root of its exponents' factorials."""

    factors: Ints
    """Shape (terms, degree): which coordinates are multiplied."""
    exponents: Ints
    scale: Floats

    @classmethod
    def of(cls, d: int, degree: int) -> "Monomials":
        picks = combinations_with_replacement(range(d if 1 < d <= _MOST_FOR_MIXED else 0), degree)
        factors = np.array(list(picks), np.int64).reshape(-1, degree)
        exponents = (factors[:, :, None] == np.arange(d)).sum(1)
        return cls(factors, exponents, factorial(exponents).prod(1) ** -0.5)

    def fill(self, rows: Floats, u: Floats) -> None:
        """Write the terms at points shaped (d, n) into the rows."""
        if not len(rows):
            return
        pairs = u[:, None] * u
        for row, scale, (i, j, *rest) in zip(rows, self.scale, self.factors.tolist(), strict=True):
            np.multiply(pairs[i, j], u[rest[0]] if len(rest) == 1 else pairs[*rest], out=row)
            if scale != 1:
                row *= scale

    def mean_hessian(self, coefficients: Floats) -> Floats:
        """The Hessian of a sum of these quartics, averaged over standard normal points."""
        d = self.exponents.shape[1]
        hessian = np.zeros((d, d))
        for i, j in combinations(range(4), 2):
            rest = np.delete(self.factors, [i, j], axis=1)
            weights = coefficients * self.scale * (rest[:, 0] == rest[:, 1])
            np.add.at(hessian, (self.factors[:, i], self.factors[:, j]), weights)
        return hessian + hessian.T


@dataclass(frozen=True)
class Terms:
    """The layout for one dimension. The odd terms above the linear ones come last."""

    family: Ints
    cubics: Monomials
    quartics: Monomials
    starts: tuple[int, ...]

    def span(self, first: Family, last: Family | None = None) -> slice:
        """The positions of one family, or of a run of them."""
        return slice(self.starts[first], self.starts[(first if last is None else last) + 1])

    def evaluate(self, u: Floats, v: Floats, radius: Floats) -> Floats:
        """Every term at n points, shape (terms, n).

        `u` holds stencil coordinates, `v` each variable's offset over its own width, both shaped
        (d, n), and `radius` the squared distances.
        """
        table = np.empty((len(self.family), len(radius)))
        rows = [table[self.span(family)] for family in Family]
        squares, v2 = u * u, v * v
        rows[Family.LEVEL][0], rows[Family.LEVEL][1] = 1.0, squares.mean(0)
        rows[Family.LINEAR][:] = u
        np.subtract(squares, rows[Family.LEVEL][1], out=rows[Family.SQUARE])
        _fill_products(rows[Family.CROSS], u)
        np.multiply(u, radius, out=rows[Family.RADIAL_3])
        np.multiply(radius, radius, out=rows[Family.RADIAL_4][0])
        np.multiply(u, rows[Family.RADIAL_4], out=rows[Family.RADIAL_5])
        np.multiply(v2, v / 2, out=rows[Family.AXIAL_3])
        np.multiply(v2, v2 / 4, out=rows[Family.AXIAL_4])
        np.multiply(v / 2, rows[Family.AXIAL_4], out=rows[Family.AXIAL_5])
        self.cubics.fill(rows[Family.MIXED_3], u)
        self.quartics.fill(rows[Family.MIXED_4], u)
        return table


@cache
def terms_for(d: int) -> Terms:
    """The terms in use with d variables."""
    cubics, quartics = Monomials.of(d, 3), Monomials.of(d, 4)
    sizes = dict.fromkeys(Family, d) | {
        Family.LEVEL: 2,
        Family.CROSS: d * (d - 1) // 2,
        Family.RADIAL_4: 1,
        Family.MIXED_3: len(cubics.scale),
        Family.MIXED_4: len(quartics.scale),
    }
    counts = list(sizes.values())
    starts = (0, *np.cumsum(counts).tolist())
    return Terms(np.repeat(np.arange(len(Family)), counts), cubics, quartics, starts)


def _fill_products(rows: Floats, u: Floats) -> None:
    start = 0
    for i in range(len(u) - 1):
        stop = start + len(u) - 1 - i
        np.multiply(u[i], u[i + 1 :], out=rows[start:stop])
        start = stop
