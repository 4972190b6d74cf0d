"""Measure least_squares_sskw beside DFO-LS, the summed squares and the statistical limit.

Takes about five minutes on one core. The results of the peers are cached.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from _report import Cache, command_line, installed, publish, table
from scipy.optimize import least_squares
from scipy.special import expit

from sskw_opt import least_squares_sskw, minimize_sskw

PAGE = "least-squares.md"
Rng = np.random.Generator


@dataclass(frozen=True)
class Model:
    """Outputs on the unit box: their means, and noise around given means."""

    name: str
    size: int
    budget: int
    mean: Callable[[np.ndarray], np.ndarray]
    noisy: Callable[[np.ndarray, Rng], np.ndarray]


def dose_response(x: np.ndarray) -> np.ndarray:
    doses = np.linspace(-3, 3, 10)
    return 0.3 * x[0] + (0.4 + 0.3 * x[1]) * expit((0.5 + 3 * x[2]) * (doses - 4 * x[3] + 2))


def predators(x: np.ndarray) -> np.ndarray:
    prey, hunters, counts = 1.0, 0.2 + x[4], []
    for _ in range(15):
        prey *= np.exp((0.2 + 0.6 * x[0]) * (1 - prey / (1 + 3 * x[1])) - 0.6 * x[2] * hunters)
        hunters *= np.exp(0.3 * prey - 0.1 - 0.4 * x[3])
        counts += [prey, hunters]
    return 100 * np.array(counts) + 1


def spectrum(x: np.ndarray) -> np.ndarray:
    channels = np.linspace(0, 1, 60)[:, None]
    places = np.array([0.15, 0.4, 0.65]) + 0.2 * x[:3]
    return 20 + np.exp(-(((channels - places) / (0.04 + 0.08 * x[3:6])) ** 2)) @ (50 + 300 * x[6:])


def rivers(x: np.ndarray) -> np.ndarray:
    mixing = np.random.default_rng(0).gamma(0.2, 1, (50, len(x))) + np.eye(50, len(x))
    return np.sqrt(mixing @ (0.2 + x))


def counted(mean: np.ndarray, rng: Rng) -> np.ndarray:
    return rng.poisson(mean).astype(float)


def gauged(mean: np.ndarray, rng: Rng) -> np.ndarray:
    """With an error of 2% that all gauges share, beside their own."""
    return mean * (1 + 0.02 * rng.normal() + 0.01 * rng.normal(size=len(mean)))


MODELS = [
    Model("Dose and response", 4, 100, dose_response, lambda p, rng: rng.binomial(200, p) / 200),
    Model("Predators and prey", 5, 1000, predators, counted),
    Model("Three spectral peaks", 9, 500, spectrum, counted),
    Model("River gauges", 30, 1500, rivers, gauged),
]


class Calibration:
    """One draw of the data and the start. Residuals are in units of one run's noise."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model = model
        self.rng = np.random.default_rng(seed)
        truth = self.rng.uniform(0.3, 0.7, model.size)
        self.x0 = self.rng.uniform(0.15, 0.85, model.size)
        runs = np.array([model.noisy(model.mean(truth), self.rng) for _ in range(300)])
        self.data = runs[:50].mean(0)
        self.unit = runs.std(0)
        self.best = least_squares(self.mean, truth, bounds=(0, 1), xtol=1e-12)
        # One Gauss-Newton step with the true Jacobian, and the whole budget spent at the optimum.
        in_range = runs / self.unit @ np.linalg.qr(self.best.jac)[0]
        self.limit = in_range.var(0).sum() / model.budget

    def mean(self, x: np.ndarray) -> np.ndarray:
        return (self.model.mean(x) - self.data) / self.unit

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (
            self.model.noisy(self.model.mean(np.clip(x, 0, 1)), self.rng) - self.data
        ) / self.unit

    def regret(self, x: np.ndarray) -> float:
        """Over the limit."""
        return float((np.sum(self.mean(x) ** 2) - 2 * self.best.cost) / self.limit)


def summed(job: Calibration, seed: int) -> np.ndarray:
    box = [(0, 1)] * len(job.x0)
    return minimize_sskw(
        lambda x: np.sum(job(x) ** 2), box, job.x0, maxfev=job.model.budget, rng=seed
    ).x


def dfols_search(job: Calibration, seed: int) -> np.ndarray:
    """With its switch for noise, on means of a few runs."""
    import dfols

    np.random.seed(seed)  # noqa: NPY002
    size, budget = job.model.size, job.model.budget
    return dfols.solve(
        job,
        job.x0,
        bounds=(np.zeros(size), np.ones(size)),
        maxfun=budget,
        rhobeg=0.1,
        objfun_has_noise=True,
        nsamples=lambda *_: max(2, budget // (25 * size)),
        do_logging=False,
    ).x


def row(model: Model, runs: int, peers: dict[str, Callable], cache: Cache) -> list[object]:
    def typical(regrets: list[float]) -> str:
        return f"{float(f'{np.exp(np.log(regrets).mean()):.2g}'):g}"

    regrets, covered = [], []
    for seed in range(runs):
        job = Calibration(model, seed)
        box = [(0, 1)] * model.size
        result = least_squares_sskw(job, box, job.x0, maxfev=model.budget, rng=seed)
        regrets.append(job.regret(result.x))
        covered.append(np.abs(result.x - job.best.x) <= 1.96 * result.x_se)
    cells = [model.name, model.size, model.budget, typical(regrets), f"{np.mean(covered):.0%}"]
    for name, peer in peers.items():

        def theirs(peer: Callable = peer) -> list[float]:
            jobs = [Calibration(model, seed) for seed in range(runs)]
            return [job.regret(peer(job, seed)) for seed, job in enumerate(jobs)]

        cells.append(typical(cache.get(f"{name} {model.name} {runs}", theirs)))
    return cells


def main() -> None:
    args = command_line(__doc__, PAGE)
    models, runs = (MODELS[:1], 1) if args.smoke else (MODELS, 8)
    peers = {"Summed squares": summed} | ({"DFO-LS": dfols_search} if installed("dfols") else {})
    cache = Cache(None if args.smoke else "least_squares")
    header = [f"Geometric mean of {runs} runs", "Variables", "Budget", "Ours", "Coverage", *peers]
    report = table(header, [row(model, runs, peers, cache) for model in models])
    print(report)
    if args.write_docs:
        publish(PAGE, "limit", report)


if __name__ == "__main__":
    main()
