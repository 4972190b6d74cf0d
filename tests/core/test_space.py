"""Bounds in every form, and the way between the user's units and the search coordinates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds

from sskw_opt._core.space_input import parse_space

INF = np.inf


@pytest.mark.parametrize(
    ("bounds", "x0", "lower", "upper"),
    [
        ([(0, 1), (2, 3)], None, [0, 2], [1, 3]),
        (np.array([[0, 1], [2, 3]]), None, [0, 2], [1, 3]),
        (np.array([[0, 1], [2, 3]], np.float32), None, [0, 2], [1, 3]),
        (zip([0, 2], [1, 3], strict=True), None, [0, 2], [1, 3]),
        ({"a": (0, 1), "b": (2, 3)}.values(), None, [0, 2], [1, 3]),
        (Bounds([0, 2], [1, 3]), None, [0, 2], [1, 3]),
        (Bounds(0, [1, 3]), None, [0, 0], [1, 3]),
        (Bounds(0, 1), [0.5] * 3, [0] * 3, [1] * 3),
        (Bounds(0, 1), None, [0], [1]),
        (Bounds(), [1, 2], [-INF] * 2, [INF] * 2),
        ([(np.zeros(1), np.ones(1))] * 2, None, [0, 0], [1, 1]),
        ([(np.zeros(1), None), (2, np.array([3]))], [0, 2], [0, 2], [INF, 3]),
        ((0, 1), None, [0], [1]),
        (np.array([0, 1]), 0.5, [0], [1]),
        ((None, 1), 0, [-INF], [1]),
        ([(None, 1), (2, None)], [0, 3], [-INF, 2], [1, INF]),
        (None, [1, 2], [-INF] * 2, [INF] * 2),
    ],
)
def test_bounds_in_every_form(bounds, x0, lower, upper):
    space = parse_space(bounds, x0)
    assert (space.lower.tolist(), space.upper.tolist()) == (lower, upper)
    assert space.lower.dtype == float
    assert not space.integer.any()


def test_a_mask_gives_scalar_bounds_their_length():
    assert parse_space(Bounds(1, 9), integrality=[True, False, True]).size == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"variable 1 are \(3.0, 2.0\).*low <= high"),
        ({"bounds": Bounds([0, 3], [1, 2])}, "low <= high"),
        ({"bounds": [(np.nan, 1)]}, "NaN"),
        ({"bounds": [(INF, INF)]}, "finite number"),
        ({"bounds": [(0, 1, 2)]}, "pair for each variable"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, "pair for each variable"),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, r"Bounds\(lows, highs\)"),
        ({"bounds": [1.3, 0.7, 0.8]}, "x0=... for a start"),
        ({"bounds": [(-1e308, 1e308)]}, "None or inf for an open side"),
        ({"bounds": []}, "pair for each variable"),
        ({"bounds": 3}, "pair for each variable"),
        ({"bounds": [("0", "1")]}, "real numbers"),
        ({"bounds": [(0, 1j)]}, "real numbers"),
        ({"bounds": None}, "both None"),
        ({"bounds": [(0, 1)], "x0": [0, 0]}, "x0 has length 2, but bounds has length 1"),
        ({"bounds": Bounds([0, 0], [1, 1]), "x0": [0]}, "x0 has length 1"),
        ({"bounds": [(0, 1)], "x0": [np.nan]}, "x0 must be finite"),
        ({"bounds": [(0, 1)] * 2, "x0": [[0, 0]]}, "flat"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "whole number"),
        ({"bounds": [(0, 1)] * 3, "integrality": [0, 2]}, "mask, not indices"),
        ({"bounds": [(0, 1)], "log_scale": True}, "must be positive"),
        ({"bounds": [(None, 1)], "log_scale": True}, "must be positive"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        parse_space(**arguments)


def test_fixed_variables_leave_the_domain():
    space = parse_space(
        [(1, 1), (0.5, 1.5), (0.5, 3.5), (1, 100)], None, [0, 1, 1, 0], [0, 0, 0, 1]
    )
    assert space.free.tolist() == [False, False, True, True]
    assert space.domain.upper.tolist() == [3, np.log(100)]
    assert space.leave(np.array([2.4, np.log(10)])) == pytest.approx([1, 1, 2, 10])
    assert space.enter(np.array([7, 7, 2.4, 10])) == pytest.approx([2, np.log(10)])


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.floats(1e-12, 1e12), st.floats(1.001, 1e6), st.booleans())
def test_a_log_scale_hits_its_limits_exactly_and_never_passes_them(low, ratio, integer):
    space = parse_space([(low, low * ratio + 2 * integer)], None, integer, True)
    ends = np.array([space.domain.lower, space.domain.upper])
    assert space.leave(ends).tolist() == [space.lower.tolist(), space.upper.tolist()]
    near = space.leave(np.concatenate([np.nextafter(ends, -INF), np.nextafter(ends, INF)]))
    assert ((space.lower <= near) & (near <= space.upper)).all()
    assert not integer or (near == np.rint(near)).all()
