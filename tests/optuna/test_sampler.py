"""`SSKWSampler`, through Optuna's own interface."""

import pickle
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from sskw_opt import Categorical, Integer, Real, explain
from sskw_opt.optuna import SSKWSampler
from sskw_opt.optuna._ranges import ranges_of

optuna.logging.set_verbosity(optuna.logging.ERROR)


def luck(trial):
    return np.random.default_rng(trial.number).normal()


def bowl(trial):
    x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
    return (x - 2) ** 2 + (y + 1) ** 2 + luck(trial)


def run(objective, trials, catch=(), **settings):
    study = optuna.create_study(sampler=SSKWSampler(seed=0), **settings)
    study.optimize(objective, trials, catch=catch)
    return study


def answer(study):
    return study.sampler.result(study)


def column(study, name, first=0):
    return np.array([trial.params[name] for trial in study.trials[first:] if name in trial.params])


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_result_is_an_estimate_and_not_the_luckiest_draw(direction, sign):
    study = run(lambda trial: sign * bowl(trial), 35, direction=direction)
    result = answer(study)
    assert result.params == pytest.approx({"x": 2, "y": -1}, abs=0.25)
    assert (np.abs(result.x - [2, -1]) < 3 * result.x_se).all()
    assert abs(result.fun) < 3 * result.fun_se < -sign * study.best_value
    assert (result.success, result.nfev, len(result.evaluations)) == (True, 35, 35)


def test_every_kind_of_parameter():
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        share = trial.suggest_float("share", 0.1, 0.9, step=0.1)
        trees = trial.suggest_int("trees", 10, 200, step=10)
        leaves = trial.suggest_int("leaves", 1, 1000, log=True)
        kind = trial.suggest_categorical("kind", [None, "a", 2.5, False, np.nan])
        trial.suggest_int("one", 3, 3)
        distance = np.log10(rate / 1e-3) ** 2 + np.log10(leaves / 30) ** 2 + (kind is not None)
        return distance + 10 * (share - 0.3) ** 2 + (trees / 100 - 1.5) ** 2

    study = run(objective, 40)
    for trial in study.trials:
        for name, distribution in trial.distributions.items():
            assert distribution._contains(distribution.to_internal_repr(trial.params[name]))
    assert len({str(trial.params) for trial in study.trials}) == 40
    best = answer(study).params
    assert objective(optuna.trial.FixedTrial(best)) < 0.3
    assert (best["one"], type(best["leaves"]), type(best["trees"])) == (3, int, int)


def network(trial):
    layers = trial.suggest_int("layers", 1, 3)
    loss = (layers - 2) ** 2 + sum(trial.suggest_float(f"drop{i}", 0, 1) for i in range(layers)) / 4
    if trial.suggest_categorical("rule", ["adam", "sgd"]) == "adam":
        return loss + 0.5
    if layers > 1:
        loss += trial.suggest_categorical("nesterov", [True, False]) / 10
    return loss + (trial.suggest_float("momentum", 0, 1) - 0.8) ** 2


def test_parameters_that_only_some_trials_have():
    study = run(network, 40)
    conditions = {name: spec.when for name, spec in ranges_of(study.trials).items() if spec.when}
    assert conditions == {
        "drop1": {"layers": [2, 3]},
        "drop2": {"layers": [3]},
        "momentum": {"rule": ["sgd"]},
        "nesterov": {"rule": ["sgd"], "layers": [2, 3]},
    }
    best = answer(study).params
    assert best.keys() == {"layers", "drop0", "drop1", "rule", "nesterov", "momentum"}
    assert network(optuna.trial.FixedTrial(best)) < 0.15
    importance = explain(answer(study)).importance
    assert importance["layers"] > importance["nesterov"]


def test_a_parameter_and_a_range_that_depend_on_a_real_number():
    def objective(trial):
        low = trial.suggest_float("low", 0, 1)
        loss = (low - 0.6) ** 2 + (trial.suggest_float("high", low, 1) - 0.8) ** 2
        return loss + (trial.suggest_float("extra", 0, 1) / 10 if low > 0.5 else 0.1)

    study = run(objective, 30)
    assert (column(study, "high") >= column(study, "low")).all()
    assert objective(optuna.trial.FixedTrial(answer(study).params)) < 0.02


def test_an_objective_that_is_edited_between_runs():
    def edited(trial):
        return (trial.suggest_float("x", 3, 9) - 7) ** 2 + trial.suggest_int("k", 0, 30) / 10

    study = run(bowl, 12)
    study.optimize(edited, 25)
    assert ranges_of(study.trials) == {"x": Real(3, 9), "k": Integer(0, 30)}
    assert answer(study).params == pytest.approx({"x": 7, "k": 0}, abs=1)


def test_a_small_space_repeats_its_best_points():
    def objective(trial):
        return abs(trial.suggest_int("k", 1, 30) - 20) + luck(trial) / 2

    study = run(objective, 40)
    assert np.median(abs(column(study, "k", 20) - 20)) <= 1
    assert answer(study).params == {"k": 20}


@pytest.mark.parametrize("failure", [np.nan, np.inf, "raise", "pruned"])
@pytest.mark.filterwarnings("ignore:The value nan")
def test_it_steers_away_from_failures(failure):
    def objective(trial):
        if trial.suggest_float("x", -5, 5) > 0:
            return bowl(trial)
        if isinstance(failure, str):
            raise {"raise": ValueError, "pruned": optuna.TrialPruned}[failure]
        return failure

    study = run(objective, 25, catch=ValueError)
    assert (column(study, "x", 10) > 0).mean() > 0.7
    assert answer(study).params == pytest.approx({"x": 2, "y": -1}, abs=1)


