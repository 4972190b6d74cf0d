"""The weighted least-squares problem of one fit."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.polynomial import residuals
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._default.polynomial.ridge import Prior, Ridge
from sskw_opt._default.polynomial.shocks import Shocks
from sskw_opt._default.polynomial.terms import Terms
from sskw_opt._default.polynomial.window import Window, centred, run_starts
from sskw_opt._statistics.moments import weighted_mean

_ROUNDING = 4 * np.finfo(float).eps
_CHEAP = 100  # with fewer terms than this, a second solve costs next to nothing


@dataclass
class Lessons:
    """What one fit hands on to the next."""

    prior: Prior
    shocks: Shocks = field(default_factory=Shocks)
    growth: float = 0.0
    """The residual variance is taken to grow as ``1 + growth * radius**2``."""
    robust: bool = True
    """False once the outliers have been shown to bear on the slope of the mean."""


@dataclass(frozen=True)
class Solution:
    """The posterior, with the residuals and the trust that they call for."""

    ridge: Ridge
    errors: Floats
    """The residuals, times the roots of their weights."""
    variance: float
    trust: Floats


@dataclass(frozen=True)
class System:
    """The weighted least-squares problem, with values of unit spread."""

    table: Floats
    y: Floats
    gram: Floats
    belief: Floats
    """Each row's share of an observation: its locality weight, times its trust."""
    weights: Floats
    """That share, times the value's precision."""
    count: float
    """The observations, less the degrees of freedom that go to the seeds' own levels."""
    softness: float
    unit: float
    resolution: float
    noise: float

    @classmethod
    def build(
        cls, table: Floats, data: Window, near: Nearby, lessons: Lessons, noise: float, paired: bool
    ) -> "System | None":
        precision = data.counts / (1 + lessons.growth * near.radius**2)
        belief = near.weights * (data.trust if lessons.robust else 1.0)
        weights, size = belief * precision, np.abs(data.values).max() or 1.0
        y = centred(data.values / size, weights, data.groups * paired)
        spread = np.sqrt(weighted_mean(y * y, near.weights))
        rounding = _ROUNDING * weighted_mean(np.abs(data.values / size), weights)
        if spread <= rounding:
            return None
        table, root = centred(table, weights, data.groups) if paired else table, np.sqrt(weights)
        table *= root
        count = belief.sum() - (_levels(belief, data.groups) if paired else 0)
        y, gram = y * root / spread, table @ table.T
        softness = residuals.softness(data.trust, near.weights) if lessons.robust else 1.0
        unit, resolution = spread * size, rounding / spread
        noise = min(noise, 1e3 * unit) / unit
        return cls(table, y, gram, belief, weights, count, softness, unit, resolution, noise)

    def solve(self, terms: Terms, prior: Prior, near: Nearby) -> Solution:
        """Fit, and let the prior learn from it."""
        moment, size = self.table @ self.y, len(self.gram)
        for _ in range(2 if size < _CHEAP or len(self.y) < 3 * size else 1):
            ridge = Ridge.solve(self.gram, moment, prior.penalties(terms))
            errors = self.y - ridge.coefficients @ self.table
            variance = max((float(errors @ errors) + self.noise**2) / self.freedom(ridge), 1e-30)
            prior.learn(terms, ridge, variance * self.softness, np.diag(self.gram))
        trust = residuals.trust_in(near.weights * errors**2 / self.belief / variance)
        return Solution(ridge, errors, variance, trust)

    def freedom(self, ridge: Ridge) -> float:
        return max(self.count - float(ridge.used.sum()), 0) + 1


def _levels(belief: Floats, groups: Ints) -> float:
    starts = run_starts(groups)
    return float((np.add.reduceat(belief**2, starts) / np.add.reduceat(belief, starts)).sum())
