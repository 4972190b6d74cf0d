"""Checkpoints and pickles of release 0.2.0's searches. write_files_0_2.py made them."""

import shutil

import joblib
import numpy as np
import pytest
import sklearn
from program_0_2 import ROWS, SEARCHES, Hill, findings, fit_pipeline, search_of
from sklearn.base import clone

from sskw_opt import Real, SSKWSearchCV

ARCHIVE = "release_0_2.tar.xz"
pytestmark = [
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning"),
    pytest.mark.filterwarnings("ignore:One or more of the t.* scores are non-finite"),
]


@pytest.fixture
def copy_of(stored, tmp_path):
    Hill.fits.clear()
    return lambda name: shutil.copy(stored / f"search-{name}.sskw", tmp_path)


def scores_of(found):
    """Each score of each split, by its candidate."""
    return {
        (params, column): score
        for column, scores in found["table"].items()
        if column.startswith("split")
        for params, score in zip(found["params"], scores, strict=True)
        if np.isfinite(score)
    }


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_goes_on_and_repeats_no_fit(name, copy_of, expected):
    before = expected["searches"][name]
    search = search_of(name, checkpoint=copy_of(name)).fit(ROWS)
    assert search.best_params_["x"] == pytest.approx(0.3, abs=0.15)
    assert search.best_params_.get("kind", "b") == "b"
    saved = scores_of(before)
    scores = scores_of(findings(search))
    assert {key: scores[key] for key in saved} == pytest.approx(saved)
    made = len(Hill.fits) - 1  # without the refit
    assert made + before["fits"] <= search.n_iter * search.n_splits_
    assert bool(made) == (SEARCHES[name][1] is not None)


def test_a_search_that_went_on_can_be_read_back(copy_of):
    search = search_of("grid", checkpoint=copy_of("grid")).fit(ROWS)
    Hill.fits.clear()
    np.testing.assert_equal(clone(search).fit(ROWS).cv_results_, search.cv_results_)
    assert len(Hill.fits) == 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"estimator__x": 0.1}, "another estimator"),
        ({"param_distributions": {"x": Real(0, 2), "kind": ["a", "b"]}}, "another space"),
        ({"cv": 4}, "other splits"),
        ({"return_train_score": True}, "other scores"),
        ({"racing": True}, "another method"),
    ],
)
def test_another_search_is_refused(change, reason, copy_of):
    search = search_of("plain", checkpoint=copy_of("plain")).set_params(**change)
    with pytest.raises(ValueError, match=f"was made for {reason}"):
        search.fit(ROWS)


def test_other_data_are_refused(copy_of):
    with pytest.raises(ValueError, match="was made for other data"):
        search_of("plain", checkpoint=copy_of("plain")).fit(ROWS + 1)


@pytest.mark.usefixtures("can_unpickle")
@pytest.mark.parametrize("suffix", ["joblib", "pickle"])
@pytest.mark.parametrize("name", SEARCHES)
def test_a_pickled_search_is_whole(name, suffix, stored, expected, assert_equal):
    search = joblib.load(stored / f"search-{name}.{suffix}")
    wanted = expected["searches"][name]
    assert type(search) is SSKWSearchCV
    assert_equal(findings(search) | {"fits": wanted["fits"]}, wanted)
    assert clone(search).get_params().keys() == search_of(name).get_params().keys()
    if SEARCHES[name][1] is None:
        np.testing.assert_allclose(search.predict(ROWS), wanted["best"]["x"] * ROWS[:, 0])


@pytest.mark.usefixtures("can_unpickle")
def test_a_pickled_search_resumes_from_its_checkpoint(stored, copy_of, expected):
    search = joblib.load(stored / "search-racing.joblib").set_params(checkpoint=copy_of("racing"))
    assert search.fit(ROWS).best_params_ == {"x": pytest.approx(0.3, abs=0.15), "kind": "b"}
    assert len(Hill.fits) - 1 + expected["searches"]["racing"]["fits"] <= 3 * search.n_iter


def test_a_search_of_scikit_learns_own_objects(copy_of, expected, assert_equal):
    if sklearn.__version__ != expected["scikit-learn"]:
        pytest.skip("another scikit-learn gives its estimators other parameters")
    wanted = expected["pipeline"]
    times = fit_pipeline(copy_of("pipeline")).cv_results_["mean_fit_time"]
    assert_equal(sorted(times), sorted(wanted["table"]["mean_fit_time"]))  # so none was made again


@pytest.mark.usefixtures("can_unpickle")
def test_a_pickled_search_of_them(stored, expected, assert_equal):
    if sklearn.__version__ != expected["scikit-learn"]:
        pytest.skip("scikit-learn reads only the pickles of its own version")
    assert_equal(findings(joblib.load(stored / "search-pipeline.joblib")), expected["pipeline"])
