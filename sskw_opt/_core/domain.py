"""The box as a method sees it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.grid import in_whole_numbers


@dataclass(frozen=True)
class Domain:
    """The free variables in search coordinates: the user's own, or their natural logarithm.

    Fixed variables are absent. Limits may be infinite. An `integer` variable takes only separate
    values, and its limits are the first and the last: whole numbers, or those of its `step`. Only
    `snap` and `spacing` need to know which.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    log: Bools
    periodic: Bools = field(default_factory=lambda: np.zeros(1, bool))
    """The variables whose two limits, both finite, are one and the same point."""
    step: Floats = field(default_factory=lambda: np.zeros(1))
    """The distance between an integer variable's values in the user's units; 0 if it has none."""
    first: Floats = field(default_factory=lambda: np.zeros(1))
    """The value, in the user's units, from which the steps count."""

    def __post_init__(self) -> None:
        for name in ("periodic", "step", "first"):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), self.lower.shape))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks some fields."""
        vars(self).update({"periodic": False, "step": 0.0, "first": 0.0} | state)
        self.__post_init__()

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @cached_property
    def gaps(self) -> Floats:
        """The distance between each variable's values in the user's units; 0 if continuous."""
        return np.where(self.step > 0, self.step, self.integer)

    def snap(self, points: Floats) -> Floats:
        """Move points, shaped (..., d), to where they would be evaluated: inside, and whole."""
        points = np.clip(points, self.lower, self.upper)
        if self.integer.any():
            logged = self.integer & self.log
            points[..., logged] = np.exp(points[..., logged])
            self.round(points)
            points[..., logged] = np.log(points[..., logged])
        return points

    def round(self, values: Floats) -> None:
        """Move each integer variable to its nearest value, in place and in the user's units."""
        whole = self.integer
        if self._grids is None:
            values[..., whole] = np.rint(values[..., whole])
            return
        first, stride, denominator = self._grids
        counts = np.rint((values[..., whole] * denominator - first) / stride)
        values[..., whole] = (first + counts * stride) / denominator

    def spacing(self, x: Floats) -> Floats:
        """Distance from x to the next value up; zero for continuous variables."""
        gaps = np.where(self.integer, self.gaps, 1.0)
        gaps = np.where(self.log, np.logaddexp(0.0, np.log(gaps) - x), gaps)
        return np.where(self.integer, gaps, 0.0)

    @cached_property
    def _grids(self) -> Floats | None:
        """Shape (3, integer variables), as in `grid.py`; None if there are no steps."""
        if not self.step.any():
            return None
        pairs = zip(self.first[self.integer], self.step[self.integer], strict=True)
        return np.array([in_whole_numbers(*pair) if pair[1] else (0, 1, 1) for pair in pairs]).T
