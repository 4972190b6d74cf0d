"""The Jacobian of a noisy function: measured, averaged and inverted."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.units import TINY

_MEMORY = 0.9  # the share of its evidence that a slope keeps from round to round
_SURPRISE = 8.0  # a squared miss of so many variances shows that the slope has changed
_RIDGE = 1e-20


@dataclass
class Slope:
    """The derivatives of d outputs, with the sum of squared probe widths behind each.

    Both are shaped (d, d), a row an output; or (d,), when output i is taken to answer to variable
    i and the pull of the other variables is left to later rounds.
    """

    matrix: Floats
    evidence: Floats
    width: Floats

    @classmethod
    def unknown(cls, dimension: int, *, dense: bool) -> "Slope":
        shape = (dimension, dimension) if dense else (dimension,)
        return cls(np.zeros(shape), np.zeros(shape), np.ones(dimension))

    @property
    def dense(self) -> bool:
        return self.matrix.ndim == 2

    @property
    def known(self) -> bool:
        return bool(self.evidence.any())

    def times(self, steps: Floats) -> Floats:
        """The change of the outputs for steps shaped (..., d)."""
        return self._apply(self.matrix, steps)

    def span(self, reach: Floats) -> Floats:
        """The most that each output changes when each variable moves within its reach."""
        return self._apply(np.abs(self.matrix), reach)

    def doubt(self, step: Floats) -> Floats:
        """The variance of ``times(step)`` when differences have noise of variance 1."""
        return self._apply(1 / (self.evidence + TINY), step**2)

    def misses(self, steps: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The correction that fits orthogonal steps (m, d) and their changes, and what is left."""
        missed = changes - self.times(steps)
        moment = missed.T @ steps if self.dense else (missed * steps).sum(0)
        correction = moment / (steps**2).sum(0)
        return correction, missed - self._apply(correction, steps)

    def absorb(self, correction: Floats, width: Floats, pairs: int, noise: Floats) -> None:
        """Average in a round. Old evidence fades, at once if the round contradicts it."""
        fresh = pairs * width**2
        evidence = _MEMORY * self.evidence * np.minimum(width / self.width, 1) ** 2
        shock = correction**2 * (evidence * fresh / (evidence + fresh))
        shock = shock.mean(1, keepdims=True) if self.dense else shock
        allowed = _SURPRISE * (noise[:, None] if self.dense else noise)
        self.evidence = evidence * ((allowed + TINY) / np.maximum(shock, allowed + TINY)) + fresh
        self.matrix = self.matrix + correction * (fresh / self.evidence)
        self.width = width

    def step(self, level: Floats, noise: Floats, low: Floats, high: Floats) -> Floats:
        """The Newton step between `low` and `high`, held back as far as the slope is in doubt."""
        scale = self._scale(level, noise)
        if not self.dense:
            power = self.matrix**2 + noise / self.evidence + _RIDGE * (scale / self.width) ** 2
            return np.clip(-level * self.matrix / power, low, high)
        # Caution may at most halve a step along a direction whose slope is known no better.
        caution = np.sqrt(((noise / scale**2) @ (1 / self.evidence)) / len(level)) * self.width
        system = np.vstack([self._scaled(scale), np.diag(caution + _RIDGE**0.5)])
        target = np.append(-level / scale, np.zeros_like(level))
        limits = (low / self.width, high / self.width)
        return self.width * lsq_linear(system, target, limits, "bvls", 1e-14).x

    def spread(self, scatter: Floats) -> Floats:
        """How far errors in the outputs, of this covariance or variance, move the root."""
        variance = np.diag(scatter) if self.dense else scatter
        scale = self._scale(np.zeros_like(variance), variance)
        if not self.dense:
            return np.sqrt(variance / (self.matrix**2 + _RIDGE * (scale / self.width) ** 2))
        left, gains, right = np.linalg.svd(self._scaled(scale))
        inverse = (right.T / np.maximum(gains, _RIDGE**0.5)) @ left.T / scale
        return self.width * np.sqrt(np.abs((inverse @ scatter * inverse).sum(1)))

    def _apply(self, matrix: Floats, steps: Floats) -> Floats:
        return steps @ matrix.T if self.dense else steps * matrix

    def _scale(self, level: Floats, noise: Floats) -> Floats:
        """A unit for each output, so that its own does not matter."""
        scale = np.hypot(self.span(self.width), np.sqrt(noise))
        return np.maximum(scale, np.maximum(1e-8 * np.abs(level), 1e-100))

    def _scaled(self, scale: Floats) -> Floats:
        return self.matrix * self.width / scale[:, None]
