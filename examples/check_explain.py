"""Measure how well `explain` knows the truth: its coverages, importances, ranges and room.

Takes about three minutes on one core.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import _jobs
import numpy as np
from _report import DOCS, command_line, publish, table
from scipy.optimize import LinearConstraint, minimize, rosen
from scipy.special import expit
from scipy.stats import loguniform
from sklearn.datasets import load_digits
from sklearn.model_selection import RandomizedSearchCV
from sklearn.svm import SVC

import sskw_opt
from sskw_opt import Observation, Optimizer, least_squares_sskw, minimize_sskw

PAGE = "explain.md"
RUNS = 8
NOISE = 0.1
POINTS = 100  # at which each coverage is measured


@dataclass
class Job:
    """A mean on the unit box, in which the last variable has no effect."""

    d: int
    budget: int
    shape: Callable[[np.ndarray], Any] | None = None
    """Of the offset from the optimum, without the last variable."""
    noise: Callable[[Any, np.ndarray, np.random.Generator], Any] = lambda mean, z, rng: (
        mean + NOISE * rng.standard_normal(np.shape(mean))
    )
    keywords: dict[str, Any] = field(default_factory=dict)
    limit: str = ""
    """Whether the first two variables have a "known" or a "noisy" limit on their sum."""
    problem: Callable[[], Any] | None = None
    """In place of a shape and a noise."""


def bowl(z: np.ndarray) -> float:
    return np.linspace(1, 6, len(z)) @ z**2 + 2 * (z[0] + z[-1]) ** 2


def lopsided(z: np.ndarray) -> float:
    return (np.expm1(3 * z) - 3 * z).sum()


def decay(z: np.ndarray) -> np.ndarray:
    t = np.linspace(0, 3, 20)
    return (2 + 2 * z[0]) * np.exp(-(1 + z[1]) * t) + z[2] - 2 * np.exp(-t) + 0.05 * np.sin(9 * t)


def seeded(mean: float, z: np.ndarray, rng: np.random.Generator) -> float:
    return mean + rng.normal() + 0.3 * rng.standard_normal(len(z)) @ z


JOBS = {
    "Quadratic, few": Job(4, 40, bowl),
    "Quadratic": Job(4, 150, bowl),
    "Quadratic, many": Job(4, 3000, bowl),
    "Lopsided": Job(4, 1000, lopsided),
    "Kinked": Job(4, 1000, lambda z: np.maximum(3 * z, -z).sum()),
    "Rosenbrock's valley": Job(4, 1000, lambda z: rosen(1 + 2 * z) / 10),
    "Wins and losses": Job(3, 1000, lambda z: expit(bowl(z) - 1), lambda m, z, r: r.random() < m),
    "Skewed noise": Job(3, 600, lambda z: 0.3 + bowl(z), lambda m, z, r: m * r.exponential()),
    "Quantum circuit": Job(7, 1000, problem=_jobs.circuit),
    "PID controller": Job(4, 600, problem=_jobs.controller),
    "Six basins": Job(5, 150, problem=_jobs.basins),
    "Paired": Job(5, 1000, lopsided, seeded, {"paired": True}),
    "Paired, few": Job(4, 100, lopsided, seeded, {"paired": True}),
    "Open bounds": Job(4, 600, lopsided, keywords={"bounds": None, "x0": [0.0] * 4}),
    "Linear constraint": Job(4, 600, bowl, limit="known"),
    "Noisy constraint": Job(4, 600, bowl, limit="noisy"),
    "Least squares": Job(4, 300, decay),
    "ss-kw": Job(4, 2000, lopsided, keywords={"method": "ss-kw"}),
    "Data alone": Job(5, 80, lopsided, keywords={"data": None}),
    "15 variables": Job(15, 3000, lopsided),
    "60 variables": Job(60, 6000, bowl),
}


class Instance:
    """A job with one place for its optimum."""

    def __init__(self, job: Job, seed: int) -> None:
        self.job, self.seed = job, seed
        self.rng = np.random.default_rng([seed, job.d])
        self.best = self.rng.uniform(0.25, 0.75, job.d - 1)
        self.problem = job.problem and job.problem()
        self.row = np.r_[1.0, 1.0, np.zeros(job.d - 2)]
        self.most = self.best[:2].sum() - 0.2 if job.limit else np.inf

    def output(self, x: np.ndarray) -> Any:
        if not self.problem:
            return self.job.shape(x[:-1] - self.best)
        low, high = np.array(self.problem.bounds).T
        return self.problem.mean(low + x[:-1] * (high - low))

    def mean(self, x: np.ndarray) -> float:
        output = self.output(x)
        return output @ output / 2 if np.ndim(output) else float(output)

    def sample(self, x: np.ndarray, seed: int | None = None) -> Any:
        rng = self.rng if seed is None else np.random.default_rng(seed)
        if self.problem:
            low, high = np.array(self.problem.bounds).T
            return self.problem.sample(low + x[:-1] * (high - low), rng)
        value = 1.0 * self.job.noise(self.output(x), x[:-1] - self.best, rng)
        if self.job.limit == "noisy":
            return Observation(value, constraints=[self.row @ x - self.most + rng.normal(0, 0.05)])
        return value

    def run(self) -> Any:
        job = self.job
        keywords = {"bounds": [(0, 1)] * job.d, "maxfev": job.budget, "rng": self.seed}
        keywords |= job.keywords
        if job.limit == "known":
            keywords["constraints"] = LinearConstraint(self.row, ub=self.most)
        if "data" in keywords:
            points = self.rng.random((job.budget, job.d))
            keywords["data"] = points, [self.sample(x) for x in points]
            return Optimizer(**keywords).result()
        return (least_squares_sskw if job.shape is decay else minimize_sskw)(
            self.sample, **keywords
        )

    def regret(self, x: np.ndarray) -> float:
        """Over the end of a descent from x, which stays within its basin."""
        if not (self.problem or self.job.limit or self.job.shape is decay):
            return self.mean(x) - self.mean(np.append(self.best, 0))
        limits = [LinearConstraint(self.row, ub=max(self.most, self.row @ x))] * bool(
            self.job.limit
        )
        bounds = np.clip(np.column_stack([x - 0.15, x + 0.15]), 0, 1)
        descent = minimize(
            self.mean, x, method="SLSQP", bounds=bounds, constraints=limits, tol=1e-12
        )
        return self.mean(x) - descent.fun

    def measure(self, result: Any, report: Any) -> dict[str, float]:
        rng = np.random.default_rng(self.seed)
        d, x = self.job.d, result.x
        truth = partial(np.apply_along_axis, self.mean, 1)
        box = rng.random((POINTS, d))
        near = x + (box - 0.5) * 0.1
        near = near if "bounds" in self.job.keywords else np.clip(near, 0, 1)
        figures = {}
        for name, points in {"near": near, "box": box}.items():
            mean, se = report.predict(points)
            figures[name] = np.mean(np.abs(mean - truth(points)) <= 1.96 * se)
        loss = np.quantile(truth(near), 0.9) - truth(near).min()
        ranges = report.ranges(loss)
        ends = [np.where(np.arange(d) == j, end, x) for j in range(d) for end in ranges[f"x{j}"]]
        return figures | {
            "ranges": np.mean(truth(ends) - self.mean(x) <= 1.5 * loss),
            "idle": report.importance[f"x{d - 1}"],
            "room": report.room,
            "regret": self.regret(x),
        }


def row_of(name: str, job: Job, runs: list[dict[str, float]]) -> list[str]:
    figures = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    told = figures["idle"][~np.isnan(figures["idle"])]
    idle = f"{told.max():.1%}" if len(told) else ""
    if len(told) < len(runs):
        idle += f" ({len(runs) - len(told)} untold)"
    covered = [f"{figures[key].mean():.0%}" for key in ("near", "box", "ranges")]
    room = figures["room"].mean() / figures["regret"].mean()
    return [name, f"{job.d}", f"{job.budget:,}", *covered, idle.strip(), f"{room:.2f}"]


HEADER = ["Job", "Variables", "Evaluations", "Near", "Box", "Ranges", "Idle", "Room"]


def figures_of(name: str, job: Job, runs: int) -> list[str]:
    measured = []
    for seed in range(runs):
        instance = Instance(job, seed)
        result = instance.run()
        measured.append(instance.measure(result, sskw_opt.explain(result)))
    return row_of(name, job, measured)


def choices_kept(runs: int) -> str:
    """Of six categories, three lie within the loss, and three beyond it."""
    effects = dict(zip("abcdef", [0.0, 0.03, 0.08, 0.3, 0.6, 1.2], strict=True))

    def kept(seed: int) -> list[bool]:
        rng = np.random.default_rng(seed)
        result = minimize_sskw(
            lambda p: effects[p["kind"]] + 4 * (p["dose"] - 0.3) ** 2 + rng.normal(0, NOISE),
            {"kind": rng.permutation(list(effects)).tolist(), "dose": (0, 1)},
            maxfev=60,
            rng=seed,
        )
        left = sskw_opt.explain(result).ranges(0.1)["kind"]
        return [each in left for each in effects]

    good, bad = np.mean([kept(seed) for seed in range(runs)], 0).reshape(2, 3).mean(1)
    return (
        f"In {runs} runs of 60 evaluations with six categories, `ranges` kept {good:.0%} of the "
        f"choices that were within the loss, and {bad:.0%} of the others."
    )


def searches(runs: int) -> str:
    """The truth is the mean score on the same splits. `cache_size` has no effect."""
    X, y = (each[:200] for each in load_digits(return_X_y=True))
    space = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-6, 1e-1), "cache_size": [50, 200]}
    fresh = RandomizedSearchCV(SVC(), space, n_iter=5 * runs, cv=3, random_state=0).fit(X, y)
    covered, idle = [], []
    for seed in range(runs):
        search = sskw_opt.SSKWSearchCV(SVC(), space, n_iter=30, cv=3, random_state=seed)
        report = sskw_opt.explain(search.fit(X, y))
        mean, se = report.predict(fresh.cv_results_["params"])
        covered.append(np.abs(mean - fresh.cv_results_["mean_test_score"]) <= 1.96 * se)
        idle.append(report.importance["cache_size"])
    return (
        f"In {runs} searches of 30 support vector machines, `predict` covered the scores of "
        f"{np.mean(covered):.0%} of random candidates, and the idle parameter got at most "
        f"{np.fmax.reduce(idle):.1%} ({np.isnan(idle).sum()} untold)."
    )


def draw() -> None:
    """The report and the picture of the manual's page, from that page's own first snippet."""
    snippet = (DOCS / PAGE).read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]
    names: dict[str, Any] = {}
    exec(snippet, names)
    publish(PAGE, "report", f"```text\n{names['report']}\n```")
    axes = sskw_opt.plots.plot_objective(names["report"])
    axes[0].figure.savefig(DOCS / "explain.png", dpi=80)


def main() -> None:
    args = command_line(__doc__, PAGE)
    jobs = {"Smoke": Job(3, 20, bowl, keywords={"data": None})} if args.smoke else JOBS
    runs = 1 if args.smoke else RUNS
    rows = [figures_of(name, job, runs) for name, job in jobs.items()]
    print(report := "\n\n".join([table(HEADER, rows), choices_kept(2 * runs), searches(runs)]))
    if args.write_docs:
        publish(PAGE, "coverage", report)
        draw()


if __name__ == "__main__":
    main()
