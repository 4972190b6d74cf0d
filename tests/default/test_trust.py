"""Jobs on which a wrong answer could come back with confidence."""

import numpy as np
import pytest
from scipy.optimize import rosen
from scipy.special import expit

from sskw_opt import Observation, Optimizer, minimize_sskw


def offset(x, best):
    return x - np.reshape(best, (-1, 1))


@pytest.mark.parametrize("bounds", [[(-50, 50)] * 5, None])
def test_a_good_start_on_a_narrow_peak_is_not_lost(solve, bounds):
    def dip(x):
        return -1 / (1 + 4 * ((x - 20) ** 2).sum(0)) ** 2

    result = solve(dip, bounds, [20.2] * 5, noise=0.02)
    np.testing.assert_allclose(result.x, 20, atol=0.03)


def test_angles_without_bounds_are_probed_within_a_period(solve):
    def energy(x):
        return -(np.cos(x) * np.cos(np.roll(x, 1, axis=0) - x)).sum(0)

    result = solve(energy, None, 4 * np.pi + np.linspace(-0.7, 0.7, 8), noise=0.1)
    assert energy(result.x) < -7.98


def test_a_cost_that_explodes_with_its_noise_is_minimised():
    rng = np.random.default_rng(0)

    def cost(x):
        return np.exp(((x - 0.4) ** 2).sum(0)) * rng.gamma(9, 1 / 9, x.shape[1])

    result = minimize_sskw(cost, [(-6, 6)] * 14, [0] * 14, maxfev=3000, rng=0, vectorized=True)
    assert ((result.x - 0.4) ** 2).sum() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_spare_precision_goes_to_a_deeper_basin(solve, seed):
    def wells(x):  # with one open side, the search begins in the start's well
        return -np.maximum(
            np.exp(-(offset(x, [0.9, 0.9]) ** 2).sum(0) * 2),
            1.5 * np.exp(-(offset(x, [-0.5, 2]) ** 2).sum(0) * 4),
        )

    result = solve(wells, [(-1, None), (-1, 3)], [1, 1], noise=0.02, seed=seed)
    np.testing.assert_allclose(result.x, [-0.5, 2], atol=0.02)


def test_a_single_basin_loses_few_evaluations_to_the_race(solve):
    history = solve(lambda x: (x**2).sum(0), None, [1, 1, 1], noise=0.1, maxfev=4000).history
    assert 0 < np.diff(history.nfev)[history.phase[:-1] == "race"].sum() <= 240


@pytest.mark.parametrize("penalty", [np.inf, 1e4, 1e20])
def test_a_round_wall_holds_the_answer_whatever_marks_it(solve, penalty):
    def cost(x):
        return np.where((x**2).sum(0) <= 1, (offset(x, [1.2, 1.6]) ** 2).sum(0), penalty)

    result = solve(cost, [(-2, 2)] * 2, noise=0.05, maxfev=1000)
    assert result.x @ result.x <= 1
    assert cost(result.x[:, None]) < 1.08  # 1 on the wall, and 1.2 a tenth inside it
    assert (np.abs(result.x - [0.6, 0.8]) < 3 * result.x_se).all()


def test_a_rare_large_cost_is_not_taken_for_a_penalty(solve):
    rng = np.random.default_rng(0)

    def cost(x):  # without the accidents, the least value would be at 0
        return x[0] ** 2 + 100 * (rng.random(x.shape[1]) < 0.3 * expit(-3 * x[0]))

    assert solve(cost, [(-1, 2)], noise=0.01, maxfev=4000).x[0] == pytest.approx(1.1, abs=0.3)


def test_error_bars_cover_a_faint_signal_in_wins_and_losses():
    def covers(seed):
        rng = np.random.default_rng(seed)
        result = minimize_sskw(
            lambda x: rng.random(x.shape[1]) < expit(0.02 * (x[0] - 1) ** 2),
            [(-2, None)],
            [0],
            maxfev=500,
            rng=seed,
            vectorized=True,
        )
        return abs(result.x[0] - 1) <= 1.96 * result.x_se[0]

    assert sum(map(covers, range(12))) >= 10


@pytest.mark.parametrize(
    "shape", [lambda z: np.expm1(z) - z, lambda z: np.maximum(2 * z, -z)], ids=["lopsided", "kink"]
)
def test_error_bars_cover_a_bias(solve, shape):
    runs = [
        solve(lambda x: shape(x - 0.3).sum(0), None, [0, 0], noise=0.1, seed=seed, maxfev=800)
        for seed in range(8)
    ]
    assert np.mean([np.abs(r.x - 0.3) <= 1.96 * r.x_se for r in runs]) >= 0.85


