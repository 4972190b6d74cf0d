"""The arithmetic of one round of the search for a root."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.root.record import Attempt

_REACH = 3.0  # a step's limit, and the most that a width grows, in widths
_NARROWING = 1 / 8  # the most that it shrinks
_CLEAR = 4.0  # standard errors
_SURPRISED_SHARE = 0.1  # of the outputs
_MOST_GAIN = 16.0
_SLOPE_PRECISION = 2.5
_STEP_ERROR = 0.3  # the share of an unchecked step that counts as error
_LAST_STEP, _LAST_WIDTH = 1e-10, 1e-6


@dataclass(frozen=True)
class Findings:
    """What a round showed beyond the level and the slope."""

    surprised: bool
    """Whether the level was not where the last step should have taken it."""
    crossed: Bools
    """The outputs that clearly changed sign within the probes."""


def measure(attempt: Attempt, points: Floats, values: Floats, *, paired: bool) -> Findings | None:
    """Take in a round, pairs first; None if too much of it failed."""
    split, worked = 2 * attempt.pairs, np.isnan(values).sum(1) == 0
    centres = values[split:][worked[split:]]
    if not len(centres) or (split and not worked[:split].any()):
        return None
    attempt.safe, attempt.failures = attempt.x, 0
    level, slope, offsets = attempt.level, attempt.slope, centres - centres[0]
    residuals, moved = offsets - offsets.mean(0), level.moved
    level.hear(residuals)
    attempt.differences.add(residuals / np.sqrt(2), len(centres) - 1, moved=moved)
    centre, crossed = centres.mean(0), np.zeros(values.shape[1], bool)
    if split:
        middle = (points[0] + points[1]) / 2
        mirror = centre + slope.times(middle - points[-1])
        crossed = _measure_slope(attempt, points[:split], values[:split], mirror, moved=moved)
    surprised = level.observe(centre + slope.times(attempt.x - points[-1]), len(centres))
    probes = values[:split][np.repeat(worked[:split].reshape(-1, 2).all(1), 2)]
    if len(probes):
        mean = probes.mean(0) + slope.times(attempt.x - middle)
        level.observe_probes(mean, len(probes), paired=paired)
    return Findings(bool(surprised.mean() >= _SURPRISED_SHARE), crossed)


def _measure_slope(
    attempt: Attempt, points: Floats, values: Floats, mirror: Floats, *, moved: bool
) -> Bools:
    """Fit the pairs, a failed half as the other's image in `mirror`; tell what crosses zero."""
    pairs = values.reshape(-1, 2, values.shape[1])
    failed = np.isnan(pairs).any(2, keepdims=True)
    usable = failed.sum((1, 2)) < 2
    pairs = np.where(failed, 2 * mirror - pairs[:, ::-1], pairs)[usable]
    steps, changes = (points[::2] - points[1::2])[usable] / 2, (pairs[:, 0] - pairs[:, 1]) / 2
    slope, width = attempt.slope, np.abs(steps[0])
    correction, residuals = slope.misses(steps, changes)
    attempt.differences.add(residuals, len(steps) - (len(width) if slope.dense else 1), moved=moved)
    slope.absorb(correction, width, len(steps), attempt.differences.variance)
    error = np.sqrt(attempt.level.noise.variance / len(steps))
    return np.abs(changes).mean(0) > np.abs(pairs.mean((0, 1))) + _CLEAR * error


def retreat(attempt: Attempt, points: Floats, values: Floats) -> None:
    """After a round that failed: narrow the probes, or go back if the iterate itself failed."""
    if not attempt.pairs:
        return
    attempt.failures += 1
    worked = np.isnan(values).sum(1) == 0
    if worked[2 * attempt.pairs :].any():
        attempt.width = attempt.width / 2
        attempt.failures -= attempt.width.max() > _LAST_WIDTH
    elif attempt.safe is not None:
        _move(attempt, (attempt.safe - attempt.x) / 2)
    elif worked.any():
        attempt.x = points[worked.argmax()].copy()


def advance(attempt: Attempt, frame: Frame, findings: Findings) -> Floats:
    """Step and set the next widths, unless the round had no pairs. Return x's standard errors."""
    slope, level, noise = attempt.slope, attempt.level, attempt.differences.variance
    reach = _REACH * slope.width
    low = np.maximum(frame.lower - attempt.x, -reach)
    high = np.minimum(frame.upper - attempt.x, reach)
    step, error = slope.step(level.mean, noise, low, high), slope.spread(level.covariance)
    gap = frame.spacing(attempt.x)
    slack = _CLEAR * level.error + slope.span(gap / 2 + _LAST_STEP * (1 + np.abs(attempt.x)))
    off = np.abs(level.mean) > slack
    attempt.progress.note(level.mean, off, findings.crossed)
    if not attempt.pairs:
        return np.hypot(error, step)
    exact = (np.maximum(np.abs(step), error) <= _LAST_STEP * (1 + np.abs(attempt.x))).all()
    attempt.converged = bool(exact and not off.any() and (attempt.width <= _LAST_WIDTH + gap).all())
    flat = off & (slope.span(slope.width) <= np.sqrt(slope.doubt(slope.width) * noise))
    taken = np.clip(_damp(attempt, step, surprised=findings.surprised), low, high)
    attempt.step = taken
    attempt.width = np.minimum(_widths(attempt, taken, flat), frame.upper - frame.lower)
    _move(attempt, taken)
    attempt.x = np.clip(attempt.x, frame.lower, frame.upper)
    doubt = step if off.any() else np.abs(step - taken) + _STEP_ERROR * np.abs(taken)
    return np.hypot(error, doubt)


def _damp(attempt: Attempt, step: Floats, *, surprised: bool) -> Floats:
    """Halve the gain when a step would undo most of the last, double it when it would repeat it."""
    now, before = step / attempt.slope.width, attempt.step / attempt.slope.width
    along, size = attempt.gain * (now @ before), before @ before
    if surprised and along < -size / 2:
        attempt.gain = min(attempt.gain / 2, 1.0)
    elif surprised and along > 0.8 * size:
        attempt.gain = min(2 * attempt.gain, _MOST_GAIN)
    else:
        attempt.gain = min(1.0, 1.25 * attempt.gain)
    longest = np.abs(now).max()
    return step * (min(attempt.gain, max(0.5 / longest, 1.0)) if longest else 1.0)


def _widths(attempt: Attempt, step: Floats, flat: Bools) -> Floats:
    """As wide as the step, and wide enough to see the slope through the noise.

    The noise's part falls as the cube root of the evaluations, so the slope becomes exact while the
    probes' bias, of the order of their width squared, vanishes faster than the standard error.
    """
    slope, level = attempt.slope, attempt.level
    if flat.any() and slope.dense:
        return _REACH * slope.width
    travel = np.abs(step) / slope.width
    travel = np.maximum(travel, travel.max() / 2) * slope.width
    unknowns = len(step) if slope.dense else 1
    probes = max(level.probes, 2.0 * attempt.pairs)
    visible = slope.spread(level.noise.covariance) * _SLOPE_PRECISION * unknowns**0.5
    wanted = np.where(flat, np.inf, np.maximum(travel, visible / probes ** (1 / 3)))
    return np.clip(wanted, _NARROWING * attempt.width, _REACH * attempt.width)


def _move(attempt: Attempt, step: Floats) -> None:
    slope = attempt.slope
    attempt.level.move(slope.times(step), slope.doubt(step) * attempt.differences.variance)
    attempt.x = attempt.x + step
