"""Weighted means over the rounds since the iterate came to rest (Polyak and Juditsky 1992).

A round's weight is its precision times its place in the window. The window is cut short whenever
its mean gradient is significant, which shows that the iterate is still travelling.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.sweeps.matrices import sandwich, times
from sskw_opt._statistics.units import TINY

_STALE = 3.0  # the mean squared z-score of the mean gradient above which the window is cut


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
    """q, the mean of v'Cv / 2 over the offsets v."""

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
    """The covariance of the mean gradient."""
    trend: Floats
    """The covariance of the gradient with q."""
    kept: Floats
    """Each variable's bias in widths, over h sqrt(q), when it was last clear."""
    recent: list[Reading] = field(default_factory=list)
    """The last two."""
    square_variance: float = 0.0
    scatter: float = 1.0
    """The mean squared z-score of a round's gradient."""
    discord: float = 1.0
    """That of the difference between rounds of the same width, which bias does not raise."""
    travel: float = 1.0
    """That of the mean gradient once the window has been cut, and at least 1."""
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
        self.weight = self.weight + weight
        self.age = self.age + 1
        share = self.share = weight / self.weight
        # Only the contrast with the last round counts, since slow changes in q go with travel.
        last = self.recent[-1].square if self.recent else new.square
        lever = last * (new.square - last) / (new.square + last)
        self.trend = self.trend + share * (lever * new.excess(self.mean, hessian) - self.trend)
        self.square_variance += share * (lever**2 - self.square_variance)
        self.scatter += share * (score(new.free, error) - self.scatter)
        change = new.excess(self.recent[0], hessian) if self.recent else new.free
        sway = share * lever**2 / self.square_variance if lever else share  # over the trend
        self.discord += sway * (score(change, 2 * error) - self.discord)
        self.mean, self.recent = self.mean.towards(new, share), [*self.recent[-1:], new]
        self.error = (1 - share) ** 2 * self.error + share**2 * error
        travel = score(self.mean.free, self.error)
        self.travel = min(max(travel, 1), _STALE)
        if travel > _STALE:
            self.fade(_STALE / travel)
            self.share = min(max(share, 1 / self.age), 1)

    def follow(self, x: Floats, share: float) -> None:
        """Take in the iterate that the last round led to."""
        self.x = self.x + share * (x - self.x)
        self.late = self.late + min(2 * share, 1) * (x - self.late)

    def fade(self, memory: float) -> None:
        self.weight = memory * self.weight
        self.age = memory * self.age

    def bias(self, stencil: Floats) -> tuple[Floats, Floats]:
        """That of the mean gradient, t q, in stencil coordinates, with its standard errors."""
        lever = self.mean.square / self.square_variance if self.square_variance else 0.0
        variance = np.abs(sandwich(stencil, self.error)) * max(self.discord, 1)
        sd = np.sqrt(variance * lever * self.mean.square) + TINY
        return times(self.trend, stencil.T) * lever, sd
