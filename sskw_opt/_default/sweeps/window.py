"""The answer: a weighted mean of the iterates since they came to rest (Polyak and Juditsky 1992).

A round's weight is its precision times its place in the window. The window is cut short whenever
its mean gradient is significant, which shows travel. Differences of squared width q measure
g + t q; the bias t is a regression on q over the window, shrunk over the variables.

With the covariance V of the mean gradient, the answer has the covariance inv(H) V inv(H). Where H
is too stiff that is too small, and the mean of the later iterates strays from that of all by more
than it predicts. The errors are inflated by this excess, pooled over the variables.
"""

from dataclasses import dataclass, field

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
from sskw_opt._default.sweeps.stencil import Stencil
from sskw_opt._statistics.units import TINY

_STALE = 3.0  # the mean squared z-score of the mean gradient above which the window is cut
_C1, _C2 = 1.0, 3.5  # standard errors of doubt in a bias: to subtract it, and to narrow for it
_STRAYING = 0.31  # the variance of the two means' difference over that of the answer
_C3 = 2
_AGE = 1.5
_KINK = 2.5
_SOFT = 11
_JITTER = 1.5  # the scatter that the iterate's own noisy steps explain
_INFLATION = 3.0  # of the excess: slow directions show only a part of their error


@dataclass(frozen=True)
class Reading:
    """One round's gradient, or a mean of them."""

    x: Floats
    gradient: Floats
    free: Floats
    """Its part that no bound, constraint or wall holds."""
    side: Floats
    """-1 or 1 for a variable whose step ends on its lower or upper bound, else 0."""
    square: float
    """q."""

    def towards(self, new: "Reading", share: float) -> "Reading":
        pairs = zip(vars(self).values(), vars(new).values(), strict=True)
        return Reading(*(old + share * (value - old) for old, value in pairs))

    def excess(self, other: "Reading", hessian: Floats) -> Floats:
        """Over another's free gradient, beyond what the move between them explains."""
        return self.free - other.free - times(self.x - other.x, hessian) * (self.side == 0)


