"""Measure what the library itself costs in time and memory, beside pycma and noisyopt.

The objective takes a few microseconds, so nearly all the time is the optimiser's. Each case runs in
a fresh process, where a solver and its peer take turns. Every figure is a ratio within this one
run, or a size.

    pip install ".[peers]"
    OMP_NUM_THREADS=1 python examples/overhead.py --write-docs
"""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
from _peers import Job, cma_es, spsa
from _report import command_line, installed, publish, table

from sskw_opt import minimize_sskw

PAGE = "benchmarks.md"
SECONDS = 2.5
Row = tuple[str, str]
Budget = int | tuple[int, ...]  # for all the solvers, or for each
Costs = Callable[..., list["Cost"]]


class Bowl:
    """A noisy quadratic on the unit box, with curvatures that span a factor of ten."""

    def __init__(self, dimension: int) -> None:
        self.rng = np.random.default_rng(0)
        self.centre = self.rng.uniform(0.2, 0.8, dimension)
        self.weights = np.geomspace(3, 30, dimension) / dimension
        self.calls = 0

    def mean(self, x: np.ndarray) -> float:
        return float(self.weights @ (x - self.centre) ** 2)

    def __call__(self, x: np.ndarray) -> float:
        self.calls += 1
        return self.mean(x) + 0.01 * self.rng.standard_normal()


def ours(job: Job, method: str) -> np.ndarray:
    return minimize_sskw(job.fun, job.box, job.x0, method=method, maxfev=job.maxfev, rng=job.seed).x


TUNED_SPSA = {f"noisyopt {gain}": partial(spsa, gain=gain) for gain in (0.1, 1.0, 10.0, 100.0)}
SOLVERS = {
    "auto": partial(ours, method="auto"),
    "ss-spsa": partial(ours, method="ss-spsa"),
    "cma": cma_es,
    **TUNED_SPSA,
}


@dataclass(frozen=True, order=True)
class Cost:
    microseconds: float
    """Of processor time for each evaluation."""
    megabytes: float
    """The most that the process held, the interpreter and its imports included."""
    regret: float


def peak_megabytes() -> float:
    if sys.platform == "win32":
        return np.nan
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def run_once(solver: str, dimension: int, budget: int) -> Cost:
    bowl = Bowl(dimension)
    start = time.process_time()
    x = SOLVERS[solver](Job(bowl, np.full(dimension, 0.25), budget, seed=0))
    return Cost(1e6 * (time.process_time() - start) / bowl.calls, peak_megabytes(), bowl.mean(x))


def measure(dimension: int, budget: Budget, *solvers: str, seconds: float = 0.0) -> list[Cost]:
    """Each solver's fastest run, of as many as begin within `seconds`.

    They take turns, so that a change in the machine's speed falls on all of them.
    """
    for solver in solvers:
        run_once(solver, 2, 12)  # does the imports
    runs = list(zip(solvers, np.broadcast_to(budget, len(solvers)).tolist(), strict=True))
    turns, end = [], time.process_time() + seconds
    while not turns or time.process_time() < end:
        turns.append([run_once(solver, dimension, each) for solver, each in runs])
    return [min(costs) for costs in zip(*turns, strict=True)]


def measure_apart(dimension: int, budget: Budget, *solvers: str) -> list[Cost]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, dimension, budget, *solvers, seconds=SECONDS).result()


def time_ratio(top: Cost, bottom: Cost) -> str:
    return f"{top.microseconds / bottom.microseconds:.2f}"


def against_peers(costs: Costs, sizes: list[int], budgets: list[int]) -> str:
    """The default's whole time at each budget, and its time for each evaluation over pycma's."""
    rows = []
    for d in sizes:
        *ours, peer = costs(d, (*budgets, budgets[-1]), *["auto"] * len(budgets), "cma")
        seconds = [cost.microseconds * n / 1e6 for cost, n in zip(ours, budgets, strict=True)]
        cells = [f"{s:.2f} s ({time_ratio(c, peer)})" for s, c in zip(seconds, ours, strict=True)]
        rows.append([d, *cells])
    return table(["Variables", *(f"{budget:,} evaluations" for budget in budgets)], rows)


def published(costs: Costs, sizes: list[int], budget: int) -> Iterator[Row]:
    for d in sizes:
        pair = costs(d, budget, "ss-spsa", "noisyopt 0.1")
        yield f"Time of ss-spsa over noisyopt's SPSA, {d} variables", time_ratio(*pair)


def long_runs(costs: Costs, sizes: list[int], budget: int) -> Iterator[Row]:
    for d in sizes:
        (cost,) = costs(d, budget, "auto")
        yield f"Memory, {d} variables and {budget:,} evaluations", f"{cost.megabytes:.0f} MB"


def many_variables(costs: Costs, d: int, budget: int) -> Iterator[Row]:
    (large,), (half,) = costs(d, budget, "auto"), costs(d // 2, budget, "auto")
    case = f"{d:,} variables and {budget:,} evaluations"
    yield f"Memory, {case}", f"{large.megabytes:.0f} MB"
    yield f"Time there, over that at {d // 2} variables", time_ratio(large, half)
    if installed("noisyopt"):
        best = min(cost.regret for cost in costs(d, budget, *TUNED_SPSA))
        yield (
            "Regret there, over noisyopt's at the best of four gains",
            f"{large.regret / best:.2g}",
        )


def main() -> None:
    args = command_line(__doc__, PAGE)
    if args.smoke:
        costs, sizes, budgets, large = measure, [2], [20], (120, 1000)
    else:
        costs, sizes, large = measure_apart, [5, 20, 100], (1000, 100_000)
        budgets = [100, 400, 1000, 2000, 6000]
    rows = [
        *(published(costs, sizes, budgets[-1]) if installed("noisyopt") else ()),
        *long_runs(costs, sizes[:2], 10 * budgets[-1]),
        *many_variables(costs, *large),
    ]
    reports = {"overhead": table(["Measure", "Result"], rows)}
    if installed("cma"):
        reports["budgets"] = against_peers(costs, sizes, budgets)
    for name, report in reports.items():
        print(report, end="\n\n")
        if args.write_docs:
            publish(PAGE, name, report)


if __name__ == "__main__":
    main()
