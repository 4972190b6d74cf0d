"""Runs that release 0.2.0 saved, as checkpoints and as pickles. write_files_0_2.py made them.

What they hold must come back whole. The default method's later path is free, but must end well.
"""

import pickle
import pickletools
import shutil
from itertools import product

import joblib
import numpy as np
import pytest
from old_program import Study
from program_0_2 import ARGS, CASES, WITH_ARGS, best_rule, cost_with_args, summary, waiting
from scipy.optimize import LinearConstraint, OptimizeWarning

from sskw_opt import Observation, Optimizer, Status, minimize_sskw

ARCHIVE = "release_0_2.tar.xz"
# A pickle wraps the checkpoint, so one of each kind of run will do.
PICKLED = ["scout-objects", "refine-known", "noisy", "noisy-open", "jac", "root-open", "finished"]


def saved_as(*ways):
    return [name for name, case in CASES.items() if case.saved in ways]


@pytest.fixture
def assert_went_on(expected, assert_equal):
    """The run ended near the optimum, and its log and its history begin as they were saved."""

    def check(name, result):
        case = CASES[name]
        before = expected["runs"][name]["result"]
        assert result.success
        assert before["nfev"] < result.nfev
        np.testing.assert_allclose(result.x[: case.size], case.optimum, atol=0.3)
        if "rule" in (result.evaluations.names or ()):
            assert result.params["rule"] in ("b", best_rule)
        assert len(result.evaluations) - result.nfev == len(before["log"]["x"]) - before["nfev"]
        if logged := len(before["log"]["x"]):
            for column in ("x", "fun", "seed"):
                assert_equal(getattr(result.evaluations, column)[:logged], before["log"][column])
        if rows := len(before["history"]["x"]) - 1:  # the last row was only the end so far
            for column in ("nfev", "x", "phase"):
                assert_equal(result.history[column][:rows], before["history"][column][:rows])

    return check


@pytest.mark.parametrize(
    ("name", "reopen"),
    [*product(CASES, ["checkpoint"]), *product(PICKLED, ["pickle"]), ("noisy-open", "saved again")],
    indirect=["reopen"],
)
def test_the_answer_history_log_and_open_points_are_whole(name, reopen, expected, assert_equal):
    optimizer = reopen(name, **CASES[name].own_objects)
    entry = expected["runs"][name]
    assert_equal(summary(optimizer.result()), entry["result"])
    assert_equal(waiting(optimizer), entry["waiting"])
    if "kind" in entry:
        assert optimizer.kind == entry["kind"]


@pytest.mark.parametrize("name", saved_as("asked", "open"))
def test_the_open_points_can_be_told_and_the_run_goes_on(name, stored, expected, assert_went_on):
    case = CASES[name]
    entry = expected["runs"][name]
    optimizer = Optimizer.load(stored / f"{name}.sskw", **case.own_objects)
    points = optimizer.pending
    seeds = optimizer.pending_seeds
    nfev = entry["result"]["nfev"]
    draws = range(nfev, nfev + len(points)) if seeds is None else seeds
    values = [case.value(x, seed, entry["kind"]) for x, seed in zip(points, draws, strict=True)]
    if case.saved == "open":
        optimizer.tell(values, x=points, seeds=seeds)
    else:
        optimizer.tell(values)
    assert (len(optimizer.pending), optimizer.result().nfev) == (0, nfev + len(points))
    result = case.finish(optimizer)
    assert result.nfev <= case.keywords["maxfev"]
    assert_went_on(name, result)


@pytest.mark.parametrize("name", saved_as("told", "broken"))
def test_the_same_call_resumes_the_run(name, stored, expected, assert_went_on, tmp_path):
    case = CASES[name]
    path = shutil.copy(stored / f"{name}.sskw", tmp_path)
    result = case.solve(path, expected["runs"][name]["result"]["nfev"])
    assert result.nfev <= case.keywords["maxfev"]
    assert_went_on(name, result)
    assert Optimizer.load(path, **case.own_objects).result().evaluations == result.evaluations


