"""The papers' statistics, each as a value and its standard error."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from _report import mean_and_error

from _papers.study import SEED, Measure
from _papers.verdicts import Figure, Percentile
from sskw_opt.benchmark import Replications
from sskw_opt.problems import Problem

RESAMPLES = 200
NEXT_WIDTHS = np.arange(2, 10_002) ** -0.25
MOST_HELD = 4 * 19  # four oscillations of up to 20 estimates, each advancing the index once
TAIL = 10  # the largest values, from whose spacings the scatter of a maximum is estimated


def bootstrap(statistic: Callable[[np.ndarray], float], samples: np.ndarray) -> Figure:
    """A statistic of replications along the first axis, with its bootstrap standard error."""
    rng = np.random.default_rng(SEED)
    again = np.array([statistic(rng.choice(samples, len(samples))) for _ in range(RESAMPLES)])
    return float(statistic(samples)), float(np.std(again - again[0]))


def final_regret(draws: int) -> Measure:
    """From the true mean, or as in the paper from draws paired with draws at the optimum."""

    def measure(runs: Replications, problem: Problem) -> Figure:
        if problem.mean is not None:
            return mean_and_error(runs.regret.samples[:, -1])
        pairs = np.stack(np.broadcast_arrays(problem.x_opt, runs.x), axis=1)
        rng = np.random.default_rng(SEED)
        gaps = [np.diff(problem.sample_paired(pairs, rng)) for _ in range(draws)]
        return mean_and_error(np.mean(gaps, axis=0))

    return measure


def budget(iterates: Sequence[int], *, held: bool = False, also: Sequence[int] = ()) -> dict:
    """The settings that record these iterates. The start is X_1, so X_n takes n - 1 steps.

    Under rules that hold the index, X_n comes some steps later, by replication.
    """
    record = [n - 1 + lag for n in iterates for lag in range(1 + held * MOST_HELD)]
    return {"maxiter": record[-1], "record": [*record, *(n - 1 for n in also)]}


def mse_along(iterates: Sequence[int]) -> dict[str, Measure]:
    """The error of the iterate X_n, for each n."""

    def at(n: int) -> Measure:
        def measure(runs: Replications, _: Problem) -> Figure:
            held = runs.tuning.get("held", np.zeros_like(runs.x))[:, 0]
            columns = np.searchsorted(runs.mse.iterations, n - 1 + held, side="right") - 1
            return mean_and_error(runs.mse.samples[np.arange(len(held)), columns])

        return measure

    return {f"MSE at {n:,}": at(n) for n in iterates}


def rate_over(iterates: Sequence[int], clock: Callable[[Any], Any] = np.asarray) -> Measure:
    """The slope of log(MSE) against log(clock(n)), over recorded iterates."""

    def measure(runs: Replications, _: Problem) -> Figure:
        n = runs.mse.iterations + 1
        curve = replace(runs.mse, evaluations=clock(n), fitted=np.isin(n, iterates))
        return curve.rate, curve.rate_se

    return measure


def period(percent: int) -> Measure:
    """A percentile of the oscillatory period."""
    return lambda runs, _: Percentile(runs.oscillatory_period, percent)


def longest_period(runs: Replications, _: Problem) -> Figure:
    """The bootstrap fails for a maximum, so its error is that of a Gumbel law.

    In an exponential tail, k times the k-th spacing from the top has the law's scale as its mean.
    """
    top = np.sort(runs.oscillatory_period)[::-1][: TAIL + 1]
    scale = np.mean(-np.diff(top) * np.arange(1, len(top))) if len(top) > 1 else np.nan
    return float(top[0]), float(scale * np.pi / np.sqrt(6))


def tuning(name: str, percent: int, variable: int = 0, unit: float = 1.0) -> Measure:
    """A percentile of alpha, beta or gamma, as a multiple of `unit`."""
    return lambda runs, _: Percentile(runs.tuning[name][:, variable] / unit, percent)


def median_columns(name: str) -> list[str]:
    """The headings for the median of a constant, in each of up to five variables."""
    return [f"{name} {k}" for k in range(1, 6)]


def medians(
    lines: dict[str, str], units: dict[str, Any]
) -> tuple[dict[str, str], dict[str, Measure]]:
    """The printed medians of alpha, beta and gamma by column, and how to measure them."""
    figures, measures = {}, {}
    for name, line in lines.items():
        unit = np.broadcast_to(units.get(name, 1.0), len(line.split()))
        for k, text in enumerate(line.split()):
            column = median_columns(name)[k]
            figures[column], measures[column] = text, tuning(name, 50, k, unit[k])
    return figures, measures
