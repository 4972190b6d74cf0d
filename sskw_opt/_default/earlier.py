"""What earlier work is worth: where a long log says to begin, and a saved answer's weight."""

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel
from sskw_opt._statistics.ridge import Ridge

_CANDIDATES = 40  # the lowest values, of which the best is chosen with its neighbours
_ROWS_A_NEIGHBOUR = 100
_FEWEST_NEIGHBOURS = 3
_MOST_NEIGHBOURS = 30
_NEAREST = 0.3  # the share of the rows whose spread gives the first widths
_CENTRAL = 0.9  # the share that the quadratic is fitted to; the rest would have too much leverage

_ROWS_A_TERM = 1.35
_MOST_TERMS = 1500  # bounds the time
_MOST_ROWS = 10_000  # bounds the memory

_EXPLAINED = 0.05  # the least share of the variance that a quadratic must predict
_AGREEMENT = 3.0  # standard errors
_REACH = 1.5  # standard deviations of the points, as a root mean square over the variables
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


def fitted_minimum(points: Floats, values: Floats, frame: Frame) -> Floats | None:
    """The minimum of a least-squares quadratic among the points; None if none fits.

    In many variables no point is near another, so only a model of all of them improves on the best.
    Its curvature is round, diagonal or full, whichever generalised cross-validation prefers
    (Golub, Heath and Wahba 1979).
    """
    middle = np.median(points, axis=0)
    d = points.shape[1]
    rows = np.argsort(((points - middle) ** 2).sum(1))[
        : min(int(_CENTRAL * len(points)), _MOST_ROWS)
    ]
    scale = points[rows].std(0)
    most = min(len(rows) / _ROWS_A_TERM, _MOST_TERMS)
    if not scale.all() or d + 1 > most:
        return None
    u = (points[rows] - middle) / scale
    y = values[rows] / (np.abs(values[rows]).max() or 1)
    y = y - y.mean()
    score, theta = _least_squares(np.column_stack([u, (u * u).sum(1)]), y)
    hessian = theta[d] * np.eye(d)
    for i, j in (np.diag_indices(d), np.triu_indices(d)):
        if (
            d + len(i) <= most
            and (fit := _least_squares(np.hstack([u, u[:, i] * u[:, j]]), y))[0] < score
        ):
            (score, theta) = fit
            hessian = np.zeros((d, d))
            hessian[i, j] = theta[d:]
    if not score < (1 - _EXPLAINED) * y.var():
        return None
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    curvatures = np.maximum(curvatures, _FLATTEST * np.abs(curvatures).mean()) + 1e-300
    hessian = axes * curvatures @ axes.T
    stencil = np.diag(scale)
    model = LocalModel(
        frame.snap(middle), stencil, np.diag(1 / scale), theta[:d], hessian, 0 * hessian, _REACH
    )
    return newton_step(model, frame).x


def _least_squares(table: Floats, y: Floats) -> tuple[float, Floats]:
    """The cross-validation score and the coefficients; the ridge only keeps the matrix regular."""
    table, (n, p) = table - table.mean(0), table.shape
    theta = Ridge.solve(table.T @ table, table.T @ y, np.ones(p)).coefficients
    return float(np.mean((y - table @ theta) ** 2) / (1 - p / n) ** 2), theta


def pooled_answer(
    x: Floats, x_se: Floats, saved: Floats, saved_se: Floats
) -> tuple[Floats, Floats]:
    """The inverse-variance mean of a new answer and a saved one, in the variables where they agree.

    The log may no longer hold the rows behind the saved one. Since it may also hold them all, the
    standard error is only the smaller of the two.
    """
    total = np.hypot(x_se, saved_se)
    agree = (np.abs(x - saved) <= _AGREEMENT * total) & (x_se > 0) & (saved_se > 0)
    share = np.divide(x_se, total, out=np.zeros_like(x), where=agree) ** 2
    return x + share * (saved - x), np.where(agree, np.minimum(x_se, saved_se), x_se)
