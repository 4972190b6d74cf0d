"""The terms of the local polynomial, in families that share one prior.

With the stencil coordinates u (d,), each variable's offset over its own width v (d,), the squared
distance r, and the coordinate t along the stencil's longest axis, the families are

    level       1, mean(u^2)          linear      u_i
    square      u_i^2 - mean(u^2)     cross       u_i u_j
    radial      u_i r, r^2, u_i r^2   axial       v_i^3, v_i^4, v_i^5
    valley      u_i t^2, t^4

The first four make a full quadratic. The others catch most of what a smooth function adds to it
with O(d) terms; all O(d^3) cubics did no better. A valley whose floor follows a parabola adds
exactly the last family. The odd terms are those that bias the slope of mirrored pairs.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.polynomial.stencil import Stencil


class Family(IntEnum):
    """Radial terms grow with the distance from the centre; axial ones follow one variable."""

    LEVEL = 0
    LINEAR = 1
    SQUARE = 2
    CROSS = 3
    RADIAL_4 = 4
    AXIAL_4 = 5
    VALLEY_4 = 6
    RADIAL_3 = 7
    AXIAL_3 = 8
    VALLEY_3 = 9
    RADIAL_5 = 10
    AXIAL_5 = 11


@dataclass(frozen=True)
class Terms:
    """The layout for one dimension. The odd terms above the linear ones come last."""

    family: Ints
    starts: tuple[int, ...]

    def span(self, first: Family, last: Family | None = None) -> slice:
        """The positions of one family, or of a run of them."""
        return slice(self.starts[first], self.starts[(first if last is None else last) + 1])

    def evaluate(self, u: Floats, v: Floats, radius: Floats, t: Floats) -> Floats:
        """Every term at n points, shape (terms, n).

        `u` holds stencil coordinates, `v` each variable's offset over its own width, both shaped
        (d, n), `radius` the squared distances, and `t` the coordinates along the longest axis.
        """
        table = np.empty((len(self.family), len(radius)))
        rows = [table[self.span(family)] for family in Family]
        squares = u * u
        v2 = v * v
        rows[Family.LEVEL][0], rows[Family.LEVEL][1] = 1.0, squares.mean(0)
        rows[Family.LINEAR][:] = u
        if not len(rows[Family.SQUARE]):
            return table
        np.subtract(squares, rows[Family.LEVEL][1], out=rows[Family.SQUARE])
        _fill_products(rows[Family.CROSS], u)
        np.multiply(u, radius, out=rows[Family.RADIAL_3])
        np.multiply(radius, radius, out=rows[Family.RADIAL_4][0])
        np.multiply(u, rows[Family.RADIAL_4], out=rows[Family.RADIAL_5])
        np.multiply(v2, v / 2, out=rows[Family.AXIAL_3])
        np.multiply(v2, v2 / 4, out=rows[Family.AXIAL_4])
        np.multiply(v / 2, rows[Family.AXIAL_4], out=rows[Family.AXIAL_5])
        np.multiply(u, t * t / 2, out=rows[Family.VALLEY_3])
        rows[Family.VALLEY_4][0] = (t * t / 2) ** 2
        return table


@cache
def terms_for(d: int, curved: bool = True) -> Terms:
    """The terms in use with d variables; unless `curved`, only the first two families."""
    others = {
        Family.LEVEL: 2,
        Family.CROSS: d * (d - 1) // 2,
        Family.RADIAL_4: 1,
        Family.VALLEY_4: 1,
    }
    counts = [others.get(family, d) * (curved or family <= Family.LINEAR) for family in Family]
    return Terms(np.repeat(np.arange(len(Family)), counts), (0, *np.cumsum(counts).tolist()))


def terms_at(stencil: Stencil, u: Floats) -> Floats:
    """Every term at the stencil coordinates u (d, n); shape (terms, n)."""
    if not stencil.curved:
        return terms_for(len(u), curved=False).evaluate(u, u, u[0], u[0])
    return terms_for(len(u)).evaluate(u, stencil.axes @ u, stencil.radius(u), stencil.longest @ u)


def _fill_products(rows: Floats, u: Floats) -> None:
    start = 0
    for i in range(len(u) - 1):
        stop = start + len(u) - 1 - i
        np.multiply(u[i], u[i + 1 :], out=rows[start:stop])
        start = stop
