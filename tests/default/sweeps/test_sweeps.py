"""The default method on more variables than a full quadratic fit can take."""

import numpy as np
import pytest

from sskw_opt import Observation, Optimizer, Status, minimize_sskw

D = 30
_rng = np.random.default_rng(0)
BEST, START = _rng.uniform(0.2, 0.8, D), _rng.uniform(0.05, 0.95, D)
_axes = np.linalg.qr(_rng.standard_normal((D, D)))[0]
HESSIAN = _axes * np.geomspace(0.4, 2, D) @ _axes.T
BOX = [(0.0, 1.0)] * D


def bowl(x, best=BEST):
    return ((x - best) @ HESSIAN * (x - best)).sum(-1)


def solve(mean, noise=0.1, bounds=BOX, x0=START, maxfev=3000, rng=0, **keywords):
    draws = np.random.default_rng(100 + rng)

    def fun(x):
        return mean(x.T) + noise * draws.standard_normal(x.shape[1])

    return minimize_sskw(fun, bounds, x0, maxfev=maxfev, rng=rng, vectorized=True, **keywords)


def error(result, best=BEST):
    return np.sqrt(np.mean((result.x - best) ** 2))


def test_is_accurate_and_its_error_bars_cover():
    results = [solve(bowl, rng=seed) for seed in range(5)]
    assert max(map(error, results)) < 0.017
    assert 0.88 <= np.mean([abs(r.x - BEST) <= 1.96 * r.x_se for r in results]) <= 0.99


def test_goes_on_improving_in_a_long_run():
    assert error(solve(bowl, maxfev=30_000)) < error(solve(bowl)) / 2


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e200, 0), (1, 1e6)])
def test_ignores_the_units_of_the_function(scale, shift):
    result = solve(lambda x: scale * bowl(x) + shift, 0.1 * scale, maxfev=1000)
    np.testing.assert_allclose(result.x, solve(bowl, maxfev=1000).x, atol=1e-4)


@pytest.mark.parametrize("mean", [bowl, lambda x: (np.exp(3 * (x - BEST)) - 3 * x).sum(-1)])
def test_converges_and_stops_without_noise(mean):
    result = solve(mean, 0, maxfev=20_000)
    assert result.status == Status.CONVERGED
    assert result.nfev < 6000
    assert error(result) < 1e-6


def test_narrows_its_probes_where_wide_ones_are_biased():
    result = solve(lambda x: np.maximum(3 * (x - BEST), BEST - x).sum(-1), 0.01)
    assert error(result) < 0.015  # the first width, 0.2, would be off by 0.1


def test_lands_exactly_on_bounds():
    outside = np.where(np.arange(D) % 2, BEST, 2 * np.sign(BEST - 0.5))
    result = solve(lambda x: ((x - outside) ** 2).sum(-1))
    np.testing.assert_array_equal(result.x[::2], np.clip(outside[::2], 0, 1))
    assert error(result, np.clip(outside, 0, 1)) < 0.006


def test_finds_the_few_variables_that_matter():
    result = solve(lambda x: (np.tanh(3 * (x - BEST))[:, :2] ** 2).sum(-1), 0.05)
    np.testing.assert_allclose(result.x[:2], BEST[:2], atol=0.005)


def test_makes_progress_on_a_budget_of_less_than_one_gradient():
    best = np.random.default_rng(1).uniform(0.2, 0.8, 300)
    result = solve(
        lambda x: ((x - best) ** 2).sum(-1), 0.01, [(0, 1)] * 300, np.full(300, 0.05), 500
    )
    assert error(result, best) < 0.7 * np.sqrt(np.mean((0.05 - best) ** 2))


@pytest.mark.parametrize("noise", [0, 1])
def test_reaches_an_optimum_hundreds_of_units_away(noise):
    assert error(solve(lambda x: bowl(x, 600 * BEST), noise, None), 600 * BEST) < 0.1


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("falling", [slice(None), slice(1)])
def test_an_endless_fall_is_unbounded(noise, falling):
    def mean(x):
        terms = (x - BEST) ** 2
        terms[:, falling] = x[:, falling]
        return terms.sum(-1)

    assert solve(mean, noise, None).status == Status.UNBOUNDED


def test_looks_further_on_a_constant_stretch():
    result = solve(lambda x: np.floor(((x - BEST) ** 2).sum(-1) / 2), 0)
    assert result.fun == 0
    assert result.status == Status.MAXFEV


def test_common_random_numbers_cancel_shared_noise():
    def fun(x, seed):
        return bowl(x.T) + 10 * np.sin(seed % 1009)

    result = minimize_sskw(fun, BOX, START, maxfev=2000, rng=0, vectorized=True, paired=True)
    assert error(result) < 1e-3


def test_integers_are_probed_whole_and_found():
    best = np.rint(20 * BEST)

    def mean(x):
        np.testing.assert_array_equal(x, np.rint(x))
        return bowl(x, best)

    result = solve(mean, 2, [(0, 20)] * D, np.rint(20 * START), integrality=[True] * D)
    np.testing.assert_array_equal(result.x, best)