@pytest.mark.usefixtures("can_unpickle")
@pytest.mark.parametrize("name", ["noisy-broken", "jac-broken"])
def test_the_optimizer_of_a_pickled_exception_goes_on(name, stored, assert_went_on):
    error = pickle.loads((stored / f"{name}.pickle").read_bytes())
    assert error.sskw_result.status is Status.INTERRUPTED
    assert_went_on(name, CASES[name].finish(error.sskw_optimizer))


@pytest.mark.parametrize("name", saved_as("finished"))
def test_a_finished_run_is_read_back_and_can_be_extended(
    name, stored, expected, assert_equal, assert_went_on, tmp_path
):
    case = CASES[name]
    before = expected["runs"][name]["result"]
    path = shutil.copy(stored / f"{name}.sskw", tmp_path)
    assert_equal(summary(case.solve(path, break_at=0)), before)
    assert_went_on(name, case.solve(path, before["nfev"], maxfev=case.keywords["maxfev"] + 30))


@pytest.mark.parametrize("name", ["sweeps", "noisy"])
def test_new_batches_get_new_seeds(name, stored):
    optimizer = Optimizer.load(stored / f"{name}.sskw")
    used = {*optimizer.seeds, *optimizer.result().evaluations.seed}
    CASES[name].step(optimizer, 0)
    assert not used & {*optimizer.seeds}


def test_other_constraints_are_refused(stored):
    with pytest.raises(ValueError, match="was saved for other constraints"):
        Optimizer.load(stored / "refine-linear.sskw", constraints=LinearConstraint([1, 0], ub=2))


def test_args_are_still_recognised(stored, tmp_path):
    keywords = WITH_ARGS | {"checkpoint": shutil.copy(stored / "args.sskw", tmp_path)}
    with pytest.warns(OptimizeWarning, match=r"other args\[0\], so"):
        minimize_sskw(cost_with_args, args=(3.0, *ARGS[1:]), **keywords)
    assert "other" not in minimize_sskw(cost_with_args, args=ARGS, **keywords).message


@pytest.mark.usefixtures("can_unpickle")
@pytest.mark.parametrize("name", PICKLED)
def test_a_pickled_result_is_whole(name, stored, expected, assert_equal):
    result = pickle.loads((stored / f"{name}.result").read_bytes())
    assert_equal(summary(result), expected["runs"][name]["result"])
    assert type(result.status) is Status
    assert len(result.evaluations.to_frame()) == len(result.evaluations)
    assert len(result.history.to_frame()) == len(result.history)
    assert "Evaluations" in repr(result)


@pytest.mark.usefixtures("can_unpickle")
@pytest.mark.parametrize("suffix", ["joblib", "pickle"])
def test_an_optimizer_keeps_what_attended_it(suffix, stored, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    objects = joblib.load(stored / f"objects.{suffix}")
    assert objects["observation"] == Observation(1.0, se=0.5, constraints=[-1.0])
    study = objects["study"]
    watcher = study._run.given_callback
    assert (type(study), study.title, watcher.optimizer) == (Study, "a study", study)
    assert watcher.calls == expected["study"]["calls"]
    nfev = expected["study"]["nfev"] + len(CASES["noisy"].step(study, 0))
    study.close()
    assert Optimizer.load("study.sskw").result().nfev == nfev


def test_the_pickles_name_nothing_private_of_a_run_or_a_search(stored):
    """So the modules of the methods are free to move."""
    texts = {
        argument
        for path in [*stored.glob("*.pickle"), *stored.glob("*.result")]
        if path.stem != "objects"
        for _, argument, _ in pickletools.genops(path.read_bytes())
        if isinstance(argument, str)
    }
    assert {text.split()[0] for text in texts if text.startswith("sskw_opt.")} == set()
    assert "sskw_opt" in texts
