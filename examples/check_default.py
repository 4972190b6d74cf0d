"""Measure how often the default method's error bars cover the truth.

Takes about five minutes on one core.
"""

from collections.abc import Callable

import numpy as np
from _report import command_line, publish, table
from scipy.optimize import rosen
from scipy.special import expit
from scipy.stats import ortho_group

from sskw_opt import minimize_sskw

PAGE = "default-method.md"
NOISE = 0.1
SIZES = [(2, 100, 30), (3, 2000, 30), (40, 4000, 10)]  # variables, evaluations, runs


def walled(z: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The bowl's own minimum lies beyond the plane sum(z) = 0, behind which evaluations fail."""
    return np.where(z.sum(0) > 0, np.nan, 3 * ((z - 0.2 / np.sqrt(len(z))) ** 2).sum(0))


# Means as functions of the offset z from the optimum, shaped (d, S), and of w, which is z rotated.
SHAPES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "Quadratic": lambda z, w: np.linspace(1, 4, len(w)) @ w**2,
    "Coupled, condition 100": lambda z, w: np.geomspace(0.3, 30, len(w)) @ w**2,
    "Nearly quadratic": lambda z, w: (2 * z**2 + 0.2 * z**3 + 0.2 * z**4).sum(0),
    "Lopsided": lambda z, w: (np.expm1(3 * z) - 3 * z).sum(0),
    "Kinked": lambda z, w: np.maximum(3 * z, -z).sum(0),
    "Kinked, ten times the noise": lambda z, w: np.maximum(0.3 * z, -0.1 * z).sum(0),
    "Kinks across the axes": lambda z, w: 3 * (z.mean(0) - z.min(0)) + 2 * z.mean(0) ** 2,
    "Rosenbrock's bent valley": lambda z, w: rosen(1 + 2 * z) / 10,
    "Against a failing region": walled,
    "Wins and losses": lambda z, w: expit((w**2).sum(0)),
}


def covers(shape: str, d: int, maxfev: int, seed: int) -> tuple[float, bool]:
    """The share of one run's intervals for x that hold the truth, and whether that for fun does."""
    rng = np.random.default_rng([seed, d])
    best, rotation = rng.uniform(0.25, 0.75, (d, 1)), ortho_group.rvs(d, random_state=rng)

    def mean(x: np.ndarray) -> np.ndarray:
        return SHAPES[shape](x - best, rotation @ (x - best))

    def sample(x: np.ndarray) -> np.ndarray:
        if shape == "Wins and losses":
            return rng.random(x.shape[1]) < mean(x)
        return mean(x) + rng.normal(0, NOISE, x.shape[1])

    result = minimize_sskw(sample, [(0, 1)] * d, maxfev=maxfev, vectorized=True, rng=seed)
    x_covered = np.abs(result.x - best[:, 0]) <= 1.96 * result.x_se
    return x_covered.mean(), abs(result.fun - mean(result.x[:, None])[0]) <= 1.96 * result.fun_se


def coverage(sizes: list[tuple[int, int, int]]) -> str:
    def cell(shape: str, d: int, maxfev: int, runs: int) -> str:
        x, fun = np.mean([covers(shape, d, maxfev, seed) for seed in range(runs)], axis=0)
        return f"{x:.0%} / {fun:.0%}"

    header = [f"{d} variables, {n:,} evaluations, {runs} runs" for d, n, runs in sizes]
    rows = [[shape, *(cell(shape, *size) for size in sizes)] for shape in SHAPES]
    return table(["Coverage of x / fun", *header], rows)


def main() -> None:
    args = command_line(__doc__, PAGE)
    report = coverage([(2, 12, 1)] if args.smoke else SIZES)
    print(report)
    if args.write_docs:
        publish(PAGE, "coverage", report)


if __name__ == "__main__":
    main()
