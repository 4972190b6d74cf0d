"""`start`: a fair baseline, which the winner is never worse than."""

import numpy as np
import pytest
from sklearn.model_selection import KFold
from sklearn.svm import SVC

from sskw_opt import Integer, Real, SSKWSearchCV

SPACE = {"x": Real(0, 1), "k": Integer(0, 20)}
WAYS = [
    {},
    {"racing": True},
    {"options": {"tol": 1e-3}},
    {"method": "ss-spsa"},
    {"method": "ss-spsa", "cv": KFold(3, shuffle=True)},
]


def search_of(model, start, space=SPACE, **settings):
    defaults = {"n_iter": 10, "cv": 3, "random_state": 0, "refit": False}
    return SSKWSearchCV(model, space, start=start, **defaults | settings)


def splits_of(search):
    return np.transpose([search.cv_results_[f"split{k}_test_score"] for k in range(3)])


@pytest.mark.parametrize("way", WAYS)
def test_starts_come_first_on_every_split_and_the_gain_is_paired(Hill, rows, way):
    starts = [{"x": 0.987654321, "k": 20}, "estimator", {"x": 0.987654321, "k": 20}]
    search = search_of(Hill(x=0.8, noise=0.01, tilt=1.0), starts, **way).fit(rows)
    scores, result = splits_of(search), search.optimize_result_
    assert search.cv_results_["params"][:2] == [starts[0], {"x": 0.8, "k": 7}]
    assert np.isfinite(scores[:2]).all()
    assert len(Hill.fits) <= 30
    assert result.gain == pytest.approx((scores[search.best_index_] - scores[0]).mean())
    assert result.gain > 0.5
    assert 0 < result.gain_se < 0.05


@pytest.mark.parametrize("way", WAYS)
def test_the_winner_is_never_worse_than_a_start(Hill, rows, way):
    def spike(model, X):
        return model.score(X) + (model.x == 0.95)

    starts = [{"x": 0.9, "k": 7}, {"x": 0.95, "k": 7}]
    search = search_of(Hill(noise=0.3), starts, scoring=spike, **way).fit(rows)
    assert search.best_score_ >= search.cv_results_["mean_test_score"][:2].max()
    assert search.optimize_result_.params == search.best_params_


def test_a_wider_search_begins_from_the_last_ones_best(Hill, rows):
    narrow = search_of(Hill(), None, {"x": Real(0.5, 0.9, log=True)}, n_iter=4).fit(rows)
    wide = search_of(Hill(), [narrow.best_params_], {"x": Real(0.01, 1, log=True)}).fit(rows)
    assert wide.cv_results_["params"][0] == narrow.best_params_
    assert wide.optimize_result_.gain == pytest.approx(wide.best_score_ - narrow.best_score_)
    assert np.isnan(narrow.optimize_result_.gain)


def test_a_setting_that_was_moved_is_named(iris):
    space = {"C": Real(2, 9), "gamma": Real(1e-4, 1, log=True), "degree": [2, 3], "tol": [1e-3]}
    moved = r"distributions: C=1.0 became 2.0, gamma='scale' became 0.01\d*\. Its"
    with pytest.warns(UserWarning, match=moved):
        search_of(SVC(), "estimator", space, n_iter=1).fit(*iris)


def test_a_race_that_broke_off_completes_its_start(Hill, rows, tmp_path):
    def ctrl_c(model):
        if len(model.fits) == 2:
            raise KeyboardInterrupt

    search = search_of(Hill(fails=ctrl_c), {"x": 1}, racing=True, checkpoint=tmp_path / "search")
    with pytest.raises(KeyboardInterrupt):
        search.fit(rows)
    assert search.set_params(n_iter=6).fit(rows).cv_results_["n_splits"][0] == 3
    with pytest.raises(ValueError, match="another space"):
        search.set_params(start=[{"x": 1}, {"x": 0}]).fit(rows)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([{"x": 0.5}, 3], "a list of these; got 3"),
        ([{"x": 0.5}, {"x": 2}], "must lie within"),
        ([{"k": k} for k in range(11)], "at most n_iter=10 different settings, got 11"),
    ],
)
def test_bad_starts_are_refused(Hill, rows, start, message):
    with pytest.raises(ValueError, match=message):
        search_of(Hill(), start).fit(rows)
