"""The library as a method of scipy.optimize."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, basinhopping, minimize, minimize_scalar

from sskw_opt import Status, minimize_sskw, sskw

BOX = [(0, 10), (1, 8)]
OPTIONS = {"maxfev": 2000, "rng": 0}


@pytest.mark.parametrize("bounds", [None, BOX, Bounds(0, 10), [(0, None), (None, 8)]])
def test_minimize_is_minimize_sskw(make_bowl, assert_same_run, bounds):
    x0 = np.array([5, 5], np.float32)
    result = minimize(make_bowl().value, x0, method=sskw, bounds=bounds, options=OPTIONS)
    assert_same_run(result, minimize_sskw(make_bowl().value, bounds, x0, **OPTIONS))
    assert result.x == pytest.approx([3, 3], abs=0.2)


def test_a_methods_options_sit_beside_the_keywords(make_bowl):
    options = {"method": "kw", "gamma": 0.25, "options": {"beta": 7}, "disp": False, **OPTIONS}
    result = minimize(make_bowl().value, [5, 5], method=sskw, bounds=BOX, options=options)
    assert (result.tuning["gamma"].tolist(), result.tuning["beta"].tolist()) == (
        [0.25] * 2,
        [7] * 2,
    )
    with pytest.raises(ValueError, match="Did you mean 'maxfev'"):
        minimize(make_bowl().value, [5, 5], method=sskw, options={"max_fev": 9})


@pytest.mark.parametrize("args", [(2.0,), 2.0])
def test_args(args):
    result = minimize(lambda x, a: (x[0] - a) ** 2, 0.0, args, method=sskw, options=OPTIONS)
    assert result.x == pytest.approx([2], abs=1e-3)


def test_tol_stops_at_that_standard_error(make_bowl):
    options = {"maxfev": 50_000, "rng": 0}
    result = minimize(make_bowl().value, [5, 5], method=sskw, bounds=BOX, tol=0.02, options=options)
    assert result.status is Status.CONVERGED
    assert (result.x_se <= 0.02).all()


def test_both_forms_of_callback_see_the_same_points(make_bowl):
    points, results = [], []
    for callback in (
        points.append,
        lambda intermediate_result: results.append(intermediate_result),
    ):
        minimize(make_bowl().value, [5, 5], method=sskw, callback=callback, options=OPTIONS)
    assert len(points) > 2
    np.testing.assert_array_equal(points, [result.x for result in results])
    assert results[-1].keys() >= {"fun", "nfev", "nit", "phase"}


def raise_stop(xk):
    raise StopIteration


@pytest.mark.parametrize("callback", [raise_stop, lambda xk: True, lambda xk: xk[0] < np.inf])
def test_a_callback_stops_the_run(make_bowl, callback):
    bowl = make_bowl()
    result = minimize(bowl.value, [5, 5], method=sskw, callback=callback, options=OPTIONS)
    assert (result.success, result.status, result.nit) == (False, Status.CALLBACK, 1)
    assert result.nfev == bowl.calls


@pytest.mark.parametrize("name", ["jac", "hess", "hessp"])
def test_unused_derivatives_are_warned_about(make_bowl, name):
    bowl, options = make_bowl(), {"method": "kw", "maxfev": 20}
    with pytest.warns(RuntimeWarning, match=f"does not use {name}") as caught:
        minimize(bowl.value, [5, 5], method=sskw, bounds=BOX, options=options, **{name: bowl.slope})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "constraints",
    [{"type": "ineq", "fun": lambda x: 4 - x.sum()}, [LinearConstraint([1, 1], ub=4)]],
)
def test_constraints_are_kept(make_bowl, constraints):
    bowl, options = make_bowl(), {"maxfev": 500, "rng": 0}
    result = minimize(bowl.value, [1, 1], method=sskw, constraints=constraints, options=options)
    assert result.x == pytest.approx([2, 2], abs=0.2)
    assert np.sum(bowl.points, axis=1).max() <= 4 + 1e-8


@pytest.mark.parametrize(
    "bounds",
    [[(0, 1)], np.array([[0, 1]]), [(np.zeros(1), np.ones(1))] * 2, iter([(0, 1), (0, 1)])],
)
def test_the_loosest_bounds_that_scipy_takes(make_bowl, assert_same_run, bounds):
    options = {"method": "kw", "maxfev": 30, "rng": 0}
    result = minimize(make_bowl().value, [0, 0], method=sskw, bounds=bounds, options=options)
    assert_same_run(result, minimize_sskw(make_bowl().value, [(0, 1)] * 2, [0, 0], **options))


def test_a_periodic_start_is_wrapped_rather_than_clipped():
    options = {"periodic": True, "maxfev": 20, "rng": 0}
    result = minimize(np.cos, [25], method=sskw, bounds=[(0, 24)], options=options)
    assert result.history.x[0] == pytest.approx([1])


def test_jac_true_draws_fresh_noise_at_a_repeated_point(make_bowl):
    bowl = make_bowl()
    result = minimize(
        lambda x: (bowl.value(x), 2 * (x - 3)),
        [5, 5],
        jac=True,
        method=sskw,
        bounds=BOX,
        options={"method": "ss-rm", **OPTIONS},
    )
    assert result.njev < result.nfev == bowl.calls
    assert result.fun_se > 0.01
    assert result.x == pytest.approx([3, 3], abs=0.05)


@pytest.mark.parametrize(
    "where", [{"bounds": (0, 10)}, {"bracket": (5, 6)}, {"bounds": (1, np.inf)}, {}]
)
def test_minimize_scalar_deals_in_plain_numbers(where):
    seen = []

    def parabola(x, centre):
        seen.append(x)
        return (x - centre) ** 2

    options = {"callback": seen.append, **OPTIONS}
    result = minimize_scalar(parabola, args=(3,), method=sskw, options=options, **where)
    assert all(isinstance(x, float) for x in [*seen, result.x, result.x_se, result.fun])
    assert result.x == pytest.approx(3, abs=1e-3)


def test_an_open_log_scale_starts_at_one_rather_than_at_its_tiny_limit():
    options = {"log_scale": True, "maxfev": 20, "rng": 0}
    result = minimize_scalar(np.cos, bounds=(1e-9, None), method=sskw, options=options)
    assert result.history.x[0] == pytest.approx([1])


def test_basinhopping_may_hop_out_of_the_bounds():
    seen = []

    def double_well(x):
        seen.append(x[0])
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]

    local = {"method": sskw, "bounds": [(-2, 2)], "options": {"maxfev": 40, "rng": 0}}
    result = basinhopping(double_well, [1.0], niter=4, stepsize=5, minimizer_kwargs=local, rng=0)
    assert result.x == pytest.approx([-1.036], abs=0.05)
    assert (result.nfev, result.minimization_failures) == (len(seen), 0)
    assert np.abs(seen).max() <= 2
