"""What `explain` takes: pickles, old results and searches; and how a plain result prints."""

import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeResult
from scipy.stats import loguniform, randint
from sklearn.base import BaseEstimator

from sskw_opt import Optimizer, Real, SSKWSearchCV, explain, minimize_sskw, root_sskw

BOX = [(0, 1)] * 2
DISC = {"type": "ineq", "fun": lambda x: 0.5 - x @ x}


def run(sign=1, **keywords):
    rng = np.random.default_rng(0)
    return minimize_sskw(
        lambda x: sign * ((x - 0.7) ** 2).sum() + rng.normal(0, 0.01),
        BOX,
        **({"maxfev": 30, "rng": 0} | keywords),
    )


def again(anything):
    return pickle.loads(pickle.dumps(anything))


def test_a_pickle_keeps_the_space_and_linear_constraints():
    result = run(constraints=LinearConstraint([1, 1], ub=1), x0=[0.1, 0.1])
    assert str(explain(again(result))) == str(explain(result))
    assert b"sskw_opt._" not in pickle.dumps(result)


def test_a_pickle_leaves_constraint_functions_behind():
    result = run(constraints=DISC)
    with pytest.raises(ValueError, match="pass all of the run's constraints again"):
        explain(again(result))
    assert explain(again(result), constraints=DISC).ranges(1) == explain(result).ranges(1)
    assert explain(again(result), constraints=()).ranges(9)["x0"] == (0, 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_result_without_its_space_takes_bounds(sign):
    result = run(sign, maximize=sign < 0)
    wanted = explain(result).ranges(0.1)
    with pytest.raises(ValueError, match="leave bounds out"):
        explain(result, bounds=BOX)
    del result.evaluations._posed
    assert explain(result, bounds=BOX).ranges(0.1) == wanted
    for bounds, message in (None, "bounds is needed"), (BOX * 2, "run's variables"):
        with pytest.raises(ValueError, match=message):
            explain(result, bounds=bounds)


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.0.0", reason="pickled by numpy 2")
def test_a_result_that_release_0_2_pickled():
    with tarfile.open(Path(__file__).parents[1] / "legacy" / "release_0_2.tar.xz") as archive:
        result = pickle.load(archive.extractfile("finished.result"))
    points = result.evaluations.x
    report = explain(result, bounds=np.column_stack([points.min(0), points.max(0)]))
    mean, se = report.predict(result.x)
    assert abs(mean - result.fun) < 3 * np.hypot(se, result.fun_se)


def test_a_root_is_explained_by_its_cost():
    rng = np.random.default_rng(0)
    result = root_sskw(lambda x: x - 0.4 + rng.normal(0, 0.02, 2), BOX, maxfev=100, rng=0)
    assert explain(result).ranges(0.005)["x0"] == pytest.approx((0.3, 0.5), abs=0.02)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (Optimizer(BOX, data=([[0, 0], [1, 1]], [1, 2])).result(), ValueError, "least 5 .* has 2"),
        (Optimizer(BOX, data=([[0, 0]] * 6, range(6))).result(), ValueError, "all at one point"),
        (Optimizer(BOX), TypeError, r"pass its result\(\)"),
        (OptimizeResult(x=[0.0]), TypeError, "no evaluations"),
        (SSKWSearchCV(BaseEstimator(), {}), ValueError, "call its fit first"),
    ],
)
def test_what_cannot_be_explained_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        explain(given)


class Model(BaseEstimator):
    def __init__(self, rate=0.01, depth=1, kind="a", extra=0.5):
        self.rate, self.depth, self.kind, self.extra = rate, depth, kind, extra

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        extra = 1 + self.extra if self.kind == "b" else 0
        return X.mean() - (np.log10(self.rate) + 2) ** 2 - extra


RATE = loguniform(1e-4, 1)
SPACES = {
    "plain": {"rate": RATE, "depth": randint(1, 200), "kind": ["a", "b"]},
    "when": {"rate": RATE, "kind": ["a", "b"], "extra": Real(0, 1, when={"kind": "b"})},
    "dicts": [{"rate": RATE, "kind": ["a"]}, {"rate": RATE, "kind": ["b"], "extra": Real(0, 1)}],
    "unmarked dicts": [{"rate": RATE}, {"rate": RATE, "depth": [1, 2, 3]}],
}


@pytest.mark.parametrize("kind", SPACES)
def test_a_search_is_explained_in_its_own_parameters(kind):
    search = SSKWSearchCV(Model(), SPACES[kind], n_iter=16, cv=2, random_state=0)
    report = explain(again(search.fit(np.array([[0.0], [2.0]]))))
    assert report.ranges(1.0)["rate"] == pytest.approx((1e-3, 0.1), rel=0.3)
    assert next(iter(report.importance)) == "rate"
    assert report.importance.get("depth", 0) < 0.05
    assert ("<dict>" in report.importance) == (kind == "unmarked dicts")
    assert "16 candidates" in str(report)
    if kind != "unmarked dicts":
        assert report.predict(search.best_params_)[0] == pytest.approx(search.best_score_, abs=0.05)


class Cliff(Model):
    def score(self, X, y=None):
        return 0.1 if self.rate > 0.05 else 0.95 + 1e-3 * np.log10(self.rate)


def test_scores_at_chance_are_values_and_not_failures():
    search = SSKWSearchCV(Cliff(), {"rate": RATE}, n_iter=12, cv=2, random_state=0)
    report = explain(search.fit(np.zeros((2, 1))))
    mean, se = report.predict({"rate": 0.5})
    assert abs(mean - 0.1) < 2 * se + 0.05
    assert "failed" not in str(report)


def test_a_result_prints_its_status_by_name_and_no_long_array():
    result = minimize_sskw(lambda x: x @ x, [(-1, 2)] * 300, method="spsa", maxfev=50, rng=0)
    text = repr(result)
    assert isinstance(result, OptimizeResult)
    assert "status: MAXFEV" in text
    assert "300 in all" in text
    assert len(text.splitlines()) < 25
    assert repr(again(result)) == text
