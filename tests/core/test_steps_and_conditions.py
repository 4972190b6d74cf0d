"""step=, ordered=, when=, and the forms of other libraries."""

import io
import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import OptimizeWarning

from sskw_opt import Categorical, Integer, Optimizer, Real, minimize_sskw, root_sskw
from sskw_opt._core import categories
from sskw_opt._core.params import to_params
from sskw_opt._core.space_input import parse_space
from sskw_opt._default.scout.sites import canonical

RULES = {
    "rule": ["sgd", "adam", "rms"],
    "momentum": Real(0, 1, when={"rule": "sgd"}),
    "beta": Real(0, 1, when={"rule": ["adam", "rms"]}),
    "nesterov": Categorical([False, True], when={"rule": "sgd"}),
    "ahead": Integer(1, 5, when={"nesterov": True}),
}


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 0.7, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (Real(-0.15, 0.5, step=0.3), [-0.15, 0.15, 0.45]),
        (Real(0, 1, step=1 / 3), [0.0, 1 / 3, 2 / 3, 1.0]),
        (Real(1e-9, 4e-9, step=1e-9, log=True), [1e-9, 2e-9, 3e-9, 4e-9]),
        (Integer(5, 40, step=10), [5, 15, 25, 35]),
        (Integer(5, 35, step=10, log=True), [5, 15, 25, 35]),
    ],
)
def test_steps_give_the_numbers_that_a_person_would_type(variable, values):
    space = parse_space([variable])
    domain = space.domain
    points = np.linspace(domain.lower - 1e-3, domain.upper + 1e-3, 99)
    points = np.vstack([np.linspace(domain.lower, domain.upper, 99), points])
    asked = {to_params(space, x)[0] for x in space.leave(domain.snap(points))}
    drawn = {variable.ppf(q) for q in np.linspace(0, 1, 99)}
    assert repr(sorted(asked)) == repr(sorted(drawn)) == repr(values)
    second = space.leave(domain.lower + domain.spacing(domain.lower))
    assert second.tolist() == [values[1]]


def test_x_holds_the_values_of_steps_and_the_positions_of_levels():
    noise = np.random.default_rng(0)
    space = {
        "share": Real(0, 1, step=0.05),
        "size": range(10, 1001, 10),
        "grade": Categorical(list("abcdefg"), ordered=True),
    }

    def cost(p):
        gaps = p["share"] - 0.35, (p["size"] - 720) / 500, (ord(p["grade"]) - ord("c")) / 6
        return np.sum(np.square(gaps)) + 1e-4 * noise.normal()

    result = minimize_sskw(cost, space, maxfev=40, rng=0)
    assert result.params == {"share": 0.35, "size": pytest.approx(720, abs=10), "grade": "c"}
    assert result.x.tolist() == [0.35, result.params["size"] / 10 - 1, 2]


def test_a_root_on_steps():
    result = root_sskw(lambda p: [p[0] - 0.34], [Real(0, 1, step=0.05)], maxfev=30, rng=0)
    assert result.params == [0.35]


def test_data_between_two_steps_are_used_where_they_were_measured():
    optimizer = Optimizer([Integer(0, 100, step=10)], data=([[37]], [1.0]))
    assert optimizer._run.loop.log.read().points.tolist() == [[37]]


def test_a_range_is_never_expanded(tmp_path):
    space = {"n": range(3, 10**12, 7)}
    optimizer = Optimizer(space, {"n": 703}, maxfev=9, rng=0, checkpoint=tmp_path / "run")
    assert optimizer.ask(1) == [{"n": 703}]
    optimizer.tell(1.0, x={"n": "703"})
    result = pickle.loads(pickle.dumps(Optimizer.load(tmp_path / "run").result()))
    assert result.evaluations.x.tolist() == [[100]]
    assert result.evaluations.to_frame().n.tolist() == [703]
    assert result.history.to_frame().n[0] == "703"


