"""Measure the default method under known constraints, noisy constraints and noisy gradients.

Takes about ten minutes on one core. The results of the peers are cached.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import staffing
from _constrained import PROBLEMS, Constrained
from _report import Cache, command_line, publish, table
from scipy.optimize import minimize
from scipy.stats import ortho_group

from sskw_opt import Observation, minimize_sskw
from sskw_opt.problems import rotated_quadratic

PAGE = "constraints.md"
NOISE = 0.03  # of the start's gap
AVERAGING = (1, 4, 10, 25, 60)  # values in each mean that COBYQA gets


def start_gap(problem: Constrained) -> float:
    return abs(problem.fun(np.array(problem.x0, float)) - problem.minimum)


def gap(problem: Constrained, maxfev: int, seed: int, averaging: int | None = None) -> float:
    """The gap left, over the start's; by the default method, or by COBYQA on means."""
    rng, unit = np.random.default_rng(seed), start_gap(problem)
    call = {"x0": problem.x0, "bounds": problem.bounds, "constraints": problem.constraints}

    def fun(x: np.ndarray) -> float:
        return problem.fun(x) + NOISE * unit * rng.normal() / np.sqrt(averaging or 1)

    if averaging is None:
        x = minimize_sskw(fun, maxfev=maxfev, rng=seed, **call).x
    else:
        x = minimize(fun, method="COBYQA", options={"maxfev": maxfev // averaging}, **call).x
    return abs(problem.fun(x) - problem.minimum) / unit  # COBYQA may end outside, and below


def known(names: Iterable[str], maxfev: int, runs: int, cache: Cache) -> str:
    rows, ratios = [], []
    for name in names:
        problem = PROBLEMS[name]

        def median(averaging: int | None, problem: Constrained = problem) -> float:
            return float(np.median([gap(problem, maxfev, seed, averaging) for seed in range(runs)]))

        own = median(None)
        peer, averaging = min(
            (cache.get(f"{name} {maxfev} {runs} {m}", lambda m=m: median(m)), m) for m in AVERAGING
        )
        ratios.append(own / peer)
        rows.append(
            [name, len(problem.x0), f"{own:.1e}", f"{peer:.1e} ({averaging})", f"{ratios[-1]:.2g}"]
        )
    rows.append(["Geometric mean", "", "", "", f"{np.exp(np.log(ratios).mean()):.2g}"])
    return table(
        [f"Median of {runs} runs", "Variables", "Default", "COBYQA (values a mean)", "Ratio"], rows
    )


@dataclass(frozen=True)
class Noisy:
    """A problem with noisy constraints: how it is observed, and the truth."""

    observe: Callable[[np.ndarray, np.random.Generator], Observation]
    fun: Callable[[np.ndarray], float]
    worst: Callable[[np.ndarray], float]
    minimum: float
    call: dict


def with_normal_noise(
    fun: Callable, limits: Callable, sd: float, minimum: float, **call: object
) -> Noisy:
    def observe(x: np.ndarray, rng: np.random.Generator) -> Observation:
        return Observation(rng.normal(fun(x), sd), constraints=rng.normal(limits(x), sd))

    return Noisy(observe, fun, lambda x: max(limits(x)), minimum, call)


def noisy_problems() -> dict[str, Noisy]:
    hs43, prices = PROBLEMS["HS43"], np.array([1.0, 2.0, 3.0])
    return {
        "A plane on a ball, 3 variables": with_normal_noise(
            np.sum, lambda x: [x @ x - 1], 0.1, -(3**0.5), bounds=[(-2, 2)] * 3
        ),
        "HS43, from outside, 4": with_normal_noise(
            hs43.fun, lambda x: np.negative(hs43.constraints[0].fun(x)), 1.0, -44, x0=[3] * 4
        ),
        "Service times, exponential noise, 3": Noisy(
            lambda x, rng: Observation(prices @ x, constraints=[rng.exponential(1 / x).sum() - 1]),
            prices.dot,
            lambda x: (1 / x).sum() - 1,
            np.sqrt(prices).sum() ** 2,
            {"bounds": [(0.5, 30)] * 3},
        ),
        "A 90% quantile, from indicators, 1": Noisy(
            lambda x, rng: Observation(x[0], constraints=[(rng.exponential() > x[0]) - 0.1]),
            np.sum,
            lambda x: np.exp(-x[0]) - 0.1,
            np.log(10),
            {"bounds": [(0, 10)]},
        ),
        "Staffing, 4 integers": Noisy(
            staffing.day,
            staffing.WAGES.dot,
            lambda x: staffing.late_share(x) - staffing.MOST_LATE,
            staffing.WAGES @ staffing.cheapest(),
            {"bounds": staffing.BOUNDS, "integrality": True},
        ),
    }


def noisy(problems: dict[str, Noisy], budgets: Iterable[int], runs: int) -> str:
    def cells(problem: Noisy, maxfev: int) -> list[str]:
        results = [
            minimize_sskw(
                problem.observe,
                args=(np.random.default_rng(seed),),
                maxfev=maxfev,
                rng=seed,
                **problem.call,
            )
            for seed in range(runs)
        ]
        feasible = sum(each.success and problem.worst(each.x) <= 0 for each in results)
        excess = np.median([problem.fun(each.x) - problem.minimum for each in results])
        return [f"{feasible} of {runs}", f"{excess / abs(problem.minimum):.2%}"]

    header = ["Problem", *(text for n in budgets for text in (f"Feasible at {n:,}", "Excess cost"))]
    rows = [
        [name, *(c for n in budgets for c in cells(each, n))] for name, each in problems.items()
    ]
    return table(header, rows)


def single_rows(maxfev: int, seed: int, d: int = 10) -> tuple[float, float, float]:
    """The excess loss of the default and of the exact fit to its rows; and its coverage."""
    rng = np.random.default_rng(seed)
    root = ortho_group.rvs(d, random_state=rng) * np.sqrt(np.geomspace(1, 100, d))
    truth, rows = rng.normal(size=d), []

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        a = root @ rng.normal(size=d)
        rows.append([*a, a @ truth + rng.normal()])
        residual = a @ x - rows[-1][-1]
        return residual**2 / 2, residual * a

    result = minimize_sskw(loss, x0=np.zeros(d), jac=True, maxfev=maxfev, rng=seed)
    exact = np.linalg.lstsq(np.array(rows)[:, :-1], np.array(rows)[:, -1], rcond=None)[0]
    own, best = (np.sum(((x - truth) @ root) ** 2) for x in (result.x, exact))
    return own, best, np.mean(np.abs(result.x - truth) <= 1.96 * result.x_se)


def least_squares(maxfev: int, runs: int) -> str:
    own, exact, covered = np.mean([single_rows(maxfev, seed) for seed in range(runs)], axis=0)
    header = ["Excess loss", "That of the exact fit", "Ratio", "Coverage of 1.96 x_se"]
    return table(header, [[f"{own:.2g}", f"{exact:.2g}", f"{own / exact:.1f}", f"{covered:.0%}"]])


def quadratics(numbers: Iterable[int], maxfev: int, runs: int, cache: Cache) -> str:
    def squared_error(number: int, method: str) -> float:
        errors = []
        for seed in range(runs):
            problem = rotated_quadratic(number).seeded(seed)
            x0 = np.random.default_rng(seed).uniform(*problem.bounds.T)
            x = minimize_sskw(
                problem, problem.bounds, x0, jac=problem.jac, method=method, maxfev=maxfev, rng=seed
            ).x
            errors.append(x @ x)
        return float(np.mean(errors))

    def row(number: int) -> list[object]:
        own = squared_error(number, "auto")
        peer = cache.get(f"ss-rm {number} {maxfev} {runs}", lambda: squared_error(number, "ss-rm"))
        return [f"Quadratic {number}", f"{own:.2g}", f"{peer:.2g}", f"{own / peer:.2g}"]

    return table([f"Mean of {runs} runs", "Default", '`"ss-rm"`', "Ratio"], map(row, numbers))


def main() -> None:
    args = command_line(__doc__, PAGE, ["known", "noisy", "least-squares", "quadratics"], seeds=20)
    cache, runs = Cache(None if args.smoke else "check_constraints"), args.seeds
    reports = {
        "known": lambda: known(PROBLEMS, 1000, max(runs // 4, 1), cache),
        "noisy": lambda: noisy(noisy_problems(), (200, 1000), runs),
        "least-squares": lambda: least_squares(5000, runs),
        "quadratics": lambda: quadratics(range(1, 6), 2000, runs, cache),
    }
    if args.smoke:
        reports = {
            "known": lambda: known(["HS35"], 80, 1, cache),
            "noisy": lambda: noisy(dict(list(noisy_problems().items())[1:2]), [30], 1),
            "least-squares": lambda: least_squares(60, 1),
            "quadratics": lambda: quadratics([1], 60, 1, cache),
        }
    for name in args.only:
        print(report := reports[name](), end="\n\n", flush=True)
        if args.write_docs:
            publish(PAGE, name, report)


if __name__ == "__main__":
    main()
