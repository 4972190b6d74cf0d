"""The decisions of the default method's phases, on numbers whose answers are known."""

import numpy as np
import pytest

from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._default.basins import before_hill
from sskw_opt._default.earlier import best_row, fitted_minimum, pooled_answer
from sskw_opt._default.recipe import TRANSITIONS
from sskw_opt._default.scale import choose_rung, signal_and_noise


def test_every_phase_of_the_table_can_be_reached():
    following = {phase for row in TRANSITIONS.values() for phase in row.values()}
    assert following == TRANSITIONS.keys()


@pytest.mark.parametrize(
    ("signal", "noise", "rung"),
    [
        ([0.1, 0, 0.2], [1, 1, 1], 0),  # too faint to see
        ([20, 3.2, 0.5], [1, 1, 1], 0),  # a bowl
        ([20, 3.2, 0.5], [0.01] * 3, 1),  # a bowl with little noise
        ([1, 1, 1], [0.01] * 3, None),  # a plateau so far
        ([1, 1, 1, 0.9, 0.3, 0.1], [0.1] * 6, 3),  # a narrow well in it
        ([1e9, 300, 0.4], [1e10, 900, 1], None),  # an explosion, with noise to match
        ([np.inf, np.inf, 4, 1, 0.2, 0], [0, 0, 1, 1, 1, 1], 2),  # failures
    ],
)
def test_the_ladder_picks_the_widest_regular_rung(signal, noise, rung):
    assert choose_rung(np.array(signal, float), np.array(noise, float), pairs=8) == rung


def test_two_readings_of_each_probe_part_signal_from_noise():
    rng = np.random.default_rng(0)
    readings = 3 * rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 2))
    readings[:50, 0], readings[50:100, 1] = np.nan, np.inf
    assert signal_and_noise(readings) == pytest.approx((3, 1), rel=0.05)


@pytest.mark.parametrize(
    ("line", "stop"),
    [([5, 4, 4.5, 2, 1], None), ([5, 2, 6, 2, 1], 1), ([3, np.inf, 1], 0), ([3, np.nan, 1], None)],
)
def test_a_hill_is_a_rise_beyond_the_margin_or_a_failure(line, stop):
    assert before_hill(np.array(line, float), margin=1.0) == stop


def test_a_lucky_row_among_many_is_not_the_start():
    rng = np.random.default_rng(0)
    points = rng.random((2000, 2))
    values = ((points - 0.3) ** 2).sum(1) + 0.02 * rng.normal(size=2000)
    values[np.argmax(points.sum(1))] = -1
    np.testing.assert_allclose(points[best_row(points, values)], 0.3, atol=0.1)


def test_a_quadratic_through_many_rows_finds_what_no_row_is_near():
    rng = np.random.default_rng(0)
    points, noise = rng.random((1500, 20)), 0.05 * rng.normal(size=1500)
    values = ((points - 0.3) ** 2).sum(1) + 0.3 * (points - 0.3).sum(1) ** 2 + noise
    flags = np.zeros(20, bool)
    frame = Frame.around(Domain(np.zeros(20), np.ones(20), flags, flags), None)
    np.testing.assert_allclose(fitted_minimum(points, values, frame), 0.3, atol=0.05)
    assert fitted_minimum(points, noise, frame) is None


def test_a_saved_answer_counts_by_its_precision_unless_it_is_refuted():
    x, x_se = pooled_answer(*np.array([[1, 1, 1], [0.3, 0.01, 0], [0.9, 0, 0.9], [0.1, 0.01, 0.1]]))
    np.testing.assert_allclose([x, x_se], [[0.91, 1, 1], [0.1, 0.01, 0]])
