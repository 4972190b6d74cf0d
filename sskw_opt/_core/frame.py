"""Unit-free coordinates for the default method."""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.conditions import Conditions, inactive
from sskw_opt._core.domain import Domain

_OPEN_REACH = 2.0  # an open variable's unit spans x0 +- this many times max(|x0|, 1),
# or max(|x0|, 1/2) beside one bound, which is to say that |x0| is the better guide to its size
_VAST = 1e12  # bounds this many first guesses apart stand for "none"; floats would lose x0 in them
_FAR, _FAR_LOG = 1e10, 500.0  # an open side ends here: in such units, and as a logarithm


@dataclass(frozen=True)
class Frame:
    """The domain rescaled so that [0, 1] is each variable's range, or a first guess at it.

    A variable with an open side may leave that interval; its limit there is very far, yet finite.
    So may a periodic one, which `leave` wraps around. Known constraints make it a `Region`.
    """

    domain: Domain
    origin: Floats
    scale: Floats
    categorical: Bools
    """Integer variables whose values have no order."""
    conditions: Conditions
    """For a variable that matters only at some values of others: those, in search coordinates."""
    start: Floats = field(default_factory=lambda: np.zeros(1), kw_only=True)
    """In search coordinates: the point around which the open ranges were guessed."""

    @classmethod
    def around(cls, domain: Domain, x0: Floats | None) -> "Frame":
        """The frame of a domain with ordered, unconditional variables."""
        d = domain.dimension
        centre = np.zeros(d) if x0 is None else x0
        one_sided = np.isfinite(domain.lower) != np.isfinite(domain.upper)
        size = np.maximum(np.abs(centre), np.where(one_sided & ~domain.integer, 1 / 2, 1.0))
        reach = _OPEN_REACH * np.where(domain.log, 1.0, size)
        with np.errstate(over="ignore"):
            span = domain.upper - domain.lower
        closed = np.isfinite(span) if x0 is None else span < _VAST * reach
        low = np.where(closed, domain.lower, np.maximum(domain.lower, centre - reach))
        high = np.where(closed, domain.upper, np.minimum(domain.upper, centre + reach))
        return cls(domain, low, high - low, np.zeros(d, bool), {}, start=centre)

    @property
    def dimension(self) -> int:
        return len(self.origin)

    @cached_property
    def lower(self) -> Floats:
        limited = np.isfinite(self.domain.lower) & ~self.domain.periodic
        return np.where(limited, self.enter(self.domain.lower), -self._far)

    @cached_property
    def upper(self) -> Floats:
        limited = np.isfinite(self.domain.upper) & ~self.domain.periodic
        return np.where(limited, self.enter(self.domain.upper), self._far)

    @cached_property
    def closed(self) -> Bools:
        """The variables whose whole range is [0, 1]."""
        return (self.lower == 0) & (self.upper == 1) | self.domain.periodic

    @cached_property
    def _far(self) -> Floats:
        return np.where(self.domain.log, (_FAR_LOG - np.abs(self.origin)) / self.scale, _FAR)

    def has_run_off(self, x: Floats) -> bool:
        """Whether x is so far out along an open side that there is no minimum to find."""
        is_open = np.isinf(np.where(x < 0, self.domain.lower, self.domain.upper))
        return bool((is_open & (np.abs(x) > self._far / 2)).any())

    def part(self, variables: Bools, x: Floats | None = None) -> "Frame":
        """The frame of some of the variables, taken as unconditional; the others are as in x."""
        if variables.all():
            return self
        domain = Domain(*(getattr(self.domain, each.name)[variables] for each in fields(Domain)))
        origin = self.origin[variables]
        scale = self.scale[variables]
        start = np.broadcast_to(self.start, variables.shape)[variables]
        return Frame(domain, origin, scale, self.categorical[variables], {}, start=start)

    def inactive(self, points: Floats) -> Bools:
        """Which variables play no part at the points (..., d)."""
        return inactive(self.conditions, self.domain.snap(self.origin + points * self.scale))

    def enter(self, points: Floats) -> Floats:
        """Search coordinates to this frame's."""
        return (points - self.origin) / self.scale

    def leave(self, points: Floats) -> Floats:
        """This frame's coordinates to search coordinates, with the limits hit exactly."""
        points = np.clip(points - self.turns(points), self.lower, self.upper)
        on_top = (points == self.upper) & np.isfinite(self.domain.upper)
        on_bottom = (points == self.lower) & np.isfinite(self.domain.lower)
        inside = np.where(on_top, self.domain.upper, self.origin + points * self.scale)
        return self.domain.snap(np.where(on_bottom, self.domain.lower, inside))

    def turns(self, points: Floats) -> Floats | float:
        """The whole periods by which each coordinate lies beyond [0, 1)."""
        return np.floor(points) * self.domain.periodic if self.domain.periodic.any() else 0.0

    def nearest(self, points: Floats, centre: Floats) -> Floats:
        """The points, with each periodic variable moved to within half a period of the centre."""
        return points - self.turns(points - centre + 0.5) if self.domain.periodic.any() else points

    def snap(self, points: Floats) -> Floats:
        """Move points to where they would be evaluated: inside the limits, and whole."""
        if self.domain.integer.any():
            return self.enter(self.leave(points)) + self.turns(points)
        return np.clip(points, self.lower, self.upper)

    def spread(self, points: Floats) -> Floats:
        """As `snap`, for a design (n, d) that should fill whatever region is allowed."""
        return self.snap(points)

    def feasible(self, points: Floats) -> Bools:
        """Which points (..., d) meet the known constraints, once inside the limits and whole."""
        return np.ones(points.shape[:-1], bool)

    def spacing(self, x: Floats) -> Floats:
        """Distance from x to the next whole number up; zero for continuous variables."""
        return self.domain.spacing(self.origin + x * self.scale) / self.scale
