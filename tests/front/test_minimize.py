"""The arguments of minimize_sskw and root_sskw."""

import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from tqdm import tqdm

from sskw_opt import Status, minimize_sskw, root_sskw

BOX = [(0, 10), (1, 8)]
QUICK = {"method": "ss-kw", "maxfev": 60, "rng": 0}


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"method": "sskw"}, ValueError, "Did you mean 'ss-kw'"),
        ({"maxfev": 10.5}, ValueError, "maxfev must be a whole number"),
        ({"maxfev": 0}, ValueError, "maxfev must be positive"),
        ({"maxfev": "100"}, TypeError, "maxfev must be a number"),
        ({"maxiter": np.nan}, ValueError, "maxiter must be positive"),
        ({"maxtime": -1}, ValueError, "maxtime must be positive"),
        ({"rng": "a"}, TypeError, "rng must be"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"maximize": "no"}, TypeError, "maximize must be True or False"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"workers": 1.5}, ValueError, "workers must be"),
        ({"timeout": 0}, ValueError, "timeout must be positive"),
        ({"timeout": "1h"}, TypeError, "timeout must be a number of seconds"),
        ({"on_error": "ignore"}, ValueError, "'raise' or 'skip'"),
        ({"callback": 3}, TypeError, "callback must be callable"),
        ({"callback": lambda xk, state: None}, TypeError, r"is callback\(xk, state\)"),
        ({"callback": lambda x, intermediate_result: None}, TypeError, "one required parameter"),
        ({"options": {"max_evals": 9}}, ValueError, "Did you mean 'maxfev'"),
        ({"jac": np.ones(2)}, TypeError, "jac must be a callable"),
        ({"checkpoint": True}, TypeError, "checkpoint must be the path"),
        ({"checkpoint": "no/such/folder/run"}, FileNotFoundError, "Cannot save the run"),
        ({"args": (1, 2, 3)}, TypeError, "with 3 args"),
        ({"options": [1]}, TypeError, "options must be a dict"),
        ({"options": {"tol": [1, 2, 3]}}, ValueError, "tol must be"),
        ({"options": {"tol": -1}}, ValueError, "tol must be"),
        ({"options": {"maxfev": 9}}, ValueError, "not an option but a keyword"),
        ({"options": {"xtol": 1}}, ValueError, "Did you mean 'tol'"),
        ({"options": {"seed": 1}}, ValueError, "Did you mean 'rng'"),
        ({"options": {"gama": 1}}, ValueError, "Did you mean 'gamma'"),
        ({"bounds": [(0, None)]}, ValueError, "x0 is needed"),
    ],
)
def test_bad_arguments_are_refused_before_any_evaluation(make_bowl, keywords, error, message):
    bowl = make_bowl()
    with pytest.raises(error, match=message):
        minimize_sskw(bowl.value, **{"bounds": BOX, **QUICK, **keywords})
    assert bowl.calls == 0


@pytest.mark.parametrize("solver", [minimize_sskw, root_sskw])
def test_maxiter_alone_leaves_the_default_method_its_budget(make_bowl, tmp_path, solver):
    bowl = make_bowl()
    fun = bowl.value if solver is minimize_sskw else bowl.slope
    for maxiter, status in [(2, Status.MAXITER), (1000, Status.MAXFEV)]:
        result = solver(fun, BOX, maxiter=maxiter, rng=0, checkpoint=tmp_path / "run")
        assert result.status is status
    assert 1900 < result.nfev == bowl.calls <= 2000


def test_a_paired_function_must_take_a_seed():
    with pytest.raises(TypeError, match=r"seed=int\) since paired=True"):
        minimize_sskw(lambda x: 0.0, BOX, paired=True, on_error="skip")


@pytest.mark.parametrize(
    "convert",
    [
        int,
        np.int8,
        np.float32,
        np.array,
        Fraction,
        Decimal,
        lambda v: [v],
        lambda v: np.array([[v]]),
    ],
)
def test_any_real_scalar_may_be_returned(convert, assert_same_run):
    def steps(x):
        return int(np.sum(np.abs(x - 3)))

    result = minimize_sskw(lambda x: convert(steps(x)), BOX, **QUICK)
    assert_same_run(result, minimize_sskw(lambda x: float(steps(x)), BOX, **QUICK))
    assert type(result.fun) is float


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        (None, TypeError, "is None; check for a missing return"),
        (np.ones(2), ValueError, r"one real number, but has shape \(2,\)"),
        ([], ValueError, "one real number"),
        ((1.0, np.ones(2)), TypeError, "one real number"),
        ("1.5", TypeError, "one real number"),
        (1j, TypeError, "one real number"),
    ],
)
def test_anything_else_returned_is_an_error(value, error, message, on_error):
    with pytest.raises(error, match=message):
        minimize_sskw(lambda x: value, BOX, on_error=on_error, **QUICK)


def test_a_root_needs_one_output_a_variable():
    with pytest.raises(ValueError, match="each of the 2 variables"):
        root_sskw(lambda x: 1.0, BOX, method="rm")


@pytest.mark.parametrize("infinity", [np.inf, 1e308, -1e308])
def test_a_lone_infinity_fails_all_of_a_roots_outputs(infinity):
    result = root_sskw(lambda x: infinity if x[0] > 6 else x - 3, BOX, [7, 5], maxfev=200, rng=0)
    assert result.n_failed
    assert result.x == pytest.approx([3, 3], abs=0.01)


