"""The search settles every random draw, and leaves the user's model as it is."""

import threading

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import KFold, ShuffleSplit, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.random_projection import GaussianRandomProjection
from sklearn.tree import ExtraTreeClassifier

from sskw_opt import Real, SSKWSearchCV

X = {"x": Real(0, 1)}


def search_of(model, space, n_iter, **settings):
    return SSKWSearchCV(model, space, n_iter=n_iter, **{"cv": 2, "random_state": 0} | settings)


def test_the_model_and_the_results_hold_only_the_users_parameters(Hill, rows):
    seen = []
    search = search_of(
        Hill(random_state=None), X, 5, refit=lambda results: seen.append(results) or 0
    )
    search.fit(rows)
    assert {fit["random_state"] for fit in Hill.fits} == {None}
    assert all(params.keys() == {"x"} for params in seen[0]["params"])
    rebuilt = clone(search.estimator).set_params(**search.best_params_)
    assert rebuilt.get_params() == search.best_estimator_.get_params()


@pytest.mark.parametrize("racing", [False, True])
def test_all_candidates_share_their_splits_and_random_numbers(Hill, rows, racing):
    cv = KFold(3, shuffle=True)
    search = search_of(Hill(random_state=None), X, 12, cv=cv, refit=False, racing=racing).fit(rows)
    draws = {(fit["draw"], fit["rows"]) for fit in Hill.fits}
    assert len(draws) == len(dict(draws)) == 3
    assert "cv_random_state" not in search.cv_results_
    assert cv.random_state is None


def test_rows_on_different_shuffles_say_which(Hill, rows):
    cv = KFold(2, shuffle=True)
    results = search_of(Hill(tilt=1.0), X, 12, cv=cv, method="ss-spsa").fit(rows).cv_results_
    seeds = results["cv_random_state"]
    assert seeds[0] == seeds[1] != seeds[2] == seeds[3]
    for row, params in enumerate(results["params"]):
        again = KFold(2, shuffle=True, random_state=seeds[row])
        scores = cross_val_score(Hill(tilt=1.0, **params), rows, cv=again)
        assert [results[f"split{i}_test_score"][row] for i in (0, 1)] == scores.tolist()


def test_without_a_seed_the_search_follows_numpys_global_state(Hill, rows):
    def scores(seed):
        np.random.seed(seed)  # noqa: NPY002
        search = search_of(Hill(noise=1, random_state=None), X, 4, random_state=None)
        return search.fit(rows).cv_results_["mean_test_score"].tolist()

    assert scores(1) == scores(1) != scores(2)


def test_a_splitter_within_the_model_is_seeded_too(iris):
    model = CalibratedClassifierCV(GaussianNB(), cv=KFold(2, shuffle=True))
    space = {"estimator__var_smoothing": Real(1e-3, 1, log=True)}
    one, two = (search_of(model, space, 1, scoring="neg_log_loss").fit(*iris) for _ in "ab")
    assert one.best_score_ == two.best_score_
    np.testing.assert_equal(one.predict_proba(iris[0]), two.predict_proba(iris[0]))


class Counted(TransformerMixin, BaseEstimator):
    fits = []  # noqa: RUF012

    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, X, y=None):
        self.fits.append(len(X))
        return self

    def transform(self, X):
        return X


def test_a_pipelines_cache_is_used(iris, tmp_path):
    model = Pipeline([("step", Counted()), ("model", GaussianNB())], memory=str(tmp_path))
    search_of(model, {"model__var_smoothing": Real(1e-3, 1, log=True)}, 7).fit(*iris)
    assert Counted.fits == [45, 45, 90]


@pytest.mark.parametrize("seed", [None, 0])
def test_nested_threads_take_turns_unless_the_model_has_its_own_seed(Hill, rows, seed):
    threads = set()
    model = Hill(random_state=seed, fails=lambda model: threads.add(threading.current_thread()))
    with parallel_config(backend="threading", nesting_level=1):  # as in a worker of joblib's
        search_of(model, X, 4, n_jobs=2, refit=False).fit(rows)
    assert (threads == {threading.current_thread()}) == (seed is None)
    assert len({(fit["draw"], fit["rows"]) for fit in Hill.fits}) == 2


def test_a_backend_that_returns_only_whole_batches(iris):
    space = {"var_smoothing": Real(1e-3, 1, log=True)}
    with parallel_config(backend="multiprocessing"):
        search = search_of(GaussianNB(), space, 3, n_jobs=1).fit(*iris)
    assert search.best_params_ == search_of(GaussianNB(), space, 3).fit(*iris).best_params_


@pytest.mark.parametrize("make_seed", [int, np.random.RandomState])
def test_seeds_that_the_user_fixed_are_respected(Hill, rows, make_seed):
    def splitter():
        return ShuffleSplit(1, test_size=0.5, random_state=make_seed(5))

    search_of(Hill(random_state=42), X, 10, cv=splitter(), refit=True).fit(rows)
    ((train, _),) = splitter().split(rows)
    assert {fit["random_state"] for fit in Hill.fits} == {42}
    assert {fit["rows"] for fit in Hill.fits[:-1]} == {tuple(train)}


@pytest.mark.parametrize("racing", [False, True])
def test_the_result_depends_on_random_state_alone(iris, racing):
    model = make_pipeline(GaussianRandomProjection(2), ExtraTreeClassifier())
    space = {"extratreeclassifier__ccp_alpha": Real(0, 0.1)}
    before = np.random.get_state()[1:3]  # noqa: NPY002
    one, two, other = (
        search_of(
            model,
            space,
            8,
            cv=KFold(2, shuffle=True),
            racing=racing,
            n_jobs=jobs,
            random_state=seed,
        ).fit(*iris)
        for jobs, seed in ((1, 0), (2, 0), (1, 1))
    )
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    assert one.cv_results_["params"] == two.cv_results_["params"] != other.cv_results_["params"]
    assert one.best_params_.keys() == space.keys()
    np.testing.assert_equal(one.cv_results_["mean_test_score"], two.cv_results_["mean_test_score"])
    np.testing.assert_equal(one.predict_proba(iris[0]), two.predict_proba(iris[0]))
