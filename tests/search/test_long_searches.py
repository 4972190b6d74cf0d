"""Checkpoints, Ctrl-C, time limits and progress."""

import os
import subprocess
import sys
import threading
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.optimize import OptimizeWarning
from sklearn import config_context
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_squared_error, roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from sskw_opt import Optimizer, Real, SSKWSearchCV, Status, minimize_sskw
from sskw_opt._run.storage import container
from sskw_opt._search import trials
from sskw_opt._search.fingerprint import Fingerprint

X = {"x": Real(0, 1)}
WAYS = [{}, {"racing": True}, {"method": "ss-spsa", "cv": KFold(3, shuffle=True)}]


@pytest.fixture
def search_of(Hill):
    """Searches whose model calls `Hill.before`, which a checkpoint knows nothing about."""
    Hill.before = staticmethod(lambda: None)

    def search_of(space=X, **settings):
        model = Hill(noise=0.02, random_state=None, fails=lambda model: Hill.before())
        defaults = {"n_iter": 10, "cv": 3, "random_state": 0}
        return SSKWSearchCV(model, space, **defaults | settings)

    return search_of


def interrupt(Hill, search, rows, at):
    """Press Ctrl-C during a fit, which then does not count."""

    def before():
        if len(Hill.fits) == at:
            Hill.fits.pop()
            Hill.before = staticmethod(lambda: None)
            raise KeyboardInterrupt

    Hill.before = staticmethod(before)
    with pytest.raises(KeyboardInterrupt):
        search.fit(rows)
    return search


def without_times(search):
    return {name: column for name, column in search.cv_results_.items() if "time" not in name}


@pytest.mark.parametrize("way", WAYS)
def test_a_resumed_search_equals_an_unbroken_one(Hill, search_of, rows, tmp_path, way):
    whole = search_of(**way).fit(rows)
    fits = Hill.fits[:]
    Hill.fits.clear()
    way = way | {"checkpoint": tmp_path / "search"}
    interrupt(Hill, search_of(**way), rows, at=2)
    interrupt(Hill, search_of(**way), rows, at=20)
    resumed = search_of(**way).fit(rows)
    assert [fit | {"fails": 0} for fit in Hill.fits] == [fit | {"fails": 0} for fit in fits]
    np.testing.assert_equal(without_times(resumed), without_times(whole))
    again = search_of(**way).fit(rows)
    assert len(Hill.fits) == len(fits) + 1  # the refit
    np.testing.assert_equal(again.cv_results_, resumed.cv_results_)
    assert os.listdir(tmp_path) == ["search"]


def test_a_search_without_a_seed_resumes_too(Hill, search_of, rows, tmp_path):
    settings = {"checkpoint": tmp_path / "search", "random_state": None, "refit": False}
    interrupt(Hill, search_of(cv=KFold(3, shuffle=True), **settings), rows, at=17)
    search_of(cv=KFold(3, shuffle=True), **settings).fit(rows)
    assert len(Hill.fits) == 30


@pytest.mark.parametrize("racing", [False, True])
def test_a_larger_n_iter_goes_on_from_the_file(Hill, search_of, rows, tmp_path, racing):
    settings = {"checkpoint": tmp_path / "search", "refit": False}
    short = search_of(n_iter=6, racing=racing, **settings).fit(rows).cv_results_["params"]
    long = search_of(n_iter=25, racing=racing, **settings).fit(rows).cv_results_["params"]
    assert 72 < len({(fit["x"], fit["rows"]) for fit in Hill.fits}) == len(Hill.fits) <= 75
    assert long[: len(short)] == short


KILLED = """
import os, sys
from sklearn.datasets import load_iris
from sklearn.svm import SVC
from sskw_opt import Real, SSKWSearchCV
calls = []
def score(model, X, y):
    calls.append(1)
    return os._exit(9) if len(calls) == int(sys.argv[2]) else model.score(X, y)
space = {"C": Real(0.1, 9)}
search = SSKWSearchCV(SVC(), space, n_iter=6, cv=2, scoring=score, checkpoint=sys.argv[1])
search.fit(*load_iris(return_X_y=True, as_frame=True))
"""


