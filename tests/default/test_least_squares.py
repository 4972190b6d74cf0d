"""The least norm of the mean of a noisy vector."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, least_squares

from sskw_opt import (
    Integer,
    Observation,
    Optimizer,
    Real,
    Status,
    least_squares_sskw,
    minimize_sskw,
    root_sskw,
)

TIMES = np.linspace(0, 3, 12)
DATA = 2 * np.exp(-TIMES) + 0.02 * np.sin(5 * TIMES)  # which no curve fits exactly
BOX = [(0, 5), (0, 4)]


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) - DATA


EXACT = least_squares(decay, [2, 1], xtol=1e-14)


def fit(maxfev=300, seed=0, sd=0.1, fun=decay, bounds=BOX, x0=(4, 3), **keywords):
    rng = np.random.default_rng([seed, 1])
    return least_squares_sskw(
        lambda x: rng.normal(fun(x), sd), bounds, x0, maxfev=maxfev, rng=seed, **keywords
    )


def test_the_result_is_near_the_statistical_limit_with_errors_to_match():
    runs = [fit(seed=seed) for seed in range(12)]
    regrets = [np.sum(decay(each.x) ** 2) - 2 * EXACT.cost for each in runs]
    assert np.mean(regrets) < 4 * 2 * 0.1**2 / 300
    assert np.mean([np.abs(each.x - EXACT.x) <= 1.96 * each.x_se for each in runs]) >= 0.85
    assert (
        0.85
        <= np.mean([np.abs(each.fun - decay(each.x)) <= 1.96 * each.fun_se for each in runs])
        <= 0.99
    )
    # The noise would add 0.06 to the cost.
    assert np.mean([each.cost for each in runs]) == pytest.approx(EXACT.cost, abs=3e-4)
    errors = [np.linalg.norm(each.jac - EXACT.jac, axis=0) for each in runs]
    assert (np.mean(errors, 0) < 0.3 * np.linalg.norm(EXACT.jac, axis=0)).all()
    assert runs[0].gain == pytest.approx(np.sum(decay([4, 3]) ** 2) / 2, abs=4 * runs[0].gain_se)


def test_noise_that_grows_with_x_does_not_draw_the_answer_down():
    rng = np.random.default_rng(0)
    result = least_squares_sskw(lambda x: rng.normal(x - 2, x, 4), (0, 5), maxfev=1000, rng=0)
    assert result.x == pytest.approx([2], abs=0.15)  # the mean of the squares is least at 1


@pytest.mark.parametrize(
    ("residuals", "x0"),
    [
        (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1]),
        (lambda x: np.vander(TIMES, 3) @ x - np.sin(TIMES), [0, 0, 0]),
        (decay, [1, 0]),
    ],
)
def test_without_noise_it_converges_in_a_few_times_scipys_evaluations(residuals, x0):
    calls = []
    theirs = least_squares(lambda x: calls.append(x) or residuals(x), x0)
    result = least_squares_sskw(residuals, x0=x0, rng=0)
    assert result.status is Status.CONVERGED
    np.testing.assert_allclose(result.x, theirs.x, atol=1e-4)
    np.testing.assert_array_equal(result.fun, residuals(result.x))
    assert result.nfev <= 4 * len(calls)


def test_fewer_residuals_than_variables_leave_a_direction_that_is_named():
    rng = np.random.default_rng(0)
    space = {"a": (0.0, 1.0), "b": (0.0, 1.0), "c": (0.0, 1.0)}
    result = least_squares_sskw(
        lambda p: rng.normal([p["a"] + p["b"] - 1, p["c"] - 0.3], 0.02), space, maxfev=300, rng=0
    )
    assert "do not determine the direction +1.0 a -1.0 b " in result.message
    assert result.x[0] + result.x[1] == pytest.approx(1, abs=0.01)
    assert (result.x_se > 0.2).tolist() == [True, True, False]


def test_a_far_start_with_open_bounds():
    result = fit(fun=lambda x: decay(x - [300, 0]), bounds=[(None, None), (0, None)], x0=[1, 1])
    np.testing.assert_allclose(result.x - [300, 0], EXACT.x, atol=0.05)


def test_a_poor_fit_makes_it_look_for_another_basin():
    def wave(x):
        return np.sin(x[0] * TIMES) - np.sin(8 * TIMES)

    ends = [fit(800, seed, fun=wave, bounds=(0, 10), x0=[2]).x[0] for seed in range(3)]
    np.testing.assert_allclose(ends, 8, atol=0.02)


def test_outputs_may_be_missing_and_whole_regions_may_fail():
    rng = np.random.default_rng(0)

    def patchy(x):
        return np.where(rng.random(12) < 0.2, np.nan, decay(x)) if x[1] > 0.6 else np.nan

    result = fit(fun=patchy)
    np.testing.assert_allclose(result.x, EXACT.x, atol=0.03)
    assert result.n_failed < 30


def test_integers_log_scales_and_known_constraints():
    rng = np.random.default_rng(0)
    space = {"size": Integer(1, 9), "rate": Real(0.01, 10, log=True), "shift": (0.0, 0.0)}
    result = least_squares_sskw(
        lambda p: rng.normal(decay([p["size"], p["rate"]]), 0.05), space, maxfev=300, rng=0
    )
    assert result.params == {"size": 2, "rate": pytest.approx(1, abs=0.02), "shift": 0}
    np.testing.assert_allclose(result.jac[:, 1], EXACT.jac[:, 1], atol=0.2)
    assert np.isnan(result.jac[:, 2]).all()
    held = fit(constraints=LinearConstraint([1, 1], ub=2.5), x0=[1, 1])
    assert held.x.sum() == pytest.approx(2.5)
    assert held.evaluations.x.sum(1).max() <= 2.5


def test_shared_seeds_and_a_vectorized_call_give_the_serial_result():
    def one(x, seed):
        return decay(x) + 0.1 * np.random.default_rng(seed).normal(size=12) * x[0]

    def many(x, seed):
        return np.column_stack([one(*each) for each in zip(x.T, seed, strict=True)])

    serial = least_squares_sskw(one, BOX, maxfev=300, paired=True, rng=0)
    at_once = least_squares_sskw(many, BOX, maxfev=300, paired=True, vectorized=True, rng=0)
    np.testing.assert_array_equal(serial.x, at_once.x)
    assert (np.abs(serial.x - EXACT.x) < 3 * serial.x_se).all()
    assert (serial.x_se < 0.05).all()


@pytest.mark.parametrize("form", ["dict", "series"])
def test_named_residuals_may_come_in_any_order(form):
    rng = np.random.default_rng(0)
    wrap = dict if form == "dict" else pytest.importorskip("pandas").Series

    def named(x):
        pairs = [("near", x[0] - 1), ("far", x[0] - 3), ("other", x[1])]
        values = wrap(dict(pairs[i] for i in rng.permutation(3)))
        return Observation(values, se=dict.fromkeys(["other", "far", "near"], 0.01))

    result = least_squares_sskw(named, [(-5, 5)] * 2, maxfev=60, rng=0)
    by_name = dict(zip(result.evaluations.residual_names, result.fun, strict=True))
    assert by_name == pytest.approx({"near": 1, "far": -1, "other": 0}, abs=1e-4)


@pytest.mark.parametrize("form", ["evaluations", "pair", "frame"])
def test_earlier_data_count(form):
    log = fit(400).evaluations
    if form == "frame":
        pytest.importorskip("pandas")
    data = {"evaluations": lambda: log, "pair": lambda: (log.x, log.fun), "frame": log.to_frame}
    result = fit(12, seed=1, data=data[form]())
    assert result.evaluations.fun.shape == (412, 12)
    np.testing.assert_allclose(result.x, EXACT.x, atol=0.02)


def test_ask_and_tell_resume_exactly(tmp_path, assert_same_run):
    def finish(optimizer, until=np.inf):
        while not optimizer.done and optimizer.result().nfev < until:
            for x, seed in list(zip(optimizer.ask(), optimizer.seeds, strict=True))[::-1]:
                optimizer.tell(np.random.default_rng(seed).normal(decay(x), 0.1), x=x, seeds=[seed])
        return optimizer

    def start():
        return Optimizer(BOX, least_squares=True, paired=True, maxfev=80, rng=0)

    half = finish(start(), until=40)
    half.save(path := tmp_path / "run.sskw")
    whole = finish(start()).result()
    assert_same_run(finish(Optimizer.load(path)).result(), whole)
    assert_same_run(finish(pickle.loads(pickle.dumps(half))).result(), whole)
    with pytest.raises(ValueError, match="other least_squares"):
        Optimizer(BOX, paired=True, maxfev=80, rng=0, checkpoint=path)


def test_a_length_that_changes_is_refused_with_nothing_lost():
    lengths = iter([12] * 30 + [11])
    with pytest.raises(ValueError, match="had 12 and now have 11") as caught:
        fit(fun=lambda x: decay(x)[: next(lengths)])
    assert caught.value.sskw_result.evaluations.fun.shape == (30, 12)


@pytest.mark.parametrize("solver", [minimize_sskw, root_sskw])
def test_the_other_functions_point_here(solver):
    with pytest.raises(ValueError, match="least_squares_sskw"):
        solver(decay, BOX)


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (np.ones((2, 3)), "flatten it"),
        ([], "has shape"),
        (Observation([1, 2], constraints=[0]), "cannot use Observation.constraints"),
        (Observation({"a": 1, "b": 2}, se={"a": 1, "c": 2}), "names of the residuals"),
    ],
)
def test_bad_residuals_get_a_clear_error(returned, words):
    with pytest.raises(ValueError, match=words):
        least_squares_sskw(lambda x: returned, BOX)


@pytest.mark.parametrize("keyword", [{"root": True}, {"maximize": True}, {"method": "spsa"}])
def test_settings_that_make_no_sense_are_refused(keyword):
    with pytest.raises(ValueError, match=r"least.squares"):
        Optimizer(BOX, least_squares=True, **keyword)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_units_of_the_residuals_do_not_matter(unit):
    scaled = fit(100, sd=0.1 * unit, fun=lambda x: unit * decay(x))
    np.testing.assert_allclose(scaled.x, fit(100).x, atol=1e-4)
