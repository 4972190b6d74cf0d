"""The locality weights: which past values count at the present centre and stencil."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._statistics.moments import weighted_mean

_EDGE, _FALL = 1.4, 2.0  # weights are one up to this squared distance, and then fall at this rate
_FAINTEST = 3e-3


@dataclass(frozen=True)
class Nearby:
    """The rows of a window that count, in stencil coordinates shaped (d, n)."""

    rows: Ints
    u: Floats
    radius: Floats
    weights: Floats

    @classmethod
    def find(cls, points: Floats, centre: Floats, stencil: Stencil) -> "Nearby":
        u = stencil.inverse @ (points - centre).T
        radius = stencil.radius(u)
        scatter = np.sqrt(max(2 / stencil.rank - 2 / len(centre), 0))  # of a full probe's radius
        weights = np.exp(-_FALL * np.clip(radius / (1 + scatter) - _EDGE, 0, 50))
        return cls(np.arange(len(radius)), u, radius, weights).select(weights > _FAINTEST)

    @property
    def inner(self) -> Bools:
        """Which rows are at the centre or about half a width from it."""
        return self.radius < 0.6 * weighted_mean(self.radius, self.weights)

    def select(self, mask: Bools) -> "Nearby":
        if mask.all():
            return self
        return Nearby(self.rows[mask], self.u[:, mask], self.radius[mask], self.weights[mask])
