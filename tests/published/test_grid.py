"""What every published method promises, with every estimator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sskw_opt import Optimizer, minimize_sskw, root_sskw
from sskw_opt._core.status import Status
from sskw_opt._run.methods import METHOD_NAMES, uses_jac
from sskw_opt.benchmark import replicate
from sskw_opt.problems import Problem


class ThreePoint:
    """A user's estimator, unlike any built in: one-sided, of second order, two widths deep."""

    reach = (2, 0)

    def probe(self, x, width, rng):
        axes = np.eye(x.shape[-1])
        return np.array([x, *(x - depth * width * axis for depth in (1, 2) for axis in axes)])

    def gradient(self, points, values):
        near, far = np.split(np.moveaxis(values[0] - values[1:], 0, -1), 2, axis=-1)
        short, long = (part.sum(axis=0) for part in np.split(points[0] - points[1:], 2))
        bend = (short > 0) & (long != short)  # rounding to integers can merge two of the points
        return np.where(
            bend, (near * long / short - far * short / long) / (long - short), far / long
        )


DISCRETE = ["discrete", "discrete-newton"]
CONTINUOUS = [name for name in METHOD_NAMES[1:] if name not in DISCRETE]
ESTIMATORS = ["forward", "central", "simultaneous", "jac", ThreePoint()]
GRID = [(name, gradient) for name in CONTINUOUS for gradient in ESTIMATORS]
GRID += [(name, None) for name in DISCRETE]
BOUNDS, OPTIMUM = [(-6, 10), (-10, 8)], np.array([3.0, -2.0])

every_method = pytest.mark.parametrize(
    ("method", "gradient"), GRID, ids=lambda value: "own" if hasattr(value, "reach") else value
)


class Bowl:
    """A noisy quadratic that keeps the points at which it, or its gradient, was called."""

    def __init__(self, noise=0.05, failures=0.0):
        self.rng, self.noise, self.failures = np.random.default_rng(0), noise, failures
        self.points, self.seeds = [], []

    def _error(self, x, seed, size=None):
        self.points.append(x.copy())
        self.seeds.append(seed)
        rng = self.rng if seed is None else np.random.default_rng(seed)
        return np.nan if rng.random() < self.failures else rng.normal(0, self.noise, size)

    def __call__(self, x, seed=None):
        return np.sum((x - OPTIMUM) ** 2) / 2 + self._error(x, seed)

    def jac(self, x, seed=None):
        return x - OPTIMUM + self._error(x, seed, len(x))

    def solve(self, method, gradient=None, bounds=BOUNDS, **keywords):
        keywords = {"integrality": method in DISCRETE, "rng": 0} | keywords
        jac = self.jac if uses_jac(method, gradient) else None
        return minimize_sskw(self, bounds, method=method, gradient=gradient, jac=jac, **keywords)


@every_method
def test_finds_the_optimum_and_measures_it(method, gradient):
    bowl = Bowl()
    result = bowl.solve(method, gradient, maxiter=120)
    assert (result.status, result.nit, result.nfev) == (Status.MAXITER, 120, len(bowl.points))
    assert_allclose(result.x, OPTIMUM, atol=0.4)
    assert_array_equal(bowl.points[-1], result.x)
    assert abs(result.fun - np.sum((result.x - OPTIMUM) ** 2) / 2) < 5 * result.fun_se < 0.25


@every_method
def test_runs_in_lockstep(method, gradient):
    problem = Problem(
        lambda x, rng: ((x - OPTIMUM) ** 2).sum(-1) / 2 + rng.normal(0, 0.05, x.shape[:-1]),
        BOUNDS,
        OPTIMUM,
        sample_gradient=lambda x, rng: x - OPTIMUM + rng.normal(0, 0.05, x.shape),
        integrality=method in DISCRETE,
    )
    runs = replicate(problem, method, gradient=gradient, n_replications=9, maxiter=80, rng=0)
    assert np.median(runs.mse.samples[:, -1]) < 0.3


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
def test_failures_never_reach_the_state(method):
    result = Bowl(failures=0.1).solve(method, maxiter=200)
    assert result.n_failed > 0
    assert_allclose(result.x, OPTIMUM, atol=0.6)
    assert np.isfinite([result.fun, *result.tuning["alpha"], *result.tuning["beta"]]).all()


@pytest.mark.parametrize("method", ["ss-kw", "ss-spsa"])
def test_a_failing_wall_does_not_trap_the_iterate(method):
    result = minimize_sskw(
        lambda x: np.nan if x[0] > 7 else (x[0] - 3) ** 2,
        [(-6, 10)],
        [0],
        method=method,
        maxfev=600,
    )
    assert_allclose(result.x, 3, atol=0.2)


