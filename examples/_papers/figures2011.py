"""Broadie, Cicek and Zeevi (2011), Figures 1, 2 and 4: plain KW with central differences."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from _report import mean_and_error

from _papers.measures import budget, rate_over
from _papers.readings import Reading
from _papers.study import EXACT, Counts, Effort, Row, Study, run_row
from _papers.verdicts import Figure
from sskw_opt import problems, theory

STEPS, START = 10**6, 30
FITTED = np.arange(5000, STEPS + 1, 5000)
LENGTHS = (10, 20, 50, 100, 200)
_OfN = Callable[[np.ndarray], np.ndarray]


def parabola(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return x[..., 0] ** 2 + rng.standard_normal(x.shape[:-1])


def exact_rate(width: _OfN, clock: _OfN, _: Effort) -> dict[str, Figure]:
    n = np.arange(1.0, STEPS)
    mse = theory.exact_kw_mse(2 / n, width(n), hessian=2, noise=1, x0=START)
    return {"rate": (np.polyfit(np.log(clock(FITTED)), np.log(mse[FITTED - 2]), 1)[0], 0.0)}


def simulated_rate(width: _OfN, clock: _OfN, effort: Effort) -> dict[str, Figure]:
    """The bounds are too wide to be met, as the paper's recursion has none."""
    problem = problems.Problem(parabola, [(-1000, 1000)], x_opt=0, x0=START)
    options = {"alpha": 2, "width_sequence": width(np.arange(1.0, STEPS + 1))}
    runs = effort.replicate(problem, "kw", gradient="central", options=options, **budget(FITTED))
    return {"rate": rate_over(FITTED, clock)(runs, problem)}


def rate_rows(
    case: str, width: _OfN, clock: _OfN, text: str, full: int, *readings: Reading
) -> Iterator[Row]:
    """The formula is judged, as it has no sampling error; the simulation stands beside it."""
    exact = Row(case, "KW", {"rate": text}, EXACT, partial(exact_rate, width, clock))
    yield exact.read_with(*readings)
    yield Row(case, "KW", {}, Counts(0, 200, full), partial(simulated_rate, width, clock))


def period_row(length: int) -> Row:
    """A step from one wall reaches the other while 8 (length / 2)^3 / n exceeds the length."""
    problem = problems.Problem(
        problems.quartic().sample,
        [(-length / 2, length / 2)],
        x0=0.3 * length,
        name="quartic",
    )
    measures = {"mean period": lambda runs, _: mean_and_error(runs.oscillatory_period)}
    head = f"Figure 4: x⁴, interval of {length}", "TKW", {}, Counts(20 * (length < 100), 200, 1000)
    settings = {"gradient": "central", "options": {"gamma": 1}, "maxiter": length**2 + 200}
    return run_row(*head, measures, problem, "kw", **settings)


# The paper gives 95% intervals; half of each half-width stands here as the error.
ROWS = [
    *rate_rows(
        "Figure 1: c = √(log(n + 1) / n), against log log n",
        lambda n: np.sqrt(np.log1p(n) / n),
        np.log,
        "-1.01(0.05)",
        50_000,
    ),
    *rate_rows(
        "Figure 2: c = 1, against log n",
        np.ones_like,
        np.asarray,
        "-0.99(0.0125)",
        1000,
        Reading.FIT_RANGE,
    ),
    *map(period_row, LENGTHS),
]
STUDIES = [Study("2011-figures", "2011, Figures 1, 2 and 4", [["rate"], ["mean period"]], ROWS)]
