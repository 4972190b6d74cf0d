"""`racing=True`, and the models that judge the race."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import FitFailedWarning

from sskw_opt import Integer, Real, SSKWSearchCV
from sskw_opt._search.additive import Additive
from sskw_opt._search.standings import Cube, Standings

X = {"x": Real(0, 1)}
MIXED = X | {"kind": ["a", "b", "c"], "k": Integer(0, 20)}

pytestmark = pytest.mark.filterwarnings("ignore:One or more of the .* scores are non-finite")


def race(model, space, n_iter, **settings):
    defaults = {"cv": 4, "random_state": 0, "refit": False, "racing": True}
    return SSKWSearchCV(model, space, n_iter=n_iter, **defaults | settings)


def splits_of(search, column="test_score"):
    return np.transpose([search.cv_results_[f"split{k}_{column}"] for k in range(search.n_splits_)])


@pytest.mark.parametrize(("n_iter", "cv"), [(1, 4), (2, 2), (3, 5), (7, 3), (12, 6), (5, 12)])
def test_the_cap_holds_and_the_winner_has_every_split(Hill, rows, n_iter, cv):
    search = race(Hill(noise=0.05), MIXED, n_iter, cv=cv).fit(rows)
    scores, best = splits_of(search), search.best_index_
    assert (n_iter - 1) * cv < len(Hill.fits) == np.isfinite(scores).sum() <= n_iter * cv
    assert len({str(fit) for fit in Hill.fits}) == len(Hill.fits)
    assert search.best_score_ == pytest.approx(scores[best].mean())
    assert np.flatnonzero(search.cv_results_["rank_test_score"] == 1).tolist() == [best]


def test_the_fits_go_to_more_candidates_and_the_further_splits_to_good_ones(Hill, rows):
    search = race(Hill(noise=0.02, tilt=0.1), MIXED, 20).fit(rows)
    truth = np.array([Hill(**params).mean() for params in search.cv_results_["params"]])
    counts = np.isfinite(splits_of(search)).sum(1)
    assert 40 <= len(truth) <= 60
    assert (truth < -0.2).sum() > 10
    assert (counts[truth < -0.2] == 1).all()
    assert truth[search.best_index_] > -0.01


def test_means_are_comparable_across_rows_in_every_metric(Hill, rows):
    scoring = {"own": lambda model, X: model.score(X), "other": lambda model, X: X[0, 0] - model.x}
    search = race(Hill(tilt=1.0), X, 8, scoring=scoring, refit="own", return_train_score=True)
    results = search.fit(rows).cv_results_
    assert np.isnan(splits_of(search, "test_own")).any()
    np.testing.assert_equal(*(np.isnan(splits_of(search, c)) for c in ("test_own", "train_other")))
    x = results["param_x"].data
    np.testing.assert_allclose(results["mean_test_own"], 4.5 - (x - 0.3) ** 2, atol=1e-5)
    np.testing.assert_allclose(results["mean_test_other"], 4.5 - x, atol=0.3)
    assert all(np.isfinite(results[name]).all() for name in results if name[:3] in ("mea", "std"))


@pytest.mark.parametrize("error_score", [np.nan, 5.0])
def test_a_failed_candidate_costs_one_fit(Hill, rows, error_score):
    search = race(Hill(fails=lambda model: model.x > 0.5), X, 8, error_score=error_score)
    with pytest.warns(FitFailedWarning):
        search.fit(rows)
    failed = [fit["x"] for fit in Hill.fits if fit["x"] > 0.5]
    assert len(failed) == len(set(failed)) == search.optimize_result_.n_failed
    assert search.best_params_["x"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("score", [1.0, np.nan, -np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")  # scikit-learn's deviation of infinities
def test_scores_that_tell_nothing(Hill, rows, score):
    search = race(Hill(), X, 5, scoring=lambda model, X: score).fit(rows)
    assert len(Hill.fits) == 20
    assert search.optimize_result_.success == (score == 1)


@pytest.mark.parametrize("size", [5, 9])
def test_a_space_that_runs_out(Hill, rows, size):
    search = race(Hill(), {"k": range(3, 3 + size)}, 8, start={"k": 4}).fit(rows)
    assert search.cv_results_["param_k"][0] == 4
    assert len(search.cv_results_["params"]) == size
    assert search.best_params_ == {"k": 7}


def test_a_list_of_dicts(Hill, rows):
    space = [{"kind": ["a"], "k": Integer(0, 20)}, {"kind": ["b"], **X}, {"kind": ["c"]}]
    best = race(Hill(noise=0.001), space, 10).fit(rows).best_params_
    assert best == {"kind": "b", "x": pytest.approx(0.3, abs=0.05)}


def test_the_unit_of_the_score_does_not_matter(Hill, rows):
    def winner(unit):
        search = race(Hill(noise=0.05), X, 6, scoring=lambda model, X: unit * model.score(X))
        return search.fit(rows).best_params_

    assert winner(2.0**-400) == winner(1.0) == winner(2.0**400)


def test_the_table_counts_each_rows_splits(Hill, rows):
    search = race(Hill(noise=0.05), X, 6).fit(rows)
    np.testing.assert_equal(search.cv_results_["n_splits"], np.isfinite(splits_of(search)).sum(1))


def test_a_callable_refit_chooses_among_the_complete_rows(Hill, rows):
    shown = {}

    def last(table):
        shown.update(table)
        return len(table["params"]) - 1

    search = race(Hill(noise=0.05), MIXED, 12, refit=last).fit(rows)
    complete = np.flatnonzero(search.cv_results_["n_splits"] == 4)
    assert 1 < len(complete) < len(search.cv_results_["params"])
    assert shown.keys() == search.cv_results_.keys()
    assert {len(column) for column in shown.values()} == {len(complete)}
    assert sorted(shown["rank_test_score"]) == list(range(1, len(complete) + 1))
    assert search.best_index_ == complete[-1]
    assert search.best_estimator_.x == shown["params"][-1]["x"]
    for wrong, error in ((len(complete), IndexError), (-1, IndexError), (0.0, TypeError)):
        with pytest.raises(error, match=f"rows that it is shown, got {wrong}"):
            race(Hill(), {"k": range(len(complete))}, 12, refit=lambda _, i=wrong: i).fit(rows)


@pytest.mark.parametrize("racing", [False, True])
def test_candidates_do_not_bunch(Hill, rows, racing):
    space = X | {"tilt": Real(0, 0.001)}
    results = race(Hill(noise=0.02), space, 20, racing=racing).fit(rows).cv_results_
    points = np.array([[each["x"], 1000 * each["tilt"]] for each in results["params"]])
    close = [(abs(points[:i] - points[i]).max(1) < 0.02).any() for i in range(1, len(points))]
    assert np.mean(close) < 0.15


def test_means_hold_up_when_the_splits_differ_in_scale(Hill, rows):
    scales = np.array([1, 4, 20, 100])

    def negated_loss(model, X):
        return scales[int(X[0, 0]) // 3] * (model.score(X) - 0.1)

    search = race(Hill(noise=0.003), MIXED, 15, scoring=negated_loss).fit(rows)
    truth = [scales.mean() * (Hill(**each).mean() - 0.1) for each in search.cv_results_["params"]]
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], truth, rtol=0.15)


def table_of(rows, splits, share_run):
    rng = np.random.default_rng(0)
    points, effects = rng.random((rows, 2)), np.linspace(-1, 1, splits)
    scores = points[:, :1] + effects + 0.1 * rng.standard_normal((rows, splits))
    scores[:, 1:][rng.random((rows, splits - 1)) > share_run] = np.nan
    return points, scores, effects


def test_the_additive_model_recovers_effects_and_scatter():
    points, scores, effects = table_of(400, 4, 0.5)
    additive = Additive.of(scores)
    np.testing.assert_allclose(additive.effects, effects, atol=0.03)
    assert np.std(additive.levels - points[:, 0]) < 0.08
    assert additive.scatter == pytest.approx(0.1, rel=0.15)
    np.testing.assert_equal(additive.scales, 1)


def test_the_additive_model_recovers_scales_that_the_losses_do_not_show():
    points, scores, _ = table_of(200, 4, 0.5)
    scales = np.array([10, 0.1, 1, 3])
    scores = scores * scales + [0, 5, -5, 100]
    additive = Additive.of(scores)
    np.testing.assert_allclose(additive.scales, scales / scales.mean(), rtol=0.2)
    assert np.corrcoef(additive.levels, points[:, 0])[0, 1] > 0.9
    complete = np.isfinite(scores).all(1)
    np.testing.assert_allclose(additive.levels[complete], scores[complete].mean(1))


def test_a_large_table_is_thinned_and_keeps_its_best_rows():
    points, scores, _ = table_of(500, 20, 1.0)
    standings = Standings(points, Cube(np.zeros(2, int)), scores, None, 2)
    assert len(standings.rows) == 300
    assert points[standings.leader, 0] > 0.98


def test_rows_that_diverged_leave_the_others_levels_alone():
    points, scores, effects = table_of(40, 4, 0.7)
    scores[::2] = -(10 ** np.random.default_rng(0).uniform(3, 21, (20, 4)))
    additive = Additive.of(scores)
    np.testing.assert_allclose(additive.effects, effects, atol=0.1)
    np.testing.assert_allclose(additive.levels[1::2], points[1::2, 0], atol=0.3)


def test_a_split_without_scores_is_named_as_the_cause():
    def first_split_has_none(model, rows, y):
        return np.nan if rows[0, 0] == 0 else model.constant

    space, rows = {"constant": Real(0, 1)}, np.arange(8.0)[:, None]
    model = DummyRegressor(strategy="constant")
    search = race(model, space, 3, scoring=first_split_has_none, racing=False).fit(rows, rows[:, 0])
    assert "no finite score, on some split" in search.optimize_result_.message
