"""SSKWSearchCV does what RandomizedSearchCV does."""

import inspect
import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn
from joblib import parallel_config
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GroupKFold, KFold, RandomizedSearchCV, cross_val_score
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from sskw_opt import Integer, Real, SSKWSearchCV
from sskw_opt._search import internals

ALPHA = {"alpha": stats.loguniform(1e-3, 1e3)}
C = {"C": stats.loguniform(0.1, 10)}


def search_of(model, space, **settings):
    return SSKWSearchCV(model, space, **{"n_iter": 3, "cv": 2, "random_state": 0} | settings)


def test_same_arguments_and_defaults():
    ours = inspect.signature(SSKWSearchCV).parameters
    for name, theirs in inspect.signature(RandomizedSearchCV).parameters.items():
        assert (ours[name].kind, repr(ours[name].default)) == (theirs.kind, repr(theirs.default))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"refit": False, "return_train_score": True},
        {"refit": lambda results: 1},
        {"scoring": ["accuracy", "f1_macro"], "refit": "f1_macro"},
        {"scoring": ["accuracy", "f1_macro"], "refit": False},
        {"scoring": lambda model, X, y: {"a": model.score(X, y), "b": 0.0}, "refit": "a"},
    ],
)
def test_same_attributes_methods_and_columns(iris, settings):
    def public(search):
        return {name for name in dir(search) if name[0] != "_" and hasattr(search, name)}

    X, model = pd.DataFrame(iris[0], columns=list("abcd")), DecisionTreeClassifier()
    space = {"max_depth": Integer(1, 9), "criterion": ["gini", "entropy"]}
    ours = search_of(model, space, **settings).fit(X, iris[1])
    theirs = RandomizedSearchCV(model, space, n_iter=3, cv=2, random_state=0, **settings)
    theirs.fit(X, iris[1])
    added = {"start", "method", "options", "racing", "checkpoint", "maxtime", "progress"}
    assert public(ours) ^ public(theirs) == {"optimize_result_", *added}
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    for name, column in theirs.cv_results_.items():
        assert type(ours.cv_results_[name]) is type(column)
        assert len(ours.cv_results_[name]) == 3
    assert all(params.keys() == space.keys() for params in ours.cv_results_["params"])


@pytest.mark.parametrize(("model", "racing"), [(Ridge(), True), (LogisticRegression(), False)])
@pytest.mark.filterwarnings("ignore")  # the checks feed odd data on purpose
def test_estimator_checks(model, racing):
    search = search_of(model, {"tol": Real(1e-4, 1e-3)}, n_iter=2, racing=racing)
    checks = check_estimator(search, on_skip=None)
    assert sum(check["status"] == "passed" for check in checks) > 40


def test_each_row_holds_the_scores_of_its_parameters(iris):
    results = search_of(Ridge(), ALPHA, n_iter=8).fit(*iris).cv_results_
    for row, params in enumerate(results["params"]):
        scores = cross_val_score(Ridge(**params), *iris, cv=2)
        assert [results[f"split{i}_test_score"][row] for i in (0, 1)] == pytest.approx(scores)
        assert results["param_alpha"][row] == params["alpha"]


def test_unsupervised_models(iris):
    density = search_of(KernelDensity(), {"bandwidth": Real(0.01, 10, log=True)}, n_iter=10)
    assert 0.1 < density.fit(iris[0]).best_params_["bandwidth"] < 0.6
    assert density.score_samples(iris[0]).shape == (90,)
    pca = search_of(PCA(), {"n_components": [1, 2, 3]}).fit(iris[0])
    assert pca.inverse_transform(pca.transform(iris[0])).shape == (90, 4)


def test_sparse_input_and_precomputed_kernels(iris):
    X, y = iris
    dense = search_of(SVC(kernel="linear"), C).fit(X, y)
    for kernel, data in (("linear", sparse.csr_matrix(X)), ("precomputed", X @ X.T)):
        search = search_of(SVC(kernel=kernel), C).fit(data, y)
        assert search.best_params_ == dense.best_params_
        np.testing.assert_array_equal(search.predict(data), dense.predict(X))


