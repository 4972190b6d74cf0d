"""Other libraries' optimisers, with fair settings, as solvers for `sskw_opt.benchmark`.

Each works in the unit box from the given start, with first steps sized to the box and its switch
for noise turned on. Those that depend on the units of the objective are told them for free.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

FIRST_STEP = 0.25


@dataclass(frozen=True)
class Job:
    """A problem in the unit box."""

    fun: Callable[[np.ndarray], float]
    x0: np.ndarray
    maxfev: int
    seed: int
    spread: float = 1.0
    """A robust standard deviation of the objective over the box."""
    noise: float = 1.0
    """The standard deviation of the noise at the optimum."""

    @property
    def box(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * len(self.x0)


def cma_es(job: Job, step: float = FIRST_STEP, **options: int) -> np.ndarray:
    """The answer is the distribution's mean, which under noise beats the best point seen."""
    import cma

    settings = {"bounds": [0, 1], "seed": job.seed + 1, "verbose": -9, **options}
    search = cma.CMAEvolutionStrategy(job.x0, step, settings)
    for _ in range(job.maxfev // search.popsize):
        points = search.ask()
        search.tell(points, [job.fun(point) for point in points])
    return search.result.xfavorite


def cma_es_large(job: Job) -> np.ndarray:
    """A population that grows with the budget is the usual remedy for noise."""
    return cma_es(job, popsize=round(1.5 * np.sqrt(job.maxfev)))


def cma_es_near(job: Job) -> np.ndarray:
    """A small first step, as is usual when the start is trusted."""
    return cma_es(job, step=0.03)


def spsa(job: Job, gain: float = 0.1) -> np.ndarray:
    from noisyopt import minimizeSPSA

    np.random.seed(job.seed)  # noqa: NPY002  (noisyopt has no generator of its own)
    steps = (job.maxfev - 1) // 2
    return minimizeSPSA(
        job.fun,
        job.x0.copy(),
        bounds=job.box,
        niter=steps,
        paired=False,
        a=gain / job.spread,
        c=0.1,
    ).x


def tbpsa(job: Job) -> np.ndarray:
    """The optimiser that nevergrad recommends for noisy problems."""
    import nevergrad

    start = nevergrad.p.Array(init=job.x0, lower=0.0, upper=1.0)
    start.random_state.seed(job.seed)
    return nevergrad.optimizers.TBPSA(start, budget=job.maxfev).minimize(job.fun).value


def bads(job: Job) -> np.ndarray:
    """PyBADS works best with noise of about 1, and is spared its final estimate of the value."""
    from pybads import BADS

    options = {
        "uncertainty_handling": True,
        "noise_size": 1.0,
        "noise_final_samples": 0,
        "max_fun_evals": job.maxfev,
        "random_seed": job.seed,
        "display": "off",
    }
    limits = [np.full_like(job.x0, limit) for limit in (0.0, 1.0, 0.05, 0.95)]
    search = BADS(lambda u: job.fun(u) / job.noise, job.x0, *limits, options=options)
    return np.ravel(search.optimize()["x"])


def cobyqa(job: Job) -> np.ndarray:
    options = {"maxfev": job.maxfev, "initial_tr_radius": FIRST_STEP}
    return minimize(job.fun, job.x0, method="COBYQA", bounds=job.box, options=options).x


@dataclass(frozen=True)
class Peer:
    label: str
    module: str
    solve: Callable[[Job], np.ndarray]
    largest_budget: float = np.inf
    """Past this, or the next, its own cost makes a comparison impractical."""
    most_variables: float = np.inf

    def __call__(self, fun, bounds, x0, *, rng, maxfev, spread, noise) -> np.ndarray:
        lower, upper = np.transpose(bounds)

        def from_unit(u: np.ndarray) -> np.ndarray:
            return lower + np.clip(np.ravel(u), 0, 1) * (upper - lower)

        start = (x0 - lower) / (upper - lower)
        job = Job(lambda u: fun(from_unit(u)), start, maxfev, rng, spread, noise)
        return from_unit(self.solve(job))


PEERS = {
    "cma": Peer("pycma", "cma", cma_es),
    "cma-large": Peer("pycma, large", "cma", cma_es_large),
    "cma-near": Peer("pycma, near", "cma", cma_es_near),
    "noisyopt": Peer("noisyopt", "noisyopt", spsa),
    "nevergrad": Peer("nevergrad", "nevergrad", tbpsa),
    "pybads": Peer("PyBADS", "pybads", bads, largest_budget=300, most_variables=20),
    "cobyqa": Peer("COBYQA", "scipy", cobyqa, most_variables=20),
}
