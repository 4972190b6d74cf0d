"""The surface along one variable, with the others at the answer."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._explain.limits import Limits
from sskw_opt._explain.study import Study
from sskw_opt._explain.surface import Surface

_POINTS = 81  # of a profile
_MOST_CHOICES = 500
_OFFSETS = np.union1d(np.geomspace(1e-9, 1, 16), np.linspace(0, 1, 25))  # shares of the way out
_FINER = np.linspace(0, 1, 18)
_REFINEMENTS = 2


@dataclass(frozen=True)
class Slices:
    """Variables are given by their place j in the frame, and values are the frame's."""

    study: Study
    surface: Surface
    limits: Limits

    def is_listed(self, j: int) -> bool:
        """Whether the variable's values are choices, with an order or without."""
        study = self.study
        return bool(study.space.categorical[study.space.free][j] or study.frame.categorical[j])

    def through(self, j: int | list[int], values: Floats) -> Floats:
        """The points. A variable that one of them switches on is as in the best row that has it."""
        study = self.study
        frame = study.frame
        points = self.limits.moved(study.centre, j, values)
        if not frame.conditions:
            return points
        tried = study.rows.points[np.argsort(study.rows.values, kind="stable")]
        off = frame.inactive(tried)
        woken = frame.inactive(study.centre) & ~frame.inactive(points)
        for k in np.flatnonzero(woken.any(0) & ~off.all(0)):
            points[woken[:, k], k] = tried[off[:, k].argmin(), k]
        return points

    def grid(self, j: int, low: float = 0.0, high: float = 1.0, count: int = _POINTS) -> Floats:
        """Values that the variable can take, among them the answer's."""
        own = self.study.centre[j]
        if self.is_listed(j):
            count = int(min(self.study.frame.scale[j] + 1, _MOST_CHOICES))
        values = self._snapped(j, np.linspace(low, high, count))
        return np.union1d(values[np.abs(values - own) > 1e-12], own)

    def profile(self, j: int) -> Floats:
        """The allowed points along a variable; as many where constraints leave it little room."""
        values = self.grid(j)
        allowed = self._allowed(j, values)
        if not allowed.all() and not self.is_listed(j):
            inner = np.flatnonzero(allowed)[[0, -1]]
            outer = np.clip(inner + np.array([-1, 1]), 0, len(values) - 1)
            values = self.grid(j, *self._edges(j, values[inner], values[outer], np.inf))
            allowed = self._allowed(j, values)
        return self.through(j, values[allowed])

    def choices(self, j: int, loss: float) -> Floats:
        """The points at those of its values that may well cost no more than `loss`."""
        points = self.profile(j)
        rises = self.surface.rises(points)
        low = np.quantile(rises, 0.025, axis=1, method="lower")
        return points[(low <= loss) | (points[:, j] == self.study.centre[j])]

    def interval(self, j: int, loss: float) -> Floats:
        """The ends of the stretch around the answer in which the mean rises by at most `loss`."""
        own = self.study.centre[j]
        ends = own + np.array([-0.5, 0.5]) if self.study.frame.domain.periodic[j] else [0.0, 1.0]
        return self._edges(j, np.full(2, own), np.array(ends), loss)

    def _edges(self, j: int, good: Floats, bad: Floats, loss: float) -> Floats:
        """On each side, the last value that is good on the way from a good one."""
        most = self.surface.mean(self.study.centre[None])[0] + loss
        sides = np.arange(2)
        for shares in _OFFSETS, *[_FINER] * _REFINEMENTS:
            values = self._snapped(j, (good[:, None] + np.outer(bad - good, shares)).ravel())
            points = self.through(j, values)
            fine = self.limits.allowed(points)
            if loss < np.inf and np.ptp(self.study.rows.values):
                fine &= self.surface.mean(points) <= most
            values = values.reshape(2, -1)
            fine = fine.reshape(2, -1) | (np.abs(values - good[:, None]) < 1e-15)
            last = np.maximum(np.cumprod(fine, axis=1).sum(1) - 1, 0)
            good = values[sides, last]
            bad = values[sides, np.minimum(last + 1, len(shares) - 1)]
        return good

    def _allowed(self, j: int, values: Floats) -> Bools:
        return self.limits.allowed(self.through(j, values)) | (values == self.study.centre[j])

    def _snapped(self, j: int, values: Floats) -> Floats:
        if not self.study.frame.domain.integer[j]:
            return values
        points = np.tile(self.study.centre, (len(values), 1))
        points[:, j] = values
        return self.study.snap(points)[:, j]
