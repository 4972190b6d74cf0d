"""Staffing a call centre with two classes of caller and two pools of servers."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt.problems._blocks import in_blocks
from sskw_opt.problems._problem import Problem

# Rates are per minute, money in thousands of dollars.
_INTERVALS, _MINUTES = 16, 30.0
_MEAN_RATES = np.array([15.0, 10.0])
_SHOCK_FACTOR = np.linalg.cholesky(0.25 * np.array([[1.0, 0.5], [0.5, 1.0]]))
_LEVEL, _MEMORY = 3.0, 0.5
_SERVICE_RATE = 0.25
_IMPATIENCE = 4  # a waiting caller hangs up at this many times the service rate
_WAGES = np.array([0.160, 0.240])
_PENALTIES = np.array([0.005, 0.010])
_HEADROOM = 6.5  # standard deviations allowed for departures above the recent arrival rate


def call_centre_staffing() -> Problem:
    """Staff two pools for a day; wages plus penalties for lost callers, in thousands of dollars.

    From Broadie, Cicek and Zeevi (2014), after Harrison and Zeevi (2005). Pool 1 serves class 1;
    pool 2 serves both, and drops a class 1 call for one of class 2. Arrival rates change at
    random every half hour. As in the paper, the variables are continuous: between whole numbers
    the value is interpolated from the neighbouring staffings, on the same day. Pass
    ``integrality=True`` to `minimize_sskw` to search whole numbers. `x_opt` is the paper's and
    `f_opt` a simulation estimate.

    A day has some 24,000 events that must be taken in order. Install the ``fast`` extra (numba)
    to compile that loop; the values are the same without it.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.7.

    Examples
    --------
    >>> call_centre_staffing().x_opt.tolist()
    [59.0, 54.0]
    """
    return Problem(
        partial(in_blocks, _simulate, 1),
        [(15, 100), (15, 100)],
        x_opt=[59, 54],
        f_opt=24.91,
        name="call centre staffing",
    )


def _simulate(x: Floats, rng: np.random.Generator) -> Floats:
    days = _arrival_rates(len(x), rng)
    return np.array([_cost(staff, rates, rng) for staff, rates in zip(x, days, strict=True)])


def _arrival_rates(days: int, rng: np.random.Generator) -> Floats:
    """Rates (days, intervals, 2) from a stationary autoregression."""
    swing = rng.standard_normal((days, _INTERVALS, 2)) @ _SHOCK_FACTOR.T
    swing[:, 0] /= np.sqrt(1 - _MEMORY**2)
    for interval in range(1, _INTERVALS):
        swing[:, interval] += _MEMORY * swing[:, interval - 1]
    return _MEAN_RATES * np.maximum(1 + swing / _LEVEL, 0)


def _cost(staff: Floats, rates: Floats, rng: np.random.Generator) -> float:
    """One day's cost, by uniformisation, so that every staffing meets the same events.

    A clock ticks faster than any state's total rate. A uniform mark puts each tick in one of
    four bands: arrivals of either class, or possible departures of either class.
    """
    recent = np.maximum(np.maximum(rates, np.r_[rates[:1], rates[:-1]]), _MEAN_RATES)
    bands = np.cumsum(np.hstack([rates, recent + _HEADROOM * np.sqrt(recent)]), axis=1)
    ticks = rng.poisson(bands[:, -1] * _MINUTES)
    marks = rng.random(ticks.sum())
    corners = np.array(list(product(*map(_neighbours, staff))))
    pools, shares = corners[..., 0].astype(np.int64), corners[..., 1].prod(axis=1)
    run, pack = _engine()
    lost = run(*map(pack, (*pools.T.copy(), bands, ticks, marks)))
    return float(_WAGES @ staff + _PENALTIES @ lost @ shares)


def _neighbours(staff: float) -> list[tuple[float, float]]:
    """The whole numbers around a pool's size, each with its share in the interpolation."""
    below, above = divmod(staff, 1)
    return [(below, 1 - above), (below + 1, above)][: 2 if above else 1]


@cache
def _engine() -> tuple[Callable[..., Any], Callable[[np.ndarray], Any]]:
    """The event loop, compiled if possible, and how to hand it an array."""
    try:
        from numba import njit
    except ImportError:
        return _lost_callers, np.ndarray.tolist
    return njit(_lost_callers), np.asarray


def _lost_callers(
    first: Any, second: Any, bands: Any, ticks: Any, marks: Any
) -> tuple[list[int], list[int]]:
    """Count the callers of each class who hang up, for several sizes of the two pools.

    A departure band is cut into slots of one service rate. Callers in service own one slot each
    and waiting callers several; a tick in a slot that nobody owns does nothing.
    """
    n = len(first)
    gone1, gone2, lost1, lost2 = [0] * n, [0] * n, [0] * n, [0] * n
    start = arrived1 = arrived2 = 0
    for interval in range(len(ticks)):
        arrivals1, arrivals2, departures1, total = bands[interval]
        for mark in marks[start : start + ticks[interval]]:
            rate = mark * total
            if rate < arrivals2:
                arrived1 += rate < arrivals1
                arrived2 += rate >= arrivals1
            elif rate < departures1:
                slot = int((rate - arrivals2) / _SERVICE_RATE)
                for k in range(n):
                    callers = arrived1 - gone1[k]
                    served = min(callers, first[k] + max(second[k] - arrived2 + gone2[k], 0))
                    leaves = slot < served + _IMPATIENCE * (callers - served)
                    gone1[k] += leaves
                    lost1[k] += leaves & (slot >= served)
            else:
                slot = int((rate - departures1) / _SERVICE_RATE)
                for k in range(n):
                    callers = arrived2 - gone2[k]
                    served = min(callers, second[k])
                    leaves = slot < served + _IMPATIENCE * (callers - served)
                    gone2[k] += leaves
                    lost2[k] += leaves & (slot >= served)
        start += ticks[interval]
    return lost1, lost2
