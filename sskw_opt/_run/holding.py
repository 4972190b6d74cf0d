"""``ask(n, fixed=...)``: the method's points, moved to where some variables have given values."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.constraints.known import TOLERANCE, Constraints
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.options import suggest
from sskw_opt._core.points import Points
from sskw_opt._core.space import Space
from sskw_opt._core.tables import locate
from sskw_opt._run.settings import Settings

_ON_A_STEP = 1e-6  # of the step


@dataclass(frozen=True)
class Hold:
    """The run's space, and the part of it in which the fixed variables have their values."""

    space: Space
    part: Space
    region: Region | None
    """Of that part, if there are known constraints and any variable is left to meet them."""

    @classmethod
    def parse(cls, settings: Settings, fixed: Any) -> "Hold | None":
        """None if nothing is fixed."""
        if fixed is None:
            return None
        space = settings.space
        values = _by_index(space, fixed)
        if not values:
            return None
        x = np.full(space.size, np.nan)
        for index, value in values.items():
            x[index] = _number(space, index, value)
        part = space.holding(~np.isnan(x), x)
        if settings.constraints is None:
            return cls(space, part, None)
        try:
            return cls(space, part, _region(replace(settings.constraints, space=part), settings.x0))
        except ValueError as error:
            raise ValueError(
                f"fixed must leave a point that meets the constraints, but {fixed!r} does not seem "
                f"to; fix other values, or fewer variables. {error}"
            ) from None

    @property
    def logged(self) -> Floats | None:
        """For each search coordinate, the value at which it is held on a log scale, or NaN."""
        held = self.space.log & self.space.free & ~self.part.free
        return np.where(held, self.part.lower, np.nan)[self.space.free] if held.any() else None

    def move(self, points: Floats) -> Floats:
        """From search coordinates to search coordinates."""
        moved = self.part.enter(self.space.leave(points))
        if self.region is not None:
            moved = self.region.leave(self.region.enter(moved))
        return self.space.enter(self.part.leave(moved))


def _by_index(space: Space, fixed: Any) -> dict[int, Any]:
    if not hasattr(fixed, "items"):
        raise TypeError(
            f"fixed must be a dict from variables to their values, but is {reprlib.repr(fixed)}; "
            f"write fixed={{{space.labels[0]!r}: value}}."
        )
    given: Mapping[Any, Any] = dict(fixed.items())
    keys = list(given)
    found = locate(keys, space.labels, "fixed")
    indices = {keys[place]: space.labels.index(label) for label, place in found.items()}
    values = {}
    for key, value in given.items():
        if key not in indices and not (isinstance(key, Integral) and key in range(space.size)):
            raise ValueError(
                f"fixed must name variables, or give their indices, but has {key!r}. "
                f"{suggest(key, space.labels)}"
            )
        values[int(indices.get(key, key))] = value
    return values


def _number(space: Space, index: int, value: Any) -> float:
    """One variable's value, read as a point of the space that has only that variable."""
    alone = space.only(index)
    points = Points.read(alone, [[value]], "fixed")
    points.refuse_unusable()
    x = alone.wrap(points.x)
    nearest = float(alone.leave(alone.enter(x))[0, 0])
    if alone.step[0] and abs(nearest - x[0, 0]) > _ON_A_STEP * alone.step[0]:
        raise ValueError(
            f"fixed for {alone.labels[0]!r} must be on its steps of {alone.step[0]:g}, but is "
            f"{value!r}; the nearest is {nearest:g}."
        )
    return nearest if alone.gaps[0] else float(np.clip(x, alone.lower, alone.upper)[0, 0])


def _region(constraints: Constraints, x0: Floats | None) -> Region | None:
    part = constraints.space
    if part.free.any():
        start = None if x0 is None else part.enter(x0)
        return Region.of(Frame.around(part.domain, start), constraints, start)
    if (violation := constraints.maxcv(part.lower)) > TOLERANCE:
        raise ValueError(f"They are violated by {violation:.3g}.")
    return None
