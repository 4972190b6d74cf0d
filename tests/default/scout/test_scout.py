"""The survey and the scout, as users meet them: through small budgets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sskw_opt import Optimizer, Status, minimize_sskw

BEST = np.array([0.3, 0.7])
SQUARE = [(0, 1)] * 2
UNCHECKED = {"final_evaluations": 0}  # the result is then the scout's own


def bowl(x):
    return ((x - BEST) ** 2).sum()


def noisy(function, noise, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) + noise * rng.standard_normal()


def recorded(function, bounds, **keywords):
    """The result of a run, and the points it evaluated."""
    points = []

    def fun(x, **seed):
        points.append(x.copy())
        return function(x)

    return minimize_sskw(fun, bounds, **keywords), np.array(points)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6), (1e200, 0)])
def test_the_units_of_the_values_do_not_matter(scale, shift):
    plain = noisy(bowl, 0.01)
    result = minimize_sskw(
        lambda x: scale * plain(x) + shift, SQUARE, maxfev=50, rng=0, options=UNCHECKED
    )
    assert_allclose(result.x, BEST, atol=0.02)
    assert (np.abs(result.x - BEST) < 4 * result.x_se).all()
    assert abs(result.fun - shift) < 4 * result.fun_se < 0.04 * scale


@pytest.mark.parametrize("maxfev", [5, 8, 25])
@pytest.mark.parametrize("paired", [False, True])
def test_any_budget_is_spent_and_ends_at_an_evaluated_point(maxfev, paired):
    keywords = {"x0": [0.9, 0.1], "maxfev": maxfev, "paired": paired, "rng": 0}
    result, points = recorded(noisy(bowl, 0.01), SQUARE, **keywords)
    assert len(points) == result.nfev == maxfev
    assert_allclose(points[0], [0.9, 0.1])
    assert (points == result.x).all(1).any()


def test_an_optimum_on_a_bound_is_hit_exactly():
    fun = noisy(lambda x: x[0] + (x[1] - 0.7) ** 2, 0.02)
    result = minimize_sskw(fun, SQUARE, maxfev=60, rng=0)
    assert result.x[0] == 0
    assert result.x[1] == pytest.approx(0.7, abs=0.05)


def test_a_function_without_noise_is_polished():
    result = minimize_sskw(lambda x: np.expm1(3 * bowl(x)), SQUARE, maxfev=200, rng=0)
    assert_allclose(result.x, BEST, atol=1e-5)


def test_one_variable_needs_a_few_dozen_values():
    fun = noisy(lambda x: np.exp(x[0]) - 2 * x[0], 0.02)
    assert minimize_sskw(fun, [(-3, 3)], maxfev=40, rng=0).x == pytest.approx(np.log(2), abs=0.1)


def test_the_deeper_of_two_basins_is_found_from_the_other():
    def twin(x):
        return -np.exp(-15 * bowl(x)) - 0.6 * np.exp(-15 * bowl(x[::-1]))

    result = minimize_sskw(noisy(twin, 0.03), SQUARE, BEST[::-1], maxfev=80, rng=0)
    assert_allclose(result.x, BEST, atol=0.05)


@pytest.mark.parametrize("bad", [np.nan, 1e30, np.finfo(float).max, 5.0])
def test_failures_and_cliffs_are_avoided(bad):
    fun = noisy(lambda x: bad if x[0] > 0.5 else bowl(x), 0.005)
    result, points = recorded(fun, SQUARE, x0=[0.9, 0.5], maxfev=70, rng=0)
    assert_allclose(result.x, BEST, atol=0.07)
    assert (points[:, 0] > 0.5).mean() < 0.35


def test_failures_at_random_do_not_mislead():
    rng = np.random.default_rng(1)
    fun = noisy(lambda x: np.nan if rng.random() < 0.2 else bowl(x), 0.01)
    assert_allclose(minimize_sskw(fun, SQUARE, maxfev=80, rng=0).x, BEST, atol=0.03)


@pytest.mark.parametrize("outside", [1.0, np.nan])
def test_the_survey_looks_on_until_something_differs(outside):
    def pit(x):
        return 50 * bowl(x) if bowl(x) < 0.01 else outside

    assert_allclose(minimize_sskw(pit, SQUARE, maxfev=150, rng=0).x, BEST, atol=0.02)


def test_a_constant_function_keeps_the_start_and_says_so():
    result = minimize_sskw(lambda x: 2.0, SQUARE, [0.2, 0.4], maxfev=3000, rng=0)
    assert_allclose(result.x, [0.2, 0.4])
    assert result.fun == 2
    assert "same value" in result.message


def test_categories_and_conditions_are_searched_without_repeats():
    def tuned(x):
        kind, rate, extra, depth = x
        own = [0.3, (extra - 0.8) ** 2, 0.5][int(kind)]
        return own + np.tanh(4 * (rate - 0.3) ** 2) + 0.01 * (depth - 4) ** 2

    result, points = recorded(
        tuned,
        [(0, 2), (0, 1), (0, 1), (1, 9)],
        integrality=[True, False, False, True],
        options={
            "categorical": [True, False, False, False],
            "conditions": {2: (0, 1)},
            **UNCHECKED,
        },
        maxfev=45,
        paired=True,
        rng=0,
    )
    assert tuned(result.x) < 0.03
    points[points[:, 0] != 1, 2] = 0
    assert len(np.unique(points, axis=0)) == 45


def test_only_categories_and_a_seed_that_changes_nothing():
    costs = np.random.default_rng(0).random((3, 4))
    result, points = recorded(
        lambda x: costs[range(3), x.astype(int)].sum(),
        [(0, 3)] * 3,
        integrality=True,
        options={"categorical": [True] * 3, **UNCHECKED},
        maxfev=30,
        paired=True,
        rng=0,
    )
    assert result.x.tolist() == costs.argmin(1).tolist()
    assert len(np.unique(points, axis=0)) >= 28


def test_common_random_numbers_cancel():
    def fun(x, seed):
        rng = np.random.default_rng(seed)
        return bowl(x) + 3 * rng.standard_normal() + 0.05 * rng.standard_normal(2) @ x

    assert_allclose(minimize_sskw(fun, SQUARE, maxfev=80, paired=True, rng=0).x, BEST, atol=0.03)


def test_batches_keep_workers_busy_and_a_finished_run_can_go_on():
    fun, sizes = noisy(bowl, 0.01), []
    optimizer = Optimizer(SQUARE, maxfev=48, rng=0, options={"batch_size": 8})
    for maxfev in (48, 50, 2000):
        optimizer.extend(maxfev=maxfev)
        while not optimizer.done:
            sizes.append(len(optimizer.ask()))
            optimizer.tell([fun(x) for x in optimizer.ask()])
        assert optimizer.result().nfev == maxfev
        assert_allclose(optimizer.result().x, BEST, atol=0.03)
    assert min(sizes[:5]) >= 8


def test_a_requested_precision_stops_the_run():
    result = minimize_sskw(noisy(bowl, 0.01), SQUARE, maxfev=900, rng=0, options={"tol": 0.01})
    assert result.status == Status.CONVERGED
    assert result.nfev < 300
    assert_allclose(result.x, BEST, atol=0.03)


def test_many_variables_on_a_tiny_budget_are_all_tried_and_improved():
    def fun(x):
        return bowl(x[:2]) + 0.01 * x[2:].sum()

    result, points = recorded(fun, [(0, 1)] * 20, maxfev=30, paired=True, rng=0, options=UNCHECKED)
    assert len(np.unique(points, axis=0)) == 30
    assert fun(result.x) < min(map(fun, points[:7]))


@pytest.mark.parametrize("d", [1, 3])
def test_error_bars_hold_when_the_seed_moves_the_optimum(d):
    def fun(x, seed):
        rng = np.random.default_rng(seed)
        return ((x - 1 - 0.3 * rng.standard_normal(d)) ** 2).sum() + 0.1 * rng.standard_normal()

    result = minimize_sskw(fun, [(-5, 5)] * d, maxfev=60, paired=True, rng=0)
    assert (np.abs(result.x - 1) < 4 * result.x_se).all()
    assert (result.x_se < 0.3).all()
    assert abs(result.fun - 0.09 * d) < 4 * result.fun_se < 1
