"""The log as the phases read it: in the frame's coordinates, with penalties marked as failures."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Kind, Log, Rows

_ROUNDING = 16 * np.finfo(float).eps  # what a point may lose on its way to the user and back


@dataclass(frozen=True)
class Evidence:
    """All that is known of the function. Rows come in any order, and some never come."""

    log: Log
    frame: Frame
    centre: Floats
    """Periodic variables are read within half a period of this point, the answer so far."""
    penalty: float = np.inf
    """A value this large stands for "not allowed"."""
    objective: Callable[[Rows], Rows] | None = None
    """Puts what is to be minimised in place of the values."""
    warp: Callable[[Rows], Rows] | None = None
    """Changes the scale of the values, before that."""

    def of(self, objective: Callable[[Rows], Rows]) -> "Evidence":
        return replace(self, objective=objective)

    @property
    def total(self) -> int:
        """The serial number that the next row will have."""
        return self.log.total

    @property
    def has_constraints(self) -> bool:
        """Whether the function reports noisy constraints."""
        return self.rows(self.total).constraints.shape[1] > 0

    def rows(self, since: int = 0, kind: Kind = "value") -> Rows:
        """The rows from serial number `since` on. The cost is in proportion to their number."""
        rows = self.log.read(since, kind)
        points = self._enter(rows.points)
        asked = points if rows.asked is rows.points else self._enter(rows.asked)
        values = rows.values
        if kind == "value" and self.penalty < np.inf:
            values = np.where(values < self.penalty, values, np.nan)
        rows = replace(rows, points=points, asked=asked, values=values)
        if self.warp and kind == "value":
            rows = self.warp(rows)
        return self.objective(rows) if self.objective and kind == "value" else rows

    @property
    def open_points(self) -> Floats:
        """Points that were asked for and have no value yet; none when batches are told whole."""
        return self._enter(self.log.open_points)

    @property
    def open_groups(self) -> Ints:
        return self.log.open_groups

    def at(self, rows: Rows, x: Floats) -> Bools:
        """Which rows were asked for at x."""
        return self.coincide(rows.asked, x)

    def coincide(self, points: Floats, x: Floats) -> Bools:
        """Which points (n, d) differ from x by rounding alone."""
        frame = self.frame
        slack = _ROUNDING * (
            np.abs(x)
            + frame.domain.periodic
            + (np.abs(frame.origin) + frame.domain.log) / frame.scale
        )
        return np.asarray((np.abs(frame.nearest(points, x) - x) <= slack).all(1))

    def _enter(self, points: Floats) -> Floats:
        return self.frame.nearest(self.frame.enter(points), self.centre)


@dataclass(frozen=True, kw_only=True)
class Slice(Evidence):
    """The evidence on some variables, from the rows in which the others are as in one point."""

    whole: Evidence
    moving: Bools

    @classmethod
    def through(cls, whole: Evidence, x: Floats, moving: Bools) -> "Slice":
        frame = whole.frame.part(moving, x)
        whole = replace(whole, centre=x)
        return cls(whole.log, frame, x[moving], whole.penalty, whole=whole, moving=moving)

    def rows(self, since: int = 0, kind: Kind = "value") -> Rows:
        rows = self.whole.rows(since, kind)
        x = self.whole.centre
        moving = self.moving
        rows = rows.select(self.whole.at(replace(rows, asked=np.where(moving, x, rows.asked)), x))
        rows = replace(rows, points=rows.points[:, moving], asked=rows.asked[:, moving])
        if kind == "vector":
            return replace(rows, values=rows.values[:, moving], se=rows.se[:, moving])
        return self.objective(rows) if self.objective else rows

    @property
    def open_points(self) -> Floats:
        return self.whole.open_points[:, self.moving]
