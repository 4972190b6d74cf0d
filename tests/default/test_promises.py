"""What the default method promises its users, at budgets that reach the local phase."""

import numpy as np
import pytest
from scipy.optimize import rosen

from sskw_opt import Status, minimize_sskw
from sskw_opt.problems import rotated_quadratic

BOX = [(-2, 2)] * 3


def bowl(x):
    return ((x - 0.3) ** 2).sum(0)


def test_rosenbrock_without_noise_converges_and_stops_early():
    runs = [minimize_sskw(rosen, [(-2, 2)] * 2, rng=seed) for seed in range(9)]
    for result in runs:
        np.testing.assert_allclose(result.x, 1, atol=1e-6)
        assert result.status == Status.CONVERGED
        assert result.fun == rosen(result.x)
    # About a third of it finds the minimum, and the rest seeks others; in one run of four, longer.
    assert np.median([result.nfev for result in runs]) < 700


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6), (1e200, 0)])
def test_the_units_of_f_do_not_matter(solve, scale, shift):
    plain = solve(bowl, BOX, noise=0.1)
    scaled = solve(lambda x: scale * bowl(x) + shift, BOX, noise=0.1 * scale)
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-4)
    np.testing.assert_allclose(plain.x, 0.3, atol=0.01)


def test_the_units_of_x_do_not_matter(solve):
    units = np.array([1e-8, 1.0, 1e8])
    scaled = solve(lambda x: bowl(x / units[:, None]), np.multiply(BOX, units[:, None]), noise=0.1)
    np.testing.assert_allclose(scaled.x / units, solve(bowl, BOX, noise=0.1).x, atol=1e-4)


def test_a_constant_stretch_makes_it_look_further(solve):
    result = solve(lambda x: np.minimum(bowl(x), 0.3), BOX[:2], [-1.8, -1.8])
    np.testing.assert_allclose(result.x, 0.3, atol=1e-6)


def test_an_optimum_on_a_bound_is_hit_exactly(solve):
    result = solve(lambda x: x[0] - x[1] + (x[2] - 0.3) ** 2, BOX, noise=0.3)
    assert list(result.x[:2]) == [-2, 2]
    assert result.x[2] == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("bounds", [None, [(0, None), (-np.inf, 10)]])
def test_open_bounds_reach_a_distant_optimum(solve, bounds):
    far = np.array([[500.0], [-300.0]])
    result = solve(lambda x: np.sqrt(1 + ((x - far) ** 2).sum(0)), bounds, [1, 1], noise=1.0)
    np.testing.assert_allclose(result.x, far[:, 0], atol=0.5)


def test_an_endless_fall_has_its_own_status(solve):
    result = solve(lambda x: x[0] + x[1] ** 2, None, [0, 0], noise=1.0)
    assert (result.status, result.success) == (Status.UNBOUNDED, False)


def test_a_budget_that_ends_on_the_way_out_says_so(solve):
    assert "still moving outwards" in solve(lambda x: x[0], None, [0.0], maxfev=150).message


def test_pure_noise_cannot_be_told_from_the_start(solve):
    assert "could not tell" in solve(lambda x: 0 * x[0], BOX, [0, 0, 0], noise=1.0).message
    assert "could not tell" not in solve(bowl, BOX, [2, 2, 2], noise=1.0).message


def test_it_stops_at_the_requested_precision(solve):
    result = solve(bowl, BOX, noise=0.1, maxfev=20_000, options={"tol": 0.003})
    assert result.status == Status.CONVERGED
    assert result.nfev < 2000
    assert (result.x_se <= 0.003).all()
    np.testing.assert_allclose(result.x, 0.3, atol=0.012)


def test_error_bars_cover_the_truth(solve):
    runs = [solve(bowl, None, [1, 0, 1], noise=0.5, seed=seed, maxfev=500) for seed in range(40)]
    assert 0.88 <= np.mean([abs(r.x - 0.3) < 1.96 * r.x_se for r in runs]) <= 0.99
    assert np.mean([abs(r.fun - bowl(r.x)) < 1.96 * r.fun_se for r in runs]) >= 0.88


def test_common_random_numbers_cancel_additive_noise():
    def fun(x, seed):
        return bowl(x) + 100 * np.random.default_rng(seed).normal()

    np.testing.assert_allclose(minimize_sskw(fun, BOX, paired=True, rng=0).x, 0.3, atol=1e-6)


def test_heavy_tails_cost_little(solve):
    rng = np.random.default_rng(0)
    result = solve(lambda x: bowl(x) + 0.1 * rng.standard_cauchy(x.shape[1]), BOX)
    np.testing.assert_allclose(result.x, 0.3, atol=0.01)


