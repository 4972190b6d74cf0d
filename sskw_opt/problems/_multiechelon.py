"""Base-stock levels of a three-stage production line."""

from functools import partial

import numpy as np

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats
from sskw_opt.problems._blocks import in_blocks
from sskw_opt.problems._problem import Problem

_CAPACITY = 60.0
_MEAN_DEMAND, _ERLANG_PHASES = 50.0, 4
_HOLDING_COST = (20_000.0, 10_000.0, 5_000.0)
_BACKORDER_COST = 40_000.0
_WARM_UP = 500


def multiechelon_inventory(n_periods: int = 10_000) -> Problem:
    """Set echelon base-stock levels for three stages in series; the average cost a period.

    From Broadie, Cicek and Zeevi (2014), after Glasserman and Tayur (1995). Production is the
    least of capacity, need and upstream stock, and each stage pays once for its stock on hand
    and in transit. This gives the paper's optimum, (81, 200, 320), at 3.77 million a period:
    ten times the printed 377,290. `f_opt` is a simulation estimate.

    Parameters
    ----------
    n_periods : int, default 10000
        Periods averaged in one evaluation, after a warm-up of 500.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.5.

    Examples
    --------
    >>> problem = multiechelon_inventory()
    >>> round(problem(problem.x_opt, seed=0) / 1e6)
    4
    """
    periods = _WARM_UP + whole_number("n_periods", n_periods)
    return Problem(
        partial(in_blocks, partial(_simulate, periods), periods),
        [(20, 200), (40, 300), (60, 400)],
        x_opt=[81, 200, 320],
        f_opt=3.768e6,
        name="multiechelon inventory",
    )


def _simulate(periods: int, x: Floats, rng: np.random.Generator) -> Floats:
    uniforms = 1 - rng.random((_ERLANG_PHASES, len(x), periods), dtype=np.float32)
    return average_cost(x, np.log(uniforms.prod(axis=0)) * (-_MEAN_DEMAND / _ERLANG_PHASES))


def average_cost(x: Floats, demand: Floats) -> Floats:
    """The cost a period of levels (m, 3) under demands (m, n), the warm-up left out.

    Column n of `sold` holds the demand before period n; of `started`, a stage's first echelon
    stock plus all it has put into production before period n. That is at most a period's
    capacity above the column before, the level plus `sold`, and what the stage upstream had
    started two periods earlier: a running minimum, so no loop over periods is needed.
    """
    sold = np.zeros((len(x), demand.shape[1] + 1))
    np.cumsum(demand, axis=1, dtype=float, out=sold[:, 1:])
    capacity = _CAPACITY * np.arange(sold.shape[1])
    now, before = np.s_[:, _WARM_UP + 1 :], np.s_[:, _WARM_UP:-1]
    cost, upstream = np.zeros(len(x)), np.full_like(sold, np.inf)
    for stage, upstream_cost in ((2, 0.0), (1, _HOLDING_COST[2]), (0, _HOLDING_COST[1])):
        started = sold + x[:, stage:].min(axis=1, keepdims=True)
        np.minimum(started[:, 2:], upstream[:, :-2], out=started[:, 2:])
        started -= capacity
        np.fmin.accumulate(started, axis=1, out=started)
        started += capacity
        echelon_stock = started[now].mean(axis=1) - sold[now].mean(axis=1)
        cost += (_HOLDING_COST[stage] - upstream_cost) * echelon_stock
        upstream = started
    backlog = np.maximum(sold[now] - started[before], 0).mean(axis=1)
    return cost + (_BACKORDER_COST + _HOLDING_COST[0]) * backlog
