"""The default method of root_sskw."""

import numpy as np
import pytest
from scipy.stats import norm

from sskw_opt import Optimizer, Status, root_sskw

LINE = [(-10.0, 10.0)]


def solve(mean, noise=0.0, bounds=LINE, x0=(9.0,), maxfev=1000, rng=0, **keywords):
    draws = np.random.default_rng(100 + rng)

    def fun(x):
        return (mean(x.T) + noise * draws.standard_normal(x.T.shape)).T

    return root_sskw(fun, bounds, x0, maxfev=maxfev, rng=rng, vectorized=True, **keywords)


def system(d):
    """A coupled linear system whose outputs have wildly different units and signs."""
    rng = np.random.default_rng(d)
    matrix = np.eye(d) + 0.4 * rng.standard_normal((d, d)) / np.sqrt(d)
    units = 10 ** rng.uniform(-9, 9, d) * rng.choice([-1, 1], d)
    return matrix, units, rng.uniform(-3, 3, d)


def test_is_nearly_as_efficient_as_the_best_gain_and_its_error_bars_cover():
    matrix, units, root = system(20)
    shuffled, n = matrix[::-1], 3000
    results = [
        solve(lambda x: (x - root) @ shuffled.T * units, units, LINE * 20, [7] * 20, n, seed)
        for seed in range(6)
    ]
    errors = np.array([result.x - root for result in results])
    assert (errors**2).sum(1).mean() < 2 * (np.linalg.inv(matrix) ** 2).sum() / n
    assert 0.88 <= np.mean(abs(errors) <= 1.96 * np.array([r.x_se for r in results])) <= 0.99
    misses = np.array([(r.fun - (r.x - root) @ shuffled.T * units) / r.fun_se for r in results])
    assert 0.88 <= np.mean(abs(misses) <= 1.96) <= 0.99


def test_very_many_variables_take_a_diagonal_slope():
    matrix, units, root = system(300)
    result = solve(lambda x: (x - root) @ matrix.T * units, units, LINE * 300, [7] * 300)
    assert np.sqrt(np.mean((result.x - root) ** 2)) < 0.15


@pytest.mark.parametrize("scale", [1e-200, -1.0, 0.1, 13, 1e9, 1e200])
def test_ignores_units_and_sign(scale):
    result = solve(lambda x: scale * np.tanh(x - 2), 0.3 * scale, maxfev=200)
    assert result.x == pytest.approx(solve(lambda x: np.tanh(x - 2), 0.3, maxfev=200).x, abs=1e-6)


@pytest.mark.parametrize("start", [-9.0, 9.0])
@pytest.mark.parametrize("shape", [np.tanh, np.expm1, lambda u: np.clip(u, -1, 1)])
def test_saturating_and_steep_functions(shape, start):
    result = solve(lambda x: shape(4 * (x - 2)), 0.3, x0=[start], maxfev=600)
    assert result.x == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("shape", [np.expm1, np.cbrt, np.sign, lambda u: u**3])
def test_converges_and_stops_without_noise(shape):
    result = solve(lambda x: shape(x - np.pi))
    assert result.status == Status.CONVERGED
    assert result.nfev < 400
    assert result.x == pytest.approx(np.pi, abs=1e-6)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_finds_a_quantile_from_indicators(level, paired):
    draws = np.random.default_rng(0)
    table = draws.standard_normal(100_003)

    def fun(x, seed=None):
        rows = draws.integers(len(table), size=x.shape) if seed is None else seed % len(table)
        return (table[rows] <= x) - level

    result = root_sskw(fun, LINE, [7], maxfev=2000, rng=0, vectorized=True, paired=paired)
    assert result.x == pytest.approx(norm.ppf(level), abs=0.2)


