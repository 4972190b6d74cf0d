"""The scout on whatever the log holds, and how far its error bars can be trusted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.special import expit

from sskw_opt import Observation, Optimizer, minimize_sskw

BEST = np.array([0.3, 0.7])
SQUARE = [(0, 1)] * 2
UNCHECKED = {"final_evaluations": 0}  # the result is then the scout's own


def bowl(x):
    return ((x - BEST) ** 2).sum(-1)


def solve(sample, seed, bounds=SQUARE, maxfev=50, **keywords):
    """One run on `sample(x, rng)`."""
    noise = (np.random.default_rng(100 + seed),)
    return minimize_sskw(
        sample, bounds, args=noise, maxfev=maxfev, rng=seed, options=UNCHECKED, **keywords
    )


def test_thousands_of_earlier_rows_all_count():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random((3000, 2)), rng.integers(0, 2, 3000)])
    result = minimize_sskw(
        lambda x: bowl(x[:2]) + 0.1 * x[2] + 0.3 * rng.normal(),
        [*SQUARE, (0, 1)],
        integrality=[False, False, True],
        data=(x, bowl(x[:, :2]) + 0.1 * x[:, 2] + rng.normal(0, 0.3, 3000)),
        options={"categorical": [False, False, True], **UNCHECKED},
        maxfev=20,
        rng=0,
    )
    assert result.phase in ("scout", "confirm")
    assert_allclose(result.x, [*BEST, 0], atol=0.05)
    assert result.fun_se < 0.02  # 300 of the rows would give about 0.04


def test_stated_errors_weight_the_values():
    def sample(x, rng):
        se = rng.choice([0.002, 1.0])
        return Observation(bowl(x) + se * rng.normal(), se=se)

    assert_allclose(solve(sample, 0, maxfev=60).x, BEST, atol=0.01)


def test_results_may_come_late_and_out_of_order():
    rng, out = np.random.default_rng(0), []
    optimizer = Optimizer(SQUARE, maxfev=60, rng=0)
    while not optimizer.done:
        out.extend(optimizer.ask(8 - len(out)))
        x = out.pop(rng.integers(len(out)))
        optimizer.tell([bowl(x) + 0.01 * rng.normal()], x=[x])
    assert_allclose(optimizer.result().x, BEST, atol=0.02)


@pytest.mark.parametrize("best", [0.02, 0.99])
def test_an_angle_is_followed_across_the_seam(best):
    def sample(x, rng):
        return -np.cos(2 * np.pi * (x[0] - best)) + 5 * (x[1] - 0.7) ** 2 + 0.05 * rng.normal()

    result = solve(sample, 0, periodic=[True, False], x0=[1 - best, 0.2])
    assert abs((result.x[0] - best + 0.5) % 1 - 0.5) < min(0.015, 4 * result.x_se[0])
    assert result.x_se[0] < 0.02


@pytest.mark.parametrize("lower", [-np.inf, 0.8])
def test_a_known_constraint_holds_at_every_point(lower):
    constraint = LinearConstraint([[1, 1]], lower, 0.8)
    result = solve(lambda x, rng: bowl(x) + 0.005 * rng.normal(), 0, constraints=constraint)
    assert result.evaluations.x.sum(1).max() <= 0.8 + 1e-9
    assert_allclose(result.x, BEST - 0.1, atol=0.03)


def test_an_optimum_against_failures_is_approached_from_the_safe_side():
    for seed in range(3):
        result = solve(
            lambda x, rng: bowl(x) + 0.003 * rng.normal() if x[0] > 0.45 else np.nan, seed
        )
        assert 0.45 < result.x[0] < 0.5


def test_a_variable_without_effect_has_a_wide_error_and_keeps_off_the_bounds():
    results = [
        solve(lambda x, rng: (x[0] - 0.3) ** 2 + 0.02 * rng.normal(), seed, x0=[0.9, 0.4])
        for seed in range(5)
    ]
    assert np.median([result.x_se[0] for result in results]) < 0.03
    assert np.median([result.x_se[1] for result in results]) >= 0.25
    assert sum(0 < result.x[1] < 1 for result in results) >= 4


@pytest.mark.parametrize(
    "sample",
    [
        lambda x, rng: np.maximum(4 * (x - BEST), BEST - x).sum() + 0.03 * rng.normal(),
        lambda x, rng: float(rng.random() < expit(2 * bowl(x))),
    ],
    ids=["kink", "games"],
)
def test_error_bars_cover(sample):
    results = [solve(sample, seed, maxfev=80) for seed in range(8)]
    assert np.mean([np.abs(r.x - BEST) <= 1.96 * r.x_se for r in results]) >= 0.8
