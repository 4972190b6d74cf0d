"""Values that explode, open bounds, and starts far outside a noisy constraint."""

from dataclasses import replace

import numpy as np
import pytest

from sskw_opt import Observation, minimize_sskw
from sskw_opt._core.log import Rows
from sskw_opt._default.local.warp import Warp


def regrets(mean, noisy, bounds, x0, maxfev, runs=3, **keywords):
    def run(seed):
        args = () if keywords.get("paired") else (np.random.default_rng([seed, 7]),)
        return minimize_sskw(noisy, bounds, x0, args=args, maxfev=maxfev, rng=seed, **keywords)

    return np.array([mean(run(seed).x) for seed in range(runs)])


@pytest.mark.parametrize("paired", [False, True])
def test_a_cost_that_explodes_needs_no_logarithm_from_the_user(paired):
    d = 28

    def logarithm(x):
        return 40 * np.mean((x - np.linspace(0.3, 0.6, d)) ** 2)

    def cost(x, seed):
        shocks = np.random.default_rng(seed).normal(size=d)
        return np.exp(logarithm(x) + 0.5 * shocks[0] + 0.3 * shocks @ (x - 0.5))

    found = regrets(logarithm, cost, [(0, 1)] * d, [0.75] * d, 1500, paired=paired)
    assert np.median(found) < 0.4  # of 4 at the start


def test_the_warp_fades_at_rest_so_that_skewed_noise_does_not_move_the_answer():
    x = np.append(np.linspace(0.1, 1, 20).repeat(2), np.zeros(60))[:, None]
    values = np.exp(9 * x[:, 0] + np.random.default_rng(0).normal(size=100))
    serial = np.arange(100)
    rows = Rows(serial, x, x, values, np.full(100, np.nan), serial, np.empty((100, 0)))
    warp = Warp.of(rows)
    assert np.corrcoef(warp(rows).values[40:], values[40:])[0, 1] < 0.99
    warp.follow(replace(rows, serial=serial + 100), at_rest=True)
    warped = warp(rows).values
    assert np.corrcoef(warped[40:], values[40:])[0, 1] == pytest.approx(1)
    assert np.ptp(warped) < 12 * np.ptp(warped[40:])  # what explodes is still compressed


@pytest.mark.parametrize(
    ("best", "x0", "maxfev"), [(0.3, 0.8, 60), (0.003, 0.01, 300), (20, 1, 400)]
)
def test_an_open_range_is_searched_at_the_scale_of_the_optimum(best, x0, maxfev):
    def mean(x):
        return np.sum(np.log(x / best + 1e-3) ** 2)

    found = regrets(
        mean, lambda x, rng: rng.normal(mean(x), 0.1), [(0, None)] * 2, [x0] * 2, maxfev
    )
    assert np.median(found) < 0.05


def test_noise_that_vanishes_at_one_point_is_not_taken_for_none():
    rng = np.random.default_rng(0)
    result = minimize_sskw(
        lambda x: x.sum() * rng.lognormal(), [(0, 1)] * 2, [0, 0], maxfev=80, rng=0
    )
    assert "refine" not in result.history.phase
    np.testing.assert_array_equal(result.x, 0)


def test_the_way_back_to_a_constraint_does_not_spoil_the_objective():
    """Thirteen tasks whose times may sum to 13. Every corner that meets this costs hundreds."""

    def cost(x):
        return np.sum(1 / x)

    def observe(x, rng):
        return Observation(rng.normal(cost(x), 0.1), constraints=[rng.normal(x.sum() - 13, 0.5)])

    assert np.median(regrets(cost, observe, [(0.01, 40)] * 13, [4] * 13, 1000)) < 25  # 13 at best
