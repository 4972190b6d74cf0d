"""Constraints that the function measures with noise."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from sskw_opt import Observation, Optimizer, Status, minimize_sskw

BEST = -np.sqrt(2)


def disc(x, rng, sd=0.1, radius=1.0):
    return Observation(rng.normal(x.sum(), sd), constraints=[rng.normal(x @ x - radius, sd)])


def run(maxfev, seed=0, fun=disc, **keywords):
    """From a start that is far outside."""
    rng = np.random.default_rng(seed)
    return minimize_sskw(fun, None, [3, 2], args=(rng,), maxfev=maxfev, rng=seed, **keywords)


def test_the_answer_is_feasible_at_a_margin_that_shrinks():
    small, large = [run(120, seed) for seed in range(10)], run(3000)
    margins = np.array([1 - each.x @ each.x for each in small])
    assert (margins >= 0).sum() >= 9
    assert 0 <= 1 - large.x @ large.x < np.median(margins) / 2
    assert large.x.sum() < BEST + 0.015
    errors = [
        (each.constraints + m) / each.constraints_se for each, m in zip(small, margins, strict=True)
    ]
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 2
    assert all(each.success and each.maxcv == 0 for each in small)


def test_a_run_that_finds_no_feasible_point_fails_near_the_least_violation():
    result = run(300, fun=lambda x, rng: disc(x, rng, radius=-0.5))
    assert result.status is Status.INFEASIBLE
    assert not result.success
    assert result.maxcv == result.constraints[0] == pytest.approx(0.5, abs=0.1)


def test_a_constraint_that_does_not_bind_costs_nothing():
    def fun(x, rng):
        return Observation(rng.normal(x @ x, 0.05), constraints=rng.normal([x[0] - 1, -5], 0.1))

    result = run(250, fun=fun)
    np.testing.assert_allclose(result.x, 0, atol=0.03)
    assert (np.abs(result.constraints - [-1, -5]) < 3 * result.constraints_se).all()
    assert (result.constraints_se < 0.08).all()


def test_constraints_without_noise_are_met_closely():
    result = run(600, fun=lambda x, rng: disc(x, rng, sd=0))
    assert result.x @ result.x <= 1
    assert result.x.sum() == pytest.approx(BEST, abs=1e-6)


def test_maximising_leaves_the_sign_of_the_constraints_alone():
    result = run(200, maximize=True)
    assert 0.9 < result.x @ result.x < 1.02
    assert result.fun == pytest.approx(-BEST, abs=0.08)


def test_the_cheapest_whole_plan_is_found():
    def fun(x, rng):
        return Observation(x @ [2, 3], constraints=[rng.normal(np.sum([4, 9] / x) - 2.05, 0.05)])

    plans = np.mgrid[1:21, 1:21].reshape(2, -1).T
    cheapest = (plans @ [2, 3])[([4, 9] / plans).sum(1) <= 2.05].min()
    result = minimize_sskw(
        fun, [(1, 20)] * 2, args=(np.random.default_rng(0),), integrality=True, maxfev=250, rng=0
    )
    assert np.sum([4, 9] / result.x) <= 2.05
    assert result.x @ [2, 3] == cheapest


def test_known_and_noisy_constraints_hold_together():
    result = run(200, constraints=LinearConstraint([1, 0], -0.6))
    assert result.evaluations.x[:, 0].min() >= -0.6
    np.testing.assert_allclose(result.x, [-0.6, -0.8], atol=0.04)


def test_earlier_data_without_constraint_values_are_no_failures():
    x = np.random.default_rng(1).uniform(-1, -0.4, (60, 2))
    assert run(200, data=(x, x.sum(1))).x.sum() < BEST + 0.06


def test_two_dozen_variables_share_out_a_limit():
    def fun(x, rng):
        return Observation(
            rng.normal(np.sum((x - 1) ** 2), 0.1), constraints=[rng.normal(x.sum() - 12, 0.1)]
        )

    result = minimize_sskw(fun, [(-3, 3)] * 24, args=(np.random.default_rng(0),), maxfev=800, rng=0)
    assert 11.9 < result.x.sum() <= 12
    np.testing.assert_allclose(result.x, 0.5, atol=0.03)


def test_a_paired_run_told_out_of_order_resumes_exactly(tmp_path, assert_same_run):
    def finish(optimizer, until=np.inf):
        while not optimizer.done and optimizer.result().nfev < until:
            points = optimizer.ask()
            for x, seed in list(zip(points, optimizer.seeds, strict=True))[::-1]:
                optimizer.tell([disc(x, np.random.default_rng(seed))], x=[x], seeds=[seed])
        return optimizer

    def start():
        return Optimizer([(-2, 2)] * 2, paired=True, maxfev=100, rng=0)

    finish(start(), until=60).save(path := tmp_path / "run.sskw")
    resumed = finish(Optimizer.load(path)).result()
    assert_same_run(resumed, finish(start()).result())
    assert resumed.x.sum() == pytest.approx(BEST, abs=0.1)


@pytest.mark.parametrize("maxiter", [1, 2, 3])
def test_a_run_that_stops_before_any_fit_reports_the_values_at_its_answer(maxiter):
    def exact(x):
        return Observation(np.sum((x - 1) ** 2), constraints=[8 - x.sum()])

    result = minimize_sskw(exact, [(0, 4)] * 3, maxiter=maxiter, rng=0)
    there = exact(result.x)
    assert [result.fun, *result.constraints] == pytest.approx([there.value, *there.constraints])
    assert result.success == (result.x.sum() >= 8)


def test_a_reading_counts_where_the_objective_cannot_be_measured():
    def fun(x, rng):
        excess = np.linalg.norm(x - [0.8, 0.2, 0.7]) - 0.15
        value = np.nan if excess > 0 else rng.normal(x.sum(), 0.01)
        return Observation(value, constraints=[rng.normal(excess, 0.01)])

    for seed in range(3):
        noise = np.random.default_rng(seed)
        result = minimize_sskw(fun, [(0, 1)] * 3, args=(noise,), maxfev=100, rng=seed)
        assert result.success
        assert result.x.sum() < 1.6  # 1.7 at the middle of the ball, and 1.44 at best


def test_a_constraint_may_be_missing_now_and_then():
    def fun(x, rng):
        second = np.nan if rng.random() < 0.5 else rng.normal(-x[0] - 0.6, 0.05)
        return Observation(
            rng.normal(x.sum(), 0.1), constraints=[rng.normal(x @ x - 1, 0.1), second]
        )

    result = run(600, fun=fun)
    assert result.n_failed == 0
    np.testing.assert_allclose(result.x, [-0.6, -0.8], atol=0.04)


def test_a_category_is_chosen_by_what_its_constraint_allows():
    rng = np.random.default_rng(0)
    price, room = {"a": 0.0, "b": 0.3, "c": -0.5}, {"a": 1.0, "b": 2.25, "c": 0.16}

    def fun(p):
        limit = rng.normal(p["x"] ** 2 + p["y"] ** 2 - room[p["kind"]], 0.05)
        return Observation(
            rng.normal(p["x"] + p["y"] + price[p["kind"]], 0.05), constraints=[limit]
        )

    result = minimize_sskw(
        fun, {"x": (-2.0, 2.0), "y": (-2.0, 2.0), "kind": [*price]}, maxfev=300, rng=0
    )
    assert result.params["kind"] == "b"
    assert result.fun == pytest.approx(0.3 - 1.5 * np.sqrt(2), abs=0.08)


def test_the_sweeps_follow_a_curved_constraint():
    rng = np.random.default_rng(0)

    def fun(x):
        return Observation(rng.normal(x.sum(), 0.3), constraints=[rng.normal(x @ x - 40, 0.3)])

    result = minimize_sskw(fun, [(-3, 3)] * 40, np.zeros(40), maxfev=3000, rng=0)
    assert result.x @ result.x <= 40
    assert result.x.sum() < -39.8


def test_a_gradient_gives_way_to_the_values_once_a_constraint_binds():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="once a noisy constraint binds"):
        result = minimize_sskw(
            lambda x: disc(x, rng),
            [(-2, 2)] * 2,
            [0, 0],
            jac=lambda x: rng.normal([1, 1], 0.1),
            maxfev=400,
            rng=0,
        )
    assert result.x.sum() == pytest.approx(BEST, abs=0.05)