def test_maximize_mirrors_the_run(make_bowl):
    low, bowl = minimize_sskw(make_bowl().value, BOX, **QUICK), make_bowl()
    high = minimize_sskw(lambda x: -bowl.value(x), BOX, maximize=True, **QUICK)
    assert (high.x.tolist(), high.fun, high.fun_se) == (low.x.tolist(), -low.fun, low.fun_se)
    assert high.history.fun[-1] == high.fun


def test_maximize_finds_the_root_of_a_falling_function():
    result = root_sskw(lambda x: 3 - x, BOX, method="ss-rm", maximize=True, maxfev=200, rng=0)
    assert result.x == pytest.approx([3, 3], abs=0.05)


def test_a_function_that_changes_its_argument_changes_nothing(make_bowl, assert_same_run):
    bowl, x0 = make_bowl(), np.array([5.0, 5.0])

    def vandal(x):
        value = bowl.value(x)
        x[:] = np.nan
        return value

    result = minimize_sskw(vandal, BOX, x0, callback=lambda xk: xk.fill(0), **QUICK)
    assert_same_run(result, minimize_sskw(make_bowl().value, BOX, x0, **QUICK))
    assert x0.tolist() == [5, 5]


def test_a_start_outside_is_moved_in_with_a_warning_on_the_callers_line(make_bowl):
    with pytest.warns(OptimizeWarning, match=r"x0\[1\] = 9.0 is outside") as caught:
        minimize_sskw(make_bowl().value, BOX, [5, 9], **QUICK)
    assert caught[0].filename == __file__


def test_a_gradient_follows_the_chain_rule_on_a_log_scale():
    result = minimize_sskw(
        lambda x: np.log(x[1] / 50) ** 2 / 2,
        [(2, 2), (1, 1e4)],
        [2, 1000],
        method="rm",
        jac=lambda x: [np.nan, np.log(x[1] / 50) / x[1]],
        log_scale=[False, True],
        maxiter=1,
    )
    assert result.x == pytest.approx([2, 50])  # a Newton step, in the logarithm
    assert (result.njev, result.n_failed) == (1, 0)


@pytest.mark.parametrize("method", ["auto", "ss-kw"])
def test_with_every_variable_fixed_only_fun_is_estimated(make_bowl, method):
    result = minimize_sskw(make_bowl().value, [(1, 1), (2, 2)], method=method)
    assert result.success
    assert (result.x.tolist(), result.x_se.tolist()) == ([1, 2], [0, 0])
    assert result.fun == pytest.approx(5, abs=3 * result.fun_se)
    assert "tuning" in repr(result)


@pytest.mark.parametrize(("optimum", "said"), [(1, True), (3e19, False)])
def test_a_box_too_wide_for_the_answer_is_pointed_out(optimum, said):
    result = minimize_sskw(lambda x: (x - optimum) ** 2, (0, 1e20), maxfev=2000, rng=0)
    assert ("too wide to resolve" in result.message) is said


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_error_of_a_fixed_point_is_free_of_units(unit):
    signs = iter([-1, 1] * 5)
    result = minimize_sskw(lambda x: unit * next(signs), [(1, 1)])
    assert result.fun_se / unit == pytest.approx(7**-0.5)  # 1/3, widened as a t with 9 degrees


@pytest.mark.parametrize("solver", [minimize_sskw, root_sskw])
def test_bounds_may_be_left_out(solver):
    fun = (lambda x: (x - 3) ** 2) if solver is minimize_sskw else (lambda x: x - 3)
    assert solver(fun, x0=0, maxfev=200, rng=0).x == pytest.approx([3])


@pytest.mark.parametrize(("bounds", "budget"), [([(0, 9)], 2000), ([(0, 9)] * 3 + [(1, 1)], 3000)])
def test_the_default_budget_follows_the_free_variables(make_bowl, bounds, budget):
    assert budget - 4 < minimize_sskw(make_bowl().value, bounds, method="kw", rng=0).nfev <= budget


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_tol_is_in_the_users_units_on_a_log_scale(scale):
    noise = np.random.default_rng(0)
    result = minimize_sskw(
        lambda x: np.log(x[0] / scale) ** 2 + noise.normal(scale=0.1),
        (1e-5, 1e5),
        log_scale=True,
        maxfev=20_000,
        rng=0,
        options={"tol": 0.01 * scale},
    )
    assert result.status is Status.CONVERGED
    assert 0.001 * scale < result.x_se[0] <= 0.01 * scale


def test_the_progress_bar_shows_the_phase_and_the_estimate(make_bowl, capsys, assert_same_run):
    result = minimize_sskw(make_bowl().value, BOX, progress=True, **QUICK)
    last = capsys.readouterr().err.split("\r")[-1]
    assert last.startswith(result.phase)
    assert f"{result.nfev}/60" in last
    assert f"fun={result.fun:.5g}, x=[{result.x[0]:.4g} " in last
    assert_same_run(result, minimize_sskw(make_bowl().value, BOX, **QUICK))


def test_tqdm_write_clears_the_progress_bar(make_bowl, capsys):
    keywords = {"progress": True, "callback": lambda xk: tqdm.write("news", file=sys.stderr)}
    minimize_sskw(make_bowl().value, BOX, **keywords, **QUICK)
    *befores, _ = capsys.readouterr().err.split("news")
    assert len(befores) > 1
    assert all(before.endswith(" \r") for before in befores[1:])
