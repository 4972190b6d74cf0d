"""Compare the default method with other libraries on jobs and simulations, at equal budgets.

The measure is the regret: how far the true mean at the answer lies above the optimum. Results are
cached, so a solver runs once unless --rerun names it.

    pip install ".[peers]"
    python examples/compare_peers.py --rerun sskw --write-docs
"""

import argparse
import logging
import warnings
from functools import partial

import numpy as np
from _jobs import JOBS
from _peers import PEERS
from _report import DOCS, Cache, command_line, installed, publish, table
from tqdm import tqdm

from sskw_opt import minimize_sskw, problems
from sskw_opt.benchmark import replicate
from sskw_opt.problems import Problem

PAGE = "benchmarks.md"
OURS = "sskw"
LABELS = {OURS: "sskw_opt"} | {name: peer.label for name, peer in PEERS.items()}
BUDGETS = (200, 2000)
BEST = "The best peer of each problem"
PLOT_LIMIT, RESAMPLES = 1e4, 1000
Suite = dict[Problem, str]
"""Each problem with its kind."""
Regrets = dict[str, np.ndarray]
"""By solver, of shape (problems, seeds); NaN where it was not run."""


def off_centre(problem: Problem) -> Problem:
    """Shift a box whose middle is the optimum, or any solver that tries the middle would win."""
    shift = 0.17 * np.ptp(problem.bounds, axis=1) * (-1) ** np.arange(problem.dimension)
    bounds = problem.bounds + shift[:, None]
    return Problem(problem.sample, bounds, problem.x_opt, mean=problem.mean, name=problem.name)


def with_mean(problem: Problem, draws: int) -> Problem:
    """Stand in for a simulation's unknown mean: an average over one fixed set of draws."""

    def average(point: np.ndarray) -> float:
        return problem.sample(np.tile(point, (draws, 1)), np.random.default_rng(0)).mean()

    mean = partial(np.apply_along_axis, average, -1)
    return Problem(problem.sample, problem.bounds, problem.x_opt, mean=mean, name=problem.name)


def make_problems() -> Suite:
    jobs = [*(make() for make in JOBS), off_centre(problems.rotated_quadratic(4))]
    simulations = [
        problems.newsvendor(),
        problems.airline_seats(),
        with_mean(problems.ambulance_bases(), draws=2000),
        with_mean(problems.multiechelon_inventory(), draws=300),
    ]
    kinds = {"jobs": jobs, "simulations": simulations}
    return {problem: kind for kind, members in kinds.items() for problem in members}


def units(problem: Problem) -> dict[str, float]:
    """What the peers are told about the size of the objective and of its noise."""
    rng = np.random.default_rng(0)
    anywhere = rng.uniform(*problem.bounds.T, size=(100, problem.dimension))
    return {
        "spread": np.subtract(*np.percentile(problem.sample(anywhere, rng), [84, 16])) / 2,
        "noise": problem.sample(np.tile(problem.x_opt, (100, 1)), rng).std(),
    }


def default_method(fun, bounds, x0, *, rng, maxfev):
    """Passed as an outside solver, so that like the peers it is scored only at its end."""
    return minimize_sskw(fun, bounds, x0, rng=rng, maxfev=maxfev, vectorized=True)


def run(solver: str, problem: Problem, budget: int, seeds: int) -> list[float]:
    if solver != OURS and problem.dimension > PEERS[solver].most_variables:
        return [np.nan] * seeds
    method, options = (default_method, {}) if solver == OURS else (PEERS[solver], units(problem))
    runs = replicate(problem, method, n_replications=seeds, maxfev=budget, options=options, rng=0)
    return (runs.fun - problem.f_opt).tolist()


def collect(
    suite: Suite, budget: int, seeds: int, args: argparse.Namespace, cache: Cache
) -> Regrets:
    regrets = {}
    for solver in args.only:
        keys = [f"{solver}/{problem.name}/{budget}/{seeds}" for problem in suite]
        fresh, peer = solver in args.rerun, PEERS.get(solver)
        if peer and budget > peer.largest_budget:
            continue
        if peer and (fresh or not all(key in cache for key in keys)) and not installed(peer.module):
            continue
        bar = tqdm(suite, desc=f"{solver}, {budget}", leave=False, disable=None)
        regrets[solver] = np.array(
            [
                cache.get(key, partial(run, solver, problem, budget, seeds), fresh=fresh)
                for key, problem in zip(keys, bar, strict=True)
            ]
        )
    return regrets


def resampled(regrets: np.ndarray, seed: int) -> np.ndarray:
    """Median regrets of shape (1 + RESAMPLES, problems): as measured, then from the bootstrap."""
    count, seeds = regrets.shape
    draws = np.random.default_rng(seed).integers(seeds, size=(RESAMPLES, count, seeds))
    return np.vstack([median(regrets), median(regrets[np.arange(count)[:, None], draws])])