def test_a_killed_search_resumes_in_another_process(tmp_path, monkeypatch):
    path = tmp_path / "search"
    assert subprocess.run([sys.executable, "-c", KILLED, path, "10"], check=False).returncode == 9
    with path.open("ab") as file:
        file.write(b"PK and half of another archive")
    monkeypatch.setattr(sys, "argv", ["", str(path), "0"])
    exec(KILLED, names := {})
    assert len(names["calls"]) == 3
    assert zipfile.is_zipfile(path)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"data": 1}, "other data"),
        ({"param_distributions": {"x": Real(0, 2)}}, "another space"),
        ({"start": {"x": 0.5}}, "another space"),
        ({"estimator__k": 3}, "another estimator"),
        ({"cv": KFold(3, shuffle=True, random_state=1)}, "other splits"),
        ({"scoring": lambda model, X: 0}, "other scores"),
        ({"method": "kw"}, "another method"),
        ({"racing": True}, "racing"),
        ({"random_state": 1}, "another random_state"),
    ],
)
def test_a_file_made_for_another_search_is_refused(search_of, rows, tmp_path, change, reason):
    path = tmp_path / "search"
    search = search_of(n_iter=2, checkpoint=path).fit(rows)
    before, settings = path.read_bytes(), {k: v for k, v in change.items() if k != "data"}
    with pytest.raises(ValueError, match=f"{reason}.*left untouched"):
        search.set_params(**settings).fit(rows + change.get("data", 0))
    assert path.read_bytes() == before


def test_other_files_are_refused(search_of, rows, tmp_path):
    Optimizer([(0, 1)], maxfev=20).save(tmp_path / "run")
    (tmp_path / "notes").write_text("mine")
    for name, reason in (("run", "not saved by SSKWSearchCV"), ("notes", "not a checkpoint")):
        with pytest.raises(ValueError, match=reason):
            search_of(checkpoint=tmp_path / name).fit(rows)
    with pytest.raises(FileNotFoundError):
        search_of(checkpoint=tmp_path / "no" / "folder").fit(rows)


def test_a_slip_in_the_arguments_does_not_spoil_the_file(search_of, rows, tmp_path):
    with pytest.raises(ValueError, match="Invalid parameter"):
        search_of({"y": Real(0, 1)}, checkpoint=tmp_path / "search").fit(rows)
    assert search_of(n_iter=2, checkpoint=tmp_path / "search").fit(rows).best_params_.keys() == {
        "x"
    }


def test_a_file_in_use_is_refused(Hill, search_of, rows, tmp_path):
    settings = {"checkpoint": tmp_path / "search", "error_score": "raise"}
    Hill.before = staticmethod(lambda: search_of(**settings).fit(rows))
    with pytest.raises(RuntimeError, match="in use"):
        search_of(**settings).fit(rows)


@pytest.mark.parametrize("failures", [1, 7])
def test_a_full_disk_does_not_end_the_search(
    Hill, search_of, rows, tmp_path, monkeypatch, recwarn, failures
):
    left = iter(range(failures))

    def failing(save):
        def attempt(path, contents):
            if not Hill.fits or next(left, None) is None:
                return save(path, contents)
            path.write_bytes(path.read_bytes() + b"PK cut short")
            raise OSError("No space left")

        return attempt

    monkeypatch.setattr(container, "append", failing(container.append))
    monkeypatch.setattr(container, "write", failing(container.write))
    search = search_of(n_iter=2, refit=False, checkpoint=tmp_path / "search").fit(rows)
    warned = [(each.category, "No space left" in str(each.message)) for each in recwarn]
    assert warned == [(RuntimeWarning, True)] * (failures > 1)
    search.fit(rows)
    assert len(Hill.fits) == 6


class Scaled:
    """A scorer that counts its calls."""

    def __init__(self, factor):
        self._factor = factor
        self.calls = 0
        self.lock = threading.Lock()

    def __call__(self, model, X, y):
        self.calls += 1
        return self._factor * model.score(X, y)


def scaled(factor):
    calls = []

    def score(model, X, y):
        calls.append(1)
        return factor * model.score(X, y)

    return score


def times(model, X, y, factor):
    return factor * model.score(X, y)


def fitted_pca(power):
    return PCA(2).fit(np.random.default_rng(0).random((9, 4)) ** power)


def after(step):
    return {"estimator": make_pipeline(step, Ridge())}


def asking_for(alias):
    with config_context(enable_metadata_routing=True):
        return {"estimator": make_pipeline(Ridge().set_fit_request(sample_weight=alias))}


def ridge_search(path, **changes):
    settings = {"estimator": make_pipeline(Ridge()), "param_distributions": {"ridge__alpha": [1]}}
    return SSKWSearchCV(**settings | changes, cv=2, random_state=0, checkpoint=path)


