"""ask(n) and tell(values, x=): results one at a time, late, rounded, unasked for, or never."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sskw_opt import Categorical, Integer, Observation, Optimizer, Real, Status, minimize_sskw
from sskw_opt._core.space_input import parse_space
from sskw_opt._run.matching import match

BOX = [(0, 10), (1, 8)]


def bowl(x):
    return float(np.sum((x - 3) ** 2) + 0.05 * np.sin(1e6 * x[0]))


def work_through(optimizer, lose=0.0, setting=lambda x: x, between=lambda each: each):
    """Keep eight points under way. Returns the result and the number handed out."""
    rng, running, handed_out = np.random.default_rng(0), [], 0
    while not optimizer.done:
        new = optimizer.ask(8 - len(running))
        running += list(new)
        handed_out += len(new)
        optimizer = between(optimizer)
        if running:
            x = setting(running.pop(rng.integers(len(running))))
            if rng.random() >= lose:
                optimizer.tell([bowl(x)], x=[x])
    assert not running
    return optimizer.result(), handed_out


@pytest.mark.parametrize("setting", [lambda x: x, lambda x: x.round(1)], ids=["exact", "rounded"])
def test_a_caller_who_waits_for_every_point_loses_none(setting):
    result, handed_out = work_through(Optimizer(BOX, maxfev=60, rng=0), setting=setting)
    assert (result.success, result.nfev, handed_out, len(result.evaluations)) == (True, 60, 60, 60)
    assert result.x == pytest.approx([3, 3], abs=0.2)
    assert np.isfinite(result.fun_se)


@pytest.mark.parametrize("lose", [0.3, 1.0])
def test_the_run_ends_although_points_are_lost(lose):
    optimizer = Optimizer(BOX, maxfev=50, rng=0)
    rng, handed_out = np.random.default_rng(0), 0
    while not optimizer.done:
        points = optimizer.ask(4)
        handed_out += len(points)
        points = points[rng.random(len(points)) >= lose]
        optimizer.tell(list(map(bowl, points)), x=points)
    result, late = optimizer.result(), optimizer.pending
    assert result.nfev + len(late) == handed_out <= 50
    assert f"{len(late)} points that were asked for have no value" in result.message
    assert result.success == (lose < 1)
    optimizer.tell(list(map(bowl, late)), x=late)
    assert (optimizer.done, optimizer.result().nfev) == (True, handed_out)


def test_a_caller_who_polls_loses_none():
    optimizer, rng, due, now = Optimizer(BOX, maxfev=30, rng=0), np.random.default_rng(0), [], 0
    while not optimizer.done:
        now += 1
        due += [(now + rng.integers(20, 60), x) for x in optimizer.ask(4 - len(due))]
        for x in [x for time, x in due if time == now]:
            optimizer.tell(bowl(x), x=x)
        due = [job for job in due if job[0] > now]
    assert (due, optimizer.result().nfev) == ([], 30)


def test_the_last_check_waits_for_the_search():
    optimizer = Optimizer(BOX, maxfev=40, rng=0)
    points = optimizer.ask(1000)
    assert 30 < len(points) < 40
    optimizer.tell(list(map(bowl, points)))
    assert work_through(optimizer)[0].x == pytest.approx([3, 3], abs=1)


def test_looking_and_saving_change_nothing(tmp_path, assert_same_run):
    def look_and_reload(optimizer):
        optimizer.result()
        pending = optimizer.pending
        optimizer.save(tmp_path / "run")
        loaded = Optimizer.load(tmp_path / "run")
        np.testing.assert_array_equal(loaded.pending, pending)
        return loaded

    plain, _ = work_through(Optimizer(BOX, maxfev=24, rng=0), lose=0.1)
    broken, _ = work_through(Optimizer(BOX, maxfev=24, rng=0), lose=0.1, between=look_and_reload)
    assert_same_run(plain, broken)


@pytest.mark.parametrize("method", ["auto", "ss-kw"])
def test_a_whole_batch_may_come_back_in_any_order(simulate, finish, assert_same_run, method):
    keywords = {"method": method, "maxfev": 30, "rng": 0, "paired": True}
    optimizer = Optimizer(BOX, **keywords)
    while not optimizer.done:
        points, seeds = optimizer.ask(), optimizer.seeds
        for i in reversed(range(len(points))):
            np.testing.assert_array_equal(optimizer.ask(), points[: i + 1])
            optimizer.tell([simulate(points[i], seeds[i])], x=[points[i]], seeds=[seeds[i]])
            optimizer = pickle.loads(pickle.dumps(optimizer)) if i == 1 else optimizer
    assert_same_run(optimizer.result(), finish(Optimizer(BOX, **keywords)))


def test_a_rounded_point_keeps_its_group_and_seed_and_an_unasked_one_has_its_own():
    optimizer = Optimizer(BOX, maxfev=100, rng=0, paired=True)
    (point,), (seed,) = optimizer.ask(1), optimizer.seeds
    assert optimizer.pending_seeds.tolist() == [seed]
    far = np.where(point > 4.5, 1.234, 7.891)
    optimizer.tell([1.0, 2.0, 3.0], x=[far, point.round(), far], seeds=[5, seed, 5])
    rows, result = optimizer._run.loop.log.read(), optimizer.result()
    np.testing.assert_array_equal(rows.asked, [far, point, far])
    np.testing.assert_array_equal(result.evaluations.x, [far, point.round(), far])
    assert rows.groups[0] == rows.groups[2] < 0 <= rows.groups[1]
    assert (result.evaluations.seed.tolist(), result.nfev) == ([5, seed, 5], 3)
    assert not len(optimizer.pending)


@pytest.mark.parametrize(
    ("told", "expected"),
    [
        ([[0.31, 0.02], [0.3, 0.02]], [1, 0]),  # an equal point is served first
        ([[0.3, 0.02]] * 3, [0, 1, -1]),
        ([[0.75, 0.02]], [2]),  # rounded to quarters
        ([[0.7513, 0.02]], [-1]),
        ([[0.3, 0.999]], [0]),  # across the seam
    ],
)
def test_matching(told, expected):
    space = parse_space([(0, 1)] * 2, periodic=[False, True])
    open_x = np.array([[0.3, 0.02], [0.33, 0.02], [0.86, 0.02]])
    assert match(space, np.array(told), open_x, np.ones((len(told), 3), bool)).tolist() == expected


def test_points_of_ones_own_use_the_budget():
    optimizer, rng = Optimizer(BOX, maxfev=20, rng=0), np.random.default_rng(0)
    assert not optimizer.done
    own = rng.uniform(1, 8, (18, 2))
    optimizer.tell(list(map(bowl, own)), x=own)
    result, handed_out = work_through(optimizer)
    assert (handed_out, result.nfev, result.status) == (2, 20, Status.MAXFEV)


def test_minimize_evaluates_the_open_points_of_a_checkpoint(tmp_path):
    keywords = {"maxfev": 20, "rng": 0, "checkpoint": tmp_path / "run"}
    Optimizer(BOX, **keywords).ask(3)
    result = minimize_sskw(bowl, BOX, **keywords)
    assert (result.success, result.nfev) == (True, 20)


def test_ask_offers_again_the_points_that_hold_the_run_up():
    optimizer = Optimizer(BOX, maxfev=20, rng=0)
    lost = optimizer.ask(3)
    while not optimizer.done:
        optimizer.tell(list(map(bowl, optimizer.ask())))
    assert optimizer.result().nfev == 20
    assert all((optimizer.result().evaluations.x == x).all(axis=1).any() for x in lost)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"values": [1, 2], "x": [[1, 2]]}, ValueError, "each of the 1 points"),
        ({"values": [1], "x": [[1, 2, 3]]}, ValueError, "each of the 2 variables"),
        ({"values": [1], "x": [[1, np.nan]]}, ValueError, "x must be finite"),
        ({"values": [1], "x": [[1, 2]], "seeds": [0.5]}, ValueError, "seeds must"),
        ({"values": [1, 2], "seeds": [1, 2]}, ValueError, "seeds needs x"),
        ({"values": [1, None]}, TypeError, "missing return"),
        ({"values": [1, (1, 0.1)]}, ValueError, r"Observation\(mean, se=se\)"),
        ({"values": [1, Observation(1, se=-1)]}, ValueError, "Observation.se must"),
        (
            {"values": [Observation(1, constraints=[0]), Observation(1, constraints=[0, 0])]},
            ValueError,
            "same length",
        ),
    ],
)
def test_what_is_refused_changes_nothing(keywords, error, message):
    optimizer = Optimizer(BOX, rng=0)
    optimizer.ask(2)
    with pytest.raises(error, match=message):
        optimizer.tell(**keywords)
    assert (len(optimizer.pending), optimizer.result().nfev) == (2, 0)
    optimizer.tell([1, 2])
    with pytest.raises(RuntimeError, match="No points are waiting"):
        optimizer.tell([1, 2])


@pytest.mark.parametrize(
    "use",
    [
        lambda each: each.ask(2),
        lambda each: each.tell([1], x=each.ask()[:1] + 0.01),
        lambda each: each.tell([Observation(1, se=1)] * len(each.ask())),
        lambda each: each.tell([Observation(1, constraints=[1])] * len(each.ask())),
        lambda each: Optimizer(BOX, method="kw", data=([[1, 2]], [3])),
        lambda each: Optimizer(BOX, method="kw", periodic=True),
        lambda each: Optimizer(BOX, method="kw", constraints={"type": "ineq", "fun": sum}),
        lambda each: Optimizer([Categorical(["a", "b"])], method="kw"),
    ],
)
def test_a_published_method_refuses_what_it_cannot_use(use):
    with pytest.raises(ValueError, match=r"'kw'.*cannot use.*method='auto'"):
        use(Optimizer(BOX, method="kw"))


def test_a_named_space_asks_and_is_told_by_name():
    space = {
        "rate": Real(1e-3, 1, log=True),
        "depth": Integer(1, 5),
        "kind": Categorical(["a", "b"]),
    }
    optimizer = Optimizer(space, maxfev=30, rng=0)
    while not optimizer.done:
        for p in optimizer.ask(3)[::-1]:
            assert list(map(type, p.values())) == [float, int, str]
            optimizer.tell(np.log(p["rate"] / 0.1) ** 2 + p["depth"] + 5 * (p["kind"] == "a"), x=p)
    result = optimizer.result()
    assert (result.params["kind"], result.nfev) == ("b", 30)
    assert result.history.to_frame()["kind"].iloc[-1] == "b"
    assert list(result.evaluations.to_frame()) == ["rate", "depth", "kind", "fun"]
    assert result.evaluations.to_frame()["depth"].dtype == np.int64


def test_a_single_vector_may_be_told_bare_or_by_name():
    optimizer = Optimizer({"a": (0.0, 1.0), "b": (0.0, 1.0)}, root=True, rng=0)
    first, second = optimizer.ask(2)
    optimizer.tell({"b": 2.0, "a": 1.0}, x=second)
    optimizer.tell([3.0, 4.0], x=first)
    assert optimizer.result().evaluations.fun.tolist() == [[1, 2], [3, 4]]
    assert not optimizer.pending


def test_values_and_gradients_are_told_apart_by_their_shape():
    optimizer = Optimizer(BOX, jac=True, rng=0)
    optimizer.tell([1.0, [2.0, 3.0], (4.0, [5.0, 6.0])], x=[[1, 2]] * 3)
    log, evaluations = optimizer._run.loop.log, optimizer.result().evaluations
    assert log.read().values.tolist() == [1, 4]
    assert log.read(kind="vector").values.tolist() == [[2, 3], [5, 6]]
    np.testing.assert_array_equal(evaluations.fun, [1, np.nan, 4])
    assert (optimizer.result().nfev, optimizer.result().n_failed) == (3, 0)


@pytest.mark.parametrize(
    ("bounds", "x", "position"),
    [
        ({"layers": Categorical([(8,), (8, 4)])}, {"layers": (8, 4)}, [1]),
        ({"norm": Categorical([abs, None])}, {"norm": None}, [1]),
        ([Categorical([abs, None]), Categorical([abs, None])], [None, abs], [1, 0]),
        ([Categorical([abs, None])], [None], [1]),
        ({"a": (0, 4), "b": (0, 4)}, pd.Series({"b": 1.0, "fun": 7.0, "a": 3.0}), [3, 1]),
    ],
)
def test_a_single_point_needs_no_list_whatever_its_values(bounds, x, position):
    optimizer = Optimizer(bounds, maxfev=20, rng=0)
    optimizer.tell(7.0, x=x)
    optimizer.tell([7.0], x=[x])
    assert optimizer.result().evaluations.x.tolist() == [position, position]


def test_a_single_value_needs_no_list():
    optimizer = Optimizer([(0, 1)], jac=True, maxfev=20, rng=0)
    optimizer.ask(1)
    optimizer.tell(Observation(3.0, se=0.5))
    optimizer.tell((1.0, [2.0]), x=[0.25])
    told = optimizer.result().evaluations
    assert (told.fun.tolist(), told.se[0], told.jac[1, 0]) == ([3, 1], 0.5, 2)
