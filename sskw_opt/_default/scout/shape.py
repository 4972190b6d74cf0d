"""A family of single basins: round or pointed, steep or saturating, turned and lopsided.

With B(q, a) = ((1 + q)^a - 1) / a, the transform of Box and Cox (1964), a point x (d,) has

    s = scales * ((x - centre) @ mixing),
    t = s + skews * (sqrt(onset^2 + s^2) - onset),
    h = B(sum_j weights_j B(t_j^2, inner), outer).

The mixing matrix has a unit diagonal, and the skews lie between -1 and 1.

With both powers at 1 and no skew, h is a quadratic. Where their product is 1/2 it is a cone, whose
tip is rounded over about 1 / scales.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sskw_opt._core.arrays import Floats, Ints


class Part(IntEnum):
    """The kinds of parameter, in their order: six numbers, four vectors and a matrix."""

    INNER = 0
    OUTER = 1
    WEIGHT = 2  # logarithms, like the scales
    SCALE = 3
    SKEW = 4
    ONSET = 5  # logarithm of the distance over which the skew sets in
    CENTRE = 6
    SCALES = 7  # this and the next two are each variable's departure from the common value
    WEIGHTS = 8
    SKEWS = 9
    MIXING = 10  # off the diagonal


def parts(dimension: int) -> Ints:
    """The kind of each parameter."""
    return np.repeat(np.arange(len(Part)), [1] * 6 + [dimension] * 4 + [dimension**2 - dimension])


def _power(q: Floats, exponent: float) -> tuple[Floats, Floats, Floats]:
    """The Box-Cox transform of 1 + q, with its derivatives by q and by the exponent."""
    exponent = exponent if abs(exponent) > 1e-4 else 1e-4
    log = np.log1p(q)
    rise = np.expm1(np.minimum(exponent * log, 60))
    return rise / exponent, (rise + 1) / (1 + q), (log * (rise + 1) - rise / exponent) / exponent


@dataclass(frozen=True)
class Shape:
    """One member of the family: zero at its centre and positive elsewhere."""

    inner: float
    outer: float
    onset: float
    centre: Floats
    scales: Floats
    weights: Floats
    skews: Floats
    mixing: Floats

    @classmethod
    def of(cls, parameters: Floats, d: int) -> "Shape":
        inner, outer, weight, scale, skew, onset = parameters[:6]
        centre, scales, weights, skews = parameters[6 : 6 + 4 * d].reshape(4, d)
        mixing = np.eye(d)
        mixing[mixing == 0] = parameters[6 + 4 * d :]
        scales = np.exp(scale + scales)
        weights = np.exp(weight + weights) / d
        return cls(
            inner, outer, np.exp(onset), centre, scales, weights, np.tanh(skew + skews), mixing
        )

    @property
    def metric(self) -> Floats:
        """Maps an error in the centre to a vector whose squared length is its cost."""
        return self.mixing * self.scales * np.sqrt(self.weights)

    @property
    def tip_error(self) -> Floats:
        """How far off the centre may be because the shape rounds a corner.

        A lopsided corner that is rounded over a distance has its minimum moved towards the gentle
        side by about the skew times that distance. The data seldom show whether it is rounded.
        """
        pointed = np.clip(2 * (1 - self.inner * self.outer), 0, 1)  # 0 if quadratic, 1 for a cone
        return np.asarray(pointed * np.abs(self.skews) / self.scales / 2)

    def heights(self, points: Floats) -> Floats:
        skewed = self._stretch(points)[2]
        return _power(_power(skewed**2, self.inner)[0] @ self.weights, self.outer)[0]

    def jacobian(self, points: Floats) -> Floats:
        """Derivatives of the heights by the parameters, one row a point."""
        scaled, bend, skewed = self._stretch(points)
        terms, term_slopes, by_inner = _power(skewed**2, self.inner)
        _, slope, by_outer = _power(terms @ self.weights, self.outer)
        by_term = slope[:, None] * self.weights
        by_skewed = by_term * term_slopes * 2 * skewed
        by_scaled = by_skewed * (1 + self.skews * scaled / (bend + self.onset))
        by_mixed = by_scaled * self.scales
        scales = by_scaled * scaled
        weights = by_term * terms
        skews = by_skewed * bend * (1 - self.skews**2)
        mixing = (points - self.centre)[:, :, None] * by_mixed[:, None, :]
        common = [
            (by_term * by_inner).sum(1),
            by_outer,
            weights.sum(1),
            scales.sum(1),
            skews.sum(1),
            -self.onset * (by_skewed * bend / (bend + self.onset)) @ self.skews,
        ]
        own = [-by_mixed @ self.mixing.T, scales, weights, skews]
        return np.column_stack([*common, *own, mixing[:, ~np.eye(len(self.centre), dtype=bool)]])

    def _stretch(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """s, sqrt(onset^2 + s^2) - onset, and t, for points (n, d)."""
        scaled = (points - self.centre) @ self.mixing * self.scales
        bend = np.sqrt(self.onset**2 + scaled**2) - self.onset
        return scaled, bend, scaled + self.skews * bend
