"""A model of each variable's derivative: its mean, its slope and the bias of wide differences.

A difference of half-width c about m measures ``g + h (m - x) + t c**2``, where g is the derivative
at x, h the curvature and t the skew.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.pooling import NORMAL_MEDIAN, Pool, standing_out
from sskw_opt._default.sweeps.reading import Reading
from sskw_opt._statistics.units import TINY

_MODEL_ERROR = 0.3  # relative, in what a curvature or a skew predicts
_STALE = 4.0  # the mean squared z-score above which the mean gradient shows travel
_RECENCY = 0.4  # a round's weight grows as this power of its place in the window
_SHOCK = 12.0  # the squared z-score of a secant that shows a changed curvature
_CLEAR = 25.0  # that of a curvature worth keeping
_COUPLING = 0.7  # a guess at the curvature between variables, relative to their own
_DOMINANT = 0.2  # a variable's share in a line
_SKEW_DRIFT = 0.15  # relative, from one check to the next


@dataclass
class Curvature:
    """The regression of each variable's derivative on its own position."""

    value: Floats
    safe: Floats
    """No less than the value or its standard error, so that noise cannot inflate a step."""
    squares: Floats
    products: Floats

    @classmethod
    def guess(cls, value: Floats) -> "Curvature":
        return cls(value, value, np.zeros_like(value), np.zeros_like(value))

    def learn(self, moved: Floats, change: Floats, noise: Floats, age: float) -> None:
        """Add a secant. What other variables' moves did to it is noise that lasts for a while."""
        coupling = np.median((change - self.value * moved) ** 2 / self.safe) / NORMAL_MEDIAN
        error = np.maximum(noise, coupling * self.safe)
        error += (age - 1) / 2 * np.maximum(error - 1.5 * noise, 0)
        own = self.products / (self.squares + TINY)
        shock = (change - own * moved) ** 2 - _SHOCK * (error + (_MODEL_ERROR * own * moved) ** 2)
        self._scale(1 / (1 + self.squares * np.maximum(shock, 0) / (moved**2 + TINY)))
        size = np.maximum(np.abs(self.value * moved), np.abs(change) * (change**2 > 9 * noise))
        weight = 1 / (error + (_MODEL_ERROR * size) ** 2)
        self.squares = self.squares + weight * moved**2
        self.products = self.products + weight * moved * change
        self._pool()

    def credit(self, parts: Floats, stiffness: float, variance: float) -> None:
        """Learn from the curvature along a line, for variables that make up much of it."""
        weight = (parts / self.safe) ** 2 / (variance + (_MODEL_ERROR * stiffness) ** 2 + TINY)
        weight *= parts > _DOMINANT
        self.squares = self.squares + weight
        self.products = self.products + weight * stiffness * self.safe

    def fade(self, memory: float) -> None:
        """Forget, but not so much that a curvature which was clear is lost."""
        clarity = self.products**2 / (self.squares + TINY)
        self._scale(np.clip(_CLEAR / (clarity + TINY) * (clarity > _CLEAR / 3), memory, 1))

    def _scale(self, factor: Floats) -> None:
        self.squares, self.products = factor * self.squares, factor * self.products

    def _pool(self) -> None:
        vague = 1e-4 / self.safe**2
        variance = 1 / (self.squares + vague)
        own = (self.products + vague * self.value) * variance
        own = np.clip(own, -1e4 * self.safe, 1e4 * self.safe)
        pool = Pool.of(own, variance)
        value = pool.mean + pool.belief * (own - pool.mean)
        doubt = pool.belief * variance + (1 - pool.belief) * pool.variance
        # Too low a curvature is the costly mistake: one that its own data still favour is kept.
        kept = np.minimum(self.safe, own) * (own - pool.mean > 1.5 * np.sqrt(variance))
        self.value = np.maximum(value, 0)
        self.safe = np.maximum(np.sqrt(value**2 + doubt + 1e-60), kept)


