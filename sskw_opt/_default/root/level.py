"""The mean of each output at the iterate, carried along as the iterate moves."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, stdtrit

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._statistics.units import TINY

_MEMORY, _SHORT_MEMORY = 0.92, 0.7
_SURPRISE = 0.995  # the quantile beyond which a miss is not put down to noise
_CURVING = 0.3  # the relative error of a change that the slope predicts


@dataclass
class Scatter:
    """Sums of products of residuals, (d, d) or only the squares, (d,); old ones fade."""

    total: Floats
    freedom: float = 0.0

    def add(self, residuals: Floats, freedom: float, *, moved: bool) -> None:
        """After a long step old ones fade fast; but ties, as of rare events, prove little."""
        if freedom > 0:
            memory = _SHORT_MEMORY if moved and residuals.any() else _MEMORY
            memory *= 0.05 if self.refuted(residuals, freedom) else 1.0
            fresh = residuals.T @ residuals if self.total.ndim == 2 else (residuals**2).sum(0)
            self.total = memory * self.total + fresh
            self.freedom = memory * self.freedom + freedom

    def refuted(self, residuals: Floats, freedom: float) -> bool:
        """Whether most outputs are now far quieter than they were, though not tied."""
        squares = (residuals**2).sum(0)
        quiet = squares < self.variance * chdtri(max(freedom, 1), _SURPRISE) / 10
        return bool(np.mean(quiet & (squares > 0)) > 0.5)

    @property
    def covariance(self) -> Floats:
        return self.total / max(self.freedom, 1.0)

    @property
    def variance(self) -> Floats:
        return np.diag(self.covariance) if self.total.ndim == 2 else self.covariance


@dataclass
class Level:
    """A Kalman filter for each output, with precision counted in evaluations.

    Near a root it is the mean of all values, so the iterate is Robbins-Monro's with the best gain.
    """

    mean: Floats
    count: Floats
    noise: Scatter
    carried: Floats
    """The part of the mean that is predicted by the slope, not seen."""
    bend: Floats
    """By how much probes have exceeded the centre, on average, through curvature."""
    probes: float = 0.0
    moved: bool = False
    """Whether the iterate has left the older values behind."""

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "Level":
        d = shape[0]
        return cls(np.zeros(d), np.zeros(d), Scatter(np.zeros(shape)), np.zeros(d), np.zeros(d))

    @property
    def error(self) -> Floats:
        """The standard error of the mean."""
        return np.sqrt(self.noise.variance / np.maximum(self.count, 1.0))

    @property
    def covariance(self) -> Floats:
        """The covariance of the mean, shaped like the noise's."""
        root = np.sqrt(np.maximum(self.count, 1.0))
        noise = self.noise.covariance
        return noise / (np.outer(root, root) if noise.ndim == 2 else root**2)

    def hear(self, residuals: Floats) -> None:
        """Take in the scatter of repeats. Older, noisier values count for less if it has fallen."""
        freedom, before = len(residuals) - 1, self.noise.variance
        refuted = self.noise.refuted(residuals, freedom)
        self.noise.add(residuals, freedom, moved=self.moved)
        if refuted:
            self.count = self.count * np.minimum(self.noise.variance / (before + TINY), 1)

    def observe(self, mean: Floats, count: float) -> Bools:
        """Take in a mean of values at the iterate, and tell which outputs it contradicts."""
        variance = self.noise.variance
        expected = variance * (1 / count + 1 / np.maximum(self.count, 1e-6))
        bar = (1 + stdtrit(max(self.noise.freedom, 3), _SURPRISE)) ** 2
        excess = np.maximum((mean - self.mean) ** 2 - bar * expected, 0)
        self._blur(excess)
        self._average(mean, np.full(len(mean), count))
        return excess > 0

    def observe_probes(self, mean: Floats, count: float, *, paired: bool) -> None:
        """Take in the mean of the probes as well, as far as curvature has not biased them."""
        self.probes = min(self.probes, float(np.median(self.count))) + count
        self.bend = self.bend + (mean - self.mean - self.bend) * (count / self.probes)
        variance = self.noise.variance
        trust = variance / (variance + self.probes * self.bend**2 + TINY)
        self._average(mean, trust * count / (2 if paired else 1))

    def move(self, change: Floats, doubt: Floats) -> None:
        """Follow a step, given its predicted effect and the variance of that prediction."""
        self.mean, self.carried = self.mean + change, self.carried + change
        self._blur(doubt)
        most = self.noise.variance / ((_CURVING * self.carried) ** 2 + TINY)
        self.moved = bool(np.mean(self.count > most) > 0.5)
        self.count = np.minimum(self.count, most)

    def _blur(self, variance: Floats) -> None:
        noise = self.noise.variance
        self.count = self.count * (noise / (noise + self.count * variance + TINY))

    def _average(self, mean: Floats, count: Floats) -> None:
        self.count = self.count + count
        share = count / self.count
        self.mean = (1 - share) * self.mean + share * mean
        self.carried = (1 - share) * self.carried
