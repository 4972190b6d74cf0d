"""Compare SSKWSampler with Optuna's TPE and GP samplers, on noisy objectives of 60 trials.

A study's regret is how far the true mean at its answer lies above the least there is. Optuna's
answer is `best_trial`, and ours `sampler.result(study)`. To tell what the trials contribute and
what the answer does, each is also measured with the other's kind of answer. Results are cached, so
a sampler runs once unless --rerun names it.

    pip install ".[optuna]" torch greenlet
    python examples/compare_samplers.py --rerun sskw --write-docs
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import optuna
from _report import Cache, command_line, installed, publish, table
from tqdm import tqdm

from sskw_opt.optuna import SSKWSampler

PAGE = "optuna.md"
TRIALS = 60
GP_SEEDS = 3  # that sampler is slow
SAMPLERS = {"sskw": SSKWSampler, "tpe": optuna.samplers.TPESampler, "gp": optuna.samplers.GPSampler}


def unit_cube(trial: Any, d: int) -> np.ndarray:
    return np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(d)])


def branin(trial: Any) -> float:
    x, y = trial.suggest_float("x", -5, 10), trial.suggest_float("y", 0, 15)
    valley = y - 5.1 / (4 * np.pi**2) * x**2 + 5 / np.pi * x - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * (np.cos(x) + 1)


def rosenbrock(trial: Any) -> float:
    x = 4 * unit_cube(trial, 3) - 2
    return np.log1p(np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def ackley(trial: Any) -> float:
    x = 10 * (unit_cube(trial, 4) - [0.3, 0.65, 0.4, 0.8])
    ripples = np.exp(np.mean(np.cos(2 * np.pi * x)))
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - ripples


def two_basins(trial: Any) -> float:
    x = unit_cube(trial, 3)
    narrow = np.exp(-15 * np.sum((x - [0.8, 0.25, 0.75]) ** 2))
    return 1 - max(narrow, 0.7 * np.exp(-5 * np.sum((x - [0.3, 0.6, 0.35]) ** 2)))


def ellipsoid(trial: Any) -> float:
    offsets = unit_cube(trial, 10) - np.linspace(0.1, 0.85, 10)
    return np.geomspace(0.2, 5, 10) @ offsets**2 + offsets.sum() ** 2 / 2


def slopes(trial: Any) -> float:
    """The minimum is in a corner."""
    return np.abs(unit_cube(trial, 6) - [0, 1, 1, 0, 1, 0]) ** 1.5 @ np.linspace(0.3, 1, 6)


def training(trial: Any) -> float:
    """The best rate depends on the batch, and a high one diverges."""
    batch = np.log2(trial.suggest_int("batch", 8, 512, log=True) / 64)
    rate = np.log10(trial.suggest_float("rate", 1e-6, 1, log=True) / 1e-3) - 0.2 * batch
    dropout = trial.suggest_float("dropout", 0, 0.8, step=0.05)
    kind = ["gelu", "relu", "tanh"].index(
        trial.suggest_categorical("kind", ["relu", "tanh", "gelu"])
    )
    loss = 0.1 * rate**2 + 0.02 * batch**2 + (dropout - 0.2) ** 2 + 0.06 * kind
    return 2.0 if rate > 1.5 else loss


def branches(trial: Any) -> float:
    """Each model has parameters of its own."""
    model = trial.suggest_categorical("model", ["linear", "forest", "kernel"])
    if model == "linear":
        return 0.25 + 0.02 * np.log10(trial.suggest_float("alpha", 1e-4, 100, log=True)) ** 2
    if model == "forest":
        return 0.1 + np.log(trial.suggest_int("depth", 1, 30) / 12) ** 2 / 8
    c = np.log10(trial.suggest_float("c", 1e-2, 1e4, log=True) / 30)
    gamma = np.log10(trial.suggest_float("gamma", 1e-5, 1, log=True) / 3e-3)
    return np.tanh(0.06 * (c + gamma) ** 2 + 0.03 * gamma**2)


OBJECTIVES: dict[str, tuple[Callable[[Any], float], float]] = {
    "Branin, 2": (branin, 2.0),
    "Log Rosenbrock, 3": (rosenbrock, 0.3),
    "Two basins, 3": (two_basins, 0.08),
    "Ackley, 4": (ackley, 0.7),
    "Corner, 6": (slopes, 0.15),
    "Ellipsoid, 10": (ellipsoid, 0.15),
    "Mixed, 4": (training, 0.05),
    "Conditional, 5": (branches, 0.04),
}
"""By name and number of parameters: a mean whose least value is 0, and the noise's deviation."""


