"""The report's figures, against functions whose mean is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from sskw_opt import (
    Categorical,
    Evaluations,
    Integer,
    Observation,
    Optimizer,
    Real,
    explain,
    least_squares_sskw,
    minimize_sskw,
)

BOX = [(0, 1)] * 3
BEST = np.array([0.3, 0.6, 0.5])


def bowl(x):
    """The last variable has no effect."""
    return (np.asarray(x) - BEST) ** 2 @ [4.0, 1.0, 0.0]


def noisy(mean, sd=0.05, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: mean(x) + sd * rng.standard_normal(np.shape(mean(x)))


def from_data(mean, points, bounds=BOX, sd=0.05, **keywords):
    sample = noisy(mean, sd)
    return Optimizer(bounds, data=(points, [sample(x) for x in points]), rng=0, **keywords).result()


def covered(report, points, truth):
    mean, se = report.predict(points)
    return np.mean(np.abs(mean - truth) <= 1.96 * se)


def cube(count, d=3):
    return np.random.default_rng(1).random((count, d))


def paired(x, seed):
    return bowl(x) + np.random.default_rng(seed).normal() + 0.01 * np.sin(1e6 * x.sum())


RUNS = {
    "short": lambda: minimize_sskw(noisy(bowl), BOX, maxfev=60, rng=0),
    "long": lambda: minimize_sskw(noisy(bowl), BOX, maxfev=700, rng=0),
    "paired": lambda: minimize_sskw(paired, BOX, maxfev=600, paired=True, rng=0),
    "open": lambda: minimize_sskw(noisy(bowl), None, [0, 0, 0], maxfev=200, rng=0),
    "published": lambda: minimize_sskw(noisy(bowl), BOX, method="ss-kw", maxfev=600, rng=0),
    "data": lambda: from_data(bowl, cube(50)),
}


@pytest.mark.parametrize("kind", RUNS)
def test_the_figures_are_near_the_truth(kind):
    result = RUNS[kind]()
    report = explain(result)
    for points in cube(100), np.clip(result.x + 0.1 * (cube(100) - 0.5), 0, 1):
        assert covered(report, points, bowl(points)) >= 0.85
    shares = report.importance
    assert list(shares) == ["x0", "x1", "x2"]
    assert sum(shares.values()) == pytest.approx(1)
    assert shares["x2"] < 0.05
    assert report.ranges(0.16)["x0"] == pytest.approx((0.1, 0.5), abs=0.04)
    assert 0 < report.room < 4 * bowl(result.x) + 0.005


def test_the_room_is_the_regret_of_a_poor_answer():
    result = from_data(bowl, cube(80), sd=0.01)
    result.update(x=BEST + np.array([0.1, 0.1, 0.2]), x_se=np.full(3, np.nan))
    report = explain(result)
    assert report.room == pytest.approx(bowl(result.x), rel=0.3)
    assert "hardly help" not in str(report)


def test_it_is_wide_where_nothing_was_tried_and_does_not_favour_the_middle():
    report = explain(from_data(lambda x: np.sin(20 * x[0]), 0.35 + 0.3 * cube(40, 1), (0, 1)))
    mean, se = report.predict([[0.0], [0.5], [1.0]])
    assert min(se[0], se[2]) > 10 * se[1]
    flat = explain(from_data(lambda x: 0.0, 0.4 + 0.2 * cube(30)))
    mean, se = flat.predict([[0, 0, 0], [0.5, 0.5, 0.5]])
    assert abs(mean[0] - mean[1]) < 0.02


def test_it_says_when_the_data_cannot_tell():
    report = explain(from_data(lambda x: 0.0, cube(40)))
    assert np.isnan(list(report.importance.values())).all()
    assert "cannot tell" in str(report)


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_the_size_of_the_values_does_not_matter(scale):
    report = explain(from_data(lambda x: scale * bowl(x), cube(30), sd=0.01 * scale))
    assert "Importance" in str(report)
    assert report.importance["x0"] > 0.8 if scale else report.ranges(0)["x0"] == (0, 1)


def test_stated_errors_weigh_the_values():
    points = cube(450)
    se = np.resize([0.01, 0.01, 3.0], 450)
    values = bowl(points) + se * np.random.default_rng(0).standard_normal(450)
    report = explain(Optimizer(BOX, data=Evaluations(points, values, se)).result())
    mean, error = report.predict(BEST)
    assert abs(mean) < 3 * error < 0.03


def test_repeats_show_the_noise_of_a_few_categories():
    kinds = [["a"], ["b"], ["c"]] * 16
    report = explain(from_data(lambda p: float(p[0] == "b"), kinds, [["a", "b", "c"]], sd=0.1))
    assert report.profile("x0")[2][[0, 2]] == pytest.approx(0.1 / 4, rel=0.6)
    assert report.ranges(0.1) == {"x0": ["a", "c"]}


def test_least_squares_explains_the_cost_of_the_mean():
    slopes = np.random.default_rng(0).standard_normal((12, 3)) * [2, 1, 0]
    result = least_squares_sskw(noisy(lambda x: slopes @ (x - BEST), 0.2), BOX, maxfev=150, rng=0)
    report = explain(result)
    assert report.predict(BEST)[0] < 0.02  # the mean of the squares would add 0.24
    points = BEST + 0.2 * (cube(50) - 0.5)
    assert covered(report, points, (((points - BEST) @ slopes.T) ** 2).sum(1) / 2) >= 0.85
    assert report.importance["x2"] < 0.05


def test_gradients_sharpen_the_room():
    value = noisy(bowl, 0.3)
    slope = noisy(lambda x: 2 * (x - BEST) * [4, 1, 0], 0.02, seed=1)
    result = minimize_sskw(lambda x: (value(x), slope(x)), BOX, jac=True, maxfev=150, rng=0)
    assert explain(result).room < 1e-3


def test_many_variables():
    weights = np.r_[30.0, np.ones(43), 0.0]
    points = 0.5 + 0.1 * np.random.default_rng(0).standard_normal((1200, 45)).clip(-4, 4)
    result = from_data(lambda x: weights @ (x - 0.5) ** 2, points, [(0, 1)] * 45, sd=0.01)
    report = explain(result)
    assert report.importance["x0"] > 0.8
    assert "35 more" in str(report)
    assert len(str(report).splitlines()) <= 26


class TestLimits:
    def test_a_known_constraint_cuts_profiles_and_ranges(self):
        limit = LinearConstraint([1, 1, 0], ub=0.7)
        result = minimize_sskw(noisy(bowl, 0.01), BOX, constraints=limit, maxfev=60, rng=0)
        report = explain(result)
        edge = 0.7 - result.x[1]
        assert edge - 1e-3 < report.profile("x0")[0].max() <= edge + 1e-12
        assert edge - 1e-3 < report.ranges(9)["x0"][1] <= edge + 1e-12
        assert "against the constraint (on x0, x1)" in str(report)

    def test_in_a_mixture_the_others_give_way(self):
        mixture = LinearConstraint(np.ones(3), 1, 1)
        result = minimize_sskw(noisy(bowl, 0.01), BOX, constraints=mixture, maxfev=50, rng=0)
        values, mean, _ = explain(result).profile("x0")
        assert (values.min(), values.max()) == pytest.approx((0, 1), abs=1e-6)
        assert mean[-1] == pytest.approx(bowl([1, 0, 0]), rel=0.15)

    def test_a_noisy_constraint_binds_by_name(self):
        value, late = noisy(bowl, 0.01), noisy(lambda x: 0.5 - x[0], 0.01, seed=1)
        result = minimize_sskw(
            lambda x: Observation(value(x), constraints={"late": late(x)}), BOX, maxfev=80, rng=0
        )
        report = explain(result)
        assert report.ranges(9)["x0"] == pytest.approx((0.5, 1), abs=0.02)
        assert "noisy constraint late" in str(report)

    @pytest.mark.parametrize("failure", [np.nan, 1e12])
    def test_ranges_stop_where_evaluations_fail(self, failure):
        result = from_data(lambda x: failure if x[0] > 0.7 else bowl(x), cube(120))
        assert explain(result).ranges(9)["x0"][1] == pytest.approx(0.7, abs=0.06)

    def test_a_periodic_range_wraps(self):
        result = from_data(
            lambda x: -np.cos(x[0]), 6.28 * cube(40, 1), (0, 2 * np.pi), periodic=True
        )
        result.x = np.array([0.01])
        assert explain(result).ranges(0.5)["x0"] == pytest.approx((-np.pi / 3, np.pi / 3), abs=0.1)


class TestNames:
    ODD = "<b>$5 & up$"

    @pytest.fixture(scope="class")
    @classmethod
    def result(cls):
        bounds = {
            "rate": Real(1e-4, 1, log=True),
            "rule": ["sgd", cls.ODD, "poor"],
            "decay": Real(0, 1, when={"rule": "poor"}),
            "size": Integer(10, 100, step=10),
            "batch": Categorical([16, 32, 64], ordered=True),
            "fixed": (2, 2),
        }
        score = noisy(lambda p: -((np.log10(p["rate"]) + 2) ** 2) - 3 * (p["rule"] == "poor"))
        start = {"rate": 0.5, "rule": "sgd", "size": 10, "batch": 16, "fixed": 2}
        return minimize_sskw(score, bounds, start, maximize=True, maxfev=70, rng=0)

    @pytest.fixture(scope="class")
    @classmethod
    def report(cls, result):
        return explain(result)

    def test_predict_takes_every_form(self, result, report):
        point = result.params | {"rate": 0.1}
        mean, se = report.predict(point)
        assert isinstance(mean, float)
        assert abs(mean + 1) < 3 * se < 0.5
        columns = {name: [each] for name, each in point.items()}
        for points in [point], columns, pd.DataFrame(columns):
            assert report.predict(points)[0] == pytest.approx([mean])
        assert report.predict(result.evaluations.to_frame())[0].shape == (70,)

    def test_profiles_and_ranges_are_in_the_users_terms(self, report):
        assert report.profile("rule")[0].tolist() == ["sgd", self.ODD, "poor"]
        assert report.profile(3)[0].tolist() == list(range(10, 101, 10))
        ranges = report.ranges(1.0)
        assert ranges.pop("rate") == pytest.approx((1e-3, 0.1), rel=0.2)
        assert ranges == {
            "rule": ["sgd", self.ODD],
            "size": (10, 100),
            "batch": [16, 32, 64],
            "fixed": (2, 2),
        }

    def test_text_html_and_frame_agree(self, result, report):
        text, html, frame = str(report), report._repr_html_(), report.to_frame(1.0)
        assert "better than at the start" in " ".join(text.split())
        assert self.ODD in text
        assert "&lt;b&gt;$5 &amp; up$" in html
        assert self.ODD not in html
        assert frame.index.tolist() == list(report.importance)
        assert frame.loc["rate", "answer"] == result.params["rate"]
        assert tuple(frame.loc["rate", ["low", "high"]]) == report.ranges(1.0)["rate"]

    @pytest.mark.parametrize(
        ("call", "message"),
        [
            (lambda report, p: report.profile("rat"), "Did you mean 'rate'"),
            (lambda report, p: report.profile("decay"), "when= of 'decay' does not hold"),
            (lambda report, p: report.ranges(-1), "loss must be a number >= 0, but is -1"),
            (lambda report, p: report.ranges(np.nan), "loss must be"),
            (lambda report, p: report.predict(p | {"rate": 7}), "points for 'rate' must be"),
            (lambda report, p: report.predict(p | {"rule": "x"}), "must be one of"),
        ],
    )
    def test_bad_input_is_refused(self, result, report, call, message):
        with pytest.raises(ValueError, match=message):
            call(report, result.params)