@pytest.mark.parametrize("make", [int, str, lambda i: {"layers": [i]}])
def test_each_category_is_compared_a_few_times_at_most(monkeypatch, make):
    calls = itertools.count()
    same = categories._same
    monkeypatch.setattr(categories, "_same", lambda *pair: next(calls) >= 0 and same(*pair))
    values = list(map(make, range(500)))
    data = [[value] for value in values], np.zeros(500)
    optimizer = Optimizer([Categorical(values * 2)], data=data)
    assert optimizer._run.loop.log.columns()["x"][:, 0].tolist() == list(range(500))
    assert next(calls) < 10 * 500


@pytest.fixture(scope="module")
def conditional():
    seen = []

    def loss(p):
        seen.append(p)
        own = p["momentum"] - 0.8 if p["rule"] == "sgd" else 2 - p["beta"]
        return own**2 + 0.1 * abs(p.get("ahead", 0) - 4)

    start = {"rule": "adam", "beta": 0.25}
    return minimize_sskw(loss, RULES, start, maxfev=40, rng=0), seen


def test_an_inactive_variable_is_left_out(conditional):
    result, seen = conditional
    assert seen[0] == {"rule": "adam", "beta": 0.25}
    for p in seen:
        own = {"momentum", "nesterov"} if p["rule"] == "sgd" else {"beta"}
        assert p.keys() == {"rule"} | own | ({"ahead"} if p.get("nesterov") else set())
    best = {"rule": "sgd", "momentum": pytest.approx(0.8, abs=0.1), "nesterov": True, "ahead": 4}
    assert result.params == best


def test_an_inactive_variable_is_blank_in_a_frame_and_comes_back(conditional):
    result, seen = conditional
    frame = result.evaluations.to_frame()
    assert frame.beta.notna().tolist() == ["beta" in p for p in seen]
    dashed = pd.read_csv(io.StringIO(frame.to_csv(na_rep="-")))
    space = parse_space(RULES)
    for data in (frame, dashed, (seen, frame.fun), result.evaluations):
        x = Optimizer(RULES, data=data)._run.loop.log.columns()["x"]
        np.testing.assert_allclose(space.parked(x), space.parked(result.evaluations.x))


def test_conditional_points_are_told_and_saved(tmp_path):
    optimizer = Optimizer(RULES, maxfev=40, rng=0)
    points = optimizer.ask(6)
    optimizer.save(tmp_path / "run")
    loaded = Optimizer.load(tmp_path / "run")
    assert loaded.pending == points
    loaded.tell(range(6), x=pd.DataFrame(points[::-1]))
    assert not loaded.pending
    assert "asked" not in loaded._run.loop.log.columns()
    other = RULES | {"beta": Real(0, 1, when={"rule": "adam"})}
    with pytest.raises(ValueError, match="other conditions"):
        Optimizer(other, checkpoint=tmp_path / "run")


def test_the_method_is_told_of_a_condition():
    frame = Optimizer(RULES)._run.loop._method.setting.frame
    one, other = canonical(frame, np.array([[0.5, 0.1, 0.3, 0, 0], [0.5, 0.9, 0.3, 1, 1]]))
    assert one.tolist() == other.tolist()
    one, other = canonical(frame, np.array([[0, 0.1, 0.3, 0, 0], [0, 0.1, 0.9, 0, 1]]))
    assert one.tolist() == other.tolist()


def test_in_a_list_an_inactive_variable_is_none_and_any_separate_values_may_decide():
    space = parse_space(
        [
            Integer(1, 3, name="layers"),
            Real(0, 1, step=0.1, name="drop"),
            Integer(8, 64, when={"layers": range(2, 4), "drop": 0.1 * 3}),
        ]
    )
    points = np.array([[1, 0.3, 8], [2, 0.3, 8], [2, 0.4, 8]])
    assert [to_params(space, x)[2] for x in points] == [None, 8, None]


