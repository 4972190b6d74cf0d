"""The user's variables, and the way between them and the search coordinates."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.categories import Unsaved
from sskw_opt._core.domain import Domain

_SMALL_BATCH = 256  # numbers


@dataclass(frozen=True)
class Space:
    """All n variables in the user's units. An integer variable's finite limits are whole.

    A categorical variable is an integer one here: the position of its category. `params.py` turns
    such numbers into what the user's function gets, and back.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    log: Bools
    periodic: Bools = field(default_factory=lambda: np.zeros(1, bool))
    """The variables whose two limits, both finite, are one and the same point."""
    form: Literal["array", "list", "dict"] = "array"
    """What the user's function gets."""
    names: tuple[str, ...] | None = None
    """One for each variable, if the user named any."""
    categories: dict[int, tuple[Any | Unsaved, ...]] = field(default_factory=dict)
    """The values of each categorical variable, by the variable's index."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "periodic", np.full(self.size, self.periodic))

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or x0, x1, ... if there are none."""
        return self.names or tuple(f"x{i}" for i in range(self.size))

    @property
    def categorical(self) -> Bools:
        return np.isin(np.arange(self.size), list(self.categories))

    @cached_property
    def free(self) -> Bools:
        """The d variables that are searched; the rest are fixed by their bounds."""
        return self._logged(self.lower) < self._logged(self.upper)

    @cached_property
    def domain(self) -> Domain:
        lower, upper = self._logged(self.lower), self._logged(self.upper)
        free = self.free
        return Domain(
            lower[free], upper[free], self.integer[free], self.log[free], self.periodic[free]
        )

    @cached_property
    def _plain(self) -> bool:
        return bool(self.free.all() and not self.integer.any() and not self.log.any())

    def enter(self, x: Floats) -> Floats:
        """Points of the user's, shaped (..., n), in search coordinates, moved into the domain."""
        inside = np.clip(self.wrap(x), self.lower, self.upper)
        return self.domain.snap(self._logged(inside)[..., self.free])

    def wrap(self, x: Floats) -> Floats:
        """Points of the user's, with each periodic variable moved into its bounds by periods."""
        outside = self.periodic & self.free & ((x < self.lower) | (x > self.upper))
        if not outside.any():
            return x
        with np.errstate(invalid="ignore", divide="ignore"):  # in variables that do not wrap
            return np.where(outside, self.lower + (x - self.lower) % (self.upper - self.lower), x)

    def leave(self, points: Floats) -> Floats:
        """Points shaped (..., d) as a new array (..., n) of the user's: whole, and in the box."""
        if not self._plain:
            points = self.spread(self._unlogged(points), self.lower)
            points[..., self.integer] = np.rint(points[..., self.integer]) + 0.0  # never -0.0
        lower, upper = self._tiles.get(points.shape) or self._limits_for(points)
        return np.fmin(np.fmax(points, lower), upper)

    def spread(self, values: Floats, fill: float | Floats) -> Floats:
        """Widen (..., d) to (..., n), with `fill` for the fixed variables."""
        wide = np.full((*values.shape[:-1], self.size), fill)
        wide[..., self.free] = values
        return wide

    def stretch(self, x: Floats) -> Floats:
        """The user's units in one unit of each search coordinate, at the user's points x."""
        return np.where(self.log, x, 1.0)[..., self.free]

    @cached_property
    def _tiles(self) -> dict[tuple[int, ...], tuple[Floats, Floats]]:
        return {}

    def _limits_for(self, points: Floats) -> tuple[Floats, Floats]:
        """On a small batch, broadcasting the limits costs more than clipping to them."""
        if points.size > _SMALL_BATCH:
            return self.lower, self.upper
        tiles = np.full(points.shape, self.lower), np.full(points.shape, self.upper)
        return self._tiles.setdefault(points.shape, tiles)

    def _logged(self, x: Floats) -> Floats:
        return np.log(x, out=x.copy(), where=self.log)

    def _unlogged(self, points: Floats) -> Floats:
        domain = self.domain
        if not domain.log.any():
            return points
        with np.errstate(over="ignore"):
            plain = np.exp(points, out=points.copy(), where=domain.log)
        # exp(log(limit)) can miss the limit by a rounding error, on either side.
        plain = np.where(points <= domain.lower, self.lower[self.free], plain)
        return np.where(points >= domain.upper, self.upper[self.free], plain)
