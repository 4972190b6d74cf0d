"""The gain that is probably still to be had near the answer.

Around the answer the function is taken to rise by g'u + u'Hu / 2. The curvature H is that of the
posterior mean, and the slope g is drawn from the posterior. Each draw has a rival: its minimum
within the limits and the reach of the data. Without limits, the draws gain there on average

    seen + hidden = g'H^-1 g / 2 + tr(H^-1 Cov g) / 2,     for the mean slope g.

Noise alone makes the first term as large as the second, and a run may know its answer better than
this refit does. With r the run's own standard errors over the rivals' scatter, the room is thus

    max(seen - c hidden, 0) + r^2 hidden.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.polytope import least_distance
from sskw_opt._core.constraints.region import Region
from sskw_opt._explain.local import LocalModel
from sskw_opt._explain.slices import Slices
from sskw_opt._explain.study import Study

_REACH = 1.5  # widths
_WIDTHS = 0.01, 0.2  # of the differences on the process, in ranges
_MOST_CROSSED = 40  # variables; with more, H is diagonal
_PAIRS = 16  # of antithetic draws
_CHANCE = 2.0  # c
_LEAST_RATIO = 0.3
_MOST_RATIO = 2.0  # and only 1 where the polynomial fits nearly all the log
_SHRUNK = 1.0, 0.5, 0.2, 0.05  # the rivals, drawn in; a curved constraint favours these
_SIGNIFICANT = 14.0  # chi^2 with two degrees of freedom, at 0.1%


@dataclass(frozen=True)
class Room:
    gain: float
    spread: Floats
    """The root mean square distance of the rivals in each variable of the frame; NaN if unknown."""


def room_of(slices: Slices, idle: Bools) -> Room:
    """`idle` marks the variables without importance."""
    study = slices.study
    near = slices.surface.near
    model = near or slices.surface.far
    unknown = np.full(study.frame.dimension, np.nan)
    steps = _steps(slices, model, idle)
    if not len(steps):
        return Room(_among_choices(slices, idle), unknown)
    slopes = 2 * _differences(model, study.centre, steps / 2)[0].T
    if (measured := _measured_slopes(study, steps)) is not None:
        slopes = min(slopes, measured, key=lambda each: np.ptp(each, axis=0).sum())
    errors = slopes[:_PAIRS] - slopes.mean(0)
    slopes = slopes.mean(0) + np.vstack([0 * errors[0], errors, -errors])
    rivals, gains = _rivals(slices, steps, slopes, _curvature(model, study.centre, steps))
    seen = gains[0]
    hidden = max(gains[1:].mean() - seen, 0.0)
    most = _MOST_RATIO if near and near.rejected > 1 else 1.0
    ratio = np.clip(_error_ratio(study, rivals[1:].std(0)), _LEAST_RATIO, most)
    gain = max(seen - _CHANCE * hidden, 0.0) + ratio**2 * hidden
    # Where values explode, a quadratic may promise far more than they ever fell.
    values = study.rows.values
    level = slices.surface.mean(study.centre[None])[0] + slices.surface.offset
    gain = min(gain, max(level, np.median(values)) - values.min())
    return Room(float(gain), np.where(steps.any(0), np.sqrt((rivals**2).mean(0)), unknown))


def _steps(slices: Slices, model: Any, idle: Bools) -> Floats:
    """Shape (k, d), so that the offset from the answer is u @ steps.

    A variable without effect is left out: the noise in its slope would pass for the largest gain.
    """
    moving, covariance = _cloud(slices.study, slices.surface.near)
    axes = np.eye(len(moving))[moving]
    if not moving.any():
        return axes
    precision = np.linalg.inv(covariance).astype(float)
    kept = _has_effect(model, slices.study.centre, axes, precision)
    kept |= (~idle | slices.limits.tied)[moving]
    values, turn = np.linalg.eigh(precision[np.ix_(kept, kept)])
    return np.asarray(turn / np.sqrt(values) @ turn.T @ axes[kept])


def _rivals(
    slices: Slices, steps: Floats, slopes: Floats, curvature: Floats
) -> tuple[Floats, Floats]:
    """For each slope, the offset of its minimum, and the most that it gains at an allowed point."""
    centre = slices.study.centre
    normals, low, high, bends = _limits(slices, steps)
    minima, forces = _minima(slopes, curvature, normals, low, high)
    if len(bends):  # the Lagrangian's curvature, since the noisy constraints are only linearised
        curvature = curvature + np.tensordot(forces[-len(bends) :], bends, 1)
        minima = _minima(slopes, curvature, normals, low, high)[0]
    offsets = minima @ steps
    points = slices.study.frame.snap(centre + np.vstack([share * offsets for share in _SHRUNK]))
    points = np.vstack([centre, points[slices.limits.possible(points)]])
    u = (points - centre) @ np.linalg.pinv(steps)
    rises = slopes @ u.T + ((u @ _convex(curvature, 0.0)) * u).sum(1) / 2
    return offsets, 0.0 - rises.min(1)


def _error_ratio(study: Study, errors: Floats) -> float:
    """The run's own standard errors of the answer over the model's, typically; else 1."""
    stated = study.x_se[study.space.free] / study.space.stretch(study.x) / study.frame.scale
    known = (stated > 0) & (errors > 1e-12)
    return float(np.median(stated[known] / errors[known])) if known.any() else 1.0


def _cloud(study: Study, near: LocalModel | None) -> tuple[Bools, Floats]:
    """The variables that can move a little, and the second moments of the rows near the answer."""
    if near is not None:
        return near.moving, near.covariance
    frame = study.frame
    moving = ~frame.categorical & ~frame.inactive(study.centre)
    offsets = (frame.nearest(study.rows.points, study.centre) - study.centre)[:, moving]
    nearer = np.argsort((offsets**2).sum(1))[: (len(offsets) + 1) // 2]
    widths = np.clip(np.sqrt((offsets[nearer] ** 2).mean(0)), *_WIDTHS)
    widths = np.maximum(widths, np.minimum(frame.spacing(study.centre)[moving], _WIDTHS[1]))
    return moving, np.diag(widths**2)


def _among_choices(slices: Slices, idle: Bools) -> float:
    """The expected gain of the best change in one variable."""
    centre = slices.study.centre
    active = np.flatnonzero(~slices.study.frame.inactive(centre) & ~idle).tolist()
    rises = slices.surface.rises(np.vstack([centre, *map(slices.profile, active)]))
    return float(np.maximum(-rises.min(0), 0).mean())


def _differences(model: Any, centre: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Draws of the first and the second central difference along each step; (steps, draws)."""
    draws = model.draws(np.vstack([centre + steps, centre - steps, centre]))
    ahead, behind = np.split(draws[:-1] - draws[-1], 2)
    return (ahead - behind) / 2, ahead + behind


