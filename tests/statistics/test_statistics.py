"""The statistics that the models share."""

import numpy as np
import pytest

from sskw_opt._statistics.failures import Penalty
from sskw_opt._statistics.means import Mean, Measured
from sskw_opt._statistics.noise import (
    LEAST_TRUST,
    Noise,
    earned_trust,
    label_repeats,
    relative_precision,
)
from sskw_opt._statistics.robust import robust_sd, robust_weights
from sskw_opt._statistics.walls import Boundary


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_pure_error_pools_repeats_in_any_units(unit):
    points = np.array([[0.0], [1], [-0.0], [1], [2], [1]])
    noise = Noise.of_repeats(unit * np.array([1, 5, 3, np.nan, 9, 9]), label_repeats(points))
    assert (noise.sd / unit, noise.freedom) == pytest.approx((np.sqrt((2 + 8) / 2), 2))


def test_equal_repeats_show_exactly_no_noise():
    assert Noise.of_repeats(np.full(7, 0.1)).sd == 0


def test_pooling_weighs_by_degrees_of_freedom_and_memory():
    pooled = Noise(1, 8).pooled(Noise(3, 4), memory=0.5)
    assert (pooled.sd, pooled.freedom) == pytest.approx((np.sqrt(5), 8))


def test_a_variance_exceeds_another_only_with_enough_data():
    assert Noise(2, 30).exceeds(Noise(1, 30))
    assert not Noise(2, 2).exceeds(Noise(1, 2))


def test_a_large_stated_error_lowers_a_weight_but_a_small_one_earns_little():
    mean = Mean.of(np.array([0.0, 1, 2, 1e4]), np.array([0.1, 1, 1, 1e4]))
    assert (mean.value, mean.se) == pytest.approx((0.96, 0.46), abs=0.02)
    exact = relative_precision(np.array([1, 2, np.nan, 4]), trust=1)
    np.testing.assert_allclose(exact, [4, 1, 1, 0.25])


def test_stated_errors_are_trusted_as_far_as_the_residuals_bear_them_out():
    rng = np.random.default_rng(0)
    se, normal = np.sqrt(rng.chisquare(2, 200) / 2), rng.normal(size=200)
    assert earned_trust(se, normal**2, np.ones(200)) == LEAST_TRUST
    assert earned_trust(se, (se * normal) ** 2, np.ones(200)) >= 0.9


def test_robust_weights_spare_normal_residuals():
    residuals = np.random.default_rng(0).normal(size=2000)
    assert robust_sd(np.append(residuals, 1e9)) == pytest.approx(1, abs=0.06)
    assert robust_weights(residuals**2).mean() > 0.94
    assert robust_weights(np.array(100.0)) < 0.06


def learnt(values):
    penalty = Penalty()
    penalty.learn(np.arange(len(values))[:, None] * 1.0, np.array(values, float))
    return penalty


@pytest.mark.parametrize("high", [[1e3, 1e3], [1e3, 1003.7], [1e20], [1e6, 1e20], [1e299]])
def test_a_cluster_far_above_the_rest_is_a_penalty(high):
    assert 9 < learnt([-3, 1, 2, 9, *high]).level <= min(high)


@pytest.mark.parametrize(
    "values",
    [[0, 1, 0, 1, 1], np.geomspace(1e-12, 1e3, 40), [0, 1e-15, 2e-15, 1e-6, 0.3, 1e-3, 0.05, 1]],
)
def test_wins_and_losses_or_a_wide_range_of_values_are_none(values):
    assert learnt(values).level == np.inf


@pytest.mark.parametrize(
    ("again", "is_penalty"),
    [([1, 0, 500, 500], True), ([1, 0, 500, 2], False), ([0, 500, 500, 500], False)],
)
def test_a_repeat_tells_a_penalty_from_a_rare_cost_or_prize(again, is_penalty):
    penalty = learnt([0, 1, 2, 3, 500])
    penalty.learn(penalty.check(), np.array(again, float))
    assert (penalty.level < np.inf) == is_penalty
    assert penalty.check() is None


def test_a_boundary_of_failures_is_found_and_projected_onto():
    u = np.random.default_rng(0).normal(size=(600, 2))
    boundary = Boundary.fit(u, np.hypot(*u.T) > 1, np.ones(600))
    inside, outside = np.array([[0.2, 0.1], [1.5, -1.0]])
    np.testing.assert_array_equal(boundary.project(inside, 0), inside)
    assert np.hypot(*boundary.project(outside, 0)) == pytest.approx(1, abs=0.02)


def test_many_probes_above_a_quiet_centre_open_no_gap():
    rng, penalty = np.random.default_rng(0), Penalty()
    penalty.learn(np.arange(8.0)[:, None], np.geomspace(1e-3, 2, 8))
    for _ in range(40):
        values = np.append(rng.normal(0, 1e-3, 10), rng.uniform(1.5, 2.5, 500))
        penalty.learn(rng.random((510, 1)), values)
        assert penalty.level == np.inf


def test_a_few_values_with_one_outcome_do_not_prove_a_point_better():
    """A large order does better than a small one whenever it sells out, and worse on average."""
    noise = Noise(0.45, 30)
    small = np.array([-0.7] * 20 + [-0.3] * 5)
    incumbent = Measured(small, np.arange(25), Mean.of(small))
    lucky = np.array([-0.9, -0.85, -1.0, -1.0])
    assert Measured(lucky, np.full(4, -1), Mean.of(lucky, None, noise)).lead_over(incumbent) < 3
    tied = np.array([-1.0, -1.0, -1.0, 0.2])
    rival = Measured(tied, np.array([0, 1, 2, 99]), Mean.of(tied, None, noise))
    assert rival.lead_over(incumbent) < 3
