"""The models behind the search for a root, on data with known answers."""

import numpy as np
import pytest

from sskw_opt._core.log import Rows
from sskw_opt._default.root.bracket import Profile
from sskw_opt._default.root.earlier import straighten
from sskw_opt._default.root.level import least_variance
from sskw_opt._default.root.regression import LinearModel
from sskw_opt._default.root.restart import best_start
from sskw_opt._default.root.sigmoid import Bins, Posterior

JACOBIAN = np.array([[2.0, 1.0], [-1.0, 3.0]])


def rows_of(x, y):
    x, y, n = np.reshape(x, (len(x), -1)), np.reshape(y, (len(y), -1)), np.arange(len(x))
    return Rows(n, x, x, y, np.full(y.shape, np.nan), n, np.empty((len(x), 0)))


def fit_of(u, y, dense=True):
    return LinearModel.of(u, y, np.ones(len(u)), np.ones(len(u)), dense=dense)


def stencil(repeats, *widths):
    corners = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    return np.tile(np.vstack([np.zeros((4, 2)), *(w * corners for w in widths)]), (repeats, 1))


def test_yes_or_no_has_its_binomial_variance_and_smooth_values_have_no_floor():
    points = np.arange(4.0)[:, None]
    values = np.array([[0.25, -1.0], [0.25, 0.5], [-0.75, 2.0], [0.25, 3.0]])
    np.testing.assert_allclose(least_variance(points, values), [0.75 * 0.25, 0])


def test_the_posterior_on_a_line_is_that_of_least_squares():
    x, edges = np.linspace(-1, 1, 9), np.linspace(-0.2, 0.4, 61)
    bins = Bins(x, 2 * (x - 0.1), np.full(9, 0.1**2))
    posterior = Posterior.fit(bins, edges, np.ones(60), 0.1, 1000, 1.0)
    low, median, high = posterior.quantiles(np.array([0.16, 0.5, 0.84]))
    assert median == pytest.approx(0.1, abs=0.005)
    assert 1 <= (high - low) / 2 / (0.1 / 2 / 3) < 1.6
    assert posterior.level(0.3)[0] == pytest.approx(0.4, abs=0.04)


def test_the_posterior_of_yes_or_no_lies_in_the_gap_between_them():
    x, edges = np.array([0.0, 0.4, 0.6, 1.0]), np.linspace(0, 1, 51)
    bins = Bins(x, np.array([-0.5, -0.5, 0.5, 0.5]), np.full(4, 0.25 / 30), (-0.5, 0.5))
    quantiles = Posterior.fit(bins, edges, np.ones(50), 0.5, 50, 0).quantiles(
        np.array([0.05, 0.95])
    )
    assert 0.4 < quantiles[0] < 0.48
    assert quantiles.mean() == pytest.approx(0.5)


@pytest.mark.parametrize(("centre", "root", "sign"), [(0.2, 0.26, -1), (0.9, 0.74, 1)])
def test_the_bracket_is_the_nearest_change_of_sign(centre, root, sign):
    x = np.linspace(0, 1, 21).repeat(2)
    bracket = Profile.of(rows_of(x, (x - 0.26) * (x - 0.74)), centre, 0.1).bracket(0, 1, centre)
    assert bracket.low < root < bracket.high < bracket.low + 0.15
    assert bracket.sign == sign
    assert np.count_nonzero(np.diff(np.sign(bracket.bins.y))) == 1


def test_an_end_is_not_averaged_with_the_plateau_beside_it():
    x = np.array([0.0, 0.02, 0.04, 0.5, 1.0]).repeat(2)
    profile = Profile.of(rows_of(x, np.where(x > 0, 0.1, -0.9)), 0.5, 0.3)
    assert profile.bins.y[0] * profile.unit == pytest.approx(-0.9)


def test_one_outlier_does_not_shut_the_centre_out_of_the_bracket():
    x = np.array([-9.0, -2.0, -0.2, -0.1, 0.0, 0.1, 0.2, 9.0]).repeat(10)
    y = x + np.random.default_rng(0).normal(size=80) + 5 * (x == -2)
    bracket = Profile.of(rows_of(x, y), 0.0, 0.1).bracket(-10, 10, 0.0)
    assert bracket.low < 0 < bracket.high


