import numpy as np
import pytest

from sskw_opt import theory
from sskw_opt.benchmark import replicate
from sskw_opt.problems import Problem, cosine, rotated_quadratic

N = np.arange(1, 10_001)
FLAT, STEEP, STEEP_WIDE = (0.002, 0.5, 0.003), (0.3, 0.5, 0.5), (0.3, 0.25, 0.5)

# Chau et al., Table 1, with the headings of its last two columns swapped back:
# (curvature, width exponent, A), noise, start, exact error, bound.
TABLE_1 = [
    (FLAT, 0.001, -5, 24.04, 24.85),
    (FLAT, 0.01, -40, 1538.56, 1590.42),
    (FLAT, 0.1, 0, 0.05, 10.0),
    (FLAT, 0.1, -10, 96.21, 99.41),
    (FLAT, 1.0, -20, 389.44, 999.99),
    (FLAT, 1.0, -40, 1543.36, 1590.92),
    (FLAT, 10.0, 0, 480.08, 99999.20),
    (STEEP, 0.001, -20, 0.95, 141.61),
    (STEEP, 0.1, -40, 3.79, 566.45),
    (STEEP, 1.0, 0, 0.83, 10.00),
    (STEEP, 1.0, -10, 1.07, 35.90),
    (STEEP, 10.0, -40, 87.01, 999.79),
    (STEEP_WIDE, 0.01, -40, 3.78, 5.66),
    (STEEP_WIDE, 1.0, -10, 0.27, 0.36),
    (STEEP_WIDE, 10.0, 0, 3.20, 9.99),
    (STEEP_WIDE, 10.0, -20, 4.14, 9.99),
]


@pytest.mark.parametrize(("case", "noise", "x0", "exact", "bound"), TABLE_1)
def test_chau_table_1(case, noise, x0, exact, bound):
    curvature, exponent, slack = case
    sequences = 1 / N, N**-exponent
    mse = theory.exact_kw_mse(*sequences, hessian=curvature, noise=noise, x0=x0)
    printed = theory.quadratic_kw_bound(
        *sequences,
        curvature=curvature,
        noise=noise * np.sqrt(2),  # the table doubles the variance of the gradient estimate
        initial_mse=x0**2,
        slack=slack,
        as_printed=True,
    )
    assert mse[-1] == pytest.approx(exact, abs=0.011)
    assert printed.mse[-1] == pytest.approx(bound, abs=0.011, rel=1e-5)
    assert printed.n0 == 1
    assert printed.zeta == pytest.approx(2 * curvature - slack, rel=1e-3)


def simulated(problem, method, x0, options, gradient=None, maxiter=200):
    """The mean squared error of the library's own method, and its standard error."""
    runs = replicate(
        problem,
        method,
        n_replications=2000,
        maxiter=maxiter,
        x0=x0,
        gradient=gradient,
        options=options,
        rng=0,
    )
    errors = np.sum(runs.x**2, axis=1)
    return errors.mean(), errors.std() / np.sqrt(len(errors))


@pytest.mark.parametrize("gradient", ["central", "forward"])
@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_exact_error_against_simulation(gradient, noise):
    problem, n = rotated_quadratic(4, noise), N[:200]
    hessian = rotated_quadratic(4, 0).jac(np.eye(5))
    x0, options = np.array([3.0, -1, 0, 2, 1]), {"alpha": 10, "beta": 9, "gamma": 2}
    sequences = 10 / (n + 9), 2 * n**-0.25
    exact = theory.exact_kw_mse(*sequences, hessian=hessian, noise=noise, x0=x0, gradient=gradient)
    mse, error = simulated(problem, "kw", x0, options, gradient)
    assert mse == pytest.approx(exact[-1], abs=4 * error)


def test_theorem_1_holds_in_simulation_off_quadratics():
    n, slope = N[:200], 10 * np.pi
    bound = theory.kw_bound(
        3 / (n + 9),
        (n + 9) ** -0.25,
        curvature=(slope / 50, slope * np.pi / 100),
        noise=10,
        initial_mse=900,
    )
    options = {"alpha": 3, "beta": 9, "width_sequence": (n + 9) ** -0.25}
    mse, _ = simulated(cosine(10), "kw", [30], options, "central")
    assert mse < bound.mse[-1] < 900 / 4


def skewed(x):
    """Its slope lies between 0.8 x and 1.2 x, and its third derivative within 0.2."""
    return x[..., 0] ** 2 / 2 + 0.2 * (x[..., 0] - np.sin(x[..., 0]))