def _has_effect(model: Any, centre: Floats, axes: Floats, precision: Floats) -> Bools:
    """Which variables have a slope or a curvature that stands out of its error."""
    draws = np.stack(_differences(model, centre, axes / np.sqrt(np.diag(precision))[:, None]))
    draws /= np.abs(draws).max() or 1.0
    return np.asarray((draws.mean(2) ** 2 / (draws.var(2) + 1e-30)).sum(0) > _SIGNIFICANT)


def _curvature(model: Any, centre: Floats, steps: Floats) -> Floats:
    k = len(steps)
    i, j = np.triu_indices(k) if k <= _MOST_CROSSED else np.diag_indices(k)
    sums = (steps[i] + steps[j]) / 2
    gaps = (steps[i] - steps[j]) / 2
    corners = model.mean(centre + np.vstack([sums, -sums, gaps, -gaps])).reshape(4, -1)
    curvature = np.zeros((k, k))
    curvature[i, j] = curvature[j, i] = corners[:2].sum(0) - corners[2:].sum(0)
    return curvature


def _measured_slopes(study: Study, steps: Floats) -> Floats | None:
    """Draws of the slope from a fit to the user's gradients, if there are enough."""
    rows = study.gradients
    if not len(rows):
        return None
    fitted = LocalModel.of(rows, rows.values, study.frame, study.centre, squared=False)
    if fitted is None:
        return None
    centre = study.centre[None]
    return (fitted.vectors(centre) + fitted.deviations(centre)[0].T) @ steps.T


def _limits(slices: Slices, steps: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Rows low <= normals @ u <= high. The noisy constraints come last; and their curvatures."""
    study = slices.study
    centre = study.centre
    k = len(steps)
    normals = [np.eye(k), steps.T]
    low = [np.full(k, -_REACH), study.frame.lower - centre]
    high = [np.full(k, _REACH), study.frame.upper - centre]
    if isinstance(study.frame, Region):
        known = slices.limits.known
        normals.append(known.normals[0] @ steps.T)
        low.append(known.low[0])
        high.append(known.high[0])
    bends = []
    for surface in slices.limits.noisy.values():
        model = surface.near or surface.far
        normals.append((model.mean(centre + steps) - model.mean(centre - steps))[None] / 2)
        low.append(np.array([-np.inf]))
        high.append(-model.mean(centre[None]))
        bends.append(_curvature(model, centre, steps))
    below = np.minimum(np.concatenate(low), 0)
    above = np.maximum(np.concatenate(high), 0)
    return np.vstack(normals), below, above, np.array(bends)


def _convex(curvature: Floats, floor: float) -> Floats:
    values, axes = np.linalg.eigh(curvature)
    return np.asarray(axes * np.maximum(values, floor) @ axes.T)


def _minima(
    slopes: Floats, curvature: Floats, normals: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Each draw's minimum, and the mean multipliers of the rows.

    With H = L L' and v = L'u + L^-1 g, the minimum is the point of a polytope nearest to v = 0.
    """
    unit = max(np.abs(curvature).max(), np.abs(slopes).max(), 1e-300)
    floor = max((slopes / unit).std(0).min() / _REACH, 1e-8)
    inverse = np.linalg.inv(np.linalg.cholesky(_convex(curvature / unit, floor)))
    rows = normals @ inverse.T
    lengths = np.linalg.norm(rows, axis=1) + 1e-150
    rows /= lengths[:, None]
    minima = np.zeros_like(slopes)
    forces = np.zeros(len(rows))
    active = np.zeros(len(rows), bool)  # a row joins only once it is crossed
    for minimum, start in zip(minima, slopes / unit @ inverse.T, strict=True):
        below = low / lengths + rows @ start
        above = high / lengths + rows @ start
        while True:
            v, multipliers = least_distance(rows[active], below[active], above[active])
            crossed = ~active & ((rows @ v < below) | (rows @ v > above))
            if not crossed.any():
                break
            active |= crossed
        minimum[:] = np.nan_to_num((v - start) @ inverse)
        forces[active] += multipliers
    return minima, forces * unit / lengths / len(slopes)