@pytest.mark.parametrize(
    ("sample", "root", "best"),
    [
        (lambda x, rng: (rng.lognormal(size=x.shape) <= x) - 0.95, np.exp(norm.ppf(0.95)), 0.245),
        (lambda x, rng: x - 5 + rng.lognormal(size=x.shape) - np.exp(0.5), 5.0, 0.048),
    ],
    ids=["far quantile of a long tail", "skewed noise"],
)
def test_long_runs_have_no_bias_that_the_error_bar_hides(sample, root, best):
    """`best` is the standard error of Robbins-Monro with its best gain."""
    results = [
        root_sskw(
            sample, (0, 50), args=(np.random.default_rng(s),), maxfev=2000, rng=s, vectorized=True
        )
        for s in range(12)
    ]
    errors = np.array([result.x - root for result in results])
    assert np.sqrt(np.mean(errors**2)) < 1.7 * best
    assert np.mean(abs(errors) <= [1.96 * result.x_se for result in results]) >= 0.8


def test_noise_that_shrinks_on_the_way():
    draws = np.random.default_rng(0)
    result = solve(lambda x: draws.exponential(np.exp(x)) - 2)
    assert result.x == pytest.approx(np.log(2), abs=0.2)


def test_crosses_a_flat_stretch_without_bounds():
    result = solve(lambda x: np.tanh((x - 300) / 5), 0.1, None, [0.0])
    assert result.x == pytest.approx(300, abs=0.1)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_leaves_a_dead_end_for_a_root_elsewhere(noise):
    result = solve(lambda x: x**3 - 2 * x + 2, noise, [(-4, 4)], [1.0])
    assert result.x == pytest.approx(-1.7693, abs=0.01)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("mean", [lambda x: x + 12, lambda x: x**2 + 1])
def test_says_when_there_is_no_root(mean, noise):
    result = solve(mean, noise)
    assert result.status == Status.NO_ROOT
    assert not result.success
    assert result.fun[0] > 0.5


def test_a_root_on_a_bound_is_a_root():
    result = solve(lambda x: x + 10, 1)
    assert result.success
    assert result.x == pytest.approx(-10, abs=0.15)


def test_starts_in_a_region_that_fails():
    result = solve(lambda x: np.where(x > 2.5, np.nan, x - 2), 0.5)
    assert result.x == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("noise", [0, 1])
def test_integers_end_next_to_the_root(noise):
    def mean(x):
        np.testing.assert_array_equal(x, np.rint(x))
        return x - 2.2

    result = solve(mean, noise, integrality=[True])
    assert result.success
    assert result.x == 2
    assert result.fun == pytest.approx(-0.2, abs=0.12)


def test_stops_at_the_requested_precision():
    result = solve(lambda x: x - 2, 1, maxfev=100_000, options={"tol": 0.05})
    assert result.status == Status.CONVERGED
    assert result.x_se <= 0.05
    assert 300 < result.nfev < 1500


def test_counts_iterations_and_fills_batches():
    result = solve(lambda x: x - 2, 1, maxfev=None, maxiter=3, options={"batch_size": 50})
    assert (result.status, result.nit, result.nfev) == (Status.MAXITER, 3, 150)


def test_refuses_an_unknown_option():
    with pytest.raises(ValueError, match="Unknown option 'alpha'"):
        solve(lambda x: x, options={"alpha": 1})


def test_a_run_saved_after_every_batch_equals_an_unbroken_one(tmp_path):
    unbroken, broken = (Optimizer(LINE * 3, maxfev=200, rng=0, root=True) for _ in range(2))
    while not unbroken.done:
        points = unbroken.ask()
        np.testing.assert_array_equal(points, broken.ask())
        for optimizer in unbroken, broken:
            optimizer.tell(np.tanh(points - 1) + 0.1 * np.sin(np.arange(len(points)))[:, None])
        broken.save(tmp_path / "run")
        broken = Optimizer.load(tmp_path / "run")
    np.testing.assert_array_equal(unbroken.result().x, broken.result().x)


def test_rows_beyond_the_window_still_count():
    _, units, root = system(300)  # a fit reads about 1,700 rows of so many variables
    result = solve(lambda x: (x - root) * units, units, LINE * 300, [7] * 300, 8000)
    assert np.mean((result.x - root) ** 2) < 2 / 8000