def test_pipeline_steps_can_be_swapped(iris):
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
    tree = DecisionTreeClassifier()
    space = [
        {"model": [tree], "model__max_depth": stats.randint(1, 6)},
        {
            "model": [KNeighborsClassifier()],
            "model__n_neighbors": [1, 3, 5],
            "scale": [None, PCA()],
        },
    ]
    search = search_of(pipeline, space, n_iter=8).fit(*iris)
    assert {frozenset(params) for params in search.cv_results_["params"]} == set(
        map(frozenset, space)
    )
    assert search.best_score_ > 0.9
    assert tree.get_params() == DecisionTreeClassifier().get_params()


@pytest.mark.parametrize("routed", [False, True])
def test_groups_and_sample_weights(iris, routed):
    weights, groups = np.random.default_rng(0).uniform(size=90) ** 4, np.arange(90) % 5
    with sklearn.config_context(enable_metadata_routing=routed):
        model, scorer = Ridge(), make_scorer(mean_squared_error, greater_is_better=False)
        if routed:
            model.set_fit_request(sample_weight=True)
            scorer.set_score_request(sample_weight=True)
        shared = {"cv": GroupKFold(2), "scoring": scorer}
        ours = search_of(model, ALPHA, **shared).fit(*iris, groups=groups, sample_weight=weights)
        only_best = {"alpha": [ours.best_params_["alpha"]]}
        theirs = RandomizedSearchCV(model, only_best, n_iter=1, **shared)
        theirs.fit(*iris, groups=groups, sample_weight=weights)
    assert ours.best_score_ == pytest.approx(theirs.best_score_)
    np.testing.assert_allclose(ours.best_estimator_.coef_, theirs.best_estimator_.coef_)


def test_splits_given_as_a_generator(iris):
    listed = search_of(Ridge(), ALPHA, n_iter=7, cv=KFold(2).split(iris[0])).fit(*iris)
    assert listed.best_params_ == search_of(Ridge(), ALPHA, n_iter=7).fit(*iris).best_params_


def test_nested_cross_validation(iris):
    assert cross_val_score(search_of(SVC(), C), *iris, cv=2).min() > 0.85


def test_clone_and_pickle(iris):
    search = search_of(SVC(), C | {"gamma": Real(0.01, 1, log=True)}, n_iter=6).fit(*iris)
    restored, again = pickle.loads(pickle.dumps(search)), clone(search).fit(*iris)
    for twin in (restored, again):
        assert twin.cv_results_["params"] == search.cv_results_["params"]
        np.testing.assert_array_equal(twin.optimize_result_.x, search.optimize_result_.x)
        np.testing.assert_array_equal(twin.predict(iris[0]), search.predict(iris[0]))


def test_a_pickle_from_before_the_later_parameters_still_works(iris):
    search = search_of(SVC(), C).fit(*iris)
    params = search.get_params(deep=False)
    for name in ("racing", "checkpoint", "maxtime", "progress"):
        delattr(search, name)
    stored = pickle.dumps(search)
    assert b"_search.estimator" not in stored
    restored = pickle.loads(stored)
    assert restored.get_params(deep=False).keys() == params.keys()
    assert (restored.racing, restored.maxtime) == (False, None)
    assert clone(restored).fit(*iris).best_params_ == search.best_params_


