"""Roots on 20 to 100 evaluations: plateaus, yes or no, integers, and no root at all."""

import numpy as np
import pytest
from scipy.stats import norm

from sskw_opt import Status, root_sskw


def runs(sample, bounds, maxfev, count=6, **keywords):
    return [
        root_sskw(
            sample, bounds, args=(np.random.default_rng(s),), maxfev=maxfev, rng=s, **keywords
        )
        for s in range(count)
    ]


def column(results, name):
    return np.array([result[name] for result in results])


def test_a_sample_size_beside_a_plateau_of_full_power():
    def power(n, rng):
        return rng.binomial(200, norm.cdf(0.5 * np.sqrt(n[0] / 2) - 1.96)) / 200 - 0.9

    results = runs(power, (2, 5000), 30, integrality=True)
    assert column(results, "success").all()
    np.testing.assert_allclose(column(results, "x"), 84, atol=8)
    np.testing.assert_allclose(column(results, "fun"), 0, atol=0.02)


def test_a_dose_on_a_log_scale_from_yes_or_no():
    results = runs(
        lambda x, rng: (rng.random() < x / (x + 3)) - 0.5, (1e-3, 1e5), 60, log_scale=True
    )
    errors = np.log(column(results, "x") / 3)
    assert np.sqrt(np.mean(errors**2)) < 0.6
    assert (abs(errors) < 3 * column(results, "x_se") / column(results, "x")).all()


def test_a_staircase_does_not_end_on_the_ceiling():
    def trial(x, rng):
        return (rng.random() < 0.25 + 0.73 * norm.cdf(x[0], 8, 2)) - 0.625

    assert np.median(abs(column(runs(trial, (0, 100), 40), "x") - 8)) < 2


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("mean", [lambda x: x + 1, lambda x: -((x - 1) ** 2) - 1])
def test_no_success_where_the_level_is_clearly_not_zero(mean, d):
    for result in runs(lambda x, rng: mean(x) + rng.normal(0, 0.05, d), [(0, 3)] * d, 24, 3):
        assert result.status == Status.NO_ROOT
        assert (abs(result.fun - mean(result.x)) < 0.2).all()
        assert (result.x_se >= 1.5).all()


def test_huge_values_on_the_way_do_not_excuse_a_miss():
    def mean(x):
        return np.expm1(np.array([[1, 0.3], [-0.3, 1]]) @ x)

    for maxfev in range(24, 44, 4):
        for result in runs(
            lambda x, rng: mean(x) + rng.normal(0, 0.02, 2), [(-5, 5)] * 2, maxfev, 2, x0=[4, 4]
        ):
            assert not result.success or abs(mean(result.x)).max() < 0.1


def test_too_small_a_budget_tells_the_bracket():
    def sample(x, rng):
        return np.tanh(500 * (x - 0.3)) + rng.normal(0, 0.01)

    (result,) = runs(sample, (0, 1), 10, 1)
    assert result.status == Status.NO_ROOT
    assert "does change sign between" in result.message
    assert abs(result.x - 0.3) < 2 * result.x_se


def test_a_root_that_the_noise_hides_has_a_wide_error():
    for result in runs(lambda x, rng: 0.01 * (x - 2) + rng.normal(), (0, 10), 40, 3):
        assert result.x_se > 1
        assert "cannot place" in result.message


@pytest.mark.parametrize("d", [1, 2])
def test_error_bars_hold_where_the_root_has_no_slope(d):
    results = runs(lambda x, rng: (x - 1) ** 3 + rng.normal(0, 0.3, d), [(-4, 4)] * d, 100)
    assert np.mean(abs(column(results, "x") - 1) < 1.96 * column(results, "x_se")) >= 0.8


def test_three_equations():
    matrix, root = np.array([[1, 0.5, 0], [0, -1, 0.5], [0.5, 0, 1]]), np.array([1, -2, 0.5])
    results = runs(
        lambda x, rng: matrix @ np.tanh(x - root) + rng.normal(0, 0.05, 3), [(-4, 4)] * 3, 80
    )
    assert column(results, "success").all()
    assert abs(column(results, "x") - root).max() < 0.06


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("stand_in", [1e308, 1e30])
def test_a_huge_value_stands_for_infinity(d, stand_in):
    result = root_sskw(
        lambda x: np.full(d, stand_in) if x[0] > 0.6 else x - 0.3, [(0, 1)] * d, maxfev=200, rng=0
    )
    assert result.x == pytest.approx(0.3, abs=1e-6)


def test_a_function_that_only_touches_zero():
    result = root_sskw(lambda x: (x - 1.234) ** 2, (-5, 5), maxfev=500, rng=0)
    assert result.success
    assert result.x == pytest.approx(1.234, abs=1e-4)


@pytest.mark.parametrize(("d", "fewest"), [(1, 6), (2, 8), (3, 12), (40, 12)])
def test_the_smallest_budgets(d, fewest):
    result = root_sskw(lambda x: x - 0.45, [(0, 1)] * d, maxfev=fewest, rng=0)
    assert result.x == pytest.approx(0.45, abs=0.05)
    with pytest.raises(ValueError, match="maxfev"):
        root_sskw(lambda x: x, [(0, 1)] * d, maxfev=fewest - 1)


def test_an_exact_zero_on_a_bound_is_the_answer():
    result = root_sskw(lambda x: x, (0, 1), maxfev=100, rng=0)
    assert (result.status, result.x[0]) == (Status.CONVERGED, 0)


def test_finds_the_root_beside_the_start():
    results = runs(lambda x, rng: np.sin(x) + rng.normal(0, 0.1), (-20, 20), 40, 3, x0=[6.0])
    np.testing.assert_allclose(column(results, "x"), 2 * np.pi, atol=0.1)


def test_leaves_a_corner_of_the_region_that_works():
    def sample(x, rng):
        return np.where(x < 0.25, np.nan, x - 0.3 + rng.normal(0, 0.02, 2))

    results = runs(sample, [(0, 1)] * 2, 100, 3, x0=[0.1, 0.1])
    np.testing.assert_allclose(column(results, "x"), 0.3, atol=0.02)