VARIANTS = {  # for 1 and 2, the arguments of two searches whose scores may differ
    "frozen": lambda n: after(FrozenEstimator(fitted_pca(n))),
    "frozen pipeline": lambda n: after(FrozenEstimator(make_pipeline(fitted_pca(n)))),
    "frozen candidate": lambda n: (
        after(PCA()) | {"param_distributions": {"pca": [FrozenEstimator(fitted_pca(n))]}}
    ),
    "method": lambda n: after(FunctionTransformer(fitted_pca(n).transform)),
    "output": lambda n: after(PCA().set_output(transform=["default", "pandas"][n - 1])),
    "request": lambda n: asking_for(f"weights{n}"),
    "lambda": lambda n: after(FunctionTransformer([lambda X: X + X, lambda X: X * X][n - 1])),
    "default": lambda n: after(FunctionTransformer(lambda X, power=n: X**power)),
    "closure": lambda n: {"scoring": scaled(n)},
    "object": lambda n: {"scoring": Scaled(n)},
    "partial": lambda n: {"scoring": partial(times, factor=n)},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_is_known_by_all_that_changes_a_score(variant, iris, tmp_path):
    path = tmp_path / "search"
    search = ridge_search(path, **VARIANTS[variant](1))
    table = search.fit(*iris).cv_results_
    for same in (search, ridge_search(path, **VARIANTS[variant](1))):
        assert same.fit(*iris).cv_results_["mean_fit_time"] == table["mean_fit_time"]
    with pytest.raises(ValueError, match=r"was made for .*left untouched"):
        ridge_search(path, **VARIANTS[variant](2)).fit(*iris)


def test_args_with_dates_are_known_by_the_checkpoint_of_a_run(tmp_path):
    def run(day):
        frame = pd.DataFrame({"size": [1.0], "day": pd.to_datetime([day])})
        keywords = {"method": "kw", "maxfev": 10, "rng": 0, "checkpoint": tmp_path / "run"}
        return minimize_sskw(lambda x, frame: x[0], (0, 1), args=(frame,), **keywords)

    assert run("2024-01-01").nfev == run("2024-01-01").nfev
    with pytest.warns(OptimizeWarning, match="other args"):
        run("2024-01-02")


def test_what_a_clone_forgets_does_not_count(iris, tmp_path):
    first = ridge_search(tmp_path / "search", **after(fitted_pca(1))).fit(*iris)
    second = ridge_search(tmp_path / "search", **after(PCA(2))).fit(*iris)
    assert first.cv_results_["mean_fit_time"] == second.cv_results_["mean_fit_time"]


def test_another_configuration_is_refused(iris, tmp_path):
    search = ridge_search(tmp_path / "search").fit(*iris)
    with config_context(transform_output="pandas"), pytest.raises(ValueError, match="configur"):
        search.fit(*iris)


@pytest.mark.filterwarnings("ignore:Scoring failed")
def test_error_score_counts_once_a_scorer_has_failed(iris, tmp_path):
    search = ridge_search(tmp_path / "sound", error_score=-1).fit(*iris)
    assert search.set_params(error_score=-2).fit(*iris).best_score_ > 0
    search.set_params(checkpoint=tmp_path / "failed", scoring=lambda *_: 1 / 0).fit(*iris)
    with pytest.raises(ValueError, match="error_score=-2"):
        search.set_params(error_score=-1).fit(*iris)


@pytest.mark.parametrize(
    ("old", "new", "named"), [("2", "3", "score.FACTOR"), ("* model", "/ model", "score.<code>")]
)
def test_other_code_or_module_variables_get_a_warning(old, new, named, iris, tmp_path):
    source = "FACTOR = 2\ndef score(model, X, y): return FACTOR * model.score(X, y)"
    exec(source, names := {})
    first = ridge_search(tmp_path / "search", scoring=names["score"]).fit(*iris)
    exec(source.replace(old, new), names)
    with pytest.warns(RuntimeWarning, match=f"other code or variables .see {named}"):
        second = ridge_search(tmp_path / "search", scoring=names["score"]).fit(*iris)
    assert second.best_score_ == first.best_score_


def digests(value):
    return Fingerprint(value).settings


def test_digests_follow_contents_and_not_layout():
    grid = np.arange(6.0).reshape(2, 3)
    frame = pd.DataFrame(grid, columns=list("abc")).assign(d=["u", None])

    def scorer(**keywords):
        return make_scorer(mean_squared_error, **keywords)

    days = pd.Series(pd.date_range("2024", periods=2, tz="UTC"))

    def auc(method):
        return make_scorer(roc_auc_score, response_method=method)

    def levels(order):
        return frame.astype({"d": pd.CategoricalDtype(list(order))})

    for one, alike, other in [
        (grid, np.asfortranarray(grid), grid.T),
        (frame, pd.concat([frame[name] for name in frame], axis=1), frame.assign(d=["v", None])),
        (sparse.csr_matrix(grid), sparse.coo_array(grid), sparse.csr_matrix(grid + 1)),
        (["a", "b"], ("a", "b"), ["ab", ""]),
        (make_pipeline(SVC()), make_pipeline(SVC(verbose=1)), make_pipeline(SVC(C=2))),
        (scorer(), scorer(), scorer(greater_is_better=False)),
        (auc("predict"), auc("predict"), auc("predict_proba")),
        (SVC(C=1.0), SVC(C=np.float64(1)), SVC(C=1)),
        (days, days.copy(), days + pd.Timedelta(seconds=1)),
        (frame, frame.copy(), frame.set_axis([5, 6])),
        (levels("uv"), levels("uv"), levels("vu")),
        (np.ma.masked_less(grid, 1), np.ma.masked_equal(grid, 0), np.ma.masked_less(grid, 2)),
    ]:
        assert digests(one) == digests(alike) != digests(other)


@pytest.mark.parametrize("way", WAYS)
def test_after_ctrl_c_the_results_so_far_are_there(Hill, search_of, rows, way):
    search = search_of(**way).fit(rows)
    Hill.fits.clear()
    interrupt(Hill, search, rows, at=21)
    scores = np.array([search.cv_results_[f"split{k}_test_score"] for k in range(3)])
    assert np.isfinite(scores).sum() == (20 if way.get("racing") else 18)
    assert search.best_score_ == scores[:, search.best_index_].mean()
    assert search.optimize_result_.status is Status.INTERRUPTED
    assert not hasattr(search, "best_estimator_")


@pytest.mark.parametrize("way", [*WAYS, {"space": {"k": range(40)}}])
@pytest.mark.parametrize("maxtime", [0.5, 19.5])
def test_maxtime_ends_with_a_refitted_search(Hill, search_of, rows, monkeypatch, way, maxtime):
    monkeypatch.setattr(trials, "monotonic", lambda: len(Hill.fits))  # a fit takes a second
    search = search_of(n_iter=40, maxtime=maxtime, **way).fit(rows)
    assert maxtime < len(Hill.fits) - 1 <= maxtime + 3
    assert search.optimize_result_.status is Status.MAXTIME
    assert all(
        np.isfinite(search.cv_results_[f"split{k}_test_score"][search.best_index_])
        for k in range(3)
    )
    assert search.best_estimator_.get_params().items() >= search.best_params_.items()


@pytest.mark.parametrize("racing", [False, True])
def test_searches_cut_by_maxtime_add_up(Hill, search_of, rows, tmp_path, monkeypatch, racing):
    monkeypatch.setattr(trials, "monotonic", lambda: len(Hill.fits))
    search = search_of(maxtime=7, racing=racing, refit=False, checkpoint=tmp_path / "search")
    statuses = [search.fit(rows).optimize_result_.status for _ in range(5)]
    assert (statuses[0], statuses[-1]) == (Status.MAXTIME, Status.MAXFEV)
    assert len({(fit["x"], fit["rows"]) for fit in Hill.fits}) == len(Hill.fits) == 30


def test_a_resumed_search_without_time_finishes_the_candidate_begun(
    Hill, search_of, rows, tmp_path
):
    search = interrupt(Hill, search_of(checkpoint=tmp_path / "search"), rows, at=2)
    assert len(search.set_params(maxtime=1e-9).fit(rows).cv_results_["params"]) == 1
    assert len(Hill.fits) == 3 + 1


def test_one_bar_shows_the_best_score(search_of, rows, capsys):
    search = search_of({"x": stats.uniform()}, progress=True).fit(rows)
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "30/30" in err.split("\r")[-1]
    assert f"best score {search.cv_results_['mean_test_score'].max():.5g}" in err.split("\r")[-1]


def test_verbose_counts_across_batches(search_of, rows, capsys):
    search_of(verbose=1).fit(rows)
    first, *lines = capsys.readouterr().out.splitlines()
    assert first == "Fitting 3 folds for each of 10 candidates, totalling 30 fits"
    counts = [int(line.partition("/30 fits")[0]) for line in lines]
    assert counts == sorted(set(counts))
    assert (len(counts) > 1, counts[-1]) == (True, 30)
    search_of(verbose=10).fit(rows)
    assert "[CV 3/3; 10/10] END" in capsys.readouterr().out
