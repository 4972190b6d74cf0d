"""Seat protection levels for four fare classes on one flight."""

from functools import cache, partial

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt.problems._blocks import in_blocks
from sskw_opt.problems._draws import QUADRATURE_POINTS, normal_nodes
from sskw_opt.problems._problem import Problem

_FARES = np.array([1050.0, 567.0, 527.0, 350.0])
_DEMAND_MEAN = np.array([17.3, 45.1, 73.6, 19.8])
_DEMAND_SD = np.array([5.8, 15.0, 17.4, 6.6])
_SEATS = 164.0


def airline_seats() -> Problem:
    """Protect seats for the three dearest of four fare classes; minus one flight's revenue.

    From Broadie, Cicek and Zeevi (2014), after van Ryzin and McGill (2000). The cheapest class
    books first. `sample_gradient` is van Ryzin and McGill's fill-event signal: not the gradient
    of the revenue, but zero on average at the optimum, and what the paper gives to the
    Robbins-Monro methods. `mean` is a quasi-Monte Carlo integral, good to about a dollar.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.4.

    Examples
    --------
    >>> round(airline_seats().f_opt, -2)
    -85100.0
    """
    return Problem(
        _simulate,
        [(0, 35), (15, 110), (65, 164)],
        x_opt=[16.7175, 43.9980, 132.8203],
        mean=partial(in_blocks, _integrate, QUADRATURE_POINTS),
        sample_gradient=_fill_signal,
        name="airline seats",
    )


def _draw_demand(x: Floats, rng: np.random.Generator) -> Floats:
    return _DEMAND_MEAN + _DEMAND_SD * rng.standard_normal((*np.shape(x)[:-1], 4))


def _simulate(x: Floats, rng: np.random.Generator) -> Floats:
    return -_revenue(np.asarray(x), _draw_demand(x, rng))


def _integrate(x: Floats) -> Floats:
    return -_revenue(x[:, None], _quadrature_demand()).mean(axis=1)


@cache
def _quadrature_demand() -> Floats:
    return _DEMAND_MEAN + _DEMAND_SD * normal_nodes(4).T


def _revenue(x: Floats, demand: Floats) -> Floats:
    left, revenue = np.array(_SEATS), np.array(0.0)
    for fare in (3, 2, 1, 0):
        on_sale = left - x[..., fare - 1] if fare else left
        sold = np.maximum(np.minimum(demand[..., fare], on_sale), 0)
        left, revenue = left - sold, revenue + _FARES[fare] * sold
    return revenue


def _fill_signal(x: Floats, rng: np.random.Generator) -> Floats:
    """Equation (6): the fare ratio, less one if demand filled every level up to this one."""
    filled = np.cumsum(_draw_demand(x, rng)[..., :3], axis=-1) > x
    return _FARES[1:] / _FARES[0] - np.logical_and.accumulate(filled, axis=-1)
