"""Every goal and strategy, through every way of calling: none may cost much, or mislead.

A mode changes the call and leaves the job as it is. GATE_SEEDS=30 runs the grid on more seeds,
which also tightens the limits.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from sskw_opt import Observation, Optimizer, least_squares_sskw, minimize_sskw, root_sskw

SEEDS = int(os.environ.get("GATE_SEEDS", "3"))


@dataclass(frozen=True)
class Job:
    """On the unit box, as a function of the offset z from the optimum."""

    size: int
    budget: int
    noise: float
    usual: float
    """The plain call's regret, as a geometric mean over 20 seeds."""
    mean: Callable
    gradient: Callable | None = None
    limit: Callable | None = None
    root: bool = False
    fit: bool = False

    def regret(self, z):
        return (
            np.sum(self.mean(z) ** 2)
            if self.root or self.fit
            else abs(self.mean(z) - self.mean(0 * z))
        )


def lopsided(z):
    return np.sum(np.expm1(2 * z) - 2 * z)


def chain(z):
    return z @ z + np.sum(np.diff(z) ** 2)


def chain_gradient(z):
    return 2 * z - 2 * np.diff(np.diff(z), prepend=0, append=0)


JOBS = {
    "scout": Job(2, 50, 0.03, 1e-3, lopsided),
    "polynomial": Job(4, 700, 0.05, 7e-5, lambda z: chain(z) + lopsided(z)),
    "sweeps": Job(28, 1500, 0.05, 1.2e-3, chain),
    "jac": Job(4, 500, 0.1, 1e-5, chain, gradient=chain_gradient),
    "constrained": Job(
        3, 500, 0.03, 3.7e-3, np.sum, limit=lambda z: np.sum((z - 0.15) ** 2 - 0.15**2) * 4
    ),
    "least squares": Job(3, 300, 0.05, 3e-5, lambda z: np.append(z + z**2, np.diff(z)), fit=True),
    "root": Job(3, 400, 0.05, 1.4e-5, lambda z: chain_gradient(z) + z**3, root=True),
}


class Case:
    """One seeded run of a job. The keywords of `solve` are what the modes change."""

    def __init__(self, job, seed):
        self.job = job
        self.seed = seed
        self.rng = np.random.default_rng([seed, job.size])
        self.best = self.rng.uniform(0.3, 0.6, job.size)
        self.x0 = self.rng.uniform(0.1, 0.9, job.size)

    def observe(self, x, seed=None, *, idle=False, rough=False, crashes=False):
        job = self.job
        rng = self.rng if seed is None else np.random.default_rng(seed)
        z = np.array(x[: job.size], float) - self.best
        # Part of the noise is a slope, so that shared seeds do not simply cancel it.
        shape = np.shape(job.mean(z))
        value = job.mean(z) + job.noise * (rng.normal(size=shape) + rng.normal(size=z.shape) @ z)
        if crashes and self.rng.random() < 0.05:
            value = value * np.nan
        se = job.noise * np.sqrt(self.rng.chisquare(2, shape) / 2) if rough else None
        limits = [] if job.limit is None else [rng.normal(job.limit(z), job.noise)]
        limits += [rng.normal(-9)] * idle
        observation = Observation(value, se=se, constraints=limits or None)
        if job.gradient is None:
            return observation
        gradient = rng.normal(job.gradient(z), job.noise)
        return observation, np.append(gradient, np.zeros(len(x) - job.size))

    def solve(self, extra=None, flags=(), **keywords):
        job = self.job
        call = {"bounds": [(0, 1)] * job.size, "x0": [*self.x0], "maxfev": job.budget}
        if extra is not None:
            call["bounds"].append(extra[0])
            call["x0"].append(extra[1])
        if job.gradient is not None:
            call["jac"] = True

        def fun(x, seed=None):
            return self.observe(x, seed, **dict.fromkeys(flags, True))

        solver = root_sskw if job.root else least_squares_sskw if job.fit else minimize_sskw
        return solver(fun, **{"rng": self.seed} | call | keywords)


def two_sittings(case):
    half = case.job.budget // 2
    return case.solve(maxfev=half, data=case.solve(maxfev=half).evaluations, rng=case.seed + 99)


def eight_in_flight(case):
    job = case.job
    optimizer = Optimizer(
        [(0, 1)] * job.size,
        case.x0,
        maxfev=job.budget,
        rng=case.seed,
        root=job.root,
        least_squares=job.fit,
    )
    running = []
    while not optimizer.done:
        running.extend(optimizer.ask(8 - len(running)))
        for x in [running.pop(case.rng.integers(len(running))) for _ in running[:3]]:
            optimizer.tell([case.observe(x)], x=[x])
    return optimizer.result()


MODES = {
    "plain": Case.solve,
    "paired": lambda case: case.solve(paired=True),
    "idle noisy constraint": lambda case: case.solve(flags=["idle"]),
    "idle known constraint": lambda case: case.solve(
        constraints=LinearConstraint(np.ones(case.job.size), ub=case.job.size - 0.01)
    ),
    "idle integer": lambda case: case.solve(((0, 5), 2), integrality=[0] * case.job.size + [1]),
    "idle category": lambda case: case.solve((["a", "b"], "a")),
    "rough errors": lambda case: case.solve(flags=["rough"]),
    "open above": lambda case: case.solve(bounds=[(0, None)] * case.job.size),
    "crashes": lambda case: case.solve(flags=["crashes"]),
    "two sittings": two_sittings,
    "eight in flight": eight_in_flight,
}


def applies(job, mode):
    """A root has no constraints or spare variables, and `tell` takes no gradient with a value."""
    if job.root:
        return not mode.startswith("idle")
    if job.fit:
        return mode != "idle noisy constraint"
    return job.gradient is None or mode != "eight in flight"


def measure(job, mode):
    """The logarithms of the regrets over the usual one; and what each kind of interval covered."""
    logs, covered = [], {"x": [], "fun": [], "gain": [], "feasible": []}
    for seed in range(SEEDS):
        case = Case(job, seed)
        result = MODES[mode](case)
        assert result.success, result.message
        z = result.x[: job.size] - case.best
        logs.append(np.log(max(job.regret(z) / job.usual, 0.01)))
        covered["x"].append(np.mean(np.abs(z) <= 1.96 * result.x_se[: job.size]))
        covered["fun"].append(np.mean(np.abs(result.fun - job.mean(z)) <= 1.96 * result.fun_se))
        if not (job.root or job.fit):
            gain = job.mean(case.x0 - case.best) - job.mean(z)
            covered["gain"].append(abs(result.gain - gain) <= 1.96 * result.gain_se)
        if job.limit is not None:
            covered["feasible"].append(job.limit(z) <= 0)
    return logs, covered


@pytest.mark.parametrize("mode", MODES)
def test_no_way_of_calling_costs_much_or_misleads(mode):
    cells = {name: measure(job, mode) for name, job in JOBS.items() if applies(job, mode)}
    ratios = {name: float(np.exp(np.mean(logs))) for name, (logs, _) in cells.items()}
    # The logarithm of one run's regret has a standard deviation of about 1.
    assert max(ratios.values()) < 3 * np.exp(2.5 / np.sqrt(SEEDS)), ratios
    pooled = np.exp(np.mean(np.log(list(ratios.values()))))
    assert pooled < 1.6 * np.exp(2 / np.sqrt(SEEDS * len(cells))), ratios
    for kind in ("x", "fun", "gain", "feasible"):
        hits = np.concatenate([covered[kind] for _, covered in cells.values()])
        assert hits.mean() >= 0.9 - 2 * np.sqrt(0.9 * 0.1 / len(hits)), kind
