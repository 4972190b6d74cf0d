"""The answer, which is the window's mean iterate, and its errors.

Its mean squared error has two parts:

    noise    c inv(H) V inv(H), where V is the covariance of the mean gradient, and c >= 1 allows
             for signs that H is too stiff
    bias     differences of squared width q measure g + t q; t comes from a regression over the
             window, shrunk over the variables
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.phase import Setting
from sskw_opt._default.sweeps.matrices import (
    diagonal,
    inverse,
    inverse_within,
    sandwich,
    times,
)
from sskw_opt._default.sweeps.record import SweepRecord
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._statistics.units import TINY

AT_REST = 1.5  # sweeps in the window; before that, travel passes for bias
_SMOOTH = 1.2  # the narrow rounds' curvature over the wide ones'; 2.2 at a kink
_KEPT_MEMORY = 0.9  # in each round below that, so that a bias seen in error is tested again
_CLEARLY = 2.0  # standard errors

# of a bias; one that is kept is tested for in every round
_CAUTION = 1.0
_CAUTION_TO_KEEP = 7.0

_SWING = 2.0  # Window.scatter over Window.discord from which bias swings x between two places
_KINK = 2.5  # the true bias at a kink over t q, as measured; smooth functions get a wide margin
_BIAS_ERROR = 1.3  # the standard error that a kept bias adds, relative to it
_JITTER = 1.5  # the scatter that the iterate's own noisy steps explain
_STRAYING = 0.31  # the variance of the two means' difference over that of the answer
_HIDDEN = 3.0  # times the excess variance: slow directions show only a part of their error
_LEAST_SURE = 1e-8  # keeps the errors finite when the curvature is not positive


@dataclass(frozen=True)
class Answer:
    x: Floats
    x_se: Floats
    bias: float
    """The root mean square of the kept bias, in widths."""


def answer(record: SweepRecord, setting: Setting) -> Answer:
    """A variable whose steps mostly end on a bound is put there, and held if its slope shows."""
    frame = setting.frame
    window = record.window
    stencil = record.stencil
    hessian = record.hessian
    outward = -window.mean.gradient * np.sign(window.mean.side)
    free = ~window.landed | (outward < _CLEARLY * np.sqrt(diagonal(window.error)))
    back = inverse(stencil.matrix)
    response = inverse_within(hessian, free)
    estimates, sd = window.bias(stencil.matrix)
    bias, doubt = shrink(estimates, sd, _CAUTION)
    doubt = times(back * (bias**2 + doubt), back.T)
    x = np.where(window.landed, np.where(window.mean.side > 0, frame.upper, frame.lower), window.x)

    kept = _kept_bias(record, back, estimates, sd) * ~window.landed
    usual = stencil.widths * np.sqrt(window.mean.square / window.widest)
    biased = np.abs(sandwich(response, doubt)) + (_BIAS_ERROR * kept * usual) ** 2
    noisy = np.abs(sandwich(response, window.error)) + TINY
    sure = max((max(record.scale.mean, 0) / record.scale.safe) ** 2, _LEAST_SURE)
    x_se = free * np.sqrt(_stiffness(record, noisy, free) * noisy + biased) / sure
    if (wall := record.failures.wall) is not None and window.mean.gradient @ wall.normal < 0:
        x_se = np.hypot(x_se, wall.margin * wall.normal)
    if setting.x0 is not None and free.mean() > 1 / 2 and record.sweeps > AT_REST:
        squares = free * (sure * (frame.nearest(setting.x0, x) - x)) ** 2 / noisy
        lead = (squares.mean() - 1) * np.sqrt(len(x) / 2) - _CLEARLY  # less, as the best of many
        record.lead = float(np.fmax(record.lead, lead))
    x_se = np.minimum(x_se, (frame.upper - frame.lower) / 2)
    return Answer(frame.snap(x), x_se, float(np.sqrt(np.mean(kept**2))))


def _stiffness(record: SweepRecord, variance: Floats, free: Bools) -> Floats:
    """c for each variable, given the variance that H predicts.

    H is too stiff if the gradients scatter more than their noise explains, if the function is
    softer along the drift than H says, or if the later iterates stray from their mean.
    """
    window = record.window
    factors = np.full(len(free), max(window.scatter / _JITTER, 1) * record.softness.inflation**2)
    if free.any():
        strays = ((window.late - window.x) / np.sqrt(_STRAYING * variance))[free]
        excess, spread = shrink(strays, np.ones_like(strays), _CAUTION)
        factors[free] += _HIDDEN * (excess**2 + spread)
    return factors


def _kept_bias(record: SweepRecord, back: Floats, estimates: Floats, sd: Floats) -> Floats:
    """Each variable's bias in widths. Narrower probes hide it, so what was once clear is kept.

    It is taken to vary as h sqrt(q), which is constant at a kink and falls with the width on a
    smooth function, for as long as the window's own estimate allows that.
    """
    window = record.window
    widths = diagonal(record.hessian) * record.stencil.widths
    slope = record.scale.safe * np.sqrt(window.widest)
    (wide, narrow) = record.size.scales
    if narrow.mean < _SMOOTH * wide.mean:
        window.kept = _KEPT_MEMORY * window.kept
    if window.kept.any() and window.square_variance:
        squares = np.mean((estimates / sd) ** 2) + TINY
        plausible = (max(squares - 1, 0) + _CLEARLY * np.sqrt(2 / len(sd))) / squares
        most = np.sqrt(plausible) * np.linalg.norm(times(estimates, back.T) / widths)
        window.kept = window.kept * min(most / np.linalg.norm(window.kept * slope), 1)
    # A large bias swings the iterate between two places, and so keeps the window short.
    first, last = (times(window.recent[i].free, record.stencil.matrix.T) for i in (0, -1))
    turned = first @ last < -np.linalg.norm(first) * np.linalg.norm(last) / 2
    steady = record.sweeps > AT_REST or (turned and window.scatter > _SWING * window.discord)
    if steady and shrink(estimates, sd, _CAUTION_TO_KEEP)[0].any():
        bias, doubt = shrink(estimates, sd, 0)
        found = np.sqrt(times(bias, back.T) ** 2 + times(doubt, back.T**2)) / widths / slope
        if found @ found > window.kept @ window.kept:
            window.kept = found
    return np.minimum(_KINK * window.kept * slope, 1 / 2)  # as at the most lopsided kink
