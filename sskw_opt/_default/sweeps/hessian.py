"""The shape of the Hessian, from the even parts of pairs."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.matrices import diagonal, form, plus, scaled, times
from sskw_opt._statistics.units import TINY

P0 = 0.5
ADAPT = 0.5
_MOST = 1.0
FULL = 1.0


@dataclass
class Shape:
    matrix: Floats
    spread: Floats
    """Variances of the relative errors: of each variable's own curvature, and of the coupling."""

    @classmethod
    def of_widths(cls, widths: Floats, dense: bool) -> "Shape":
        return cls(np.diag(widths**-2) if dense else widths**-2, np.array([P0, P0]))

    def learn(self, half: Floats, misses: Floats, noise: Floats) -> None:
        """From the relative errors of the curvatures along m offsets, with their variances."""
        (m, d), dense = half.shape, self.matrix.ndim == 2
        image = times(half, self.matrix)
        size = (image * half).sum(1)
        own = image * half / size[:, None]
        own -= own.mean(0)
        cosines = image @ half.T / np.sqrt(np.outer(size, size))
        coupling = 2 / d * (cosines**2 - (cosines**2).mean(0))
        coupling -= coupling.mean(1)[:, None]
        kernels = np.array([own @ own.T, coupling])
        precision = np.linalg.inv(np.tensordot(self.spread, kernels, 1) + np.diag(noise + 1e-4 / d))
        weights = precision @ (misses - misses.mean())
        logs = np.clip(self.spread[0] * weights @ own, -_MOST, _MOST)
        matrix = self.matrix
        if dense:
            parts = np.clip(FULL * self.spread[1] * 2 / d * (weights - weights.mean()), -_MOST, _MOST)
            factor = plus(half.T * (parts / size / 2) @ image, np.ones(d))
            matrix = factor.T @ matrix @ factor
        matrix = scaled(matrix, np.exp(logs / 2))
        self.matrix = (matrix + matrix.T) * (size.sum() / form(half, matrix).sum() / 2)
        expected = (precision * kernels).sum((1, 2)) + TINY
        seen = np.abs(kernels @ weights @ weights)
        learnt = self.spread * expected / np.array([d, d * d / 2 if dense else np.inf])
        self.spread = np.clip(self.spread * (1 - learnt) * (seen / expected) ** ADAPT, 1e-3, 10)

    def stretch(self, axes: Floats, factors: Floats) -> None:
        """Multiply the curvature along axes (k, d), which are orthonormal in this matrix."""
        image = axes @ self.matrix
        self.matrix = self.matrix + image.T * (factors - 1) @ image


@dataclass
class Level:
    """A slowly changing number; a Kalman filter that believes a clear jump."""

    mean: float = 0.0
    variance: float = np.inf

    @property
    def safe(self) -> float:
        return float(np.sqrt(self.mean**2 + self.variance))

    def learn(self, value: float, variance: float, drift: float) -> None:
        miss = value - self.mean
        before = max(self.variance + (drift * self.mean) ** 2, miss**2 / 9 - variance, TINY)
        gain = 1 / (1 + variance / before)
        self.mean, self.variance = self.mean + gain * miss, gain * variance + TINY