@dataclass
class Skew:
    """The bias of a difference, per squared width, from sweeps at two widths about one point."""

    value: Floats
    mean: Floats
    weight: Floats

    @classmethod
    def unknown(cls, dimension: int) -> "Skew":
        return cls(np.zeros(dimension), np.zeros(dimension), np.zeros(dimension))

    def learn(self, wide: Reading, narrow: Reading, curvature: Floats, memory: float) -> None:
        gap = wide.gradient - narrow.gradient - curvature * (wide.middle - narrow.middle)
        lever = wide.square - narrow.square
        variance = 1 / wide.weight + 1 / narrow.weight
        # Away from the optimum, widths also rescale the gradient, which does no harm.
        variance += _MODEL_ERROR * np.maximum(wide.gradient * narrow.gradient - 2 * variance, 0)
        known = memory * self.weight / (1 + self.weight * (_SKEW_DRIFT * self.value) ** 2)
        self.weight = known + lever**2 / variance
        told = self.weight > 0  # not for integers that are probed 1 apart already
        if not told.any():
            return
        total = known * self.mean + gap * lever / variance
        self.mean = np.divide(total, self.weight, out=np.zeros_like(total), where=told)
        pool = Pool.of(self.mean[told], 1 / self.weight[told], sceptical=True)
        self.value = np.zeros_like(total)
        self.value[told] = pool.mean + pool.belief * (self.mean[told] - pool.mean)


@dataclass
class Model:
    """Means of gradients and iterates over a window that reaches back to the end of travel."""

    mean: Reading
    x: Floats
    curvature: Curvature
    skew: Skew
    age: float = 1.0
    """Rounds in the window."""

    @classmethod
    def first(cls, reading: Reading, x: Floats, curvature: float) -> "Model":
        d = len(x)
        guess = Curvature.guess(np.full(d, curvature))
        return cls(reading, x, guess, Skew.unknown(d))

    def at(self, reading: Reading, x: Floats, square: Floats | float = 0.0) -> Floats:
        """The gradient at x that a reading implies, as differences of this squared width see it."""
        shift = self.curvature.value * (x - reading.middle)
        return reading.gradient + shift + self.skew.value * (square - reading.square)

    def blurred(self, reading: Reading, x: Floats, frame: Frame) -> Reading:
        """Integers are probed a little off the iterate, which disturbs the other derivatives."""
        safe, off = self.curvature.safe, (reading.middle - x) * frame.domain.integer
        blur = _COUPLING**2 * np.mean(off**2 * safe) * safe
        return replace(reading, weight=reading.weight / (1 + blur * reading.weight))

    def restart(self, reading: Reading, x: Floats) -> None:
        self.mean, self.x, self.age = reading, x, 1.0

    def absorb(self, reading: Reading, x: Floats, frame: Frame) -> None:
        """Add a round. The window is cut back while its mean gradient is clearly not zero."""
        old = replace(self.mean, weight=np.minimum(self.mean.weight, 3 * self.age * reading.weight))
        change = reading.gradient - old.gradient - self.skew.value * (reading.square - old.square)
        noise, memory = 1 / reading.weight + 1 / old.weight, 1 - 1 / (2 * self.age + 4)
        self.curvature.fade(memory)
        self.curvature.learn(reading.middle - old.middle, change, noise, self.age)
        start = self.x
        self._average(old, start, reading, x)
        scores = self.pull(frame) ** 2 * self.mean.weight
        bar = 2 * standing_out(len(x))
        stale = np.maximum(np.minimum(scores, 4 * bar).mean() / _STALE, scores / bar)
        kept = 1 / np.maximum(stale, 1) ** 2
        weight = old.weight * kept * (1 - _RECENCY / (self.age + 1))
        self._average(replace(old, weight=weight), start, reading, x)
        self.age = 1 + float(np.median(np.minimum(kept * self.age, 3 * weight / reading.weight)))

    def outdate(self, factors: Floats) -> None:
        """Discount what wider probes found, now that the widths change by these factors."""
        kept = np.minimum(factors, 1) ** 3
        self.skew.weight = self.skew.weight * kept
        self.mean = replace(self.mean, weight=self.mean.weight * kept)

    def pull(self, frame: Frame) -> Floats:
        """The mean gradient, less the part that the limits hold back."""
        safe = self.curvature.safe
        limits = (self.x - frame.upper) * safe, (self.x - frame.lower) * safe
        return np.clip(self.at(self.mean, self.x), *limits)

    def _average(self, old: Reading, start: Floats, reading: Reading, x: Floats) -> None:
        self.mean = old.merged(reading)
        self.x = start + reading.weight / self.mean.weight * (x - start)
