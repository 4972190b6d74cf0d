"""The pieces of the method for many variables, on hand-made input."""

import pickle

import numpy as np
import pytest

from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps import gradient
from sskw_opt._default.sweeps.hessian import Level, Shape
from sskw_opt._default.sweeps.matrices import form
from sskw_opt._default.sweeps.pairs import Pairs, outlier_limit
from sskw_opt._default.sweeps.plane import Plane, Softness
from sskw_opt._default.sweeps.record import SweepRecord
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._statistics.hadamard import Design, order
from sskw_opt._statistics.levels import Levels


@pytest.mark.parametrize("d", [1, 3, 4, 26, 100, 257])
def test_columns_are_orthogonal_and_sum_to_zero(d):
    design = Design.draw(d, order(d), np.random.default_rng(0))
    rows = design.rows(np.arange(design.size))
    np.testing.assert_array_equal(rows.T @ rows, design.size * np.eye(d))
    np.testing.assert_array_equal(rows.sum(0), 0)
    assert d < design.size <= 1.25 * d + 3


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


def turned(d, condition, rng):
    axes = np.linalg.qr(rng.standard_normal((d, d)))[0]
    return axes * np.geomspace(1, condition, d) @ axes.T


def pairs_on(slope, hessian, half, shift):
    points = np.stack([shift + half, shift - half], axis=1)
    values, blank = points @ slope + form(points, hessian) / 2, np.zeros(len(half))
    return Pairs(np.arange(len(half)), half, shift, values, blank, blank, 0 * slope, blank, 1.0)


@pytest.mark.parametrize("size", [30, 36, 37])
def test_a_sweep_of_any_size_is_orthogonal(size):
    rows = gradient.HartleyRows.draw(30, size, np.random.default_rng(0)).take(size)
    np.testing.assert_allclose(rows.T @ rows, size * np.eye(30), atol=1e-10)


def test_spare_rows_measure_the_noise_and_a_block_gives_a_projection():
    rng = np.random.default_rng(0)
    rows, slope = gradient.HartleyRows.draw(30, 230, rng).take(230), rng.standard_normal(30)
    found, noise, rank = gradient.regress(rows, rows @ slope + rng.normal(0, 0.1, 230))
    np.testing.assert_allclose(found, slope, atol=0.03)
    assert (noise.sd, noise.freedom, rank) == (pytest.approx(0.1, rel=0.15), 200, 30)
    block = gradient.HartleyRows.draw(30, 30, rng).take(10, repeats=2)
    found, noise, rank = gradient.regress(block, block @ slope)
    assert (noise.freedom, rank) == (2, 8)
    assert 0 < found @ found <= found @ slope + 1e-12


def test_lopsided_pairs_are_read_exactly_on_a_quadratic():
    rng = np.random.default_rng(0)
    slope, hessian, (half, shift) = rng.random(5), turned(5, 10, rng), rng.random((2, 7, 5))
    pairs = pairs_on(slope, hessian, half, shift)
    np.testing.assert_allclose(pairs.slopes(hessian), half @ slope)
    np.testing.assert_allclose(pairs.rises(slope, hessian), form(half, hessian) / 2)


@pytest.mark.parametrize(("condition", "noise", "left"), [(100, 1e-3, 1.5), (1, 0.3, 3)])
def test_the_shape_learns_a_turned_valley_and_not_the_noise(condition, noise, left):
    rng, shape = np.random.default_rng(0), Shape(np.eye(20))
    hessian = turned(20, condition, rng)
    for _ in range(80):
        root = np.linalg.inv(np.linalg.cholesky(shape.matrix))
        half = gradient.HartleyRows.draw(20, 26, rng).take(26) @ root
        ratios = form(half, hessian) / form(half, shape.matrix)
        misses = ratios / ratios.mean() - 1 + rng.normal(0, noise, 26)
        shape.learn(half, misses, np.full(26, noise**2))
    assert np.linalg.cond(root @ hessian @ root.T) < left


def test_without_noise_the_step_is_near_the_minimum_in_its_plane():
    rng = np.random.default_rng(0)
    slope, drift, hessian = rng.standard_normal(8), rng.standard_normal(8), turned(8, 3, rng)
    axes = Plane.span(-slope, drift, np.ones(8))
    best = -np.linalg.solve(axes @ hessian @ axes.T, axes @ slope)
    axes[1], best[1] = np.sign(best[1]) * axes[1], abs(best[1])  # a drift is never reversed
    plane = Plane(axes, np.ones(8), slope, axes @ slope, 0.0, 1.0, np.full(8, np.nan))
    pairs = pairs_on(slope, hessian, plane.lines, np.zeros((3, 8)))
    step = plane.step(pairs, Shape(np.ones(8)), 1.0, 1e-30, Softness())
    np.testing.assert_allclose(axes @ step, best, rtol=0.03)


def test_shrinkage_keeps_a_common_mean_and_the_few_that_stand_out():
    noise, sd = np.random.default_rng(0).standard_normal(200), np.ones(200)
    assert not shrink(noise, sd, 2)[0].any()
    mean, _ = shrink(5 + noise + 45 * np.eye(200)[0], sd, 2)
    assert mean[0] == pytest.approx(50, abs=1)
    np.testing.assert_allclose(mean[1:], 5, atol=0.5)


def test_a_level_averages_noise_and_believes_a_jump():
    level = Level()
    for value in [1.1, 0.9] * 10:
        level.learn(value, 0.01, 0.0)
    assert (level.mean, level.variance) == pytest.approx((1, 0.01 / 20))
    level.learn(10, 0.01, 0.0)
    assert level.mean == pytest.approx(10, abs=0.1)


def test_wins_and_losses_are_not_outliers():
    assert outlier_limit(np.tile([0, 0, 0.5], 12) + 1e-9) > 0.5
    assert outlier_limit(np.append(np.linspace(-1, 1, 35), 100)) < 3


def test_the_record_is_linear_in_many_variables():
    record = SweepRecord.at(np.zeros(5000), np.ones(5000), dense=False)
    assert len(pickle.dumps(record)) < 30 * 8 * 5000