def measure(sampler: str, name: str, seed: int, trials: int) -> list[float]:
    """The regrets of our answer and of the best trial, and the milliseconds for a trial."""
    mean, sd = OBJECTIVES[name]
    noise = np.random.default_rng(seed)
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed))
    start = time.process_time()
    study.optimize(lambda trial: mean(trial) + noise.normal(scale=sd), trials)
    taken = 1000 * (time.process_time() - start) / trials
    answers = SSKWSampler().result(study).params, study.best_params
    return [*(float(mean(optuna.trial.FixedTrial(each))) for each in answers), taken]


def summarise(names: list[str], results: dict[str, np.ndarray]) -> str:
    """Mean regrets over TPE's. The results have the shape (objectives, seeds, 3)."""
    columns = {
        "SSKW": ("sskw", 0),
        "SSKW, `best_trial`": ("sskw", 1),
        "TPE, our `result`": ("tpe", 0),
        "GP": ("gp", 1),
    }
    columns = {title: each for title, each in columns.items() if each[0] in results}
    theirs = results["tpe"][..., 1]
    scale = theirs.mean(1, keepdims=True)
    rows = [[name, f"{scale[i, 0]:.3g}"] for i, name in enumerate(names)]
    rows += [["**Mean**", ""], ["Milliseconds a trial", f"{results['tpe'][..., 2].mean():.0f}"]]
    for sampler, answer in columns.values():
        ours = results[sampler][..., answer] / scale
        ratios = ours.mean(1)
        variances = ours.var(1, ddof=1) / ours.shape[1]
        variances += ratios**2 * (theirs / scale).var(1, ddof=1) / theirs.shape[1]
        cells = [f"{r:.2f} ± {np.sqrt(v):.2f}" for r, v in zip(ratios, variances, strict=True)]
        cells.append(f"{ratios.mean():.2f} ± {np.sqrt(variances.sum()) / len(names):.2f}")
        cells.append(f"{results[sampler][..., 2].mean():.0f}")
        for row, cell in zip(rows, cells, strict=True):
            row.append(cell)
    return table(["Objective, parameters", "TPE's regret", *columns], rows)


def main() -> None:
    args = command_line(__doc__, PAGE, SAMPLERS, seeds=16)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names, seeds, trials = list(OBJECTIVES), args.seeds, TRIALS
    if args.smoke:
        names, seeds, trials = names[:1], 2, 12
    cache = Cache(None if args.smoke else "samplers")
    results = {}
    for sampler in dict.fromkeys([*args.only, "tpe"]):
        if sampler == "gp" and (args.smoke or not installed("torch")):
            continue
        runs = list(product(names, range(min(seeds, GP_SEEDS) if sampler == "gp" else seeds)))
        found = [
            cache.get(
                f"{sampler}/{name}/{seed}",
                partial(measure, sampler, name, seed, trials),
                fresh=sampler in args.rerun,
            )
            for name, seed in tqdm(runs, sampler, leave=False, disable=None)
        ]
        results[sampler] = np.reshape(found, (len(names), -1, 3))
    report = summarise(names, results)
    print(report)
    if args.write_docs:
        publish(PAGE, "samplers", report)


if __name__ == "__main__":
    main()