@pytest.mark.parametrize("racing", [False, True])
def test_callbacks_see_every_fit(Hill, rows, racing):
    class Recorder(pytest.importorskip("sklearn.callback").FitCallback):
        def __init__(self):
            self.ended = []

        def setup(self, estimator, context):
            pass

        teardown = on_fit_task_begin = setup

        def on_fit_task_end(self, estimator, context):
            self.ended.append(context.task_name)

    recorder = Recorder()
    search_of(Hill(), {"x": Real(0, 1)}, n_iter=7, racing=racing).set_callbacks(recorder).fit(rows)
    fits = ["candidate-split-evaluation"] * 14
    assert recorder.ended == [*fits, "search", "refit-with-best-params", "fit"]


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_callbacks_on_the_model_see_the_same_tree(iris, n_jobs):
    callback = pytest.importorskip("sklearn.callback")

    class Recorder(callback.FitCallback):
        def __init__(self):
            self.paths = []

        def setup(self, estimator, context):
            pass

        teardown = on_fit_task_end = setup

        def on_fit_task_begin(self, estimator, context):
            path = []
            while context is not None:
                path.append((context.task_name, context.task_id, context.max_subtasks))
                context = context.parent
            self.paths.append(path)

    def paths(search_class):
        recorder = Recorder()
        model = make_pipeline(StandardScaler().set_callbacks(recorder), Ridge())
        space = {"ridge__alpha": ALPHA["alpha"]}
        with parallel_config(backend="threading"):
            search_class(model, space, n_iter=5, cv=2, n_jobs=n_jobs).fit(*iris)
        return sorted(recorder.paths)

    ours = paths(SSKWSearchCV)
    assert len(ours) >= 11
    assert ours == paths(RandomizedSearchCV)


def test_private_names_of_scikit_learn_are_kept_in_one_file():
    private = re.compile(
        r"^from sklearn\S*(\._| import.* _)|(search|RandomizedSearchCV)\._[a-z]", re.M
    )
    folder = Path(internals.__file__).parent
    sources = {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.py")}
    assert {name for name, text in sources.items() if private.search(text)} <= {"internals.py"}


@pytest.mark.parametrize("instead", [None, lambda estimator, X, y: None])
def test_a_private_name_that_goes_is_named(monkeypatch, instead):
    monkeypatch.setattr("sklearn.model_selection._validation._fit_and_score", instead)
    if instead is None:
        monkeypatch.delattr("sklearn.model_selection._validation._fit_and_score")
    with pytest.raises(
        ImportError, match=f"needs .*_fit_and_score.*{sklearn.__version__}.*Upgrade"
    ):
        runpy.run_path(internals.__file__)


@pytest.mark.parametrize(
    ("pair", "advice"),
    [((1, 50), r"Integer\(1, 50\)"), ((0.1, 1), r"Real\(0.1, 1\) .* \[0.1, 1\]")],
)
def test_a_pair_that_looks_like_a_range_gets_a_warning(iris, pair, advice):
    with pytest.warns(UserWarning, match=advice):
        search = search_of(Ridge(), {"alpha": pair}).fit(*iris)
    assert search.cv_results_["param_alpha"].tolist() == list(pair)
    quiet = {"alpha": list(pair), "max_iter": (1, 2), "copy_X": (False, True), "tol": (0.1, 0.01)}
    assert search_of(Ridge(), quiet).fit(*iris).best_params_.keys() == quiet.keys()


def test_silent_unless_verbose(iris, capsys):
    search_of(Ridge(), ALPHA).fit(*iris)
    assert capsys.readouterr() == ("", "")
    search_of(Ridge(), ALPHA, verbose=1).fit(*iris)
    assert "Fitting 2 folds" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("space", "settings", "message"),
    [
        (ALPHA, {"n_iter": 0}, "'n_iter' parameter"),
        (ALPHA, {"start": "current"}, "'start' parameter"),
        (ALPHA, {"method": "ss-sspa"}, "ss-spsa"),
        ({"alpha": [1]}, {"method": "ss-sspa"}, "ss-spsa"),
        (ALPHA, {"method": "ss-kw", "n_iter": 1}, "from n_iter"),
        (ALPHA, {"maxtime": 0}, "'maxtime' parameter"),
        (ALPHA, {"racing": True, "method": "kw"}, "must be 'auto' with racing"),
        (ALPHA, {"racing": True, "options": {"tol": 1}}, "Unknown option 'tol'"),
        (ALPHA, {"options": {"batch_size": 0}}, "batch_size"),
        (ALPHA, {"cv": []}, "CV iterator empty"),
        ({"alfa": Real(0, 1)}, {}, "Invalid parameter 'alfa'"),
    ],
)
def test_bad_arguments_are_refused(iris, space, settings, message):
    with pytest.raises(ValueError, match=message):
        search_of(Ridge(), space, **settings).fit(*iris)
