"""Three of the 2014 simulations, 5 to 50 times cheaper, so that they can be replicated enough.

Most of their cost is drawing random inputs. Here 2**18 inputs are made once, from a shuffled Sobol
sequence, and cut into blocks; an evaluation draws as many inputs as the paper's, in whole blocks
and with replacement, and a compiled loop applies the model of `sskw_opt.problems` to them. So the
models are unchanged, and their input distributions are discretised.
"""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import poisson, qmc

from sskw_opt.problems import Problem, _ambulance, _merton, _newsvendor

POOL_POINTS = 2**18


def resampled(problem: Problem) -> Problem:
    """The cheaper form of a simulation at its default size; itself if it has none, or no numba."""
    if problem.name not in SAMPLERS or find_spec("numba") is None:
        return problem
    known = {"f_opt": problem.f_opt, "mean": problem.mean, "x0": problem.x0}
    name = f"{problem.name} (resampled)"
    return Problem(SAMPLERS[problem.name], problem.bounds, problem.x_opt, name=name, **known)


def newsvendor(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    pool, rows = _demands(), np.reshape(x, (-1, 5))
    room = np.minimum.accumulate(rows[:, ::-1], axis=1)[:, ::-1].astype(np.float32)
    revenue = _compiled(mean_revenue)(room, pool, _blocks(pool, len(rows), 1000, rng))
    return (rows.sum(axis=1) - revenue).reshape(np.shape(x)[:-1])


def ambulance(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    pool, rows = _calls(), np.array(x).reshape(-1, 4)
    response = _compiled(mean_response)(rows, pool, _blocks(pool, len(rows), 300, rng))
    penalty = _ambulance._SYMMETRY_PENALTY * (rows[:, 0] - rows.min(axis=1)) ** 2
    return (response + penalty).reshape(np.shape(x)[:-1])


def merton(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    pool, rows = _paths(), np.array(x).reshape(-1, 3)
    payoffs = _compiled(mean_payoffs)(rows, pool, _blocks(pool, len(rows), 10_000, rng))
    fitted = _merton.implied_volatilities(_merton._SPOT * _merton._DISCOUNT * payoffs)
    errors = fitted - _merton._market_volatilities()
    return np.mean(errors**2, axis=1).reshape(np.shape(x)[:-1])


SAMPLERS = {"newsvendor": newsvendor, "ambulance bases": ambulance, "Merton calibration": merton}


def _uniforms(dimension: int) -> np.ndarray:
    """Shaped (dimension, POOL_POINTS)."""
    cube = qmc.Sobol(dimension, scramble=False).random(POOL_POINTS) + 0.5 / POOL_POINTS
    return np.random.default_rng(0).permutation(cube).T


def _cut(inputs: Any, size: int) -> np.ndarray:
    """From (k, POOL_POINTS) to (blocks, k, size); the first inputs fill up the last block."""
    order = np.arange(-(-POOL_POINTS // size) * size).reshape(-1, size) % POOL_POINTS
    return np.ascontiguousarray(np.asarray(inputs, np.float32)[:, order].swapaxes(0, 1))


def _blocks(pool: np.ndarray, rows: int, inputs: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(len(pool), size=(rows, inputs // pool.shape[-1]))


@cache
def _demands() -> np.ndarray:
    return _cut(_newsvendor._demand(ndtri(_uniforms(5))), 200)


@cache
def _calls() -> np.ndarray:
    """Each call's two coordinates, its time on the scene, and the gap to the next."""
    *place, stay, gap = _uniforms(5)
    on_scene = _ambulance._SCENE_MEAN + _ambulance._SCENE_SD * ndtri(stay)
    times = np.maximum(on_scene, _ambulance._SCENE_LEAST), -_ambulance._MEAN_GAP * np.log(gap)
    return _cut([*_ambulance._scenes(*place), *times], 30)


@cache
def _paths() -> np.ndarray:
    """At each maturity the Brownian motion, the number of jumps, and the sum of their normals."""
    motion, count, size = _uniforms(9).reshape(3, 3, -1)
    years = np.diff(_merton._MATURITIES, prepend=0)[:, None]
    levels = poisson.cdf(np.arange(_merton._MOST_JUMPS), _merton._FITTED_INTENSITY * years)
    jumps = np.array([np.searchsorted(*pair) for pair in zip(levels, count, strict=True)])
    steps = [np.sqrt(years) * ndtri(motion), jumps, np.sqrt(jumps) * ndtri(size)]
    return _cut(np.cumsum(steps, axis=1).reshape(9, -1), 200)


@cache
def _compiled(loop: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    from numba import njit

    return njit(loop, fastmath=True, error_model="numpy")


def mean_revenue(room: np.ndarray, pool: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    step, last = np.float32(_newsvendor._MARGIN_STEP), np.float32(_newsvendor._LAST_MARGIN)
    revenue = np.zeros(len(room))
    for row in range(len(room)):
        for block in blocks[row]:
            total = np.float32(0)
            for draw in range(pool.shape[2]):
                made = np.float32(0)
                for product in range(5):
                    made = min(made + pool[block, product, draw], room[row, product])
                    total += (step if product < 4 else last) * made
            revenue[row] += total
    return revenue / (blocks.shape[1] * pool.shape[2])


def mean_response(bases: np.ndarray, pool: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Positions are measured from each ambulance's own base."""

    def homeward(busy: float, east: float, north: float) -> tuple[float, float, float]:
        covered = max(-busy, 0.0) / _ambulance._PACE_HOME
        left = max(covered - abs(north), 0.0)
        north -= min(max(north, -covered), covered)
        return max(busy, 0.0), east - min(max(east, -left), left), north

    response = np.zeros(len(bases))
    for row in range(len(bases)):
        busy1 = east1 = north1 = busy2 = east2 = north2 = 0.0
        x1, y1, x2, y2 = bases[row]
        for block in blocks[row]:
            for call in range(pool.shape[2]):
                x, y = pool[block, 0, call], pool[block, 1, call]
                stay, gap = pool[block, 2, call], pool[block, 3, call]
                drive1 = _ambulance._PACE_OUT * (abs(x - x1 - east1) + abs(y - y1 - north1))
                drive2 = _ambulance._PACE_OUT * (abs(x - x2 - east2) + abs(y - y2 - north2))
                if busy2 < busy1 or (busy2 == busy1 and drive2 < drive1):
                    response[row] += busy2 + drive2
                    busy2, east2, north2 = busy2 + drive2 + stay, x - x2, y - y2
                else:
                    response[row] += busy1 + drive1
                    busy1, east1, north1 = busy1 + drive1 + stay, x - x1, y - y1
                busy1, east1, north1 = homeward(busy1 - gap, east1, north1)
                busy2, east2, north2 = homeward(busy2 - gap, east2, north2)
    return response / (blocks.shape[1] * pool.shape[2])


def mean_payoffs(models: np.ndarray, pool: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The puts' payoffs as shares of the spot price, shaped (rows, 11)."""
    single, size = np.float32, pool.shape[2]
    strikes = (_merton._STRIKES / _merton._SPOT).astype(single)
    payoffs, growth = np.zeros((len(models), len(strikes))), np.empty((3, size), single)
    for row in range(len(models)):
        volatility, mean_jump, spread = models[row]
        drift = _merton._RATE - _merton._FITTED_INTENSITY * mean_jump - volatility**2 / 2
        centre = np.log1p(mean_jump) - spread**2 / 2
        for block in blocks[row]:
            for expiry in range(3):
                trend = single(drift * _merton._MATURITIES[expiry])
                for path in range(size):
                    y = trend + single(volatility) * pool[block, expiry, path]
                    y += single(centre) * pool[block, 3 + expiry, path]
                    y += single(spread) * pool[block, 6 + expiry, path]
                    # exp(y) by the (3, 3) Pade approximant of exp(y / 4), which numba vectorises
                    even, odd = single(7680) + single(48) * y * y, y * (single(960) + y * y)
                    root = (even + odd) / (even - odd)
                    growth[expiry, path] = (root * root) * (root * root)
            for put in range(len(strikes)):
                total, prices = single(0), growth[_merton._EXPIRY[put]]
                for path in range(size):
                    total += max(strikes[put] - prices[path], single(0))
                payoffs[row, put] += total
    return payoffs / (blocks.shape[1] * size)
