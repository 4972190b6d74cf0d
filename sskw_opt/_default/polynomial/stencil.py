"""The size and shape of the probes: the papers' difference width c, made a matrix A (d, d).

Probes are centre +- A u. With the curvature H in u, each round sets A to factor A H^(-1/8), up to
scale: a quarter of the way to A H^(-1/2), under which the function bends equally in all directions
and a valley looks round. The singular values of A are then kept within the range, and its rows
wide enough to reach the next whole number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._statistics.designs import orthogonal_directions

_WIDEST = 0.36  # of a range: wider probes are mostly cut off by the bounds, and only add bias
_WHOLE_STEP = 0.8  # an integer variable's least width, in steps
_THINNEST = 1e-7  # the least ratio of the narrowest axis to the widest
_TILT = 1 / 8  # a quarter of the way to equal curvature, in each round
_MOST_TILT = 2.0  # in log curvature, so that one noisy estimate cannot flatten the stencil
_ROUNDNESS = 0.4  # the metric's share that is alike in all directions; less misjudges cones


@dataclass(frozen=True)
class Stencil:
    """Probes are ``matrix @ u``, where a full-width u has a root mean square of one."""

    matrix: Floats
    inverse: Floats
    metric: Floats
    """Measures distance in u by how much the function changes; its trace is one."""
    curved: bool = True
    """False if a fit on it can afford only a plane and a round curvature."""

    @classmethod
    def along_axes(cls, widths: Floats) -> "Stencil":
        return cls(np.diag(widths), np.diag(1 / widths), np.eye(len(widths)) / len(widths))

    @property
    def widths(self) -> Floats:
        """The root mean square offset of a full-width probe, for each variable."""
        return np.sqrt((self.matrix**2).sum(1))

    @property
    def axes(self) -> Floats:
        """Maps u to each variable's offset over its own width."""
        return self.matrix / self.widths[:, None]

    @cached_property
    def longest(self) -> Floats:
        """The unit vector in u that reaches furthest, which lies along a valley if there is one."""
        return np.asarray(np.linalg.svd(self.matrix)[2][0], float)

    @cached_property
    def coupling(self) -> float:
        """The spread of the log curvatures that it evens out, beyond the variables' own scales."""
        return float(2 * np.log(np.linalg.svd(self.axes, compute_uv=False)).std())

    @property
    def rank(self) -> float:
        """The effective number of directions in which the function changes."""
        return float(1 / (self.metric**2).sum())

    def radius(self, u: Floats) -> Floats:
        """Squared distances of points shaped (d, n); one for a typical full-width probe."""
        return (u * (self.metric @ u)).sum(0)

    def draw(self, pairs: int, drawn: int, rng: np.random.Generator) -> Floats:
        """Offsets along random orthogonal directions. Every third is half as wide."""
        lengths = np.where((drawn + np.arange(pairs)) % 3 == 2, 0.5, 1.0)
        return (
            orthogonal_directions(pairs, len(self.matrix), rng) * lengths[:, None]
        ) @ self.matrix.T

    def rescaled(self, factor: float, curvature: Floats, floor: Floats, cap: Floats) -> "Stencil":
        """Grow by a factor, and lean towards equal curvature (given in u) in every direction."""
        values, axes = np.linalg.eigh(curvature)
        values = np.maximum(values, 1e-12 * values[-1])
        logs = np.log(values)
        tilt = np.clip(logs - np.average(logs, weights=values), -_MOST_TILT, _MOST_TILT)
        wanted = factor * self.matrix @ (axes * np.exp(-_TILT * tilt))
        axes, widths, _ = np.linalg.svd(wanted / cap[:, None])
        root = cap[:, None] * axes * np.minimum(widths, 1)
        lacking = np.maximum(floor**2 - (root**2).sum(1), 0)
        axes, widths, _ = np.linalg.svd(np.hstack([root, np.diag(np.sqrt(lacking))]))
        widths = np.maximum(widths, max(_THINNEST * widths[0], 1e-15))
        return Stencil((axes * widths) @ axes.T, (axes / widths) @ axes.T, self.metric)

    def measuring(self, change: Floats) -> "Stencil":
        """Take the metric from a positive semidefinite matrix in u."""
        d = len(change)
        metric = (1 - _ROUNDNESS) * change / np.trace(change) + _ROUNDNESS * np.eye(d) / d
        return Stencil(self.matrix, self.inverse, metric)


def narrowest(frame: Frame, x: Floats) -> Floats:
    """The least widths at which probes still reach other whole numbers."""
    return _WHOLE_STEP * frame.spacing(x)


def extent(frame: Frame, x: Floats, reach: float) -> Floats:
    """Each variable's range; for an open one the reach, or the way travelled if that is more."""
    return np.where(frame.closed, 1.0, np.maximum(np.abs(x - 0.5), reach))


def widest(frame: Frame, x: Floats, reach: float) -> Floats:
    """The greatest widths."""
    return np.maximum(_WIDEST * extent(frame, x, reach), narrowest(frame, x))
