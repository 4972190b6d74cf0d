"""The default method under known constraints, as a user calls it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from sskw_opt import Categorical, Optimizer, Real, minimize_sskw, sskw
from sskw_opt._core.constraints import parse_constraints
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.space_input import parse_space
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel

TARGET, MIXTURE = np.array([0.6, 0.5, 0.2, -0.3]), np.array([0.5, 0.4, 0.1, 0.0])
SUM_TO_ONE = LinearConstraint(np.ones(4), 1, 1)


def noisy(fun, sd):
    rng = np.random.default_rng(0)
    return lambda x: fun(x) + sd * rng.normal()


def distance(x):
    return np.sum((x - TARGET) ** 2)


def paired_distance(x, seed):
    return distance(x + 0.02 * np.random.default_rng(seed).normal(size=4))


@pytest.mark.parametrize("x0", [None, [1, 1, 1, 1]], ids=["no start", "infeasible start"])
def test_a_mixture_is_never_evaluated_outside_and_lands_on_its_limits(x0):
    result = minimize_sskw(
        noisy(distance, 0.02), [(0, 1)] * 4, x0, constraints=SUM_TO_ONE, maxfev=450, rng=0
    )
    assert np.abs(result.evaluations.x.sum(1) - 1).max() <= 1e-8
    assert result.maxcv <= 1e-8
    assert (np.abs(result.x - MIXTURE) <= 4 * result.x_se).all()
    assert result.x[3] == result.x_se[3] == 0
    assert result.x_se.max() < 0.02


def test_an_slsqp_call_runs_unchanged_and_lands_on_a_curved_constraint():
    ball = {"type": "ineq", "fun": lambda x, r: r * r - x @ x, "args": (3,)}
    fun, options = noisy(lambda x: x @ [1, 2, 2], 0.1), {"maxfev": 300, "rng": 0}
    result = minimize(fun, [5, 0, 1], method=sskw, constraints=[ball], options=options)
    assert all(x @ x <= 9 for x in result.evaluations.x)
    assert result.x @ result.x == pytest.approx(9)
    np.testing.assert_allclose(result.x, [-1, -2, -2], atol=0.03)


def test_thirty_staff_are_shared_out():
    fun = noisy(lambda x: 5 * np.sum([1, 4, 9, 16, 25] / x), 0.2)
    total = LinearConstraint(np.ones(5), 30, 30)
    result = minimize_sskw(
        fun, [(1, 30)] * 5, constraints=total, integrality=True, maxfev=450, rng=0
    )
    assert (result.evaluations.x.sum(1) == 30).all()
    np.testing.assert_array_equal(result.x, [2, 4, 6, 8, 10])


def test_a_log_scale_meets_a_linear_constraint():
    fun, budget = noisy(lambda x: np.sum(np.log10(x) ** 2), 0.01), LinearConstraint([1, 1], ub=1)
    result = minimize_sskw(
        fun, [(1e-4, None)] * 2, [1e-3, 0.1], constraints=budget, log_scale=True, maxfev=200, rng=0
    )
    assert result.evaluations.x.sum(1).max() <= 1
    np.testing.assert_allclose(result.x, 0.5, atol=0.02)


def test_constraint_functions_get_named_variables():
    space = {"a": Real(0, 1), "b": Real(0, 1), "kind": Categorical(["u", "v"])}
    fun = noisy(lambda p: -p["a"] * p["b"] + (p["kind"] == "u"), 0.003)
    limit = {"type": "ineq", "fun": lambda p: 1 - p["a"] - p["b"]}
    params = minimize_sskw(fun, space, constraints=limit, maxfev=60, rng=0).params
    assert params["kind"] == "v"
    assert 0.95 < params["a"] + params["b"] <= 1


def test_infeasible_earlier_data_are_not_the_answer():
    x = np.vstack([np.clip(TARGET, 0, 1), np.random.default_rng(0).random((30, 4))])
    data = x, [distance(each) for each in x]
    result = minimize_sskw(
        distance, [(0, 1)] * 4, constraints=SUM_TO_ONE, data=data, maxfev=20, rng=0
    )
    assert result.maxcv <= 1e-8


def test_nothing_is_evaluated_if_nothing_is_feasible():
    with pytest.raises(ValueError, match="No point satisfies"):
        minimize_sskw(pytest.fail, [(0, 0.2)] * 4, constraints=SUM_TO_ONE)


def test_a_paired_run_resumes_exactly_and_needs_its_constraints(tmp_path, assert_same_run):
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)

    def finish(optimizer, until=np.inf):
        while not optimizer.done and optimizer.result().nfev < until:
            points = optimizer.ask()
            optimizer.tell(list(map(paired_distance, points, optimizer.seeds)))
        return optimizer

    def start():
        return Optimizer(None, [1, 0, 0, 0], constraints=sphere, paired=True, maxfev=120, rng=0)

    finish(start(), until=60).save(path := tmp_path / "run.sskw")
    with pytest.raises(ValueError, match="constraints"):
        Optimizer.load(path)
    resumed = finish(Optimizer.load(path, constraints=sphere)).result()
    assert_same_run(resumed, finish(start()).result())
    np.testing.assert_allclose(resumed.x, TARGET / np.linalg.norm(TARGET), atol=0.05)


@pytest.mark.parametrize("shape", [np.diag, np.asarray], ids=["dense", "diagonal"])
def test_the_step_has_the_errors_of_its_active_set(shape):
    """With unit curvature, the solution's covariance is the gradient's, projected on the face."""
    space = parse_space([(0, 1)] * 4)
    region = Region.of(Frame.around(space.domain, None), parse_constraints(SUM_TO_ONE, space), None)
    centre, one = np.full(4, 0.25), shape(np.ones(4))
    step = newton_step(LocalModel(centre, one, one, centre - TARGET, one, 1e-4 * one), region)
    np.testing.assert_allclose(step.x, MIXTURE, atol=1e-9)
    np.testing.assert_allclose(step.x_se, 0.01 * np.sqrt([2 / 3] * 3 + [0]), atol=1e-9)


@pytest.mark.parametrize("shape", [np.diag, np.asarray], ids=["dense", "diagonal"])
def test_the_step_counts_the_curvature_of_a_constraint(shape):
    """A plane with slope 2 on the unit circle curves by 2 along it, which places the minimum."""
    space, disc = parse_space([(0, 1)] * 2), NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    region = Region.of(Frame.around(space.domain, None), parse_constraints(disc, space), None)
    centre, one = np.array([np.cos(0.85), np.sin(0.85)]), shape(np.ones(2))
    step = newton_step(
        LocalModel(centre, one, one, -np.sqrt([2, 2]), 1e-3 * one, 1e-4 * one), region
    )
    np.testing.assert_allclose(step.x, np.sqrt(0.5), atol=4e-3)
    assert np.linalg.norm(step.x_se) == pytest.approx(0.01 / 2, rel=0.05)


def test_the_jac_of_a_constraint_may_be_by_name():
    area = {
        "type": "eq",
        "fun": lambda p: p["a"] * p["b"] ** 2 - 4,
        "jac": lambda p: {"b": 2 * p["a"] * p["b"], "a": p["b"] ** 2},
    }
    space = {"a": (0.1, 5), "b": (0.1, 5)}
    result = minimize_sskw(lambda p: p["a"] + p["b"], space, constraints=area, maxfev=40, rng=0)
    assert result.params == pytest.approx({"a": 1, "b": 2}, abs=0.05)


def test_a_noisy_function_is_refused_as_a_known_constraint():
    late = NonlinearConstraint(noisy(np.sum, 0.01), 0, 1)
    with pytest.raises(ValueError, match=r"constraints must be exact.*Observation"):
        minimize_sskw(distance, [(0, 1)] * 4, constraints=late)


SUMS = np.vstack([np.kron(np.eye(2), np.ones(2)), np.kron(np.ones(2), np.eye(2))])


@pytest.mark.parametrize(("low", "kind"), [(1, "eq"), (1, "ineq"), (-np.inf, "ineq")])
def test_an_equality_that_is_stated_twice_leaves_the_free_direction_free(low, kind):
    best = np.array([0.8, 0.2, 0.2, 0.8])
    rules = [LinearConstraint(SUMS, low, 1), {"type": kind, "fun": lambda x: SUMS @ x - 1}]
    fun = noisy(lambda x: np.sum((x - best) ** 2), 0.01)
    result = minimize_sskw(fun, [(0, 1)] * 4, [0.5] * 4, constraints=rules, maxfev=30, rng=0)
    np.testing.assert_allclose(result.x, best, atol=0.03)
    assert np.abs(result.evaluations.x @ SUMS.T - 1).max() <= 1e-8


@pytest.mark.parametrize(
    ("rule", "x0", "best"),
    [
        (np.count_nonzero, [0.5, 0, 0, 0], [0, 0, 0.7, 0]),
        (lambda x: np.count_nonzero(x != 0.5), [0.5] * 4, [0.5, 0.5, 0.5, 0.1]),
        (lambda x: 2.0 * (min(abs(x - 0.2).max(), abs(x - 0.8).max()) > 0.2), [0.2] * 4, [0.8] * 4),
    ],
    ids=["one ingredient", "one change", "two islands"],
)
def test_the_search_reaches_another_part_of_the_region(rule, x0, best):
    fun = noisy(lambda x: np.sum((x - best) ** 2), 0.01)
    limit = NonlinearConstraint(rule, 0, 1)
    result = minimize_sskw(fun, [(0, 1)] * 4, x0, constraints=limit, maxfev=40, rng=0)
    np.testing.assert_allclose(result.x, best, atol=0.08)
    assert max(map(rule, result.evaluations.x)) <= 1


def test_hundreds_of_inequalities_all_hold():
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    polygon = LinearConstraint(np.column_stack([np.cos(angles), np.sin(angles)]), ub=1)
    result = minimize_sskw(
        noisy(np.sum, 0.01), [(-2, 2)] * 2, constraints=polygon, maxfev=30, rng=0
    )
    assert (result.evaluations.x @ polygon.A.T).max() <= 1
    np.testing.assert_allclose(result.x, -(0.5**0.5), atol=0.1)
