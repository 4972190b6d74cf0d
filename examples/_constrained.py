"""Classic constrained test problems of 3 to 10 variables.

The formulas, starts and optimal values are those of Hock and Schittkowski (1981), Test Examples for
Nonlinear Programming Codes, whose numbers they keep. Inequalities read g(x) >= 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

INF = np.inf


@dataclass(frozen=True)
class Constrained:
    """A problem without its noise."""

    fun: Callable
    x0: tuple
    bounds: list | None
    constraints: list
    minimum: float


def _at_least_zero(fun):
    return NonlinearConstraint(fun, 0, INF)


def _zero(fun):
    return NonlinearConstraint(fun, 0, 0)


def _hs35(x):
    a, b, c = x
    return 9 - 8 * a - 6 * b - 4 * c + 2 * a * a + 2 * b * b + c * c + 2 * a * (b + c)


def _hs43_limits(x):
    a, b, c, d = x
    return [
        8 - x @ x - a + b - c + d,
        10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
        5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
    ]


def _hs76(x):
    a, b, c, d = x
    return a * a + b * b / 2 + c * c + d * d / 2 - a * c + c * d - a - 3 * b + c - d


def _hs77(x):
    a, b, c, d, e = x
    return (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6


def _hs77_limits(x):
    a, b, c, d, e = x
    return [a * a * d + np.sin(d - e) - 2 * 2**0.5, b + c**4 * d * d - 8 - 2**0.5]


def _hs100(x):
    a, b, c, d, e, f, g = x
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return first + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g


def _hs100_limits(x):
    a, b, c, d, e, f, g = x
    return [
        127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
        282 - 7 * a - 3 * b - 10 * c * c - d + e,
        196 - 23 * a - b * b - 6 * f * f + 8 * g,
        -4 * a * a - b * b + 3 * a * b - 2 * c * c - 5 * f + 11 * g,
    ]


def _hs113(x):
    a, b = x[:2]
    squares = np.dot([1, 4, 1, 2, 5, 7, 2, 1], (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2)
    return a * a + b * b + a * b - 14 * a - 16 * b + squares + 45


def _hs113_limits(x):
    a, b, c, d, e, f, _, _, i, j = x
    return [
        120 - 3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c * c + 7 * d,
        40 - 5 * a * a - 8 * b - (c - 6) ** 2 + 2 * d,
        30 - (a - 8) ** 2 / 2 - 2 * (b - 4) ** 2 - 3 * e * e + f,
        -a * a - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
        3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
    ]


_HS113_ROWS = [
    [4, 5, 0, 0, 0, 0, -3, 9, 0, 0],
    [10, -8, 0, 0, 0, 0, -17, 2, 0, 0],
    [-8, 2, 0, 0, 0, 0, 0, 0, 5, -2],
]

PROBLEMS = {
    "HS29": Constrained(
        lambda x: -x.prod(),
        (1, 1, 1),
        None,
        [_at_least_zero(lambda x: 48 - x**2 @ [1, 2, 4])],
        -16 * 2**0.5,
    ),
    "HS35": Constrained(
        _hs35, (0.5, 0.5, 0.5), [(0, INF)] * 3, [LinearConstraint([1, 1, 2], -INF, 3)], 1 / 9
    ),
    "HS37": Constrained(
        lambda x: -x.prod(),
        (10, 10, 10),
        [(0, 42)] * 3,
        [LinearConstraint([1, 2, 2], 0, 72)],
        -3456,
    ),
    "HS43": Constrained(
        lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        (0, 0, 0, 0),
        None,
        [_at_least_zero(_hs43_limits)],
        -44,
    ),
    "HS48": Constrained(
        lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
        (3, 5, -3, 2, -2),
        None,
        [LinearConstraint([[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]], [5, -3], [5, -3])],
        0,
    ),
    "HS65": Constrained(
        lambda x: (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2,
        (-4.5, 4.5, 0),
        [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
        [_at_least_zero(lambda x: 48 - x @ x)],
        0.9535288567,
    ),
    "HS71": Constrained(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        (1, 5, 5, 1),
        [(1, 5)] * 4,
        [_at_least_zero(lambda x: x.prod() - 25), _zero(lambda x: x @ x - 40)],
        17.0140173,
    ),
    "HS76": Constrained(
        _hs76,
        (0.5, 0.5, 0.5, 0.5),
        [(0, INF)] * 4,
        [LinearConstraint([[1, 2, 1, 1], [3, 1, 2, -1], [0, -1, -4, 0]], -INF, [5, 4, -1.5])],
        -103 / 22,
    ),
    "HS77": Constrained(_hs77, (2, 2, 2, 2, 2), None, [_zero(_hs77_limits)], 0.24150513),
    "HS100": Constrained(
        _hs100, (1, 2, 0, 4, 0, 1, 1), None, [_at_least_zero(_hs100_limits)], 680.6300573
    ),
    "HS113": Constrained(
        _hs113,
        (2, 3, 5, 5, 1, 2, 7, 3, 6, 10),
        None,
        [LinearConstraint(_HS113_ROWS, -INF, [105, 0, 12]), _at_least_zero(_hs113_limits)],
        24.3062091,
    ),
}