@pytest.mark.parametrize(
    ("exponent", "noise", "order"), [(1 / 6, 1, "gain / width**2"), (0.05, 0.01, "width**4")]
)
def test_theorem_2_and_remark_5_hold_in_simulation(exponent, noise, order):
    def sample(x, rng):
        return skewed(x) + noise * rng.standard_normal(x.shape[:-1])

    n, curvature = N[:300] + 19, (0.8, 1.2)
    sequences, known = (2 / n, 1.5 * n**-exponent), {"noise": noise, "initial_mse": 0}
    bound = theory.smooth_kw_bound(*sequences, curvature=curvature, third_derivative=0.2, **known)
    runs = replicate(
        Problem(sample, [(-9, 9)], 0, mean=skewed, x0=0),
        "kw",
        gradient="central",
        options={"gain_sequence": sequences[0], "width_sequence": sequences[1]},
        n_replications=1000,
        maxiter=len(n),
        rng=0,
    )
    steps = runs.mse.iterations.astype(int) - 1
    regret = theory.regret_bound(bound, curvature=curvature)
    assert bound.order == order
    assert np.all(runs.mse.mean < bound.mse[steps])
    assert np.all(runs.regret.mean < regret[steps])
    assert bound.mse[-1] < 10 * runs.mse.mean[-1]
    assert bound.mse[-1] < theory.kw_bound(*sequences, curvature=curvature, **known).mse[-1] / 5


def test_the_regret_bound_is_half_the_printed_one_and_exact_on_a_parabola():
    bound = theory.quadratic_kw_bound([0.1], 1, curvature=3, noise=0, initial_mse=1)
    assert theory.regret_bound(bound, curvature=3) == pytest.approx(1.5 * (1 - 0.3) ** 2)
    assert theory.regret_bound(bound, curvature=(1, 3), as_printed=True) == 3 * bound.mse
    with pytest.raises(TypeError, match="must be a Bound"):
        theory.regret_bound(bound.mse, curvature=3)


@pytest.mark.parametrize("dimension", [1, 4])
@pytest.mark.parametrize(("noise", "x0"), [(1, 0), (0.01, 2)])
def test_the_spsa_bound_holds_in_simulation(dimension, noise, x0):
    def sample(x, rng):
        return skewed(x[..., None]).sum(axis=-1) + noise * rng.standard_normal(x.shape[:-1])

    n = N[:300] + 49
    gain, width = 3 / n, 0.5 * n**-0.25
    known = {"curvature": (0.8, 1.2), "noise": noise, "initial_mse": dimension * x0**2}
    bound = theory.spsa_bound(gain, width, dimension=dimension, **known)
    runs = replicate(
        Problem(sample, [(-9, 9)] * dimension, 0, x0=x0),
        "spsa",
        options={"gain_sequence": gain, "width_sequence": width},
        n_replications=500,
        maxiter=len(n),
        rng=0,
    )
    assert np.all(runs.mse.mean < bound.mse[runs.mse.iterations.astype(int) - 1])
    assert x0 or bound.mse[-1] < 15 * runs.mse.mean[-1]


def test_the_spsa_bound_in_one_variable_is_theorem_1_and_the_printed_one_is_looser():
    sequences = 3 / (N[:99] + 999), (N[:99] + 999) ** -0.25
    known = {"curvature": (1, 1.5), "noise": 2, "initial_mse": 0}
    single = theory.spsa_bound(*sequences, dimension=1, **known)
    np.testing.assert_allclose(single.mse, theory.kw_bound(*sequences, **known).mse)
    printed = theory.spsa_bound(*sequences, dimension=2, as_printed=True, **known)
    assert np.all(printed.mse > 5 * theory.spsa_bound(*sequences, dimension=2, **known).mse)


def test_robbins_monro_bound_is_tight_in_simulation():
    def gradient(x, rng):
        return x + rng.normal(size=x.shape) / np.sqrt(3)

    problem = Problem(lambda x, rng: x[..., 0], [(-9, 9)] * 3, 0, sample_gradient=gradient)
    bound = theory.rm_bound(2 / (N[:200] + 19), curvature=1, second_moment=1, initial_mse=0)
    mse, error = simulated(problem, "rm", np.zeros(3), {"alpha": 2, "beta": 19})
    assert 0.9 * bound.mse[-1] < mse < bound.mse[-1] + 3 * error


@pytest.mark.parametrize("alpha", [1.5, 4, 20])
@pytest.mark.parametrize("exponent", [0, 0.15, 0.25, 0.4])
@pytest.mark.parametrize(("noise", "x0"), [(0, 5), (3, 0), (1, 1)])
def test_bounds_lie_above_the_exact_error_at_every_iteration(alpha, exponent, noise, x0):
    n = N[:300]
    sequences = alpha / n, n**-exponent
    known = {"curvature": 1, "noise": noise, "initial_mse": x0**2}
    central = theory.exact_kw_mse(*sequences, hessian=1, noise=noise, x0=x0) * (1 - 1e-12)
    assert np.all(central <= theory.quadratic_kw_bound(*sequences, **known).mse)
    assert np.all(central <= theory.kw_bound(*sequences, **known).mse)
    forward = theory.exact_kw_mse(
        *sequences, hessian=1, noise=noise, x0=[x0, 0, 0], gradient="forward"
    )
    assert np.all(forward <= theory.forward_kw_bound(*sequences, dimension=3, **known).mse)


