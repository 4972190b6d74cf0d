"""The pieces of the method for many variables, on hand-made input."""

import numpy as np
import pytest

from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.line import Ladder
from sskw_opt._default.sweeps.pooling import Pool, signal_share
from sskw_opt._statistics.hadamard import Design, order
from sskw_opt._statistics.levels import Levels


@pytest.mark.parametrize("d", [1, 3, 4, 26, 100, 257])
def test_columns_are_orthogonal_and_sum_to_zero(d):
    design = Design.draw(d, order(d), np.random.default_rng(0))
    rows = design.rows(np.arange(design.size))
    np.testing.assert_array_equal(rows.T @ rows, design.size * np.eye(d))
    np.testing.assert_array_equal(rows.sum(0), 0)
    assert d < design.size <= 1.25 * d + 3


def test_products_without_the_rows_equal_those_with_them():
    rng = np.random.default_rng(0)
    design, numbers = Design.draw(30, order(36), rng), np.arange(20, 100)
    slopes, values, rows = rng.random(30), rng.random(80), design.rows(numbers)
    np.testing.assert_allclose(design.times(slopes, numbers), rows @ slopes, atol=1e-12)
    np.testing.assert_allclose(design.project(values, numbers), values @ rows, atol=1e-12)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("width", [1e-9, 0.1, 5.0])
def test_integer_levels_are_whole_apart_and_inside(log, width):
    x, scale = np.linspace(0, 1, 201), np.log if log else np.asarray
    limits = scale(np.full(len(x), 1.0)), scale(np.full(len(x), 21.0))
    frame = Frame.around(Domain(*limits, np.ones(len(x), bool), np.full(len(x), log)), None)
    levels = Levels.around(frame, x, np.full(len(x), width))
    low, high = (np.exp if log else np.asarray)(frame.leave(np.array([levels.low, levels.high])))
    assert (high - low > 1 - 1e-9).all()
    assert low.min() > 1 - 1e-9
    assert high.max() < 21 + 1e-9


def test_pool_shrinks_the_crowd_and_believes_the_outlier():
    estimates = 5 + np.random.default_rng(0).standard_normal(200)
    estimates[0] = 50
    pool = Pool.of(estimates, np.ones(200))
    assert pool.mean == pytest.approx(5, abs=0.4)
    assert pool.belief[0] > 0.99
    assert np.median(pool.belief) < 0.25


def test_one_precise_estimate_does_not_speak_for_the_rest():
    estimates, variances = np.full(40, 30.0), np.full(40, 100.0)
    estimates[0], variances[0] = 0, 1e-12
    assert Pool.of(estimates, variances).mean > 25


def test_signal_share_finds_the_few_that_matter():
    estimates = np.random.default_rng(0).standard_normal(500)
    estimates[:3] = 30
    share = signal_share(estimates, np.ones(500))
    assert share[:3].min() > 0.95
    assert np.median(share) < 0.15


def test_ladder_keeps_the_step_unless_a_rung_is_clearly_better():
    ladder = Ladder(np.zeros(1), np.ones(1), np.array([0.5, 1, 2, 4]))
    values = np.array([1, 0.5, 0.4, np.nan])
    assert ladder.choose(values, noise=0.01) == 1
    assert ladder.choose(values, noise=1e-6) == 2
