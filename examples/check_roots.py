"""Measure the accuracy and the error bars of the default search for a root.

Takes about two minutes on one core.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from _report import command_line, publish, table
from scipy.stats import norm

from sskw_opt import root_sskw

PAGE = "roots.md"
Sample = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def normal(mean: Callable[[np.ndarray], np.ndarray], sd: float) -> Sample:
    return lambda x, rng: mean(x) + rng.normal(0, sd, x.shape)


def share(chance: Callable[[np.ndarray], np.ndarray], target: float, trials: int = 1) -> Sample:
    return lambda x, rng: rng.binomial(trials, chance(x)) / trials - target


def market(x: np.ndarray) -> np.ndarray:
    """The excess demand for two goods at the prices x; it is zero at (2, 3)."""
    p, q = x[0] / 2, x[1] / 3
    return np.array([p**-1.2 * q**0.3 - p**0.5, q**-0.8 * p**0.2 - q**0.7])


# A function whose root lies in [-5, 5], the root, the slope there, and the noise's variance there.
LONG = {
    "A line": (normal(lambda x: 1 - x, 1), 1.0, 1.0, 1.0),
    "tanh, from its flat tail": (normal(lambda x: np.tanh(x - 1), 0.3), 1.0, 1.0, 0.09),
    "A 95% quantile, from indicators": (
        share(norm.cdf, 0.95),
        norm.ppf(0.95),
        norm.pdf(norm.ppf(0.95)),
        0.95 * 0.05,
    ),
    "A 99% quantile, from indicators": (
        share(norm.cdf, 0.99),
        norm.ppf(0.99),
        norm.pdf(norm.ppf(0.99)),
        0.99 * 0.01,
    ),
    "A line with lognormal noise": (
        lambda x, rng: x - 1 + rng.lognormal(0, 1, x.shape) - np.exp(0.5),
        1.0,
        1.0,
        np.e * (np.e - 1),
    ),
}
# A function, its root, and the arguments of the run.
SHORT: dict[str, tuple[Sample, Any, dict[str, Any]]] = {
    "Sample size for 90% power; 50 trials a value": (
        share(lambda n: norm.cdf(0.2 * np.sqrt(n / 2) - 1.96), 0.9, 50),
        525.4,
        {"bounds": (5, 50_000), "integrality": True, "maxfev": 40},
    ),
    "Dose with 25% toxicity; yes or no": (
        share(lambda x: x**3 / (x**3 + 60**3), 0.25),
        41.6,
        {"bounds": (1, 1000), "log_scale": True, "maxfev": 36},
    ),
    "Threshold of a three-choice task; yes or no": (
        share(lambda x: 1 / 3 + 0.64 * norm.cdf(x, 22, 4), 2 / 3),
        22.2,
        {"bounds": (0, 80), "maxfev": 60},
    ),
    "Arrival rate for a mean wait of 4; skewed noise": (
        lambda x, rng: rng.gamma(10, 0.1, x.shape) * x / (1 - x) - 4,
        0.8,
        {"bounds": (0.01, 0.999), "maxfev": 30},
    ),
    "A root with no slope, sinh(u) - u": (
        normal(lambda x: np.sinh(x - 1) - (x - 1), 0.1),
        1.0,
        {"bounds": (-4, 4), "maxfev": 100},
    ),
    "Two prices that clear a market": (
        normal(market, 0.05),
        [2.0, 3.0],
        {"bounds": [(0.2, 20)] * 2, "log_scale": True, "maxfev": 50},
    ),
    "Four saturating equations in a ring": (
        normal(lambda x: np.arctan(x - 1) + 0.4 * np.roll(np.arctan(x - 1), 1, axis=0), 0.1),
        1.0,
        {"bounds": [(-6, 4)] * 4, "maxfev": 100},
    ),
}


def solve(sample: Sample, root: Any, runs: int, **keywords: Any) -> tuple[np.ndarray, str, str]:
    """The runs' errors, how many succeeded, and how often x +- 1.96 x_se held the root."""
    results = [
        root_sskw(sample, args=(np.random.default_rng([1, s]),), vectorized=True, rng=s, **keywords)
        for s in range(runs)
    ]
    errors = np.abs([result.x - root for result in results])
    covered = errors <= [1.96 * result.x_se for result in results]
    return errors, f"{np.mean([r.success for r in results]):.0%}", f"{covered.mean():.0%}"


def long_runs(maxfev: int, runs: int) -> str:
    def row(name: str) -> list[str]:
        sample, root, slope, variance = LONG[name]
        errors, _, coverage = solve(sample, root, runs, bounds=(-5, 5), x0=[-4], maxfev=maxfev)
        return [name, f"{np.mean(errors**2) / (variance / slope**2 / maxfev):.1f}", coverage]

    header = [f"{maxfev:,} evaluations, {runs} runs", "MSE over that of the best gain", "Coverage"]
    return table(header, map(row, LONG))


def short_runs(runs: int) -> str:
    def row(name: str) -> list[object]:
        sample, root, keywords = SHORT[name]
        errors, success, coverage = solve(sample, root, runs, **keywords)
        quantiles = np.quantile(errors / root, [0.5, 0.9])
        return [name, keywords["maxfev"], *(f"{q:.1%}" for q in quantiles), success, coverage]

    header = [
        f"{runs} runs",
        "Evaluations",
        "Median error",
        "90th percentile",
        "Success",
        "Coverage",
    ]
    return table(header, map(row, SHORT))


def main() -> None:
    args = command_line(__doc__, PAGE)
    reports = {
        "short": short_runs(1 if args.smoke else 50),
        "long": long_runs(30, 1) if args.smoke else long_runs(2000, 100),
    }
    for name, report in reports.items():
        print(report, end="\n\n")
        if args.write_docs:
            publish(PAGE, name, report)


if __name__ == "__main__":
    main()