def test_enormous_values_raise_no_warning():
    result = minimize_sskw(
        lambda x: 1.7e308 * np.sign(x[0]), [(-1e-3, 1e-3)], [0], method="ss-spsa", maxfev=200, rng=0
    )
    assert abs(result.x[0]) <= 1e-3


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
def test_pairing_shares_a_seed_within_an_iteration_only(method):
    bowl = Bowl()
    bowl.solve(method, maxiter=5, paired=True, options={"final_evaluations": 3})
    steps = np.reshape(bowl.seeds[:-3], (5, -1))
    assert (steps == steps[:, :1]).all()
    assert len(set(bowl.seeds)) == 5 + 3


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
def test_a_finished_run_goes_on_with_a_larger_budget(method, tmp_path):
    path = tmp_path / "run"
    Bowl().solve(method, maxiter=10, paired=True, checkpoint=path)
    resumed = Bowl().solve(method, maxiter=30, paired=True, checkpoint=path)
    unbroken = Bowl().solve(method, maxiter=30, paired=True)
    assert_array_equal(resumed.x, unbroken.x)
    assert resumed.fun == unbroken.fun


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(
    cell=st.sampled_from(GRID),
    low=st.floats(1e-3, 1e6),
    span=st.floats(1e-6, 1e3),
    maxfev=st.integers(14, 60),
    gamma=st.none() | st.floats(1e-30, 1e9),
    integer=st.booleans(),
    log=st.booleans(),
)
def test_bounds_and_budget_always_hold(cell, low, span, maxfev, gamma, integer, log):
    (method, gradient), bowl = cell, Bowl(noise=1e3)
    integer |= method in DISCRETE
    bounds = np.array([(low, low + span + 2 * integer), (1, 2)])
    options = {} if gradient in (None, "jac") else {"gamma": gamma}
    keywords = {"maxfev": maxfev, "integrality": integer, "log_scale": log, "options": options}
    result = bowl.solve(method, gradient, bounds, **keywords)
    points = np.array([*bowl.points, result.x])
    assert len(bowl.points) == result.nfev <= maxfev
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    assert not integer or (points == points.round()).all()


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("gradient", ["forward", "central", "simultaneous", ThreePoint()])
def test_integer_probes_stay_apart_and_reach_either_end(gradient, log):
    optimum = np.array([1, 2, 7, 4.3])
    opt = Optimizer(
        [(1, 2), (1, 2), (1, 20), (1, 9)],
        method="ss-kw",
        gradient=gradient,
        integrality=[1, 1, 1, 0],
        log_scale=log,
        maxiter=250,
        options={"final_evaluations": 0},
        rng=0,
    )
    while not opt.done:
        points = opt.ask()
        assert (np.ptp(points[:, :3], axis=0) >= 1).all()
        opt.tell(((np.log(points / optimum) if log else points - optimum) ** 2).sum(axis=1))
    assert_array_equal(opt.result().x[:2], optimum[:2])
    # Simultaneous probes go on flipping the two switches, which is noise to the third variable.
    assert abs(opt.result().x[2] - optimum[2]) <= (gradient == "simultaneous")


@pytest.mark.parametrize("method", ["rm", "ss-rm", "kesten", "polyak"])
def test_roots_of_rising_functions(method):
    result = root_sskw(Bowl().jac, BOUNDS, method=method, maxfev=300, rng=0)
    assert result.success
    assert_allclose(result.x, OPTIMUM, atol=0.3)
    assert result.fun.shape == result.fun_se.shape == (2,)


def test_a_falling_function_is_reported_not_solved():
    bowl = Bowl()
    result = root_sskw(lambda x: -bowl.jac(x), BOUNDS, method="ss-rm", maxfev=200, rng=0)
    assert (result.status, result.success) == (Status.NO_ROOT, False)
    assert "rise" in result.message


def test_the_history_shows_the_phases_in_order():
    result = Bowl().solve("ss-kw", maxiter=40, options={"last_adaptive_iteration": 30})
    assert list(dict.fromkeys(result.history["phase"])) == ["scaling", "shifting", "fixed"]


def test_the_closing_measurement_can_be_switched_off():
    result = Bowl().solve("spsa", maxfev=100, options={"final_evaluations": 0})
    assert result.nit == 50
    assert np.isnan(result.fun)


def test_options_list_fixed_variables_too():
    result = Bowl().solve("kw", bounds=[(1, 1), (-9, 9)], maxiter=2, options={"alpha": [5, 7]})
    assert result.tuning["alpha"][1] == 7


def test_tol_is_not_dropped_in_silence():
    assert "tol had no effect" in Bowl().solve("kw", maxiter=2, options={"tol": 0.1}).message
