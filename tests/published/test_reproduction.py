"""The verdicts of examples/reproduce_papers.py, and the cheaper simulations that it runs."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sskw_opt import problems
from sskw_opt.benchmark import replicate
from sskw_opt.problems import _ambulance, _merton, _newsvendor


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    return lambda name: importlib.import_module(f"_papers.{name}")


@pytest.mark.parametrize(
    ("printed", "ours", "rule", "verdict"),
    [
        ("320", (330, 5), "rounded", "MATCH"),
        ("320", (360, 5), "rounded", "MISMATCH"),
        ("320", (1433, 421), "rounded", "INCONCLUSIVE"),
        ("320", (320, 30), "rounded", "INCONCLUSIVE"),
        ("320(40)", (320, 1), "rounded", "INCONCLUSIVE"),
        ("1e-4", (1e-4, 1e-7), "rounded", "INCONCLUSIVE"),
        ("-0.71(0.05)", (math.nan, math.nan), "rounded", "INCONCLUSIVE"),
        ("0", (0, 0), "rounded", "MATCH"),
        ("9.99", (9.998, 0), "rounded", "MISMATCH"),
        ("9.99", (9.998, 0), "cut", "MATCH"),
        ("4", (5, 0), "period", "MATCH"),
        ("4", (4, 0), "period", "MATCH"),
        ("4", (3, 0), "period", "MISMATCH"),
        ("4", (6, 0), "period", "MISMATCH"),
    ],
)
def test_verdicts(load, printed, ours, rule, verdict):
    assert load("verdicts").judge(printed, ours, 1, rule=rule).name == verdict


def test_a_percentile_is_judged_by_the_share_of_runs_below_it(load):
    verdicts = load("verdicts")

    def median(printed, zeros):
        values = np.repeat([0, 100], [zeros, 1000 - zeros])
        return verdicts.judge(printed, verdicts.Percentile(values, 50).figure(1), 1).name

    assert [median("100", zeros) for zeros in (400, 550, 600)] == [
        "MATCH",
        "INCONCLUSIVE",
        "MISMATCH",
    ]


def test_every_reading_is_used_and_every_misprint_is_of_a_printed_figure(load):
    rows = [row for study in load("__init__").STUDIES for row in study.rows]
    used = {reading for row in rows for each in row.readings.values() for reading in each}
    assert used == set(load("readings").Reading)
    assert all(row.misprints.keys() <= row.printed.keys() for row in rows)


@pytest.mark.parametrize("theta", [(1, 1), (90, 50), (5000, 4)])
def test_the_formula_that_stands_in_for_chaus_grid(load, theta):
    chau = load("chau")
    settings = chau.settings(*theta) | {"x0": [45], "n_replications": 200, "rng": 0}
    mse = replicate(problems.flat_quadratic(), "kw", **settings).mse
    assert chau.exact_by_start(*theta)[-1] == pytest.approx(mse.mean[-1], abs=4 * mse.se[-1])


def inputs_of(pool, blocks):
    return np.concatenate(pool[blocks], axis=-1)


def test_the_resampled_loops_are_the_librarys_models(load):
    resampled, blocks = load("resampled"), np.array([[3, 1, 4]])
    x, pool = np.array([[15.0, 25, 30, 41, 45]]), resampled._demands()
    loss = _newsvendor._loss(x, inputs_of(pool, blocks[0])[None])
    assert_allclose(x.sum() - resampled.mean_revenue(x, pool, blocks), loss, rtol=1e-5)

    x, pool = np.array([[0.2, 0.7, 0.8, 0.5]]), resampled._calls()
    calls = inputs_of(pool, blocks[0]).astype(float)[:, None]
    response = _ambulance.response_times(x, calls[:2], *calls[2:]).mean()
    assert_allclose(resampled.mean_response(x, pool, blocks), response, rtol=1e-5)

    volatility, jump, spread = model = 0.3, -0.3, 0.15
    pool = resampled._paths()
    motion, jumps, sizes = np.concatenate(pool, axis=-1).reshape(3, 3, -1)[:, _merton._EXPIRY]
    trend = (_merton._RATE - jump - volatility**2 / 2) * _merton._YEARS[:, None]
    spot = np.exp(
        trend + volatility * motion + (np.log1p(jump) - spread**2 / 2) * jumps + spread * sizes
    )
    payoffs = np.maximum(_merton._STRIKES[:, None] / 100 - spot, 0)
    prices = 100 * _merton._DISCOUNT * payoffs.mean(axis=1)
    assert_allclose(prices, _merton.exact_prices(model, 1), rtol=0.003)
    first = resampled.mean_payoffs(np.array([model]), pool, np.array([[0]]))[0]
    assert_allclose(first, payoffs[:, : pool.shape[-1]].mean(axis=1), atol=1e-6)


@pytest.mark.parametrize(
    "make", [problems.newsvendor, problems.ambulance_bases, problems.merton_calibration]
)
def test_a_resampled_simulation_has_the_mean_and_the_noise_of_the_original(load, make):
    pytest.importorskip("numba")
    x, rng = np.tile(make().x_opt, (500, 1)), np.random.default_rng(0)
    values, cheap = make().sample(x, rng), load("resampled").resampled(make()).sample(x, rng)
    assert cheap.mean() == pytest.approx(values.mean(), abs=4 * values.std() * np.sqrt(2 / 500))
    assert cheap.std() == pytest.approx(values.std(), rel=0.25)
