"""One output's mean over the whole space: the polynomial near the answer, the process beyond.

The process takes a few hundred points, so a long log is thinned for it, and the polynomial makes up
for that where the rows are dense. With the polynomial's weight w, the mean and the standard errors
are each w times the polynomial's plus 1 - w times the process's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._explain.local import LocalModel
from sskw_opt._explain.models import DRAWS, Band, GlobalModel, Noise, label_repeats

_MOST_SITES = 400
_MOST_SPREAD = 5000  # points from which the most scattered are picked
_BLOCK = 8  # consecutive points, which keeps most mirrored pairs and seeds together
_REACH = 0.75  # from the middle of an open range; the process has no use for rows further out
_PIECE = 500  # points predicted at once


@dataclass(frozen=True)
class Surface:
    """Of what is minimised, at points (m, d) of the frame."""

    centre: Floats
    far: GlobalModel
    near: LocalModel | None
    offset: float
    """What noise adds to the values on average: in least squares, half its squared norm."""

    @classmethod
    def of(
        cls, rows: Rows, frame: Frame, centre: Floats, residuals: Floats | None = None
    ) -> "Surface":
        inside = np.asarray((frame.closed | (np.abs(rows.points - 0.5) <= _REACH)).all(1))
        inside = inside if 2 * inside.sum() > len(rows) else np.ones(len(rows), bool)
        labels = label_repeats(rows.points)
        near = None
        if residuals is not None or labels.max() >= _MOST_SITES:
            outputs = rows.values[:, None] if residuals is None else residuals
            near = LocalModel.of(rows, outputs, frame, centre, residuals is not None)
        offset = 0.0 if residuals is None else _noise_in_cost(near, residuals, labels)
        rows = replace(rows, values=rows.values - offset).select(inside)
        rows = rows.select(_thinned(rows.points, label_repeats(rows.points)))
        far = GlobalModel(rows, frame, centre)
        if near is not None and (rows.groups >= 0).any():  # it has seen more seeds
            far.shift(float(near.mean(centre[None])[0] - far.mean(centre[None])[0]))
        return cls(centre, far, near, offset)

    def mean(self, points: Floats) -> Floats:
        return self._blend(points, lambda model, part: model.mean(part)[:, None], 1)[:, 0]

    def band(self, points: Floats) -> Band:
        return Band(*self._blend(points, lambda model, part: np.transpose(model.band(part)), 3).T)

    def rises(self, points: Floats) -> Floats:
        """Draws of the function less its value at the answer, shaped (m, draws)."""

        def rise(model: Any, part: Floats) -> Floats:
            draws = model.draws(np.vstack([self.centre, part]))
            return np.asarray(draws[1:] - draws[0])

        return self._blend(points, rise, DRAWS)

    def changes(self, starts: Floats, ends: Floats) -> Floats:
        """Of the mean, from each start to its end.

        Both points of a pair get the same weight, lest a gap between the models pass for a change.
        """

        def change(model: Any, pairs: Floats) -> Floats:
            return np.asarray(model.mean(pairs[:, 1]) - model.mean(pairs[:, 0]))[:, None]

        return self._blend(np.stack([starts, ends], 1), change, 1)[:, 0]

    def _blend(self, points: Floats, of: Callable[[Any, Floats], Floats], width: int) -> Floats:
        blend = np.zeros((len(points), width))
        say = np.zeros(len(points))
        if self.near is not None and len(points):
            say = self.near.say(points.reshape(-1, len(self.centre))).reshape(len(say), -1).min(1)
        for model, weights in (self.near, say), (self.far, 1 - say):
            heard = np.flatnonzero(weights)
            for start in range(0, len(heard), _PIECE):
                piece = heard[start : start + _PIECE]
                blend[piece] += weights[piece, None] * of(model, points[piece])
        return blend


def _noise_in_cost(near: LocalModel | None, residuals: Floats, labels: Ints) -> float:
    """What noise adds to half the squared norm, from the fit or else from the repeats."""
    if near is not None:
        return near.chosen.regression.noise / 2
    return sum(Noise.of_repeats(each, labels).sd ** 2 for each in residuals.T) / 2


def _thinned(points: Floats, labels: Ints) -> Ints:
    """The rows at some of the points: half scattered widely (Gonzalez 1985), half taken evenly."""
    first = np.unique(labels, return_index=True)[1]
    if len(first) <= _MOST_SITES:
        return np.arange(len(points))
    starts = np.linspace(0, len(first) - _BLOCK, _MOST_SITES // 2 // _BLOCK).astype(np.int64)
    kept = (starts[:, None] + np.arange(_BLOCK)).ravel().tolist()
    # A run looks widely at its start, so early points are the likelier candidates.
    candidates = np.unique(np.geomspace(1, len(first), _MOST_SPREAD).astype(np.int64) - 1)
    places = points[first[candidates]]
    squares = (places**2).sum(1)
    distances = np.full(len(candidates), np.inf)
    for i in range(_MOST_SITES):
        if i == len(kept):
            kept.append(candidates[distances.argmax()])
        latest = points[first[kept[i]]]
        distances = np.minimum(distances, squares - 2 * places @ latest + latest @ latest)
    return np.flatnonzero(np.isin(labels, kept))
