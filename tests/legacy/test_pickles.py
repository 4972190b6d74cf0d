"""Pickles of release 0.1.0, which name its private modules. write_files.py made them."""

import importlib
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
from old_program import CASES, OWN_OBJECTS, Study, findings, sample_of, summary

import sskw_opt
from sskw_opt import Categorical, History, Integer, Real, Status, gradients, plots

pytestmark = [
    pytest.mark.usefixtures("can_unpickle"),
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
]
RUN = "ss-kw-asked"


@pytest.fixture(params=["joblib", "pickle2", "pickle3", "pickle4", "pickle5"])
def load(request, stored):
    def read(name):
        path = stored / f"{name}.{request.param}"
        return joblib.load(path) if request.param == "joblib" else pickle.loads(path.read_bytes())

    return read


def test_a_result_and_its_history(load, expected, assert_equal):
    result = load("objects")["result"]
    assert_equal(summary(result), expected["pickles"]["result"])
    assert result.status is Status.MAXFEV
    assert type(result.history) is History
    assert result.history.to_frame()["x1"].tolist() == result.history.x[:, 1].tolist()
    assert "History" in repr(result)


def test_ranges_estimators_problems_benchmarks_and_theory(load, expected, assert_equal):
    objects, wanted = load("objects"), expected["pickles"]
    assert objects["ranges"] == [Real(1e-3, 10, log=True), Integer(1, 9), Categorical(["a", None])]
    assert len(objects["estimators"]) == 4
    for estimator in objects["estimators"]:
        assert estimator == getattr(gradients, type(estimator).__name__)()
    for problem, sample in zip(objects["problems"], wanted["samples"], strict=True):
        np.testing.assert_allclose(sample_of(problem), sample, rtol=1e-4)  # in single precision
    assert_equal([runs.x for runs in objects["comparison"]], wanted["x"])
    assert objects["comparison"].to_frame()["method"].tolist() == ["kw", "ss-kw"]
    assert_equal(objects["bound"].mse, wanted["bound"])
    assert objects["rate"].mse_exponent == wanted["rate"]


def test_fitted_searches(load, expected, assert_equal):
    from sklearn.base import clone

    for name, search in load("searches").items():
        assert type(search) is sskw_opt.SSKWSearchCV
        assert_equal(findings(search), expected["pickles"]["searches"][name])
        assert clone(search).get_params()["racing"] is False
        assert "SSKWSearchCV" in repr(search)


def test_old_results_and_searches_can_be_plotted(stored):
    pytest.importorskip("matplotlib").use("Agg")
    result = joblib.load(stored / "objects.joblib")["result"]
    search = joblib.load(stored / "searches.joblib")["searched"]
    for plot, given in ((plots.plot_path, result), (plots.plot_search, search)):
        panels = np.ravel(plot(given))
        assert all(panel.has_data() for panel in panels)
        importlib.import_module("matplotlib.pyplot").close(panels[0].figure)


def test_an_old_search_can_be_fitted_again(stored):
    from sklearn.datasets import load_iris

    search = joblib.load(stored / "searches.joblib")["searched"]
    assert search.fit(*load_iris(return_X_y=True)).best_score_ > 0.7


def test_optimizers_keep_what_attended_them(
    load, expected, assert_equal, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    optimizers, case, end = load("optimizers"), CASES[RUN], expected["runs"][RUN]["end"]

    watched = optimizers["watched"]
    watcher = watched._run.given_callback
    assert (type(watched), watched.title, watcher.optimizer) == (Study, "a study", watched)
    assert watcher.calls == expected["pickles"]["calls"]
    assert_equal(summary(case.finish(watched)), end)
    assert watcher.calls == end["nit"]
    assert "eval" in capsys.readouterr().err

    assert_equal(summary(case.finish(optimizers["saving"])), end)
    assert_equal(summary(sskw_opt.Optimizer.load("attended.sskw").result()), end)

    assert optimizers["halted"].done
    assert optimizers["halted"].result().status is Status.CALLBACK
    assert case.finish(optimizers["late"]).status is Status.MAXTIME
    assert_equal(summary(OWN_OBJECTS.finish(optimizers["own"])), expected["pickles"]["own"])


def test_an_exception_keeps_its_result(stored, expected, assert_equal):
    error = pickle.loads((stored / "refine-broken.pickle").read_bytes())
    assert type(error) is ConnectionError
    assert error.sskw_result.status is Status.INTERRUPTED
    assert_equal(summary(error.sskw_result), expected["runs"]["refine-broken"]["result"])


@pytest.mark.parametrize("name", ["objects", "optimizers", "searches"])
def test_pickled_again_they_name_no_old_module(name, stored):
    again = pickle.dumps(joblib.load(stored / f"{name}.joblib"))
    for old in (b"._optimizer", b"._estimators", b"._search", b"._legacy"):
        assert b"sskw_opt" + old not in again


def test_every_class_that_a_pickle_can_name_is_found(expected):
    assert len(expected["classes"]) > 80
    for module, name in expected["classes"]:
        assert isinstance(getattr(importlib.import_module(module), name), type)


def test_other_names_are_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("sskw_opt._optimizer.nothing")
    assert not hasattr(importlib.import_module("sskw_opt._optimizer.loop"), "__wrapped__")


def test_a_fresh_process_needs_no_import(stored, expected):
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).result().nfev)"
    command = [sys.executable, "-W", "error", "-c", script, stored / "refine.pickle"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert int(printed) == expected["runs"]["refine"]["result"]["nfev"]