@pytest.mark.parametrize("huge", [1e12, 1e200])
@pytest.mark.parametrize(("size", "maxfev"), [(2, 100), (3, 1000)])
def test_values_with_a_huge_stated_error_do_no_harm(size, maxfev, huge):
    rng = np.random.default_rng(0)

    def fun(x):
        if rng.random() < 0.1:
            return Observation(rng.normal(0, 1000), se=huge)
        return Observation(((x - 0.3) ** 2).sum() + rng.normal(0, 0.1), se=0.1)

    result = minimize_sskw(fun, [(0, 1)] * size, maxfev=maxfev, rng=0)
    np.testing.assert_allclose(result.x, 0.3, atol=0.1)
    assert abs(result.fun) < 0.15
    assert result.fun_se < 0.1


def test_error_bars_cover_a_faint_kink_on_a_small_budget(solve):
    def cost(x):
        return np.maximum(3 * (x - 0.55), 0.55 - x).sum(0)

    runs = [solve(cost, [(0, 1)] * 4, noise=1.0, seed=seed, maxfev=300) for seed in range(10)]
    assert np.mean([np.abs(r.x - 0.55) <= 1.96 * r.x_se for r in runs]) >= 0.8


def test_error_bars_cover_the_floor_of_a_bent_valley(solve):
    box = [(-2, 2)] * 4
    runs = [solve(rosen, box, [0] * 4, noise=1.0, seed=seed, maxfev=3000) for seed in range(5)]
    assert np.mean([np.abs(r.x - 1) <= 1.96 * r.x_se for r in runs]) >= 0.7


def test_probes_close_in_on_a_cone_whose_noise_vanishes():
    rng = np.random.default_rng(0)
    turned = rng.normal(size=(8, 8))

    def cone(x):
        return np.linalg.norm(turned @ (x - 0.4), axis=0) * rng.lognormal(0, 0.1, x.shape[1])

    runs = [minimize_sskw(cone, [(0, 1)] * 8, maxfev=3000, rng=s, vectorized=True) for s in (0, 1)]
    assert max(r.fun for r in runs) < 1e-4


@pytest.mark.parametrize("maxfev", [80, 1500])
def test_an_idle_variable_is_named_and_kept_off_the_bounds(solve, maxfev):
    box = [(-2, 2), (5, 5), (0, 100)]
    result = solve(lambda x: x[0] ** 2, box, [1, 5, 40], noise=0.1, maxfev=maxfev)
    assert "could not place x[2]" in result.message
    assert result.x_se[2] >= 25
    assert result.x_se[0] < 0.1
    assert 0 < result.x[2] < 100


@pytest.mark.parametrize("maxfev", [50, 800])
def test_the_start_is_returned_if_nothing_is_probably_better(solve, maxfev):
    runs = [
        solve(lambda x: 0 * x[0], [(0, 1)] * 2, [0.2, 0.7], noise=1.0, seed=seed, maxfev=maxfev)
        for seed in range(5)
    ]
    kept = [r for r in runs if np.allclose(r.x, [0.2, 0.7])]
    assert len(kept) >= 4
    assert all("could not tell" in r.message for r in kept)


@pytest.mark.parametrize(("size", "maxfev"), [(2, 40), (2, 600), (30, 900)])
def test_fun_is_the_mean_of_the_values_at_the_answer(solve, size, maxfev):
    result = solve(lambda x: (x**2).sum(0), [(-1, 2)] * size, noise=0.1, maxfev=maxfev)
    last = result.history.nfev[result.history.phase == "confirm"][0]
    x, fun = result.evaluations.x[last:], result.evaluations.fun[last:]
    assert result.fun == pytest.approx(fun[(x == result.x).all(1)].mean())


def test_a_periodic_variable_crosses_the_seam(solve):
    def cost(x):
        return -np.cos(np.radians(x[0] - 357)) + x[1] ** 2

    box, keywords = [(0, 360), (-1, 1)], {"periodic": [True, False], "noise": 0.02}
    for maxfev in (80, 800):
        assert solve(cost, box, [30, 0.5], maxfev=maxfev, **keywords).x[0] == pytest.approx(
            357, abs=2.5
        )


@pytest.mark.parametrize("paired", [False, True])
def test_local_fits_take_results_late_rounded_or_never(paired):
    optimizer = Optimizer(None, [2, 2, 2], maxfev=1200, paired=paired, rng=0)
    rng, running = np.random.default_rng(0), []
    while not optimizer.done:
        points = optimizer.ask(8 - len(running))
        running += zip(points, optimizer.seeds if paired else [None] * len(points), strict=True)
        if running:
            x, seed = running.pop(rng.integers(len(running)))
            if rng.random() > 0.05:
                value = ((x.round(3) - 0.3) ** 2).sum() + 0.1 * np.random.default_rng(
                    seed if paired else rng
                ).normal()
                optimizer.tell([value], x=[x.round(3)], seeds=[seed] if paired else None)
    np.testing.assert_allclose(optimizer.result().x, 0.3, atol=0.02)


def test_a_gradient_that_cannot_be_used_is_not_dropped_silently():
    with pytest.warns(Warning, match="jac is not used with integer variables"):
        result = minimize_sskw(
            lambda x: x @ x, [(-5, 5)] * 2, jac=lambda x: 2 * x, integrality=True, maxfev=30, rng=0
        )
    assert list(result.x) == [0, 0]
