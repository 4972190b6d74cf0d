"""Lists and dicts of ranges, and the way between numbers and what the function gets."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeWarning

from sskw_opt._core.params import as_stored, lacks_categories, to_columns, to_params
from sskw_opt._core.points import Points, read_points
from sskw_opt._core.ranges import Categorical, Integer, Real
from sskw_opt._core.space_input import parse_space, parse_start

BOUNDS = {
    "rate": Real(1e-5, 1, log=True),
    "drop": (0, 0.5),
    "depth": Integer(1, 9),
    "norm": ["l1", "l2", None],
}
SPACE = parse_space(BOUNDS)
POINTS = np.array([[0.01, 0.25, 3, 2], [1, 0, 9, 0]])
PARAMS = [
    {"rate": 0.01, "drop": 0.25, "depth": 3, "norm": None},
    {"rate": 1.0, "drop": 0.0, "depth": 9, "norm": "l1"},
]


@pytest.mark.parametrize(
    ("entry", "first", "last", "log"),
    [
        ((1, 5), 1.0, 5.0, False),
        ([1, 5], 1.0, 5.0, False),
        ((1e-3, 1e3, "log-uniform"), 1e-3, 1e3, True),
        ((1, 64, "log-uniform", 2), 1, 64, True),
        ((0.0, 1, "uniform"), 0.0, 1.0, False),
        (Integer(2, 7), 2, 7, False),
        (range(2, 8), 2, 7, False),
        (range(2, 9, 2), 2, 8, False),
        (("relu", "tanh"), "relu", "tanh", False),
        ([True, False], True, False, False),
        ([16, 32, 64], 16, 64, False),
        (["only"], "only", "only", False),
        ([(8,), (8, 8)], (8,), (8, 8), False),
        (Categorical([1, 1.0, 1, True]), 1, True, False),
    ],
)
def test_each_kind_of_variable(entry, first, last, log):
    space = parse_space([Real(0, 1), entry])
    ends = [to_params(space, x)[1] for x in (space.lower, space.upper)]
    assert [(end, type(end)) for end in ends] == [(first, type(first)), (last, type(last))]
    assert (space.form, space.names, space.log[1]) == ("list", None, log)


def test_plain_bounds_keep_their_meaning():
    with pytest.warns(OptimizeWarning, match=r"bounds\[1\].*Categorical\(\[False, True\]\)"):
        flags = parse_space([(1, 5), [False, True]])
    for space in (flags, *map(parse_space, ([(None, 1)], np.array([[1, 5]]), [range(2)] * 2))):
        assert (space.form, space.integer.any(), space.categories) == ("array", False, {})


def test_names_in_a_list():
    space = parse_space([Real(0, 1, name="a"), (0, 1), Categorical([1, 2], name="c")])
    assert space.names == ("a", "x1", "c")
    assert parse_start({"c": 2, "a": 0, "x1": 1}, space).tolist() == [0, 1, 1]
    assert repr(Real(0, 1, name="a")) == "Real(low=0, high=1, log=False, name='a')"


def test_the_ranges_of_scikit_optimize_itself():
    def theirs(kind, **fields):
        return type(kind, (SimpleNamespace,), {"__module__": "skopt.space.space"})(**fields)

    space = parse_space(
        [
            theirs("Integer", low=1, high=9, prior="log-uniform", name="n"),
            theirs("Categorical", categories=("a", "b"), prior=None, name=None),
        ]
    )
    assert (to_params(space, space.upper), space.log[0], space.names[0]) == ([9, "b"], True, "n")


@pytest.mark.parametrize(
    "points",
    [
        PARAMS,
        [list(params.values()) for params in PARAMS],
        [dict(reversed(params.items())) for params in PARAMS],
        POINTS,
        list(POINTS),
        to_columns(SPACE, POINTS),
        pd.DataFrame(PARAMS).assign(fun=0.0).iloc[:, ::-1],
        [row for _, row in pd.DataFrame(PARAMS).iterrows()],
    ],
)
def test_points_in_every_form(points):
    assert np.array_equal(read_points(SPACE, points, "x"), POINTS)
    assert [to_params(SPACE, x) for x in POINTS] == PARAMS


def test_an_array_holds_positions_unless_it_can_only_hold_categories():
    space = parse_space([Categorical([1, 2, 4])])
    assert read_points(space, np.array([[0.0], [2.0]]), "x").ravel().tolist() == [0, 2]
    assert read_points(space, np.array([[4.0], [2.0]]), "x").ravel().tolist() == [2, 1]
    assert read_points(space, [[1], [2]], "x").ravel().tolist() == [0, 1]


def test_a_category_that_is_no_longer_offered():
    points = Points.read(SPACE, [[1, 0, 9, "max"]], "data").x
    assert np.isnan(points[0, 3])
    assert to_columns(SPACE, points)["norm"].tolist() == [None]
    assert read_points(SPACE, [], "data").shape == (0, 4)


def test_objects_as_categories_are_stored_as_labels():
    space = parse_space({"f": [np.sin, object()], "size": [(8,), {"a": None}]})
    assert lacks_categories(space) == []
    assert lacks_categories(as_stored(space)) == ["f"]
    assert [each.text for each in as_stored(space).categories[0]] == ["sin", "<object object>"]


@pytest.mark.parametrize("periodic", ["hour", ["hour"], {"hour": True, "a": False}, [False, True]])
def test_a_periodic_variable_wraps(periodic):
    space = parse_space({"a": (0, 1), "hour": (0, 24)}, periodic=periodic)
    assert space.domain.periodic.tolist() == [False, True]
    assert space.enter(np.array([[2, 25], [0.5, -1.0]])).tolist() == [[1, 1], [0.5, 23]]
    assert parse_start({"a": 0, "hour": 50}, space).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": {}}, "name, a string"),
        ({"bounds": {0: (0, 1)}}, "name, a string"),
        ({"bounds": {"a": 3}}, r"bounds\['a'\].*\[value\]"),
        ({"bounds": {"a": (0, 1, 0.1)}}, "triple"),
        ({"bounds": [(1, 9, "log")]}, "log-uniform"),
        ({"bounds": {"a": (2, 1)}}, "variable 'a'.*low <= high"),
        ({"bounds": [Real(0, 1, name="a")] * 2}, "2 variables named 'a'"),
        ({"bounds": BOUNDS, "periodic": ["angle"]}, "periodic names 'angle'"),
        ({"bounds": BOUNDS, "periodic": "norm"}, "no order"),
        ({"bounds": BOUNDS, "periodic": "rate"}, "log scale"),
        ({"bounds": [(0, None)], "periodic": True}, "one period apart"),
        ({"bounds": [(0.5, 7.5)], "periodic": True, "integrality": True}, "must be whole"),
        ({"bounds": [(0, 1)] * 2, "periodic": [1]}, "mask, not indices"),
        ({"bounds": [(0, 1)] * 2, "periodic": ["a"]}, "have no names"),
        ({"bounds": [(0, 1)], "x0": {"a": 0}}, "x0 is a dict"),
        ({"bounds": BOUNDS, "x0": {"rate": 1, "dorp": 0}}, r"lacks \['drop'.*excess \['dorp'\]"),
        ({"bounds": BOUNDS, "x0": [1, 0, 1]}, "each of the 4 variables"),
        ({"bounds": BOUNDS, "x0": [1, 0, 1, "l3"]}, "x0 for 'norm' must be one of"),
        ({"bounds": BOUNDS, "x0": [1, "0", 1, "l1"]}, "x0 for 'drop' must be a real number"),
        ({"bounds": BOUNDS, "x0": [1, np.nan, 1, "l1"]}, "finite"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        parse_start(arguments.get("x0"), parse_space(**arguments))


def test_ranges_pickle_under_their_public_names():
    assert b"_core" not in pickle.dumps(BOUNDS)
    assert pickle.loads(pickle.dumps(BOUNDS)) == BOUNDS
