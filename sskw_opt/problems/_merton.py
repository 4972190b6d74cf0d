"""Calibration of Merton's jump-diffusion model to the prices of eleven puts."""

from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import factorial, ndtr

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats
from sskw_opt.problems._blocks import in_blocks
from sskw_opt.problems._draws import normals
from sskw_opt.problems._problem import Problem

_SPOT, _RATE = 100.0, 0.045
_MATURITIES = np.array([5, 33, 124]) / 365.25
_EXPIRY = np.array([0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 2])
_STRIKES = np.array([95.0, 100, 90, 95, 100, 105, 90, 95, 100, 105, 110])
_YEARS = _MATURITIES[_EXPIRY]
_DISCOUNT = np.exp(-_RATE * _YEARS)
_MARKET_MODEL, _MARKET_INTENSITY = (0.10, -0.0685, 0.06), 1.51
_FITTED_INTENSITY = 1.0
_PRICE_MARGIN = 0.01  # this close to its floor, a price's volatility is extrapolated
_MOST_JUMPS = 20


def merton_calibration(n_paths: int = 10_000) -> Problem:
    """Fit volatility, mean jump and jump volatility; the mean squared implied-volatility error.

    From Broadie, Cicek and Zeevi (2014). Market prices come from the model with 1.51 jumps a
    year; the fitted model has one, and is priced by simulation. The function is steep at the
    bounds and very flat near the optimum. `x_opt` is the paper's, the best fit of exact prices.
    The least mean depends on `n_paths`, so `f_opt` is None.

    Parameters
    ----------
    n_paths : int, default 10000
        Price paths in one evaluation.

    Returns
    -------
    Problem

    References
    ----------
    .. [1] M. Broadie, D. M. Cicek and A. Zeevi, "Multidimensional stochastic approximation:
       adaptive algorithms and applications" (2014), section 3.6.

    Examples
    --------
    >>> problem = merton_calibration()
    >>> problem(problem.x_opt, seed=0) < 1e-3
    True
    """
    n_paths = whole_number("n_paths", n_paths)
    return Problem(
        partial(in_blocks, partial(_simulate, n_paths), n_paths),
        [(0.01, 0.30), (-0.30, 0.0), (0.01, 0.15)],
        x_opt=[0.1028, -0.0974, 0.0452],
        name="Merton calibration",
    )


def _simulate(n_paths: int, x: Floats, rng: np.random.Generator) -> Floats:
    errors = implied_volatilities(simulated_prices(x, n_paths, rng)) - _market_volatilities()
    return np.mean(errors**2, axis=1)


def simulated_prices(x: Floats, n_paths: int, rng: np.random.Generator) -> Floats:
    """Monte Carlo prices (m, 11) under the models (m, 3)."""
    volatility, mean_jump = x[:, :1], x[:, 1:2]
    drift = _RATE - _FITTED_INTENSITY * mean_jump - volatility**2 / 2
    log_return = np.zeros((len(x), n_paths), np.float32)
    payoffs = []
    for expiry, years in enumerate(np.diff(_MATURITIES, prepend=0)):
        log_return += normals(rng, log_return.shape) * np.float32(volatility * np.sqrt(years))
        log_return += np.float32(drift * years)
        _add_jumps(log_return, x, years, rng)
        strikes = (_STRIKES[expiry == _EXPIRY] / _SPOT).astype(np.float32)[:, None, None]
        payoffs.append(np.maximum(strikes - np.exp(log_return), 0).mean(axis=-1))
    return _SPOT * _DISCOUNT * np.concatenate(payoffs).T


def _add_jumps(log_return: np.ndarray, x: Floats, years: float, rng: np.random.Generator) -> None:
    """Jumps are rare, so draw their total and scatter them over the paths."""
    total = rng.poisson(_FITTED_INTENSITY * years * log_return.size)
    paths = rng.integers(log_return.size, size=total)
    owner = paths // log_return.shape[1]
    centre, spread = np.log1p(x[:, 1]) - x[:, 2] ** 2 / 2, x[:, 2]
    sizes = centre[owner] + spread[owner] * rng.standard_normal(total)
    np.add.at(log_return.reshape(-1), paths, sizes.astype(np.float32))


def exact_prices(model: ArrayLike, intensity: float) -> Floats:
    """Merton's series for the eleven puts: Black-Scholes prices weighted by the jump count."""
    volatility, mean_jump, jump_volatility = np.asarray(model)
    jumps = np.arange(_MOST_JUMPS)[:, None]
    expected = intensity * (1 + mean_jump) * _YEARS
    weights = np.exp(-expected) * expected**jumps / factorial(jumps)
    prices = _black_scholes(
        np.sqrt(volatility**2 + jumps * jump_volatility**2 / _YEARS),
        _RATE - intensity * mean_jump + jumps * np.log1p(mean_jump) / _YEARS,
    )
    return np.sum(weights * prices, axis=0)


def _black_scholes(volatility: Floats, rate: Floats | float) -> Floats:
    spread, strike = volatility * np.sqrt(_YEARS), _STRIKES * np.exp(-rate * _YEARS)
    moneyness = np.log(strike / _SPOT) / spread
    return strike * ndtr(moneyness + spread / 2) - _SPOT * ndtr(moneyness - spread / 2)


def implied_volatilities(prices: Floats) -> Floats:
    """The paper's implied volatilities of prices (..., 11), linear near and below the floor."""
    curves = enumerate(_volatility_curves())
    return np.stack([np.interp(prices[..., put], *curve) for put, curve in curves], axis=-1)


@cache
def _market_volatilities() -> Floats:
    return implied_volatilities(exact_prices(_MARKET_MODEL, _MARKET_INTENSITY))


@cache
def _volatility_curves() -> list[tuple[Floats, Floats]]:
    """For each put, prices and their volatilities on a grid fine enough to interpolate."""
    grid = np.geomspace(1e-3, 5, 2**13)
    floors = np.maximum(_STRIKES * _DISCOUNT - _SPOT, 0)
    curves = []
    for floor, prices in zip(floors, _black_scholes(grid[:, None], _RATE).T, strict=True):
        knots = floor + _PRICE_MARGIN * np.array([1 / 3, 2 / 3, 1])
        rising = prices > floor + _PRICE_MARGIN / 10
        low, middle, edge = np.interp(knots, prices[rising], grid[rising])
        at_zero = edge - knots[2] * (middle - low) / (_PRICE_MARGIN / 3)
        above = prices > knots[2]
        curves.append((np.r_[0, knots[2], prices[above]], np.r_[at_zero, edge, grid[above]]))
    return curves
