"""Runs over lists and dicts of ranges."""

import numpy as np
import pandas as pd
import pytest

from sskw_opt import Categorical, Integer, Observation, Optimizer, Real, minimize_sskw, root_sskw

SPACE = {"rate": Real(1e-5, 1, log=True), "depth": Integer(1, 9), "act": [np.tanh, np.cos, np.sin]}
START = {"rate": 1e-4, "depth": 8, "act": np.tanh}
PLANE = {"a": (0, 10), "b": (1, 8)}


def loss(rate, depth, act):
    assert (type(rate), type(depth)) == (float, int)
    return np.log10(rate / 0.01) ** 2 + (depth - 4) ** 2 / 4 + 3 * (act is not np.cos)


@pytest.fixture(scope="module")
def by_name():
    return minimize_sskw(lambda p: loss(**p), SPACE, START, maxfev=50, rng=0)


def test_a_dict_gives_a_dict(by_name):
    assert by_name.params == {"rate": pytest.approx(0.01, rel=0.3), "depth": 4, "act": np.cos}
    assert by_name.x[1:].tolist() == [4, 1]
    assert by_name.history.x[0] == pytest.approx([1e-4, 8, 0])


def test_a_list_gives_a_list_and_the_same_run(by_name):
    bounds, x0, seen = list(SPACE.values()), list(START.values()), []
    result = minimize_sskw(lambda p: loss(*p), bounds, x0, maxfev=50, rng=0, callback=seen.append)
    assert result.params == list(by_name.params.values())
    assert type(seen[-1][1]) is int


def test_a_vectorized_function_gets_a_column_for_each_name(by_name):
    def columns(p):
        assert [column.dtype.kind for column in p.values()] == ["f", "i", "O"]
        return list(map(loss, *(column.tolist() for column in p.values())))

    result = minimize_sskw(columns, SPACE, START, maxfev=50, rng=0, vectorized=True)
    assert result.params == by_name.params


@pytest.mark.parametrize("vectorized", [False, True])
def test_gradients_and_roots_may_be_dicts(vectorized):
    def slope(p):
        return {"b": p["b"] - 4, "a": p["a"] - 3}

    keywords = {"method": "rm", "maxiter": 3, "vectorized": vectorized}
    for result in (
        root_sskw(slope, PLANE, **keywords),
        minimize_sskw(lambda p: 0 * p["a"], PLANE, jac=slope, **keywords),
        minimize_sskw(lambda p: (0 * p["a"], slope(p)), PLANE, jac=True, **keywords),
    ):
        assert result.params == pytest.approx({"a": 3, "b": 4})


def test_the_progress_bar_shows_the_names(capsys):
    space = [Integer(2, 2, name="depth"), Categorical(["relu"], name="act"), (0, 1)]
    minimize_sskw(lambda p: p[2], space, maxfev=10, progress=True)
    assert "depth=2, act=relu, x2=" in capsys.readouterr().err


@pytest.mark.parametrize("maxfev", [60, 600])
def test_a_periodic_variable_crosses_its_seam(maxfev):
    noise, seen = np.random.default_rng(0), []

    def cost(p):
        seen.append(p["angle"])
        return (
            (p["a"] - 3) ** 2 / 25 - np.cos(np.radians(p["angle"] - 355)) + noise.normal(scale=0.01)
        )

    space, x0 = {"a": (0, 10), "angle": (0, 360)}, {"a": 5, "angle": 20}
    result = minimize_sskw(cost, space, x0, periodic=["angle"], maxfev=maxfev, rng=0)
    assert result.params["angle"] == pytest.approx(355, abs=3)
    assert 0 <= min(seen) <= max(seen) <= 360


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_outputs_by_name_are_put_in_order_within_an_observation(form):
    def outputs(p):
        return Observation(form({"b": p["b"] - 4, "a": p["a"] - 3}), se=form({"b": 2, "a": 1}))

    told = root_sskw(outputs, PLANE, maxfev=12, rng=0).evaluations
    assert told.fun == pytest.approx(told.x - [3, 4])
    assert (told.se == [1, 2]).all()


@pytest.mark.parametrize("form", [list, pd.DataFrame, lambda rows: list(map(Observation, rows))])
def test_the_earlier_outputs_of_a_root_may_be_by_name(form):
    data = [[1, 2], [3, 4], [5, 6]], form([{"b": -i, "a": i} for i in (1, 2, 3)])
    told = Optimizer(PLANE, root=True, data=data).result().evaluations
    assert told.fun.tolist() == [[1, -1], [2, -2], [3, -3]]


def test_a_gradient_that_was_not_announced_points_to_jac():
    with pytest.raises(TypeError, match="pass jac=True"):
        minimize_sskw(lambda p: (p["a"], [1, 0]), PLANE)
