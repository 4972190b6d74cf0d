"""The pieces of the method for many variables, on hand-made input."""

import numpy as np
import pytest

from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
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