@pytest.mark.parametrize(
    ("entry", "first", "last", "log"),
    [
        (stats.uniform(1, 3), 1.0, 4.0, False),
        (stats.Uniform(a=1, b=4), 1.0, 4.0, False),
        (stats.loguniform(1e-4, 1), 1e-4, 1.0, True),
        (stats.randint(1, 10), 1, 9, False),
        (stats.norm(5, 2), -1.1804646, 11.1804646, False),
        (stats.lognorm(1), 0.04549138, 21.982184, True),
        (stats.rv_discrete(values=([0.5, 2, 8], [0.2, 0.3, 0.5])), 0.5, 8.0, False),
        ([16, 32, 64], 16, 64, False),
        (range(100, 0, -10), 100, 10, False),
    ],
)
def test_what_may_stand_beside_a_pair(entry, first, last, log):
    space = parse_space([(0.0, 1.0), entry])
    ends = [to_params(space, x)[1] for x in (space.lower, space.upper)]
    assert ends == pytest.approx([first, last])
    assert (type(ends[0]), space.log[1]) == (type(first), log)


def test_a_space_of_scikit_optimize():
    def theirs(kind, **fields):
        return type(kind, (SimpleNamespace,), {"__module__": "skopt.space.space"})(**fields)

    depth = theirs("Integer", low=1, high=9, prior="uniform", name="depth")
    space = parse_space(theirs("Space", dimensions=[depth]))
    assert (space.names, to_params(space, space.upper)) == (("depth",), [9])


def test_levels_out_of_order_get_a_warning():
    with pytest.warns(OptimizeWarning, match="order given"):
        assert Categorical([32, 16, 64], ordered=True).categories == (32, 16, 64)


def test_a_range_from_an_older_pickle_has_the_new_fields():
    for variable in (Real(0, 1), Categorical(["a"])):
        old = object.__new__(type(variable))
        new = ("step", "when", "ordered")
        vars(old).update({name: each for name, each in vars(variable).items() if name not in new})
        assert pickle.loads(pickle.dumps(old)) == variable


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, step=0), "step must be a positive"),
        (lambda: Real(0, 1, step=2), "must not exceed high - low"),
        (lambda: Real(0, 1, step=1e-20), r"2\*\*-40"),
        (lambda: Integer(0, 9, step=1.5), "step must be a whole"),
        (lambda: Categorical(["a", "b"], ordered=["b", "a"]), "True or False"),
        (lambda: Categorical(range(10**30)), "at most 1,000,000 choices"),
        (lambda: Optimizer({"a": range(0, 10**30, 3)}), r"at most 2\*\*40"),
        (lambda: Optimizer([Real(0, 360, step=50)], periodic=True), "must divide its period"),
        (lambda: Optimizer([Real(0, 9, step=0.5)], integrality=True), "like the step"),
        (lambda: Optimizer([Real(0, 1, step=0.1)], method="kw"), "cannot use step="),
        (lambda: Optimizer(([0, 1, 2], [5, 6, 7])), r"Bounds\(lows, highs\)"),
        (lambda: Optimizer({"a": stats.gamma}), r"bounds\['a'\].*arguments"),
        (lambda: Real(0, 1, when="sgd"), "when must be a dict"),
        (lambda: Optimizer(RULES | {"z": Real(0, 1, when={"rul": 1})}), "Did you mean 'rule'"),
        (lambda: Optimizer(RULES | {"z": Real(0, 1, when={"rule": "sdg"})}), "'z'.*'sdg'"),
        (lambda: Optimizer(RULES | {"z": Real(0, 1, when={"beta": 1})}), "'beta' is continuous"),
        (lambda: Optimizer({"z": Integer(0, 1, when={"z": 1})}), "depend on itself"),
        (
            lambda: Optimizer(RULES | {"z": Real(0, 1, when={"rule": "rms", "nesterov": True})}),
            "no value of 'rule' meets it",
        ),
        (lambda: Optimizer(RULES, {"rule": "adam"}), "'beta' is blank"),
        (lambda: Optimizer((0, 1), maxtime=9, options={"batch_size": 10**9}), "at most 1,000,000"),
        (lambda: Optimizer((0, 1), maxtime=9).ask(10**9), "n may be at most 1,000,000"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
