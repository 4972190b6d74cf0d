"""The budget, failed fits and the choice of the winner."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import FitFailedWarning

from sskw_opt import Integer, Real, SSKWSearchCV

X = {"x": Real(0, 1)}
MIXED = X | {"kind": ["a", "b", "c", None], "k": stats.randint(0, 20)}
ONE_SPLIT = [(np.arange(6), np.arange(6, 12))]

pytestmark = pytest.mark.filterwarnings("ignore:One or more of the .* scores are non-finite")


def search_of(model, space, n_iter, **settings):
    defaults = {"cv": ONE_SPLIT, "random_state": 0, "refit": False}
    return SSKWSearchCV(model, space, n_iter=n_iter, **defaults | settings)


def assert_consistent(search, metric="score"):
    results, best = search.cv_results_, search.best_index_
    assert results["params"][best] == search.best_params_
    assert results[f"mean_test_{metric}"][best] == search.best_score_
    assert np.flatnonzero(results[f"rank_test_{metric}"] == 1).tolist() == [best]
    assert search.optimize_result_.nfev == len(results["params"]) <= search.n_iter
    assert np.isfinite(search.optimize_result_.fun)


@pytest.mark.parametrize("n_iter", [1, 2, 3, 5, 10])
@pytest.mark.parametrize("seed", [0, None])
def test_small_budgets_are_spent_and_not_exceeded(Hill, rows, n_iter, seed):
    search = search_of(Hill(noise=0.01, random_state=seed), MIXED, n_iter).fit(rows)
    assert len(Hill.fits) == len(search.cv_results_["params"]) == n_iter
    assert_consistent(search)


@pytest.mark.parametrize("method", ["ss-kw", "ss-spsa", "kw"])
def test_published_methods(Hill, rows, method):
    search = search_of(Hill(), X | {"k": Integer(0, 20)}, 40, method=method).fit(rows)
    assert len(Hill.fits) <= 40
    assert "alpha" in search.optimize_result_.tuning
    assert search.best_params_ == {
        "k": search.optimize_result_.x[0],
        "x": search.optimize_result_.x[1],
    }
    assert_consistent(search)


def test_every_row_of_a_large_budget_is_used(Hill, rows):
    search = search_of(Hill(), X, 101, options={"batch_size": 40}).fit(rows)
    assert len({fit["x"] for fit in Hill.fits}) == len(Hill.fits) == 101
    assert_consistent(search)


@pytest.mark.parametrize("n_iter", [10, 15])
def test_most_of_a_finite_space_is_tried_without_a_repeat(Hill, rows, n_iter):
    space = {"k": [1, 4, 7, 10], "x": [0.1, 0.3, 0.5, 0.7]}
    search_of(Hill(random_state=None), space, n_iter).fit(rows)
    assert len({(fit["k"], fit["x"]) for fit in Hill.fits}) == len(Hill.fits) == n_iter


def test_where_the_splits_agree_the_highest_mean_wins(Hill, rows):
    def rough(model, X):
        return model.mean() + 0.05 * np.sin(1e4 * model.x) + X[0, 0]

    for seed in range(3):
        search = search_of(Hill(), X, 15, cv=3, scoring=rough, random_state=seed).fit(rows)
        assert search.best_score_ == search.cv_results_["mean_test_score"].max()


def test_the_start_comes_first_in_a_small_space(Hill, rows):
    search = search_of(Hill(), {"k": [1, 2, 3]}, 10, start={"k": 3}).fit(rows)
    assert search.cv_results_["param_k"].tolist() == [3, 1, 2]


def test_options_reach_the_method(Hill, rows):
    with pytest.raises((TypeError, ValueError), match="gamma"):
        search_of(Hill(), X, 20, method="ss-kw", options={"gama": 0.1}).fit(rows)


def test_a_mixed_space_is_really_searched(Hill, rows):
    search = search_of(Hill(), MIXED, 30).fit(rows)
    assert search.best_params_["kind"] == "b"
    assert search.best_score_ > -0.01
    assert search.optimize_result_.variables == ("k", "kind", "x")


def test_the_better_of_several_dicts_is_found(Hill, rows):
    space = [{"kind": ["a"], "k": Integer(0, 20)}, {"kind": ["b"], **X}, {"kind": ["c"]}]
    best = search_of(Hill(), space, 20).fit(rows).best_params_
    assert best == {"kind": "b", "x": pytest.approx(0.3, abs=0.05)}


@pytest.mark.parametrize("space", [{}, {"k": [7]}, {"k": stats.randint(6, 9), "kind": ["a", "b"]}])
def test_a_space_within_the_budget_is_tried_once(Hill, rows, space):
    search = search_of(Hill(random_state=None), space, 10).fit(rows)
    assert len(Hill.fits) == (6 if "kind" in space else 1)
    assert len({fit["draw"] for fit in Hill.fits}) == 1
    assert search.best_score_ == 0
    assert search.optimize_result_.success
    assert_consistent(search)


@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_no_deterministic_candidate_is_fitted_twice(Hill, rows, method):
    search_of(Hill(), {"k": Integer(0, 20)}, 15, method=method).fit(rows)
    assert max(Counter(fit["k"] for fit in Hill.fits).values()) == 1


@pytest.mark.parametrize(
    ("start", "first"), [("estimator", {"x": 0.123, "k": 3}), ({"x": 0.77}, {"x": 0.77, "k": 9})]
)
def test_the_start_is_evaluated_first(Hill, rows, start, first):
    space = {"x": stats.loguniform(0.01, 1), "k": stats.randint(0, 20)}
    search = search_of(Hill(x=0.123, k=3), space, 5, start=start).fit(rows)
    assert search.cv_results_["params"][0] == first


def test_the_winner_beats_the_luckiest_draw(Hill, rows):
    winners, luckiest = [], []
    for seed in range(20):
        model = Hill(noise=0.05, random_state=None)
        search = search_of(model, X, 25, random_state=seed).fit(rows)
        assert_consistent(search)
        top = search.cv_results_["params"][search.cv_results_["mean_test_score"].argmax()]
        winners.append(Hill(**search.best_params_).mean())
        luckiest.append(Hill(**top).mean())
    assert np.mean(winners) > np.mean(luckiest)


@pytest.mark.parametrize(("refit", "best"), [("up", 1.0), ("down", 0.0), (False, 1.0)])
def test_of_several_metrics_refit_or_else_the_first_is_searched(Hill, rows, refit, best):
    scoring = {"up": lambda model, X: model.x, "down": lambda model, X: -model.x}
    search = search_of(Hill(), X, 10, scoring=scoring, refit=refit).fit(rows)
    assert search.optimize_result_.x[0] == pytest.approx(best, abs=0.05)
    if refit:
        assert_consistent(search, refit)


@pytest.mark.parametrize("error_score", [np.nan, 5.0])
def test_failed_candidates_neither_end_the_search_nor_win_it(Hill, rows, error_score):
    model = Hill(fails=lambda model: model.x > 0.5)
    with pytest.warns(FitFailedWarning, match="(?s)out of a total of 15.*no fit here") as caught:
        search = search_of(model, X, 15, error_score=error_score).fit(rows)
    failed = search.cv_results_["param_x"] > 0.5
    assert sum(each.category is FitFailedWarning for each in caught) == 1
    np.testing.assert_equal(search.cv_results_["mean_test_score"][failed], error_score)
    assert search.optimize_result_.n_failed == failed.sum()
    assert search.best_params_["x"] == pytest.approx(0.3, abs=0.05)
    assert_consistent(search)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("failing", [range(1, 9), range(7, 15)])
def test_whole_batches_that_fail_keep_their_rows(Hill, rows, failing, several):
    model = Hill(fails=lambda model: len(model.fits) in failing)
    metrics = {"scoring": lambda model, X: {"score": model.score(X)}, "refit": "score"}
    search = search_of(model, X, 14, return_train_score=True, **metrics if several else {})
    with pytest.warns(FitFailedWarning, match="8 fits failed out of a total of 14"):
        results = search.fit(rows).cv_results_
    assert results["param_x"].tolist() == [fit["x"] for fit in Hill.fits[:14]]
    for column in ("mean_test_score", "mean_train_score"):
        assert (np.flatnonzero(np.isnan(results[column])) + 1).tolist() == list(failing)
    assert_consistent(search)


@pytest.mark.parametrize("space", [X, {"k": range(6)}])
def test_it_is_an_error_if_every_fit_fails(Hill, rows, space):
    with pytest.raises(ValueError, match=r"(?s)All the 6 fits failed.*no fit here"):
        search_of(Hill(fails=bool), space, 6).fit(rows)
    with pytest.raises(RuntimeError, match="no fit here"):
        search_of(Hill(fails=bool), space, 6, error_score="raise").fit(rows)


def test_an_answer_that_fails_gives_way_to_one_with_a_score(Hill, rows):
    model = Hill(fails=lambda model: len(model.fits) > 12)
    with pytest.warns(FitFailedWarning):
        search = search_of(model, X, 30, method="ss-kw").fit(rows)
    assert search.best_params_ == {"x": search.optimize_result_.x[0]}
    assert "stands in" in search.optimize_result_.message
    assert_consistent(search)


def test_a_search_without_any_score_still_ends(Hill, rows):
    search = search_of(Hill(), X, 6, scoring=lambda model, X: np.nan).fit(rows)
    assert np.isnan(search.best_score_)
    assert not search.optimize_result_.success
