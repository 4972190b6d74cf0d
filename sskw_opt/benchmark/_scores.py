"""How good the points along a run are, by what the problem knows of itself."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt.benchmark._contract import checked
from sskw_opt.benchmark._plan import Plan


@dataclass
class Outcome:
    """What some replications gave: a row each, and in the curves a column a recorded point."""

    x: Floats
    fun: Floats
    nfev: Floats
    n_failed: Floats
    iterations: Floats
    evaluations: Floats
    squared_error: Floats
    regret: Floats
    oscillatory_period: Floats
    alpha: Floats
    beta: Floats
    gamma: Floats
    held: Floats

    @classmethod
    def join(cls, parts: list["Outcome"]) -> "Outcome":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Scorer:
    """Scores points shaped (r, n), outside the budget. What it cannot know is NaN."""

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        self._problem, self._draws, self._rng = plan.problem, range(plan.regret_samples), rng

    def squared_error(self, x: Floats) -> Floats:
        x_opt = self._problem.x_opt
        return np.full(len(x), np.nan) if x_opt is None else np.square(x - x_opt).sum(axis=-1)

    def value(self, x: Floats) -> Floats:
        problem = self._problem
        if problem.mean is not None:
            return checked(problem.mean(x), (len(x),), "mean")
        if not self._draws:
            return np.full(len(x), np.nan)
        return np.mean([problem.sample(x, self._rng) for _ in self._draws], axis=0)

    def regret(self, x: Floats) -> Floats:
        problem = self._problem
        if problem.mean is None and problem.x_opt is not None and self._draws:
            pairs = np.stack(np.broadcast_arrays(problem.x_opt, x), axis=-2)
            gaps = [np.diff(problem.sample_paired(pairs, self._rng))[:, 0] for _ in self._draws]
            return np.mean(gaps, axis=0)
        return np.full(len(x), np.nan) if problem.f_opt is None else self.value(x) - problem.f_opt
