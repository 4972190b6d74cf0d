"""Earlier data, made fit for a linear model at the centre.

Such rows are spread widely, so few lie where the function is straight. A polynomial

    y_i = b + J u_i + (terms of degree 2 and 3 in u_i) + e_i

holds much further; the symbols are those of `regression`. It is fitted to the nearest n / 2^k of
the n rows, with k chosen by Lepski's method and the degree by an F test. The rows are then replaced
by b + J u_i + e_i / sqrt(q), with their weights times q, the variance of b in a linear fit over
that in this one. A linear fit to these gives the same b and J, and the right variance of b.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.root.regression import agree
from sskw_opt._statistics.ridge import Ridge

_DEGREES = 3, 2  # a cubic is the least that follows a curve through its steepest point
_MOST_TERMS = 130  # a cubic in 7 variables or a quadratic in 14, so that a fit stays cheap
_ROWS_A_TERM = 3  # the fewest that leave the residuals enough to know the noise


@dataclass(frozen=True)
class _Polynomial:
    coefficients: Floats
    inverse: Floats
    """Of the Gram matrix."""
    squares: Floats
    """Each output's residual sum of squares."""

    @classmethod
    def fit(cls, table: Floats, y: Floats) -> "_Polynomial":
        ridge = Ridge.plain(table, y)
        squares = ((y - table @ ridge.coefficients) ** 2).sum(0)
        return cls(ridge.coefficients, ridge.covariance(), squares)

    def allows(self, other: "_Polynomial", table: Floats, y: Floats, terms: int) -> bool:
        """Whether the other fits this one's rows as well, given that it had so many terms less."""
        freedom = len(y) - table.shape[1]
        squares = ((y - table[:, : len(other.inverse)] @ other.coefficients) ** 2).sum(0)
        return agree(squares - self.squares, self.squares / freedom, terms, freedom)


def straighten(u: Floats, y: Floats, w: Floats) -> tuple[Ints, Floats, Floats] | None:
    """The rows to keep, with their new values and weights; None if they are too few for it."""
    n, d = u.shape
    most = min(_MOST_TERMS, n / (2 * _ROWS_A_TERM))
    degree = next((k for k in _DEGREES if comb(d + k, k) <= most), None)
    if degree is None:
        return None
    order = np.argsort((u**2).sum(1), kind="stable")
    u = u[order]
    root = np.sqrt(w[order, None])
    powers = [p for k in range(degree + 1) for p in combinations_with_replacement(range(d), k)]
    table = root * np.column_stack([u[:, p].prod(1) for p in powers])
    y = root * y[order]

    smaller: dict[int, _Polynomial] = {}
    for k in range(int(np.log2(n / (_ROWS_A_TERM * len(powers)))), -1, -1):
        fit = _Polynomial.fit(table[: n >> k], y[: n >> k])
        if not all(f.allows(fit, table[:m], y[:m], len(powers)) for m, f in smaller.items()):
            break
        smaller[n >> k] = fit
    n, full = smaller.popitem()
    table = table[:n]
    y = y[:n]
    lower = [_Polynomial.fit(table[:, : comb(d + k, k)], y) for k in range(1, degree)]
    fit = next((f for f in lower if full.allows(f, table, y, len(powers) - len(f.inverse))), full)

    share = min(lower[0].inverse[0, 0] / fit.inverse[0, 0], 1.0)
    residuals = y - table[:, : len(fit.inverse)] @ fit.coefficients
    straight = table[:, : d + 1] @ fit.coefficients[: d + 1] + residuals / np.sqrt(share)
    return order[:n], straight / root[:n], share * w[order[:n]]
