"""Where a long log says that local fits should begin, and how wide."""

import numpy as np
from scipy.linalg import solve
from scipy.optimize import lsq_linear
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats

_CANDIDATES = 40  # the lowest values, of which the best is chosen with its neighbours
_ROWS_A_NEIGHBOUR, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 100, 3, 30
_NEAREST = 0.3  # the share of the rows whose spread gives the first widths
_CENTRAL = 0.9  # the share that the quadratic is fitted to; the rest would have too much leverage
_ROWS_A_TERM, _MOST_TERMS = 2, 2500  # for a quadratic with products
_EXPLAINED = 0.5  # the least adjusted R^2 of a quadratic that is worth following
_FLATTEST = 0.1  # of the mean curvature, so that a poorly measured direction does not run off


def best_row(points: Floats, values: Floats) -> int:
    """The lowest, the earliest of equals; among many rows, judged with its nearest neighbours."""
    lowest = np.argsort(values, kind="stable")[:_CANDIDATES]
    count = min(len(values) // _ROWS_A_NEIGHBOUR, _MOST_NEIGHBOURS)
    if count < _FEWEST_NEIGHBOURS:
        return int(lowest[0])
    nearest = np.argpartition(cdist(points[lowest], points), count)[:, :count]
    return int(lowest[(values[nearest] / count).sum(1).argmin()])


def spread_around(points: Floats, x: Floats) -> Floats:
    """The root mean square offset of the points nearest to x, for each variable."""
    offsets = points - x
    nearest = np.argsort((offsets**2).sum(1))[: int(_NEAREST * len(offsets)) + 1]
    return np.sqrt(np.mean(offsets[nearest] ** 2, axis=0))


def fitted_minimum(points: Floats, values: Floats) -> Floats | None:
    """The minimum of a least-squares quadratic within the points' box; None if it fits poorly.

    In many variables no point is near another, so only a model of all of them improves on the best.
    """
    middle, d = np.median(points, axis=0), points.shape[1]
    central = np.argsort(((points - middle) ** 2).sum(1))[: int(_CENTRAL * len(points))]
    dense = d * (d + 3) / 2 <= min(len(central) / _ROWS_A_TERM, _MOST_TERMS)
    central = central[: _MOST_TERMS * 4]
    scale = points[central].std(0)
    if not scale.all() or 2 * d > min(len(central) / _ROWS_A_TERM, _MOST_TERMS):
        return None
    u, y = (points[central] - middle) / scale, values[central] / np.abs(values[central]).max()
    i, j = np.triu_indices(d) if dense else np.diag_indices(d)
    table = np.hstack([u, u[:, i] * u[:, j]])
    table, y = table - table.mean(0), y - y.mean()
    theta = solve(table.T @ table + np.eye(table.shape[1]), table.T @ y, assume_a="pos")
    unexplained = ((y - table @ theta) ** 2).sum() / (len(y) - table.shape[1])
    if not unexplained < (1 - _EXPLAINED) * y.var():
        return None
    hessian = np.zeros((d, d))
    hessian[i, j] = theta[d:]
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    root = np.sqrt(np.maximum(curvatures, _FLATTEST * np.abs(curvatures).mean()) + 1e-300)
    box = u.min(0), u.max(0)
    return middle + scale * lsq_linear(root[:, None] * axes.T, -(theta[:d] @ axes) / root, box).x