@pytest.mark.parametrize(
    "fails",
    [
        lambda x, draws: x[:, 0] > BEST[0] + 0.05,
        lambda x, draws: x.sum(-1) > BEST.sum() + 0.5,
        lambda x, draws: draws.random(len(x)) < 0.2,
    ],
    ids=["one variable", "their sum", "anywhere"],
)
def test_keeps_clear_of_failures(fails):
    draws = np.random.default_rng(0)
    result = solve(lambda x: np.where(fails(x, draws), np.nan, bowl(x)))
    assert result.n_failed > 0
    assert error(result) < 0.04


def test_survives_heavy_tails():
    draws = np.random.default_rng(0)
    assert error(solve(lambda x: bowl(x) + 0.05 * draws.standard_cauchy(len(x)), 0)) < 0.04


def test_rare_costs_that_depend_on_x_are_not_clipped_away():
    draws = np.random.default_rng(0)

    def sample(x):
        return ((x - BEST) ** 2).sum(-1) + 4 * (draws.random(len(x)) < 0.1 * x[:, 0])

    assert solve(sample, maxfev=20_000).x[0] == pytest.approx(BEST[0] - 0.2, abs=0.06)


def test_stops_at_the_requested_precision():
    result = solve(bowl, maxfev=100_000, options={"tol": 0.01})
    assert result.status == Status.CONVERGED
    assert result.x_se.max() <= 0.01
    assert error(result) < 0.01


def test_runs_without_a_budget():
    result = solve(bowl, maxfev=None, maxiter=15)
    assert result.status == Status.MAXITER
    assert error(result) < 0.04


def _advance(optimizer):
    points = optimizer.ask()
    optimizer.tell(((points - 0.3) ** 2).sum(-1) + 0.1 * np.sin(1e6 * points.sum(-1)))
    return points


def test_a_run_saved_after_every_batch_equals_an_unbroken_one(tmp_path):
    unbroken, broken = (Optimizer(BOX, START, maxfev=900, rng=0) for _ in range(2))
    while not unbroken.done:
        np.testing.assert_array_equal(_advance(unbroken), _advance(broken))
        broken.save(tmp_path / "run")
        broken = Optimizer.load(tmp_path / "run")
    np.testing.assert_array_equal(unbroken.result().x, broken.result().x)


def test_batches_do_not_grow_with_the_variables():
    optimizer = Optimizer([(0, 1)] * 1000, np.full(1000, 0.9), maxfev=100_000, rng=0)
    assert max(len(_advance(optimizer)) for _ in range(16)) < 300


def turned(condition):
    return _axes * np.geomspace(1, condition, D) @ _axes.T


def test_follows_a_turned_valley_whose_noise_vanishes_at_the_optimum():
    draws, metric = np.random.default_rng(0), turned(300)

    def sample(x):
        return np.sqrt(((x - BEST) @ metric * (x - BEST)).sum(-1)) * draws.normal(1, 0.02, len(x))

    assert error(solve(sample, 0, maxfev=6000)) < 1e-4


def test_error_bars_allow_for_soft_directions():
    metric = turned(300) / 50
    results = [
        solve(lambda x: ((x - BEST) @ metric * (x - BEST)).sum(-1), 0.05, rng=seed)
        for seed in range(4)
    ]
    assert np.mean([abs(r.x - BEST) <= 1.96 * r.x_se for r in results]) >= 0.85


def test_results_may_come_singly_in_any_order_or_never():
    optimizer, draws, flying = (
        Optimizer(BOX, START, maxfev=1200, rng=0),
        np.random.default_rng(0),
        [],
    )
    while not optimizer.done:
        flying += list(optimizer.ask(8 - len(flying)))
        if not flying:
            break
        point = flying.pop(draws.integers(len(flying)))
        if draws.random() > 0.02:
            optimizer.tell([bowl(point) + 0.1 * draws.normal()], x=[point])
    assert error(optimizer.result()) < 0.07  # the start is off by 0.3


def test_values_with_a_large_standard_error_count_for_little():
    draws = np.random.default_rng(0)

    def fun(x, told):
        se = 3.0 if draws.random() < 0.15 else 0.05
        value = bowl(x) + se * draws.normal()
        return Observation(value, se=se) if told else value

    told, untold = (
        error(minimize_sskw(fun, BOX, START, args=(told,), maxfev=1500, rng=0))
        for told in (True, False)
    )
    assert told < untold / 2


def test_starts_from_a_fit_to_earlier_data():
    draws = np.random.default_rng(0)
    points = draws.random((1500, D))
    result = solve(
        bowl, x0=None, maxfev=60, data=(points, bowl(points) + draws.normal(0, 0.1, 1500))
    )
    assert error(result) < 0.06  # the best of the earlier points is off by 0.2


def test_fills_the_batches_of_many_workers():
    optimizer = Optimizer(BOX, START, maxfev=3000, rng=0, options={"batch_size": 128})
    sizes, draws = [], np.random.default_rng(0)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(bowl(points) + draws.normal(0, 0.1, len(points)))
        sizes.append(len(points))
    assert np.median(sizes) >= 126
    assert error(optimizer.result()) < 0.05