def ratios(regrets: Regrets) -> Regrets:
    """Each peer's resampled medians over ours, and under BEST the least for each problem."""
    medians = {name: resampled(each, seed) for seed, (name, each) in enumerate(regrets.items())}
    ours = medians.pop(OURS)
    if medians:
        medians[BEST] = np.fmin.reduce(list(medians.values()))
    return {name: each / ours for name, each in medians.items()}


def typical(quotients: np.ndarray) -> str:
    """The median over problems, with a bootstrap 90% interval."""
    measured, *others = np.nanmedian(quotients, axis=1)
    low, high = np.percentile(others, [5, 95])
    return f"{short(measured)} ({short(low)} to {short(high)})"


def median(regrets: np.ndarray) -> np.ndarray:
    """Over the seeds. A regret that was estimated can fall below zero; its size is then used."""
    return np.median(np.abs(regrets), axis=-1)


def short(value: float) -> str:
    return "" if np.isnan(value) else f"{float(f'{value:.2g}'):,g}"


def summarise(suite: Suite, regrets: Regrets) -> str:
    """Median regrets with the best of each row in bold, the peers' ratios, and our losses."""
    medians = np.column_stack([median(values) for values in regrets.values()])
    rows = [
        [problem.name, problem.dimension]
        + [f"**{short(value)}**" if value == np.nanmin(row) else short(value) for value in row]
        for problem, row in zip(suite, medians, strict=True)
    ]
    report = table(["Problem", "Variables", *(LABELS[solver] for solver in regrets)], rows)
    if OURS not in regrets or len(regrets) == 1:
        return report
    kinds = np.array(list(suite.values()))
    rows = [
        [LABELS.get(name, name), *(typical(each[:, kinds == kind]) for kind in np.unique(kinds))]
        for name, each in ratios(regrets).items()
    ]
    by_kind = table(["Regret over ours", *(f"On the {kind}" for kind in np.unique(kinds))], rows)
    winners = np.array(list(regrets))[np.nanargmin(medians, axis=1)]
    losses = [f"{p.name} ({LABELS[w]})" for p, w in zip(suite, winners, strict=True) if w != OURS]
    return f"{report}\n\n{by_kind}\n\nA peer is ahead on: {', '.join(losses) or 'none'}."


def plot(suite: Suite, results: dict[int, Regrets]) -> None:
    """Each peer's median regret as a multiple of the default method's, one panel a budget."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True, squeeze=False)[0]
    for panel, (budget, regrets) in zip(panels, results.items(), strict=True):
        quotients = ratios(regrets)
        for number, (solver, marker) in enumerate(zip(PEERS, "os<^vDP", strict=True)):
            if solver in regrets:
                measured, *others = np.minimum(quotients[solver], PLOT_LIMIT)
                heights = np.arange(len(suite)) + 0.11 * (number - 3)
                panel.hlines(heights, *np.percentile(others, [5, 95], axis=0), f"C{number}", lw=1)
                panel.semilogx(measured, heights, f"C{number}{marker}", ms=4, label=LABELS[solver])
        panel.axvline(1, color="black", linewidth=1)
        panel.set_title(f"{budget:,} evaluations")
        panel.set_yticks(np.arange(len(suite)) + 0.5, minor=True)
        panel.grid(axis="y", which="minor", alpha=0.25)
    panels[0].set_yticks(range(len(suite)), [problem.name for problem in suite])
    panels[0].invert_yaxis()
    figure.supxlabel(
        f"Peer's median regret / sskw_opt's, capped at {PLOT_LIMIT:,.0f}, with 90% bootstrap "
        "intervals. Left of the line, the peer wins.",
        fontsize="medium",
    )
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    figure.savefig(DOCS / "peers.png", dpi=100)


def main() -> None:
    args = command_line(__doc__, PAGE, LABELS, seeds=8)
    if args.write_docs and OURS not in args.only:
        raise SystemExit(f"--write-docs plots ratios to {OURS}; add it to --only.")

    warnings.simplefilter("ignore")  # the peers talk a lot
    logging.disable(logging.WARNING)
    if args.smoke:
        suite, budgets, seeds = {JOBS[1](): "jobs"}, (30,), 1
    else:
        suite, budgets, seeds = make_problems(), BUDGETS, args.seeds
    cache = Cache(None if args.smoke else "compare_peers")
    results = {budget: collect(suite, budget, seeds, args, cache) for budget in budgets}
    report = "\n\n".join(
        f"Median regret after {budget:,} evaluations:\n\n{summarise(suite, regrets)}"
        for budget, regrets in results.items()
        if regrets
    )
    print(report)
    if args.write_docs:
        publish(PAGE, "peers", report)
        plot(suite, results)


if __name__ == "__main__":
    main()
