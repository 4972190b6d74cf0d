"""A region where the function fails, treated as a bound whose place is being learnt.

Probes that would fail are moved to where about one in five does, so that they serve the fit and
sharpen the boundary too. The step sees the boundary's tangent plane further in. The boundary's
curvature enters the model through the Lagrangian, H + mu z'', with mu the objective's slope across
it over that of the log odds z (Nocedal and Wright 2006, chapter 18).
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._statistics.failures import Wall
from sskw_opt._statistics.walls import Boundary

_PROBED = -1.5  # log odds of failure for probes
_SAFE = -6.0  # and for the centre

_FAINTEST = 0.02  # the least weight of a row that is fitted
_MOST_ROWS = 3000

_FALL = 4.0  # the mean squared u at which a row's weight has fallen to a quarter


@dataclass(frozen=True)
class FailingRegion:
    """A boundary, with the centre and the stencil in whose coordinates it was fitted."""

    boundary: Boundary
    centre: Floats
    stencil: Stencil

    @classmethod
    def fit(cls, rows: Rows, centre: Floats, stencil: Stencil) -> "FailingRegion | None":
        """The kernel has long tails: unlike a value, a failure far away is exact evidence."""
        if not (failed := np.isnan(rows.values)).any():
            return None
        u = (rows.points - centre) @ stencil.inverse.T
        weights = (1 + np.mean(u * u, axis=1) / _FALL) ** -2
        kept = np.flatnonzero(weights > _FAINTEST)[-_MOST_ROWS:]
        boundary = Boundary.fit(u[kept], failed[kept], weights[kept])
        return None if boundary is None else cls(boundary, centre, stencil)

    def probes(self, points: Floats) -> Floats:
        return self._within(points, _PROBED)

    def safe(self, x: Floats) -> Floats:
        return self._within(x, _SAFE)

    def tangent(self, slope: Floats) -> tuple[Wall | None, Floats]:
        """The wall next to the centre, if one is in reach, and what it adds to the curvature."""
        boundary = self.boundary
        u = boundary.project(np.zeros_like(slope), _SAFE, inwards_only=False)
        gradient = boundary.gradient(u)
        steepness = float(np.linalg.norm(gradient))
        if not steepness or abs(boundary.log_odds(u) - _SAFE) > 1 + steepness / 10:
            return None, 0 * boundary.curvature
        normal = gradient / steepness
        wall = Wall(normal, max(float(normal @ u), -0.5), -_SAFE / steepness)
        across = np.eye(len(u)) - np.outer(normal, normal)
        values, axes = np.linalg.eigh(across @ boundary.curvature @ across)
        multiplier = max(float(-slope @ normal), 0.0) / steepness * (wall.room < 1)
        return wall, multiplier * (axes * np.maximum(values, 0)) @ axes.T

    def _within(self, x: Floats, log_odds: float) -> Floats:
        u = (x - self.centre) @ self.stencil.inverse.T
        return x + (self.boundary.project(u, log_odds) - u) @ self.stencil.matrix.T