def test_the_constants_of_theorem_1_in_the_papers_own_symbols():
    n = N[:500] + 99.0
    k0, k1, variance, slack = 1.0, 1.5, 2 * 3.0**2, 2.0
    for a, c, order in [(1 / n, n**-0.4, "gain / width**2"), (1 / n, 3 * n**-0.1, "width**2")]:
        zeta = -max(slack - 4 * k0 + (8 * k1**2 - 4 * k0 * slack) * a + 8 * k1**2 * slack * a**2)
        nu, kappa, tau = a[0], c[0], c**4 / a
        if order == "width**2":
            linear, rest = 1 + slack * nu / 2, variance / tau.min() + 2 * k1**2 * nu
            rate = c**2
        else:
            linear = np.sqrt(tau.max()) + slack / 2 * np.sqrt(nu) * kappa**2
            rest, rate = variance + 2 * k1**2 * kappa**4, a / c**2
        constant = (2 * k1 * linear / zeta + np.sqrt(rest / zeta)) ** 2
        bound = theory.kw_bound(
            2 * a, c, curvature=(k0, k1), noise=3, initial_mse=0, slack=slack / 2
        )
        assert bound.order == order
        np.testing.assert_allclose(bound.mse, constant * rate)


def test_the_printed_constants_can_fail_where_ours_hold():
    sequences, known = (1 / N[:9], N[:9] ** -0.5), {"curvature": 0.3, "noise": 0, "initial_mse": 25}
    exact = theory.exact_kw_mse(*sequences, hessian=0.3, noise=0, x0=5)[0]
    assert theory.quadratic_kw_bound(*sequences, **known, as_printed=True).mse[0] < exact
    assert theory.quadratic_kw_bound(*sequences, **known).mse[0] == pytest.approx(exact)

    sequences, known = (np.full(60, 0.1), 1), {"curvature": 1, "noise": 0, "initial_mse": 0}
    exact = theory.exact_kw_mse(
        *sequences, hessian=1, noise=0, x0=np.zeros(200), gradient="forward"
    )[-1]
    printed = theory.forward_kw_bound(*sequences, dimension=200, **known, as_printed=True)
    assert (
        printed.mse[-1]
        < exact
        < theory.forward_kw_bound(*sequences, dimension=200, **known).mse[-1]
    )


def test_a_run_too_short_to_contract_gets_the_crude_bound():
    bound = theory.quadratic_kw_bound([5, 4, 3], 1, curvature=1, noise=0, initial_mse=1)
    assert bound.n0 == 4
    assert bound.mse[-1] == pytest.approx((4 * 3 * 2) ** 2)


@pytest.mark.parametrize(
    ("smoothness", "gradient"), [("quadratic", "central"), ("differentiable", "forward")]
)
def test_best_rates_are_those_of_the_exact_error(smoothness, gradient):
    rate = theory.best_rate(smoothness)
    mse = theory.exact_kw_mse(
        2 / N, N**-rate.width_exponent, hessian=1, noise=1, x0=1, gradient=gradient
    )
    assert np.log10(mse[-1] / mse[999]) == pytest.approx(rate.mse_exponent, abs=0.01)


@pytest.mark.parametrize("smoothness", ["differentiable", "thrice-differentiable", "quadratic"])
def test_min_alpha_is_where_the_bound_begins_to_apply(smoothness):
    rate = theory.best_rate(smoothness, curvature=0.1)
    width, known = N[:50] ** -rate.width_exponent, {"curvature": 0.1, "noise": 1, "initial_mse": 1}
    bound = theory.quadratic_kw_bound(1.01 * rate.min_alpha / N[:50], width, **known)
    assert np.log(bound.mse[-1] / bound.mse[0]) / np.log(50) == pytest.approx(rate.mse_exponent)
    with pytest.raises(ValueError, match=r"Multiply gain by more than 1\.01"):
        theory.quadratic_kw_bound(0.99 * rate.min_alpha / N[:50], width, **known)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": 1.0}, "one term an iteration"),
        ({"gain": [1, np.inf]}, "gain must be positive"),
        ({"width": [1, 1, 1]}, "as many terms"),
        ({"width": 0}, "width must be positive"),
        ({"curvature": (2, 1)}, "K0 <= K1"),
        ({"noise": -1}, "noise must be"),
        ({"slack": 0.1}, "slack must be at least 2"),
    ],
)
def test_bounds_refuse_bad_input(change, message):
    good = {"gain": [1, 0.5], "width": 1, "curvature": 2, "noise": 1, "initial_mse": 1}
    with pytest.raises(ValueError, match=message):
        theory.kw_bound(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hessian": -1}, "positive definite"),
        ({"hessian": np.eye(2)}, "x0 must be d finite numbers"),
        ({"gradient": "simultaneous"}, "'central' or 'forward'"),
    ],
)
def test_exact_error_refuses_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        theory.exact_kw_mse([1], 1, **{"hessian": 1, "noise": 1, "x0": 1} | change)


def test_unknown_smoothness_suggests_the_nearest():
    with pytest.raises(ValueError, match="quadratic"):
        theory.best_rate("quadratik")
