"""The log, its public face, and earlier data."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeResult, OptimizeWarning

from sskw_opt import Categorical, Evaluations, Observation, Optimizer, minimize_sskw, root_sskw
from sskw_opt._core.log import Log
from sskw_opt._core.space_input import parse_space
from sskw_opt._run.values import as_columns

BOX = [(0, 10), (1, 8)]


def test_a_method_reads_its_own_units_and_only_rows_in_the_space():
    space = parse_space(
        [(1, 100), (2, 2), (0, 360), (0, 5)],
        integrality=[0, 0, 0, 1],
        log_scale=[1, 0, 0, 0],
        periodic=[0, 0, 1, 0],
    )
    x = np.array([[10, 2, 370, 1]] * 5, float)
    x[1, 0], x[2, 1], x[3, 3], x[4, 0] = 101, 3, 1.5, 100 + 1e-6
    log, each = Log(space, maximize=True, jac=True), np.arange(5)
    rows = {"x": x, "group": -1 - each, "seed": each, "kind": np.full(5, 3), "fun": 1.0 + each}
    log.append(rows | {"vector": np.ones((5, 4)), "vector_se": np.full((5, 4), 0.5)})
    values, gradients = log.read(), log.read(kind="vector")
    assert (values.serial.tolist(), values.values.tolist()) == ([0, 4], [-1, -5])
    np.testing.assert_allclose(values.points, [[np.log(10), 10, 1], [np.log(100), 10, 1]])
    assert (gradients.values[0].tolist(), gradients.se[0].tolist()) == (
        [-10, -1, -1],
        [5, 0.5, 0.5],
    )
    assert (log.read(1).serial.tolist(), len(log.read(5))) == ([4], 0)


@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_evaluations_are_the_calls_in_the_users_units(method):
    calls = []

    def fun(x, seed):
        calls.append((*x, -x[0] if len(calls) % 7 else np.nan, seed, x.fill(0) or 0))
        return calls[-1][2]

    keywords = {"log_scale": [False, True], "maximize": True, "paired": True, "maxfev": 30}
    result = minimize_sskw(fun, BOX, method=method, rng=0, **keywords)
    frame = result.evaluations.to_frame()
    assert list(frame) == ["x0", "x1", "fun", "seed"]
    np.testing.assert_array_equal(frame, np.array(calls)[:, :4])
    assert (len(result.evaluations), frame.fun.isna().sum()) == (result.nfev, result.n_failed)


@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_a_full_log_drops_its_oldest_rows_and_says_so(monkeypatch, method):
    monkeypatch.setattr("sskw_opt._core.log.MOST_NUMBERS", 7 * 1000)
    noise, seen = np.random.default_rng(0), []

    def fun(x):
        seen.append(np.sum((x - 3) ** 2) + noise.normal())
        return seen[-1]

    result = minimize_sskw(fun, BOX, method=method, maxfev=3000, rng=0)
    kept = result.evaluations
    assert 750 <= len(kept) <= 1000
    assert kept.fun.tolist() == seen[kept.dropped :]
    assert f"{kept.dropped} older evaluations were dropped" in result.message
    assert result.x == pytest.approx([3, 3], abs=0.3)


def test_observations_reach_the_log():
    optimizer = Optimizer(BOX, rng=0)
    optimizer.ask(4)
    told = [Observation(1, se=0.5, constraints=[-1, 2]), Observation(2), 3]
    optimizer.tell([*told, Observation(4, constraints=[np.inf, 0])])
    rows = optimizer._run.loop.log.read()
    np.testing.assert_array_equal(rows.values, [1, 2, 3, np.nan])
    np.testing.assert_array_equal(rows.se, [0.5, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(rows.constraints, [[-1, 2], *[[np.nan] * 2] * 3])


def test_a_vectorized_call_may_return_one_observation_or_a_list():
    whole = Observation([1, 2, 3], se=0.1, constraints=[[4, 5, 6], [7, 8, 9]])
    single = [Observation(1 + i, se=0.1, constraints=[4 + i, 7 + i]) for i in range(3)]
    one, other = (as_columns(each, 3, None, False, "It") for each in (whole, single))
    assert repr(one) == repr(other)
    assert one[2].constraints.tolist() == [6, 9]


def through_csv(evaluations):
    return pd.read_csv(io.StringIO(evaluations.to_frame().to_csv()))


@pytest.mark.parametrize("form", [lambda each: each, Evaluations.to_frame, through_csv])
def test_evaluations_come_back_whole_as_data(form):
    earlier = Evaluations(
        [[0.5, 1], [0.25, 0], [0.75, 2]],
        [1, np.nan, 3],
        [0.1, np.nan, 0.3],
        [7, -1, 7],
        [[1], [np.nan], [2]],
        jac=[[1, 2], [np.nan] * 2, [3, 4]],
        names=["seed", "kind"],
        categories={1: ["a", "b", "gone"]},
    )
    space = {"seed": (0.0, 1.0), "kind": Categorical(["b", "a"])}
    with pytest.warns(OptimizeWarning, match="1 of the 3 rows.*'kind'.*'gone'"):
        result = Optimizer(space, data=form(earlier), maxfev=1, rng=0).result()
    np.testing.assert_array_equal(result.evaluations.x, [[0.5, 0], [0.25, 1], [0.75, np.nan]])
    for name in ("fun", "se", "seed", "constraints", "jac"):
        np.testing.assert_array_equal(getattr(result.evaluations, name), getattr(earlier, name))
    assert result.nfev == 0
    assert "1 rows of data lie outside" in result.message


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((np.ones((4, 3)), np.ones(4)), "each of the 2 variables"),
        ((np.ones((2, 4)), np.ones(4)), "each of the 2 variables"),
        ((np.ones((4, 2)), np.ones(3)), "a value for each of the 4 points"),
        ((np.ones((4, 2)), np.ones((4, 2))), "one value for each"),
        ((np.ones((2, 2)), ["a", "b"]), "real numbers"),
        (np.ones((4, 3)), "must be a pair"),
        (pd.DataFrame({"x0": [1], "x1": [1], "y": [1]}), "and 'fun'"),
        (pd.DataFrame({"x0": [1], "fun": [1]}), "must have the columns"),
        (pd.DataFrame({"x0": [1], "x1": [1], "x2": [1], "fun": [1]}), "must have the columns"),
        (Evaluations(np.ones((4, 3)), np.ones(4)), "each of the 2 variables"),
        (pd.DataFrame({"x0": [1], "x1": [1], "fun": ["failed"]}), "must hold numbers.*'failed'"),
        (pd.DataFrame({"x0": [1], "x1": [1], "fun": [1], "se": [-2]}), "but holds -2"),
        (OptimizeResult(x=np.ones(2)), "pass result.evaluations"),
        ([Evaluations(np.ones((4, 2)), np.ones(4))] * 2, "pandas.concat"),
        ("runs.csv", "read_csv"),
    ],
)
def test_data_of_a_wrong_shape_is_refused(data, message):
    with pytest.raises((ValueError, TypeError), match=f"data.*{message}"):
        Optimizer(BOX, data=data)


def test_earlier_data_counts():
    rng = np.random.default_rng(0)

    def fun(x):
        return np.sum((x - 0.3) ** 2, axis=-1) + 0.3 * rng.normal(size=x.shape[:-1])

    x = rng.uniform(-0.1, 1.1, (3000, 3))
    y = np.where(rng.random(3000) < 0.05, np.nan, fun(x))
    alone = minimize_sskw(fun, [(0, 1)] * 3, maxfev=50, rng=0)
    with pytest.warns(OptimizeWarning, match="1253 of the 3000 rows"):
        helped = minimize_sskw(fun, [(0, 1)] * 3, data=(x, y), maxfev=50, rng=0)
    assert (helped.nfev, helped.n_failed, len(helped.evaluations)) == (50, 0, 3050)
    assert np.sum((helped.x - 0.3) ** 2) < np.sum((alone.x - 0.3) ** 2) / 5


def test_chained_runs_repeat_no_seed_and_resuming_adds_only_new_data(tmp_path, simulate):
    keywords = {"maxfev": 12, "paired": True, "rng": 0}
    first = minimize_sskw(simulate, BOX, **keywords).evaluations
    keywords["checkpoint"] = tmp_path / "run"
    second = minimize_sskw(simulate, BOX, data=first, **keywords).evaluations
    assert len(second) == 24
    assert set(second.seed[:12]).isdisjoint(second.seed[12:])
    for again in (first, through_csv(second), None):
        assert Optimizer(BOX, data=again, **keywords).result().evaluations == second
    grown = np.vstack([first.x, [1, 2]]), [*first.fun, 5]
    assert len(Optimizer(BOX, data=grown, **keywords).result().evaluations) == 25


def test_a_root_takes_data_and_a_small_budget():
    first = root_sskw(lambda x: x - 3, BOX, maxfev=40, rng=0)
    assert first.evaluations.fun.shape == (first.nfev, 2)
    result = root_sskw(lambda x: x - 3, BOX, data=first.evaluations.to_frame(), maxfev=2, rng=0)
    assert result.x == pytest.approx([3, 3], abs=0.01)


def test_rows_with_a_gap_in_a_variable_are_kept_but_not_used():
    space = {"a": (0, 4), "norm": Categorical(["l1", None])}
    frame = pd.DataFrame({"a": [1, None, 3], "norm": [None, "l1", "l1"], "fun": [1, 2, 3]})
    for data in (frame.convert_dtypes(), ([[1, None], [None, "l1"], [3, "l1"]], [1, 2, 3])):
        with pytest.warns(OptimizeWarning, match="'a' is blank in row 1"):
            result = Optimizer(space, data=data).result()
        np.testing.assert_array_equal(result.evaluations.x, [[1, 1], [np.nan, 0], [3, 0]])
        assert "1 rows of data" in result.message
