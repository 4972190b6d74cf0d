"""The user's variables, and the way between them and the search coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.categories import Lookup
from sskw_opt._core.conditions import Conditions, inactive
from sskw_opt._core.domain import Domain

_SMALL_BATCH = 256  # numbers


@dataclass(frozen=True)
class Space:
    """All n variables in the user's units. An integer variable's finite limits are whole.

    A categorical variable is an integer one here: the position of its category. `params.py` turns
    such numbers into what the user's function gets, and `points.py` reads them from that.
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
    categories: dict[int, Sequence[Any]] = field(default_factory=dict)
    """The values of each categorical variable, by the variable's index: a tuple or a range."""
    ordered: tuple[int, ...] = ()
    """The categorical variables whose order has a meaning."""
    step: Floats = field(default_factory=lambda: np.zeros(1))
    """Unless it is 0, a variable takes only lower + k step, and `upper` is the last of these."""
    conditions: Conditions = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "periodic", np.full(self.size, self.periodic))
        object.__setattr__(self, "step", np.full(self.size, self.step, float))

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks some fields, and holds what was cached."""
        given = {each.name: state[each.name] for each in fields(self) if each.name in state}
        vars(self).update(vars(Space(**given)))

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or x0, x1, ... if there are none."""
        return self.names or tuple(f"x{i}" for i in range(self.size))

    @cached_property
    def categorical(self) -> Bools:
        return np.isin(np.arange(self.size), list(self.categories))

    @property
    def unordered(self) -> Bools:
        return self.categorical & ~np.isin(np.arange(self.size), self.ordered)

    @cached_property
    def gaps(self) -> Floats:
        """The distance between each variable's values; 0 if it is continuous."""
        return np.where(self.step > 0, self.step, self.integer)

    @cached_property
    def lookups(self) -> dict[int, Lookup]:
        return {index: Lookup(each) for index, each in self.categories.items()}

    @cached_property
    def free(self) -> Bools:
        """The d variables that are searched; the rest are fixed by their bounds."""
        return self._logged(self.lower) < self._logged(self.upper)

    @cached_property
    def domain(self) -> Domain:
        lower, upper = self._logged(self.lower), self._logged(self.upper)
        free = self.free
        parts: Any = lower, upper, self.gaps > 0, self.log, self.periodic, self.step, self.lower
        return Domain(*(part[free] for part in parts))

    @cached_property
    def _plain(self) -> bool:
        return bool(self.free.all() and not self.gaps.any() and not self.log.any())

    def enter(self, x: Floats) -> Floats:
        """Points of the user's, shaped (..., n), in search coordinates, moved into the domain.

        A value between two steps stays where it is, since it may well have been measured there.
        """
        inside = np.clip(self.wrap(x), self.lower, self.upper)
        points = self._logged(inside)[..., self.free]
        snapped = self.domain.snap(points)
        return np.where(self.domain.step > 0, points, snapped) if self.step.any() else snapped

    def inactive(self, x: Floats) -> Bools:
        """Which variables play no part at the user's points x, shaped (..., n) like the answer."""
        return inactive(self.conditions, x)

    def parked(self, x: Floats) -> Floats:
        """The points with each inactive variable in its middle, so that equals look equal."""
        return np.where(self.inactive(x), self._middle, x) if self.conditions else x

    @cached_property
    def _middle(self) -> Floats:
        lower, upper = np.nan_to_num([self.domain.lower, self.domain.upper], posinf=0, neginf=0)
        return self.leave((lower + upper) / 2)

    def only(self, index: int) -> "Space":
        """The space of one variable, taken as unconditional."""
        one = slice(index, index + 1)
        return Space(
            self.lower[one],
            self.upper[one],
            self.integer[one],
            self.log[one],
            self.periodic[one],
            form=self.form,
            names=self.labels[one],
            categories={0: self.categories[index]} if index in self.categories else {},
            step=self.step[one],
        )

    def holding(self, held: Bools, x: Floats) -> "Space":
        """This space, with some variables fixed at their values in the point x."""
        lower = np.where(held, x, self.lower)
        upper = np.where(held, x, self.upper)
        return replace(self, lower=lower, upper=upper)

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
            values = np.array(self._unlogged(points), float)
            self.domain.round(values)
            points = self.spread(values, self.lower)
            points[..., self.gaps > 0] += 0.0  # never -0.0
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