def test_the_noise_is_that_near_the_centre():
    x = np.linspace(0, 1, 200).repeat(2)
    y = np.random.default_rng(0).normal(0, np.where(x < 0.5, 0.1, 10))
    profile = Profile.of(rows_of(x, y), 0.1, 0.01)
    assert profile.noise.sd * profile.unit == pytest.approx(0.1, rel=0.25)
    assert np.sqrt(profile.variance[-1]) * profile.unit == pytest.approx(10, rel=0.25)


def test_an_outlier_near_the_centre_keeps_its_weight():
    x = np.linspace(-1, 1, 100).repeat(2)
    y = np.random.default_rng(0).normal(size=200)
    y[100] = 12
    variance = Profile.of(rows_of(x, y), 0.0, 0.05).variance
    assert variance[100] == pytest.approx(np.median(variance))


def test_the_regression_of_a_plane_uses_every_row():
    u = stencil(20, 1, 4)
    fit = fit_of(u, (u - 0.5) @ JACOBIAN.T + np.random.default_rng(0).normal(0, 0.1, u.shape))
    assert fit.used.all()
    np.testing.assert_allclose(fit.slope.matrix, JACOBIAN, atol=0.01)
    np.testing.assert_allclose(fit.step(np.full(2, -3), np.full(2, 3)), 0.5, atol=0.01)
    expected = 0.1 / np.sqrt(len(u)) * np.linalg.norm(np.linalg.inv(JACOBIAN), axis=1)
    np.testing.assert_allclose(fit.spread(fit.predict(np.zeros(2))[1]), expected, rtol=0.15)


@pytest.mark.parametrize("dense", [True, False])
def test_the_regression_leaves_out_what_curvature_biases(dense):
    u = stencil(20, 1, 8)
    noise = np.random.default_rng(0).normal(0, 0.1, u.shape)
    fit = fit_of(u, u + 0.3 * u**2 + 0.01 * u**3 + noise, dense)
    np.testing.assert_array_equal(fit.used, ~u.any(1))
    np.testing.assert_allclose(fit.level, 0, atol=0.03)
    np.testing.assert_allclose(fit.span(np.ones(2)), 1, atol=0.08)
    np.testing.assert_allclose(fit.bias, 0.1, atol=0.02)


def test_a_variance_from_a_few_repeats_keeps_their_degrees_of_freedom():
    u = np.vstack([np.zeros((4, 2)), np.random.default_rng(0).uniform(-1, 1, (30, 2))])
    fit = fit_of(u, u + 3 * u**2 + np.random.default_rng(1).normal(0, 0.01, u.shape))
    assert (fit.noise < 0.03**2).all()
    assert fit.freedom == 3


def test_straightened_rows_keep_the_level_and_the_slope_of_a_cubic():
    rng = np.random.default_rng(0)
    u = rng.uniform(-3, 3, (2000, 2))
    y = 1 + u @ JACOBIAN.T + u**2 - u**3 + rng.normal(0, 0.1, u.shape)
    kept, values, weights = straighten(u, y, np.ones(len(u)))
    plane = np.linalg.lstsq(np.column_stack([np.ones(len(kept)), u[kept]]), values, rcond=None)[0]
    np.testing.assert_allclose(plane, np.vstack([[1, 1], JACOBIAN.T]), atol=0.02)
    assert weights.mean() == pytest.approx(1 / 3.5, rel=0.1)  # 1 + 5d/4, for a uniform cube
    assert straighten(u[:20], y[:20], np.ones(20)) is None


def test_a_restart_prefers_the_other_side_of_zero():
    rows = rows_of(np.arange(4.0), np.array([0.1, np.nan, -5.0, 2.0]))
    assert best_start(rows, np.zeros(1)) == 0
    assert best_start(rows, np.ones(1)) == 2
