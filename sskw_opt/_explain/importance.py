"""How much of the mean's variation each variable takes part in.

The total effect of variable j is E (f(x) - f(x'))^2 / 2, where x' is x with variable j drawn afresh
(Jansen 1999), and the shares are these over their sum. The points x fill a box around the answer
that has the same part of every range: the largest in which the errors of the fit are small beside
the variation that it shows.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._explain.limits import Limits
from sskw_opt._explain.study import Study
from sskw_opt._explain.surface import Surface
from sskw_opt._statistics.designs import latin_hypercube

_EXTENTS = (1.0, 0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01, 1e-3)
_SURE = 0.2  # the errors' variance over the mean's, beyond which the shares are rough,
_ENOUGH = 0.4  # a smaller box is tried,
_UNKNOWN = 0.7  # and the data cannot tell
_LEAST_BESIDE_CHOICES = 0.1  # in a smaller box, a variable that keeps its range is all that varies
_CLEAR = 9.0  # a squared z-score
_IDLE = 0.1  # of an even share
_POINTS_A_VARIABLE = 6  # with fewer, the process may blame the wrong variables
_TRIED = 128  # points that judge a box
_PREDICTIONS = 12_000
_FEWEST_POINTS = 48
_MOST_POINTS = 1024


@dataclass(frozen=True)
class Importance:
    shares: Floats
    """For the frame's variables; NaN if the data cannot tell."""
    extent: float
    """The part of each range that the box covers. It has every category."""
    is_rough: bool

    @property
    def idle(self) -> Bools:
        """The variables that are known to have next to no effect."""
        return self.shares < _IDLE / len(self.shares)


def importance_of(study: Study, surface: Surface, limits: Limits) -> Importance:
    d = study.frame.dimension
    if (found := _box(study, surface, limits)) is None:
        return Importance(np.full(d, np.nan), 1.0, True)
    doubt, extent, surface = found
    count = int(np.clip(_PREDICTIONS // d, _FEWEST_POINTS, _MOST_POINTS))
    points = _points(study, limits, extent, count)
    unit = np.ptp(surface.mean(points)) or 1.0
    rng = np.random.default_rng(0)
    # A variable with few values cannot shrink with the box, so a chance effect would loom large.
    bars = _CLEAR * (_widths(study, extent) > extent)
    effects = np.zeros(d)
    for j in range(d):
        others = limits.moved(points, j, rng.permutation(points[:, j]))
        if (kept := limits.possible(others)).any():
            effects[j] = _effect(surface, points[kept], others[kept], unit, bars[j])
    is_rough = doubt > _SURE or len(study.rows) < _POINTS_A_VARIABLE * d
    return Importance(effects / (effects.sum() or np.nan), extent, is_rough)


def _box(study: Study, surface: Surface, limits: Limits) -> tuple[float, float, Surface] | None:
    """The doubt, the extent and the surface to go by. If none is sure, the widest that will do."""
    near = surface.near
    is_thin = len(surface.far.held_out.values) < _POINTS_A_VARIABLE * study.frame.dimension
    # In much noise the process does better alone, since it can switch a variable off.
    rivals = [surface] if near is None or is_thin else [replace(surface, near=None), surface]
    tried = []
    for extent in _EXTENTS:
        if extent < _LEAST_BESIDE_CHOICES and (_widths(study, extent) == 1).any():
            break
        points = _points(study, limits, extent, _TRIED)
        if is_thin and near is not None and near.say(points).min() < 1:
            continue
        doubts = [_doubt(each, points) for each in rivals]
        found = min(doubts), extent, rivals[np.argmin(doubts)]
        if min(doubts) <= (_ENOUGH if extent == 1 else _SURE):
            return found
        tried.append(found)
    rough = (each for each in tried if each[0] <= (_UNKNOWN if each is tried[0] else _ENOUGH))
    return next(rough, None)


def _effect(surface: Surface, starts: Floats, ends: Floats, unit: float, bar: float) -> float:
    """The mean squared change S, shrunk by what the errors alone would give, N; 0 if S < bar N.

    The polynomial's noise adds to S, which leaves S - N. The process's mean is shrunk already, so
    it only loses what is small beside its errors, by the factor (S / (S + N))^2.
    """
    squares = (surface.changes(starts, ends) / unit) ** 2
    starts = starts[:_FEWEST_POINTS]
    ends = ends[:_FEWEST_POINTS]
    signal = squares[: len(starts)].mean() + 1e-300
    before, after = np.split(surface.rises(np.vstack([starts, ends])) / unit, 2)
    errors = after - before - surface.changes(starts, ends)[:, None] / unit
    noise = np.median((errors**2).mean(0))
    kept = (signal / (signal + noise)) ** 2 if surface.near is None else max(1 - noise / signal, 0)
    return float(squares.mean() * kept * (signal >= bar * noise))


def _widths(study: Study, extent: float) -> Floats:
    """Of the box, which has every category and reaches the next value of a variable with steps."""
    frame = study.frame
    return np.where(frame.categorical, 1.0, np.clip(2 * frame.spacing(study.centre), extent, 1.0))


def _points(study: Study, limits: Limits, extent: float, count: int) -> Floats:
    """The answer, and the possible ones among so many that fill the box."""
    frame = study.frame
    centre = study.centre
    spacing = frame.spacing(centre)
    width = _widths(study, extent)
    low = centre - width / 2
    low = np.where(frame.domain.periodic & ~frame.categorical, low, np.clip(low, 0, 1 - width))
    cube = latin_hypercube(count, frame.dimension, np.random.default_rng(0))
    points = frame.spread(low - spacing / 2 + cube * (width + spacing))
    return np.vstack([centre, points[limits.possible(points)]])


def _doubt(surface: Surface, points: Floats) -> float:
    """The variance of a typical draw's error over that of the mean."""
    means = surface.mean(points)
    unit = np.ptp(means)
    if not unit > 1e-13 * np.abs(means).max():
        return np.inf
    errors = (surface.rises(points) - means[:, None]) / unit
    return float(np.median(errors.var(0)) / (means / unit).var())
