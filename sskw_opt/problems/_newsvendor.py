"""The five-resource newsvendor, and Lim's newsvendor on the integers."""

from functools import cache, partial

import numpy as np
from scipy.special import pdtr

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats
from sskw_opt.problems._blocks import in_blocks
from sskw_opt.problems._draws import QUADRATURE_POINTS, normal_nodes, normals
from sskw_opt.problems._problem import Problem

_DEMAND_MEAN = np.array([10, 15, 5, 8, 10], dtype=np.float32)
_DEMAND_SD = np.array([5, 10, 2, 3, 6])
_CORRELATION = np.array(
    [
        [1.0, -0.2, 0.3, 0.5, 0.1],
        [-0.2, 1.0, -0.1, -0.3, -0.1],
        [0.3, -0.1, 1.0, 0.6, 0.2],
        [0.5, -0.3, 0.6, 1.0, 0.05],
        [0.1, -0.1, 0.2, 0.05, 1.0],
    ]
)
_DEMAND_FACTOR = (_DEMAND_SD[:, None] * np.linalg.cholesky(_CORRELATION)).astype(np.float32)
_MARGIN_STEP = 2.0  # the margins are (12, 10, 8, 6, 4)
_LAST_MARGIN = 4.0

_UNIT_COST, _HOLDING_COST, _SHORTAGE_COST, _POISSON_MEAN = 3.0, 5.0, 9.0, 100.0


def newsvendor(n_draws: int = 1000) -> Problem:
    """Buy five resources before the demand for five products is known; minus the profit.

    From Broadie, Cicek and Zeevi (2009, 2014). A unit of product i takes a unit of each resource
    from i up, and resources cost 1. The margins are (12, 10, 8, 6, 4), twice the printed ones:
    only these give the papers' optimum of (15, 30, 34, 41, 51) and profit of 193.9. Demand is
    normal, cut off at zero. `mean` is a quasi-Monte Carlo integral, good to about 0.01.

    Parameters
    ----------
    n_draws : int, default 1000
        Demands averaged in one evaluation.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.2.

    Examples
    --------
    >>> problem = newsvendor()
    >>> problem.x_opt.round().tolist(), round(problem.f_opt)
    ([15.0, 30.0, 34.0, 41.0, 51.0], -194)
    """
    n_draws = whole_number("n_draws", n_draws)
    return Problem(
        partial(in_blocks, partial(_simulate, n_draws), n_draws),
        [(8, 22), (18, 61), (22, 71), (29, 86), (36, 110)],
        x_opt=[15.05, 30.33, 33.88, 41.35, 51.43],
        mean=partial(in_blocks, _integrate, QUADRATURE_POINTS),
        name="newsvendor",
    )


def _simulate(n_draws: int, x: Floats, rng: np.random.Generator) -> Floats:
    return _loss(x, _demand(normals(rng, (len(x), 5, n_draws))))


def _integrate(x: Floats) -> Floats:
    return _loss(x, _quadrature_demand())


@cache
def _quadrature_demand() -> Floats:
    return _demand(normal_nodes(5)[None])


def _demand(standard: np.ndarray) -> Floats:
    demand = _DEMAND_FACTOR @ standard
    demand += _DEMAND_MEAN[:, None]
    return np.maximum(demand, 0, out=demand)


def _loss(x: Floats, demand: Floats) -> Floats:
    """Minus the average profit of points (m, 5) under demands (m, 5, n).

    Margins fall with the product's number, so the best mix serves the products in order.
    """
    room = np.minimum.accumulate(x[:, ::-1], axis=1)[:, ::-1].astype(demand.dtype)
    made = np.zeros((len(x), demand.shape[-1]), demand.dtype)
    revenue = np.zeros_like(made)
    for product in range(5):
        made += demand[:, product]
        np.minimum(made, room[:, product, None], out=made)
        revenue += (_MARGIN_STEP if product < 4 else _LAST_MARGIN) * made
    return x.sum(axis=1) - revenue.mean(axis=1, dtype=float)


def integer_newsvendor(n_draws: int = 500) -> Problem:
    """Order a whole number of units against Poisson demand of mean 100; the cost.

    From Lim's paper: a unit costs 3 to make, 5 if left over and 9 if short, and the optimum is
    98. Her search is unbounded and starts at 5.231; the bounds here are [0, 200].

    Parameters
    ----------
    n_draws : int, default 500
        Demands averaged in one evaluation.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] E. Lim, "Newton-Raphson version of stochastic approximation over discrete sets".

    Examples
    --------
    >>> problem = integer_newsvendor()
    >>> int(problem.mean(np.arange(201.0)[:, None]).argmin())
    98
    """
    n_draws = whole_number("n_draws", n_draws)
    return Problem(
        partial(in_blocks, partial(_simulate_orders, n_draws), n_draws),
        [(0, 200)],
        x_opt=98,
        mean=_expected_order_cost,
        integrality=True,
        x0=5.231,
        name="integer newsvendor",
    )


def _order_cost(order: Floats, left_over: Floats, demand: Floats | float) -> Floats:
    short = left_over + demand - order
    return _UNIT_COST * order + _HOLDING_COST * left_over + _SHORTAGE_COST * short


def _simulate_orders(n_draws: int, x: Floats, rng: np.random.Generator) -> Floats:
    demand = rng.poisson(_POISSON_MEAN, (len(x), n_draws))
    return _order_cost(x[:, 0], np.maximum(x - demand, 0).mean(axis=1), demand.mean(axis=1))


def _expected_order_cost(x: Floats) -> Floats:
    order = np.asarray(x, dtype=float)[..., 0]
    whole = np.maximum(np.floor(order), 1)
    left_over = order * pdtr(whole, _POISSON_MEAN) - _POISSON_MEAN * pdtr(whole - 1, _POISSON_MEAN)
    return _order_cost(order, left_over, _POISSON_MEAN)
