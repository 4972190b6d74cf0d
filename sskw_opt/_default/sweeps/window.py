"""The answer: a weighted mean of the iterates since they came to rest (Polyak and Juditsky 1992).

A round's weight is its precision times its place in the window. The window is cut short whenever
its mean gradient is significant, which shows travel. Differences of squared width q measure
g + t q; the bias t is a regression on q over the window, shrunk over the variables.

With the covariance V of the mean gradient, the answer has the covariance inv(H) V inv(H). Where H
is too stiff that is too small, and the mean of the later iterates strays from that of all by more
than it predicts. The errors are inflated by this excess, pooled over the variables.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.sweeps.matrices import (
    diagonal,
    inverse,
    inverse_within,
    plus,
    sandwich,
    times,
)
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._statistics.units import TINY

_STALE = 3.0  # the mean squared z-score of the mean gradient above which the window is cut
_CAUTION = 1.0, 2.0  # standard errors of doubt in a bias: to subtract it, and to narrow for it
_TOLERANCE = 1.0  # the squared bias over the final variance, at which the width is right
_MOST_NARROWING = 0.5  # of log c at a time; the bias is extrapolated
_BIAS_ERROR = 0.7  # relative; at a kink the bias is linear in the width, and t q is a third of it
_STRAYING = 0.31  # the variance of the two means' difference over that of the answer
_JITTER = 1.5  # the scatter that the iterate's own noisy steps explain
_INFLATION = 3.0  # of the excess: slow directions show only a part of their error


@dataclass(frozen=True)
class Reading:
    """One round's gradient."""

    gradient: Floats
    free: Floats
    """Its part that no bound, constraint or wall holds."""
    error: Floats
    """Its covariance."""
    square: float
    weight: float
    side: Floats
    """-1 or 1 for a variable whose step ends on its lower or upper bound, else 0."""


@dataclass
class Window:
    """Weighted means of the readings and the iterates."""

    x: Floats
    late: Floats
    """The mean of the iterates with the cube of their places as weights."""
    mean: Reading
    trend: Floats
    """The covariance of the free gradient with q."""
    square_variance: float = 0.0
    scatter: float = 1.0
    """The mean squared z-score of a round's gradient."""
    age: float = 0.0
    """The weight, in rounds."""
    share: float = 1.0
    """That of the last round in the means."""
    weight: float = 0.0
    last: float = 0.0
    widest: float = 0.0
    """The last q, and the larger of the last two."""

    @classmethod
    def empty(cls, x: Floats, matrix: Floats) -> "Window":
        return cls(x, x, Reading(0 * x, 0 * x, 0 * matrix, 0.0, 0.0, 0 * x), 0 * x)

    @property
    def landed(self) -> Bools:
        """The variables whose steps mostly end on a bound."""
        return np.abs(self.mean.side) > 1 / 2

    @property
    def pressure(self) -> Floats:
        """Their gradient."""
        return self.mean.gradient * self.landed

    def add(self, new: Reading, stencil: Floats) -> None:
        """Take in a round's gradient."""
        self.fade(1 - 1 / (2 * max(self.age, 0.5) + 1))
        self.weight, self.age = self.weight + new.weight, self.age + 1
        share = self.share = new.weight / self.weight
        old, rest = self.mean, 1 - share
        lever = new.square - old.square
        self.last, self.widest = new.square, max(new.square, self.last)
        self.trend = rest * (self.trend + share * lever * (new.free - old.free))
        self.square_variance = rest * (self.square_variance + share * lever**2)
        self.scatter += share * (_score(new, new.side == 0, stencil) - self.scatter)
        self.mean = Reading(
            rest * old.gradient + share * new.gradient,
            rest * old.free + share * new.free,
            rest**2 * old.error + share**2 * new.error,
            rest * old.square + share * new.square,
            self.weight / self.age,
            rest * old.side + share * new.side,
        )
        if (score := _score(self.mean, new.side == 0, stencil)) > _STALE:
            self.fade(_STALE / score)
            self.share = min(max(share, 1 / self.age), 1)

    def follow(self, x: Floats, share: float) -> None:
        """Take in the iterate that the last round led to."""
        self.x = self.x + share * (x - self.x)
        self.late = self.late + min(2 * share, 1) * (x - self.late)

    def fade(self, memory: float) -> None:
        self.weight, self.age = memory * self.weight, memory * self.age

    def answer(
        self, hessian: Floats, free: Bools, stencil: Floats, widths: Floats
    ) -> tuple[Floats, Floats]:
        """The mean iterate less its bias, and its standard errors, in the free variables."""
        back, (bias, doubt) = inverse(stencil), self._bias(stencil, _CAUTION[0])
        error = max(self.scatter / _JITTER, 1) * self.mean.error + times(back * doubt, back.T)
        # Where the curvature is less than the error could mimic over a width, it counts as that.
        damped = plus(hessian, 2 * np.sqrt(diagonal(error)) / widths)
        correction = times(times(bias, back.T), inverse_within(damped, free))
        response = inverse_within(hessian, free)
        variance = np.abs(sandwich(response, error)) + (_BIAS_ERROR * correction) ** 2
        if free.any():
            sd = np.sqrt(_STRAYING * np.abs(sandwich(response, self.mean.error))[free] + TINY)
            excess, spread = shrink((self.late - self.x)[free] / sd, 0 * sd + 1, _CAUTION[0])
            variance[free] += _INFLATION * (excess**2 + spread) * sd**2 / _STRAYING
        return self.x + correction, np.sqrt(variance)

    def widening(self, stencil: Floats, rounds_left: float) -> float:
        """The change in log c at which the bias and the final error would balance."""
        if not (bias := self._bias(stencil, _CAUTION[1])[0]).any():
            return np.inf
        now = np.mean(bias**2 / sandwich(stencil, self.mean.error))
        final = now * (self.widest / self.mean.square) ** 3 * (1 + rounds_left / (2 * self.age + 1))
        return float(max(np.log(_TOLERANCE / final) / 6, -_MOST_NARROWING))

    def _bias(self, stencil: Floats, caution: float) -> tuple[Floats, Floats]:
        """That of the mean gradient in stencil coordinates: its posterior mean and variance."""
        lever = self.mean.square / self.square_variance if self.square_variance else 0.0
        variance = np.abs(sandwich(stencil, self.mean.error)) * max(self.scatter, 1)
        sd = np.sqrt(variance * lever * self.mean.square) + TINY
        return shrink(times(self.trend, stencil.T) * lever, sd, caution)


def _score(reading: Reading, inside: Bools, stencil: Floats) -> float:
    """The mean squared z-score of the free gradient, in stencil coordinates."""
    variance = sandwich(stencil, reading.error)[inside].sum()
    return float((times(reading.free, stencil.T) ** 2).sum() / variance) if inside.any() else 0.0
