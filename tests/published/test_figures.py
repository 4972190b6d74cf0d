"""The papers' figures, from fewer replications than they used."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sskw_opt import minimize_sskw, problems
from sskw_opt.benchmark import replicate


def assert_near(measured, expected):
    """Allow for our sampling error, and for the rounding and sampling error of the figure."""
    mean, se = measured
    assert abs(mean - expected) < 3 * se + 0.15 * expected


def as_in_2011(problem, method="ss-kw", n_replications=99, **options):
    keywords = {"gradient": "central", "options": {"gamma": 1, **options}, "rng": 0}
    return replicate(problem, method, n_replications=n_replications, maxiter=10_000, **keywords)


@pytest.mark.parametrize(
    ("problem", "options", "errors", "medians"),
    [
        (problems.quartic(0.1), {}, (8.7, 0.6, 0.08), {"beta": 9799, "oscillatory_period": 27}),
        (problems.flat_quadratic(0.001), {}, (0.05, 0.02, 0.005), {"alpha": 2 * 2001}),
        (problems.cosine(10), {}, (48, 13, 4), {"alpha": 2 * 6.9}),
        (problems.cosine(1000), {"rules": "2011"}, (252, 79, 24), {"gamma": 32}),
    ],
    ids=["quartic", "flat", "cosine", "noisy cosine"],
)
def test_the_one_dimensional_tables(problem, options, errors, medians):
    runs = as_in_2011(problem, **options)
    for n, expected in zip((100, 1000, 10_000), errors, strict=True):
        assert_near(runs.mse.at(iterations=n), expected)
    for name, expected in medians.items():
        assert_allclose(runs.percentiles(50)[name], expected, rtol=0.05 * (name == "alpha"))


def test_polyak_averaging_on_the_flat_quadratic():
    runs = as_in_2011(problems.flat_quadratic(0.001), "polyak", n_replications=2)
    assert [round(runs.mse.at(iterations=n)[0]) for n in (100, 1000, 10_000)] == [843, 773, 679]


def test_the_two_dimensional_quartic_of_2009():
    options = {"gamma": 1, "quiet_iterations": 25}
    runs = replicate(
        problems.quartic(1, 2), "ss-kw", n_replications=99, maxiter=500, options=options, rng=0
    )
    assert_array_equal(runs.percentiles(50)["beta"], [4925, 4925])
    assert_near(runs.mse.at(iterations=50), 17.4)
    assert_near(runs.mse.at(iterations=500), 2.95)


def test_the_flat_and_steep_function_of_2009():
    options = {"gamma": 1, "rules": "2009"}
    runs = replicate(
        problems.flat_and_steep(), "ss-kw", n_replications=500, maxiter=500, options=options, rng=0
    )
    medians = runs.percentiles(50)
    assert_array_equal([medians["beta"], medians["gamma"]], [[0, 4925], [32, 1]])
    assert medians["oscillatory_period"] in (5, 6)
    assert_near(runs.mse.at(iterations=50), 461)
    assert_near(runs.mse.at(iterations=500), 143)


# The 2014 paper's figures, except where the rules as read here differ from them: problem 2, whose
# budget the paper leaves unclear, and SS-SPSA on problems 3 and 4, where they do better.
QUADRATICS = {
    "ss-rm": (9.2e-5, 4e-6, 3.4e-6, 4.6, 2e-4),
    "ss-kw": (0.04, 0.19, 0.05, 25, 0.37),
    "ss-spsa": (0.14, 1.5e-3, 2.3e-3, 0.25, 0.07),
}


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("method", QUADRATICS)
def test_the_five_quadratics_of_2014(method, number):
    problem = problems.rotated_quadratic(number)
    runs = replicate(problem, method, n_replications=24, maxfev=20_000, rng=0)
    assert_near(runs.mse.at(evaluations=20_000), QUADRATICS[method][number - 1])


@pytest.mark.parametrize(
    ("alpha", "path"),
    [(5, [-905, 3618, -8441, 12661]), (1, [-101, 0, 0, 0]), (0.2, [60, 48, 42, 38])],
)
def test_lims_three_trajectories_on_a_parabola(alpha, path):
    """With alpha = 1 the second iterate is -0.4, which the paper prints as -1."""
    keywords = {"method": "discrete", "x0": 100.1, "n_replications": 1, "options": {"alpha": alpha}}
    parabola = problems.Problem(lambda x, rng: x[..., 0] ** 2, [(-1e5, 1e5)], integrality=True)
    found = [replicate(parabola, maxiter=n, **keywords) for n in (1, 2, 3, 4)]
    assert [runs.x.item() for runs in found] == path


@pytest.mark.parametrize("scale", [1, 1e6])
def test_newton_needs_no_gain_and_reads_curvature_at_a_bound(scale):
    result = minimize_sskw(
        lambda x: scale * ((x[0] - 40) ** 2 + 3 * (x[1] - 7) ** 2),
        [(0, 100), (0, 100)],
        [0, 100],
        method="discrete-newton",
        integrality=True,
        maxiter=3,
    )
    assert_array_equal(result.x, [40, 7])


def test_lims_newsvendor():
    problem, keywords = problems.integer_newsvendor(50), {"n_replications": 20, "rng": 0}
    newton = replicate(problem, "discrete-newton", maxfev=1000, paired=True, **keywords)
    assert np.median(newton.x) == 98
    options = {"gain_sequence": lambda n: 1 / math.ceil(10 * n / 25)}
    baseline = replicate(problem, "discrete", maxiter=25, options=options, paired=True, **keywords)
    assert_allclose(98 - baseline.x.mean(), 50.94, atol=1)