@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_a_pruned_trial_is_not_taken_at_its_last_value(pruner):
    def objective(trial):
        loss = bowl(trial)
        for step in range(9):  # the early values are the lowest
            trial.report(loss + 20 * step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss + 160

    study = run(objective, 35, pruner=pruner(), study_name="brackets follow the name")
    assert len(study.get_trials(states=[TrialState.PRUNED])) > 5
    assert np.median(abs(column(study, "x", 15) - 2)) < 1
    result = answer(study)
    assert result.params == pytest.approx({"x": 2, "y": -1}, abs=1.2)
    assert result.fun == pytest.approx(160, abs=1.5)


def test_enqueued_trials_are_used_and_completed_to_suit():
    def valley(trial):
        x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
        return (x - y) ** 2 + (x - 2) ** 2 / 4

    study = optuna.create_study(sampler=SSKWSampler(seed=0))
    study.enqueue_trial({"x": 1.5, "y": 0.5})
    study.enqueue_trial({"x": 50, "y": 0})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(valley, 20)
    study.enqueue_trial({"x": -2})
    study.optimize(valley, 1)
    assert study.trials[-1].params == pytest.approx({"x": -2, "y": -2}, abs=1.5)
    evaluations = answer(study).evaluations
    assert (evaluations.x[0].tolist(), len(evaluations)) == ([1.5, 0.5], 20)


def test_running_trials_keep_apart():
    study = run(bowl, 15)
    for _ in range(9):
        bowl(study.ask())
    points = np.column_stack([column(study, name, 15) for name in "xy"])
    assert min(abs(points[:i] - points[i]).max(1).min() for i in range(1, 9)) > 0.5
    assert answer(study).nfev == 15


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_constraints_are_kept():
    def objective(trial):
        loss = bowl(trial)
        trial.set_constraint("cost", trial.params["x"] - 1)
        return loss

    result = answer(run(objective, 25))
    assert -0.5 < result.params["x"] <= 1
    assert result.constraints["cost"] <= 0


def test_the_trials_are_the_whole_state():
    whole = run(bowl, 14)
    study = optuna.create_study(sampler=pickle.loads(pickle.dumps(SSKWSampler(seed=0))))
    study.add_trials(whole.trials[:7])
    study.optimize(bowl, 7)
    assert [trial.params for trial in study.trials] == [trial.params for trial in whole.trials]
    other = optuna.create_study(sampler=SSKWSampler())
    other.optimize(bowl, 12, n_jobs=2)
    assert len({*column(other, "x"), *column(whole, "x", 7)}) > 15


WORKER = """
import sys, optuna
optuna.logging.set_verbosity(optuna.logging.ERROR)
from sskw_opt.optuna import SSKWSampler
def objective(trial):
    trial.set_user_attr("worker", sys.argv[2])
    x, kind = trial.suggest_float("x", -5, 5), trial.suggest_categorical("kind", ["b", "a"])
    return (x - 2) ** 2 + (trial.suggest_float("also", 0, 1) if kind == "a" else 2)
study = optuna.load_study(study_name="shared", storage=sys.argv[1], sampler=SSKWSampler(seed=0))
print(flush=True)
sys.stdin.read()
study.optimize(objective, 14)
"""


def test_two_processes_share_one_storage(tmp_path):
    storage = optuna.storages.RDBStorage(url := f"sqlite:///{tmp_path / 'study.db'}")
    study = optuna.create_study(study_name="shared", storage=storage, sampler=SSKWSampler())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", WORKER, url, "1"], **pipes) as one,
        subprocess.Popen([sys.executable, "-c", WORKER, url, "2"], **pipes) as two,
    ):
        for worker in (one, two):
            worker.stdout.readline()
        for worker in (one, two):  # both are loaded, and begin together
            worker.stdin.close()
        assert (one.wait(), two.wait()) == (0, 0)
    assert sorted(trial.user_attrs["worker"] for trial in study.trials) == ["1"] * 14 + ["2"] * 14
    assert len({str(trial.params) for trial in study.trials}) > 24
    assert ranges_of(study.trials)["kind"] == Categorical(["b", "a"])
    best = answer(study).params
    assert best == {"x": pytest.approx(2, abs=0.5), "kind": "a", "also": pytest.approx(0, abs=0.5)}
    storage.remove_session()
    storage.engine.dispose()


@pytest.mark.parametrize("trials", [1, 12])
@pytest.mark.parametrize("high", [0, 1])
def test_studies_that_tell_nothing(trials, high):
    study = run(lambda trial: 0 * trial.suggest_float("x", 0, high) + 4, trials)
    assert answer(study).fun == 4
    assert len(set(column(study, "x"))) == (trials if high else 1)


def test_n_trials_shortens_the_opening():
    study = optuna.create_study(sampler=SSKWSampler(seed=0, n_trials=16))
    study.optimize(bowl, 16)
    assert len(set(np.floor(column(study, "x")[1:4] / 2))) == 3  # slices of a design of 4
    assert answer(study).params == pytest.approx({"x": 2, "y": -1}, abs=0.7)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match=r"one objective, but this has 2.*NSGAIISampler"):
        run(lambda trial: (bowl(trial), 0), 1, directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="must have a complete trial"):
        answer(optuna.create_study(sampler=SSKWSampler()))
    for name, value in (("seed", -1), ("seed", "a"), ("n_trials", 0)):
        with pytest.raises(ValueError, match=f"{name} must be a whole number.*{value}"):
            SSKWSampler(**{name: value})


def test_without_optuna_the_extra_is_named(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("sskw_opt.optuna")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(ImportError, match=r"sskw_opt\[optuna\]"):
        import sskw_opt.optuna  # noqa: F401