def test_rare_costs_count_towards_the_mean(solve):
    rng = np.random.default_rng(0)

    def cost(x):  # the median is least at 0.7, the mean at 0.7 - 5 * 0.12 / 2
        return (x[0] - 0.7) ** 2 + 5 * (rng.random(x.shape[1]) < 0.12 * x[0])

    assert solve(cost, [(0, 1)], noise=0.01, maxfev=40_000).x[0] == pytest.approx(0.4, abs=0.1)


def test_it_slides_along_a_region_that_fails(solve):
    result = solve(lambda x: np.where(x.sum(0) < 0, bowl(x), np.nan), BOX, [1.5] * 3, noise=0.1)
    assert result.x.sum() < 0
    np.testing.assert_allclose(result.x, 0, atol=0.05)
    assert result.n_failed < 0.25 * result.nfev


def test_coupled_integers_settle_on_the_best_lattice_point(solve):
    coupling, best = np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2]]), np.array([[3], [-7], [12]])

    def cost(x):
        return ((x - best - 0.1) * (coupling @ (x - best - 0.1))).sum(0)

    result = solve(cost, [(-50, 50)] * 3, noise=2.0, integrality=True)
    np.testing.assert_array_equal(result.x, best[:, 0])


def test_a_coarse_integer_does_not_spoil_a_continuous_variable(solve):
    def cost(x):
        return np.exp(abs(x[0] - 3)) * (1 + (x[1] - 0.3) ** 2)

    result = solve(cost, [(0, 10), (-2, 2)], integrality=[True, False])
    np.testing.assert_allclose(result.x, [3, 0.3], atol=1e-6)


@pytest.mark.parametrize(("number", "paper"), [(1, 0.04), (2, 8e-4), (3, 0.01), (4, 13), (5, 0.07)])
def test_it_beats_the_2014_paper_on_its_quadratics(solve, number, paper):
    problem, rng = rotated_quadratic(number), np.random.default_rng(0)
    start = rng.uniform(*problem.bounds.T)
    result = solve(lambda x: problem.sample(x.T, rng), problem.bounds, start, maxfev=20_000)
    assert ((result.x - problem.x_opt) ** 2).sum() < paper


def test_a_long_run_uses_more_values_than_one_fit_has_rows(solve):
    result = solve(bowl, [(-2, None)] * 2, [0, 0], noise=1.0, maxfev=100_000)
    assert (result.x_se < 0.004).all()  # the last 16,000 alone would give 0.007
    np.testing.assert_allclose(result.x, 0.3, atol=0.012)


def test_rare_costs_count_in_a_paired_run_too():
    def cost(x, seed):  # holding stock, or running out of it
        return (x + 5 * (np.random.default_rng(seed).random(2) < np.exp(-10 * x))).sum()

    ends = [minimize_sskw(cost, [(0, 1)] * 2, paired=True, maxfev=4000, rng=s).x for s in range(3)]
    np.testing.assert_allclose(np.median(ends, axis=0), np.log(50) / 10, atol=0.06)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("seed", range(3))
def test_a_precision_is_not_claimed_on_the_way(tol, seed):
    result = minimize_sskw(rosen, None, [-1.2, 1], options={"tol": tol}, rng=seed)
    assert result.status == Status.CONVERGED
    np.testing.assert_allclose(result.x, 1, atol=10 * tol)


def test_vast_bounds_stand_for_none(solve):
    result = solve(bowl, [(-1e20, 1e20), (0, 1e20)], [3, 3], noise=0.1)
    np.testing.assert_allclose(result.x, 0.3, atol=0.01)


def test_a_small_budget_travels_far_on_a_faithful_fit(solve):
    result = solve(lambda x: bowl(x - 300), None, [-3] * 3, noise=0.1, maxfev=80)
    np.testing.assert_allclose(result.x, 300.3, atol=0.1)


def test_a_finite_penalty_does_not_stop_many_variables(solve):
    result = solve(lambda x: np.where(x[0] > 1, 1e6, bowl(x)), BOX[:1] * 40, noise=0.1, maxfev=4000)
    np.testing.assert_allclose(result.x, 0.3, atol=0.04)


def test_a_budget_below_three_sweeps_still_descends(solve):
    result = solve(bowl, BOX[:1] * 200, np.linspace(-2, 2, 200), noise=0.1, maxfev=1000)
    assert bowl(result.x) < 0.15 * bowl(np.linspace(-2, 2, 200))


def test_the_callers_floating_point_settings_do_no_harm(solve):
    with np.errstate(all="raise"):
        np.testing.assert_allclose(solve(bowl, BOX, noise=0.1, maxfev=80).x, 0.3, atol=0.1)