@dataclass
class Window:
    """Weighted means of the readings, and of the iterates that they led to."""

    x: Floats
    late: Floats
    """The mean of the iterates with the cube of their places as weights."""
    mean: Reading
    error: Floats
    """V."""
    trend: Floats
    """The covariance of the gradient with q."""
    found: Floats
    """Each variable's bias in widths, over h sqrt(q), when it was last clear."""
    recent: list[Reading] = field(default_factory=list)
    """The last two."""
    square_variance: float = 0.0
    scatter: float = 1.0
    """The mean squared z-score of a round's gradient."""
    discord: float = 1.0
    """That of the difference between rounds of the same width, which bias does not raise."""
    travel: float = 0.0
    """That of the mean gradient."""
    weight: float = 0.0
    age: float = 0.0
    """The weight, in rounds."""
    share: float = 1.0
    """That of the last round in the means."""

    @classmethod
    def empty(cls, x: Floats, matrix: Floats) -> "Window":
        return cls(x, x, Reading(x, 0 * x, 0 * x, 0 * x, 0.0), 0 * matrix, 0 * x, 0 * x)

    @property
    def landed(self) -> Bools:
        """The variables whose steps mostly end on a bound."""
        return np.abs(self.mean.side) > 1 / 2

    @property
    def pressure(self) -> Floats:
        """Their gradient."""
        return self.mean.gradient * self.landed

    @property
    def widest(self) -> float:
        """The q of the last wide round."""
        return max(reading.square for reading in self.recent)

    def add(
        self, new: Reading, error: Floats, weight: float, stencil: Floats, hessian: Floats
    ) -> None:
        """Take in a round's gradient, with its covariance and precision."""

        def score(gradient: Floats, covariance: Floats) -> float:
            variance = sandwich(stencil, covariance)[new.side == 0].sum()
            return float((times(gradient, stencil.T) ** 2).sum() / variance) if variance else 0.0

        self.fade(1 - 1 / (2 * max(self.age, 1 / 2) + 1))
        self.weight, self.age = self.weight + weight, self.age + 1
        share = self.share = weight / self.weight
        lever = new.square - self.mean.square
        self.trend = (1 - share) * (self.trend + share * lever * new.excess(self.mean, hessian))
        self.square_variance = (1 - share) * (self.square_variance + share * lever**2)
        self.scatter += share * (score(new.free, error) - self.scatter)
        change = new.excess(self.recent[0], hessian) if self.recent else new.free
        self.discord += share * (score(change, 2 * error) - self.discord)
        self.mean, self.recent = self.mean.towards(new, share), [*self.recent[-1:], new]
        self.error = (1 - share) ** 2 * self.error + share**2 * error
        self.travel = score(self.mean.free, self.error)
        if self.travel > _STALE:
            self.fade(_STALE / self.travel)
            self.share = min(max(share, 1 / self.age), 1)

    def follow(self, x: Floats, share: float) -> None:
        """Take in the iterate that the last round led to."""
        self.x = self.x + share * (x - self.x)
        self.late = self.late + min(2 * share, 1) * (x - self.late)

    def fade(self, memory: float) -> None:
        self.weight, self.age = memory * self.weight, memory * self.age

    def answer(
        self, hessian: Floats, free: Bools, stencil: Stencil, softness: float
    ) -> tuple[Floats, Floats]:
        """The mean iterate less its bias, and its standard errors, in the free variables."""
        back, (bias, doubt) = inverse(stencil.matrix), shrink(*self._bias(stencil), _C1)
        noise = max(self.scatter / _JITTER, 1) * self.error
        error = noise / softness**_SOFT + times(back * doubt, back.T)
        # Where the curvature is less than the error could mimic over a width, it counts as that.
        damped = plus(hessian, 2 * np.sqrt(diagonal(error)) / stencil.widths)
        correction = times(times(bias, back.T), inverse_within(damped, free))
        response = inverse_within(hessian, free)
        variance = np.abs(sandwich(response, error))
        if free.any():
            sd = np.sqrt(_STRAYING * np.abs(sandwich(response, self.error))[free] + TINY)
            excess, spread = shrink((self.late - self.x)[free] / sd, 0 * sd + 1, _C1)
            variance[free] += _INFLATION * (excess**2 + spread) * sd**2 / _STRAYING
        return self.x + correction, np.sqrt(variance)

    def relative_bias(self, hessian: Floats, stencil: Stencil, slope: float) -> Floats:
        """Each variable's bias in widths. What was once clear is kept, in proportion to h sqrt(q).

        That slope is constant at a kink, and falls with the width on a smooth function.
        """
        estimates, sd = self._bias(stencil)
        back = inverse(stencil.matrix)
        widths = diagonal(hessian) * stencil.widths
        if self.found.any() and self.square_variance:
            squares = np.mean((estimates / sd) ** 2) + TINY
            plausible = (max(squares - 1, 0) + _C3 * np.sqrt(2 / len(sd))) / squares
            most = np.sqrt(plausible) * np.linalg.norm(times(estimates, back.T) / widths)
            self.found = self.found * min(most / np.linalg.norm(self.found * slope), 1)
        if self.age > _AGE and shrink(estimates, sd, _C2)[0].any():
            bias, doubt = shrink(estimates, sd, 0)
            squares = times(bias, back.T) ** 2 + diagonal(times(back * doubt, back.T))
            self.found = max(self.found, np.sqrt(squares) / widths / slope, key=np.linalg.norm)
        return _KINK * self.found * slope

    def _bias(self, stencil: Stencil) -> tuple[Floats, Floats]:
        """That of the mean gradient in stencil coordinates, and its standard errors."""
        lever = self.mean.square / self.square_variance if self.square_variance else 0.0
        variance = np.abs(sandwich(stencil.matrix, self.error)) * max(self.discord, 1)
        sd = np.sqrt(variance * lever * self.mean.square) + TINY
        return times(self.trend, stencil.matrix.T) * lever, sd
