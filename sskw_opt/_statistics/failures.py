"""Evaluations that fail: penalties that stand for failure, and the plane where failures begin."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._statistics.noise import label_repeats
from sskw_opt._statistics.walls import logistic_regression

_RIDGE = 0.02  # keeps the wall soft, since a plane is only an approximation
_MARGIN = 2.5  # in log odds: steps stop where about one evaluation in thirteen fails
_BERTH = 0.25  # and this many stencil widths before that
_GAP = 10.0  # times the spread of the sound values, by which a penalty lies above them
_CERTAIN = 1e6  # a gap from which no repeat is needed, and none refutes it
_FEWEST_SOUND = 3  # different values, since a yes-or-no outcome has two
_TIGHT = 2.0  # the most that heights within a penalty differ by; wide and narrow probes differ more
_MOST_KEPT = 500  # values
_REPEATS = 2  # a cost that strikes one time in five then passes for a penalty in 4% of runs


@dataclass
class Penalty:
    """Recognises large values that stand for "not allowed".

    They form a cluster far above the whole spread of the others. So does a rare cost, which belongs
    to the mean; and so do all ordinary values beside a rare prize. A point that has given both
    kinds of value tells these apart, so the highest and the lowest point are evaluated again.
    """

    level: float = np.inf
    """The value from which an evaluation counts as failed."""
    values: Floats = field(default_factory=lambda: np.empty(0))
    extremes: Floats | None = None
    """The points with the lowest and the highest value, shaped (2, d)."""
    witnesses: Floats | None = None
    """Those two when they were evaluated again."""
    is_noise: bool = False
    is_certain: bool = False

    def learn(self, points: Floats, values: Floats) -> None:
        """Take in new rows."""
        points = points[worked := ~np.isnan(values)]
        values = values[worked]
        if not len(values):
            return
        ends = [values.argmin(), values.argmax()]
        if self.extremes is None:
            self.extremes = points[ends]
        else:
            beyond = [[values.min() < self.values[0]], [values.max() > self.values[-1]]]
            self.extremes = np.where(beyond, points[ends], self.extremes)
        self.values = np.unique(np.append(self.values, values))
        level, gap = _gap(self.values)
        if len(self.values) > _MOST_KEPT:
            self.values = _thinned(self.values)
        if level < np.inf and not self.is_noise:
            if self.witnesses is not None:
                points = np.vstack([points, self.witnesses])
                values = np.append(values, [-np.inf, np.inf])
            labels = label_repeats(points.round(12))
            self.is_noise = bool(np.isin(labels[values < level], labels[values >= level]).any())
        self.is_certain = gap > _CERTAIN
        self.level = level if self.is_certain or not self.is_noise else np.inf

    def check(self) -> Floats | None:
        """The points to evaluate, the first time that a penalty is suspected."""
        if self.level == np.inf or self.is_certain or self.witnesses is not None:
            return None
        self.witnesses = self.extremes
        return None if self.extremes is None else np.repeat(self.extremes, _REPEATS, axis=0)


def _thinned(values: Floats) -> Floats:
    """The first and last of the sorted values in each octave of height, so that no gap opens."""
    octave = np.frexp(values / 2 - values[0] / 2)[1]
    edge = np.diff(octave) != 0
    return values[
        np.append(True, edge) | np.append(edge, True) | (np.arange(len(values)) < _FEWEST_SOUND)
    ]


def _gap(values: Floats) -> tuple[float, float]:
    """The level within the lowest gap that has one tight cluster above it, and the gap's ratio."""
    heights = values / 2 - values[0] / 2
    below = heights[_FEWEST_SOUND - 1 : -1]
    above = heights[_FEWEST_SOUND:]
    tight = above > heights[-1] / _TIGHT
    gaps = np.flatnonzero((above / _GAP > below) & tight)
    if not len(gaps):
        return np.inf, 0.0
    with np.errstate(over="ignore"):
        level = float(values[0] + 1.5 * above[gaps[0]])
        ratio = float(above[gaps[0]] / below[gaps[0]])
    if ratio > _CERTAIN and (lower := _gap(values[values < level]))[0] < np.inf:
        return lower  # there are penalties of two sizes
    return level, ratio


@dataclass(frozen=True)
class Wall:
    """Steps u should keep ``normal @ u <= room``. Negative room means: back away."""

    normal: Floats
    room: float
    margin: float = 0.0
    """How far the failures are thought to begin beyond that."""

    def holds(self, u: Floats) -> bool:
        """Whether a step ends against the wall."""
        return bool(self.normal @ u > self.room - _BERTH)

    @classmethod
    def fit(cls, u: Floats, failed: Bools, weights: Floats) -> "Wall | None":
        """Logistic regression of failure on positions (n, d); None if failures strike anywhere."""
        table = np.vstack([np.ones(len(failed)), u.T])
        theta = logistic_regression(table, failed, weights, np.full(len(table), _RIDGE))
        if theta is None:
            return None
        steepness = np.linalg.norm(theta[1:])
        margin = _MARGIN / steepness + _BERTH
        return cls(theta[1:] / steepness, max(-theta[0] / steepness - margin, -0.5), margin)
