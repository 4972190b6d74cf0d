"""All the monomials up to the highest degree that is affordable, a family for each degree.

Many outputs share the evidence for a family, so they can tell what one output could not. The terms
of degree k are scaled so that their squares sum to |v|^(2k), which makes the prior the same in all
directions. A model bends alike in all directions of x, not of a stencil that is long in a valley.
So v is the offset in the frame over one common width; only the linear terms are the stencil's u.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.polynomial.stencil import Stencil

_MOST_TERMS = 260  # a quadratic in 21 variables, or degree 4 in 6; a fit costs their square
HIGHEST_DEGREE = 6


@dataclass(frozen=True)
class Monomials:
    """Each term above the linear ones is an earlier term times one variable."""

    degree: Ints
    earlier: Ints
    variable: Ints
    scale: Floats

    def at(self, stencil: Stencil, u: Floats) -> Floats:
        """The terms at the stencil coordinates u (d, n); shape (terms, n)."""
        d, n = u.shape
        v = stencil.matrix @ u / np.linalg.norm(stencil.matrix)
        table = np.vstack([np.ones(n), v, np.empty((len(self.degree) - 1 - d, n))])
        if len(self.earlier) == 1 + d:
            table[-1] = (v * v).sum(0)
        else:
            for k in range(2, self.degree[-1] + 1):
                rows = self.degree == k
                table[rows] = table[self.earlier[rows]] * v[self.variable[rows]]
            table *= self.scale[:, None]
        table[1 : 1 + d] = u
        return table


@cache
def monomials(d: int, curved: bool = True) -> Monomials:
    """If not `curved`, or if a quadratic has too many terms, there is only a round curvature."""
    highest = max(
        k
        for k in range(1, HIGHEST_DEGREE + 1)
        if k == 1 or (curved and comb(d + k, k) <= _MOST_TERMS)
    )
    powers = [p for k in range(highest + 1) for p in combinations_with_replacement(range(d), k)]
    place = {power: i for i, power in enumerate(powers)}
    counts = [factorial(len(p)) / prod(factorial(p.count(i)) for i in set(p)) for p in powers]
    return Monomials(
        np.array([len(p) for p in powers] + [2] * (highest == 1)),
        np.array([place[p[:-1]] for p in powers]),
        np.array([p[-1] if p else 0 for p in powers]),
        np.sqrt(counts),
    )
