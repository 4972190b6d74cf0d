"""Averages over the rounds since the iterate came to rest."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.matrices import diagonal, product, times
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._statistics.units import TINY

STALE = 3.0
RECENCY = 1.0


@dataclass
class Window:
    x: Floats
    """The mean of the iterates after their steps."""
    gradient: Floats
    free: Floats
    """The mean of the part of the gradient that no bound or wall holds."""
    trend: Floats
    """The covariance of the gradient with the squared width."""
    error: Floats
    """The covariance matrix of the mean gradient."""
    square: float = 0.0
    square_variance: float = 0.0
    scatter: float = 1.0
    weight: float = 0.0
    age: float = 0.0
    rows: float = 0.0
    share: float = 1.0
    stale: float = 0.0

    @classmethod
    def empty(cls, x: Floats, like: Floats) -> "Window":
        return cls(x, 0 * x, 0 * x, 0 * x, 0 * like)

    def add(self, gradient, free, error, weight, square, rows, whiten, score) -> None:
        self.fade(1 / (1 + RECENCY / (1 + RECENCY) / max(self.age, 0.5)))
        self.weight += weight
        self.age, self.rows = self.age + 1, self.rows + rows
        self.share = share = weight / self.weight
        lever = square - self.square
        self.trend = (1 - share) * (self.trend + share * lever * (free - self.free))
        self.square_variance = (1 - share) * (self.square_variance + share * lever**2)
        self.square += share * lever
        self.gradient = self.gradient + share * (gradient - self.gradient)
        self.free = self.free + share * (free - self.free)
        self.error = (1 - share) ** 2 * self.error + share**2 * error
        self.scatter += share * (score - self.scatter)

    def fade(self, memory: float) -> None:
        self.weight, self.age, self.rows = memory * self.weight, memory * self.age, memory * self.rows

    def bias(self, stencil: Floats, caution: float) -> tuple[Floats, Floats]:
        """Of the mean gradient, with its variance."""
        if self.square_variance <= 1e-6 * self.square**2:
            return 0 * self.x, 0 * self.x
        lever = self.square / self.square_variance
        sd = np.sqrt(diagonal(product(product(stencil, self.error), stencil.T)) * max(self.scatter, 1) * lever * self.square)
        mean, share = shrink(times(self.trend, stencil.T) * lever / sd, caution)
        return mean * sd, share * sd**2
