"""Plates that share a setting, settings that ran otherwise, sheets told again, and named limits."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning

from sskw_opt import Categorical, Evaluations, Integer, Observation, Optimizer, Real, minimize_sskw
from sskw_opt._core.space_input import parse_space
from sskw_opt._run import matching

SPACE = {"temp": (60, 140), "time": (5, 60)}


def loss(p):
    return ((p["temp"] - 95) / 40) ** 2 + ((p["time"] - 40) / 27) ** 2


def test_plates_that_share_a_temperature_find_the_optimum():
    optimizer = Optimizer(SPACE, maxfev=24, rng=0)
    rng = np.random.default_rng(0)
    for temp in (70, 120, 90, 100):
        plate = optimizer.ask(6, fixed={"temp": temp})
        assert {p["temp"] for p in plate} == {temp}
        assert optimizer.pending == plate
        optimizer.tell([rng.normal(loss(p), 0.002) for p in plate])
    result = optimizer.result()
    assert set(result.evaluations.x[:, 0]) == {70, 120, 90, 100}
    assert result.params == pytest.approx({"temp": 95, "time": 40}, abs=3)


def test_fixed_values_of_every_kind_survive_a_restart(tmp_path):
    space = [Real(0, 1, step=0.1), Categorical(["a", "b"]), Real(1e-3, 1, log=True), (0, None)]
    optimizer = Optimizer(space, [0, "a", 1, 1], paired=True, rng=0, checkpoint=tmp_path / "run")
    plate = optimizer.ask(3, fixed={0: 0.1 * 3, "x1": "b", 2: 0.01, 3: 1e3})
    assert plate == [[0.3, "b", 0.01, 1e3]] * 3
    loaded = Optimizer.load(tmp_path / "run")
    loaded.tell([1, 2, 3], x=plate, seeds=optimizer.seeds)
    assert (loaded.pending, loaded.result().nfev) == ([], 3)


def test_the_other_variables_move_to_meet_the_constraints():
    total = LinearConstraint([1, 1, 1], 1, 1)
    optimizer = Optimizer([Real(0, 0.6, step=0.1)] * 3, constraints=total, maxfev=40, rng=0)
    plate = np.array(optimizer.ask(5, fixed={0: 0.1}))
    assert (plate[:, 0] == 0.1).all()
    assert plate.sum(1) == pytest.approx(1, abs=1e-15)
    for fixed in ({0: 0.1, 1: 0.1}, {0: 0.1, 1: 0.1, 2: 0.1}):
        with pytest.raises(ValueError, match="fixed must leave a point"):
            optimizer.ask(1, fixed=fixed)


@pytest.mark.parametrize(
    ("n", "fixed", "message"),
    [
        (None, {"temp": 80}, "fixed needs n"),
        (2, [80], "fixed must be a dict"),
        (2, {"tmp": 80}, "Did you mean 'temp'"),
        (2, {"temp": 200}, "'temp' must be a whole number from 60 to 140, but is 200"),
        (2, {"temp": 82}, "on its steps of 5.*nearest is 80"),
        (2, {"base": "LiOH"}, "'base' must be one of"),
    ],
)
def test_what_cannot_be_fixed_hands_out_nothing(n, fixed, message):
    optimizer = Optimizer({"temp": Integer(60, 140, step=5), "base": ["KOH", "NaOH"]})
    with pytest.raises((ValueError, TypeError), match=message):
        optimizer.ask(n, fixed=fixed)
    assert optimizer.pending == []


@pytest.mark.parametrize("n", [None, 4])
def test_asked_closes_its_point_however_far_the_setting_was(n):
    optimizer = Optimizer(SPACE, maxfev=40, paired=True, rng=0)
    first, second, *rest = optimizer.ask(n)
    seeds = optimizer.seeds
    near = first | {"temp": first["temp"] + 0.01}
    optimizer.tell([1.0, 2.0], x=[near, rest[0]], asked=[first, second])
    assert optimizer.pending == rest
    rows = optimizer._run.loop.log.read()
    assert rows.points.tolist() == [list(near.values()), list(rest[0].values())]
    # Only the rounded one may pass for a value at the point that the method wanted.
    assert rows.asked.tolist() == [list(first.values()), list(rest[0].values())]
    assert optimizer.result().evaluations.seed.tolist() == seeds[:2].tolist()


def test_asked_must_be_open_or_blank():
    optimizer = Optimizer(SPACE, maxfev=40, rng=0)
    (point,) = optimizer.ask(1)
    own = {"temp": 61.3, "time": 5.7}
    for keywords, message in [
        ({"asked": point}, "asked needs x"),
        ({"x": point, "asked": own}, "asked must hold open points.*61.3"),
        ({"x": point, "asked": [point, point]}, "each of the 1 of x"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.tell(1.0, **keywords)
    optimizer.tell([1, 2], x=pd.DataFrame([own, own]), asked=pd.DataFrame([{}, point]))
    assert (optimizer.pending, optimizer.result().nfev) == ([], 2)


@pytest.mark.parametrize("n", [None, 4])
def test_a_growing_sheet_counts_each_row_once(n):
    optimizer = Optimizer(SPACE, maxfev=48, rng=0)
    rows = pd.DataFrame(optimizer.ask(n)).round(1)
    rows["fun"] = loss(rows)
    optimizer.tell(rows.fun[:3], x=rows[:3])
    saved = pd.read_csv(io.StringIO(rows.to_csv()))
    with pytest.warns(OptimizeWarning, match=f"3 of the {len(rows)} rows .* are left out"):
        optimizer.tell(saved.fun, x=saved)
    optimizer.ask(4)
    with pytest.warns(OptimizeWarning, match="are left out"):
        optimizer.tell(saved.fun, x=saved)
    assert (optimizer.result().nfev, len(optimizer.pending)) == (len(rows), 4)


def test_an_old_sheet_does_not_close_new_points_in_silence():
    optimizer = Optimizer({"k": ["only"]}, maxfev=40, rng=0)
    rows = pd.DataFrame(optimizer.ask(3)).assign(fun=[1.5, 2.5, 3.5])
    optimizer.tell(rows.fun, x=rows)
    optimizer.ask(3)
    with pytest.warns(OptimizeWarning, match="3 of the 3 rows .* count again"):
        optimizer.tell(rows.fun, x=rows)


def test_honest_repeats_all_count():
    optimizer = Optimizer([Categorical(["only"])], maxfev=40, rng=0)
    for _ in range(2):  # the method asks for the one point again
        optimizer.tell([1.5, 2.5], x=optimizer.ask(2))
    optimizer.tell([1.5, 3, 4], x=[["only"]] * 3)
    with pytest.warns(OptimizeWarning, match="2 of the 2 rows .* count again"):
        optimizer.tell([3, 4], x=[["only"]] * 2)
    assert optimizer.result().nfev == 9


@pytest.mark.parametrize("decimals", [1, 3])
def test_many_rounded_points_find_what_a_full_scan_finds_with_little_work(monkeypatch, decimals):
    space = parse_space([(0, 1)] * 3)
    x = np.random.default_rng(0).random((1000, 3))
    told = x.round(decimals)[::-1]
    compared = []
    distances = matching._distances

    def counted(space, x, targets):
        compared.append(len(targets))
        return distances(space, x, targets)

    monkeypatch.setattr(matching, "_distances", counted)
    found = matching.match(space, told, x)
    assert sum(compared) < 20 * len(x)
    monkeypatch.setattr(matching, "_MOST_SCANNED", len(x))
    assert found.tolist() == matching.match(space, told, x).tolist()


@pytest.mark.parametrize("vectorized", [False, True])
def test_noisy_constraints_by_name_give_the_same_run(vectorized):
    def run(form):
        def day(x):
            return Observation(x[0], constraints=form({"late": 0.5 - x[0], "cost": x[0] - 2}))

        return minimize_sskw(day, (0, 1), maxfev=12, rng=0, vectorized=vectorized)

    named = run(dict)
    listed = run(lambda limits: list(limits.values()))
    assert named.constraints == dict(zip(("late", "cost"), listed.constraints, strict=True))
    assert list(named.constraints_se) == ["late", "cost"]
    assert (named.x, named.maxcv) == (listed.x, listed.maxcv)
    assert "late" in str(named)


def test_the_names_of_constraints_last_through_frames_and_checkpoints(tmp_path):
    earlier = Evaluations([[0.5]], [1.0], constraints={"late": [1], "cost": [2]})
    frame = earlier.to_frame()
    assert list(frame) == ["x0", "fun", "constraints_late", "constraints_cost"]
    Optimizer((0, 1), data=frame, maxfev=9, checkpoint=tmp_path / "run").close()
    optimizer = Optimizer((0, 1), data=frame.iloc[:, ::-1] / 2, checkpoint=tmp_path / "run")
    optimizer.tell(Observation(1, constraints={"cost": 4, "late": 3}), x=[0.1])
    for other, message in [
        ({"cost": 4, "slow": 3}, "same names"),
        ({"late": [1, 2]}, "one number"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.tell(Observation(1, constraints=other), x=[0.2])
    told = optimizer.result().evaluations
    assert told.constraint_names == ("late", "cost")
    assert told.constraints.tolist() == [[1, 2], [0.5, 1], [3, 4]]


def test_a_run_of_0_2_0_with_a_range_and_a_matrix_on_positions_goes_on(tmp_path):
    """That release saved the file, with six values, two single points and a batch still open."""
    path = tmp_path / "run"
    path.write_bytes((Path(__file__).with_name("format_2") / "levels.sskw").read_bytes())
    levels = Categorical([0, 0.25, 0.5, 1])
    space = {"size": range(10, 101, 10), "a": levels, "b": levels}
    keywords = {"constraints": LinearConstraint([0, 1, 1], ub=1), "checkpoint": path}
    for _ in range(2):
        with pytest.warns(OptimizeWarning, match="acts on the positions.*was begun so"):
            optimizer = Optimizer(space, **keywords)
        assert [p["size"] for p in optimizer.pending] == [20, 40, 50]
        assert optimizer.result().nfev == 6
    optimizer.tell([1, 2, 3], x=optimizer.pending)
    assert all(p["a"] + p["b"] <= 0.25 for p in optimizer.ask(3))
    with pytest.raises(ValueError, match="other categories"):
        Optimizer(space | {"size": range(20, 111, 10)}, **keywords)


@pytest.mark.parametrize(("budget", "size"), [(48, 6), (22, 5), (450, 32)])
@pytest.mark.parametrize("limited", [False, True])
def test_every_batch_but_the_last_is_full(budget, size, limited):
    rng = np.random.default_rng(0)
    optimizer = Optimizer([(0, 1)] * 2, [0.9, 0.9], maxfev=budget, rng=0)
    sizes = []
    while not optimizer.done:
        points = optimizer.ask(size)
        sizes.append(len(points))
        values = [rng.normal(np.sum((x - 0.3) ** 2), 0.02) for x in points]
        limits = [[rng.normal(x[0] - 0.8, 0.02)] if limited else None for x in points]
        optimizer.tell([Observation(y, constraints=g) for y, g in zip(values, limits, strict=True)])
    assert sizes == [min(size, left) for left in range(budget, 0, -size)]
    result = optimizer.result()
    assert abs(result.gain - 0.72) < 3 * result.gain_se + 0.02
