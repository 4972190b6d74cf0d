"""What a sweep teaches: whether to step at all, and the gradient, noise and Hessian."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.phase import Setting
from sskw_opt._default.sweeps.gradient import regress
from sskw_opt._default.sweeps.matrices import form, inverse, times
from sskw_opt._default.sweeps.pairs import Pairs, outlier_limit
from sskw_opt._default.sweeps.record import SweepRecord
from sskw_opt._default.sweeps.stencil import NARROW, widest
from sskw_opt._statistics.noise import Noise, relative_precision, typical_se

SPARE = 6  # pairs beyond d, to measure the noise within about a third
LEAST_NOISE = 1e-40  # in the function's unit, so that precisions stay finite
_ROUNDING = 1e-16  # of the values
_FEWEST_USABLE = 3  # pairs
_SHRINKAGE = 0.75  # of the size, after a setback
_LOUD = 2.0  # the first probes are too wide if so many times as noisy as the centre

_FIRST_CUT = 1 / 3  # the size then falls by at most this
_FIRST_LEAST = 0.1  # and down to this


@dataclass(frozen=True)
class Sweep:
    """A measured gradient."""

    gradient: Floats
    sd: float
    """The noise in each entry of A g."""
    precision: Floats
    """inv(A'A), for the stencil as it was probed; g has sd^2 times this as its covariance."""
    square: float
    """q, the mean of v'Cv / 2."""


def screen(record: SweepRecord, pairs: Pairs, setting: Setting) -> Pairs | None:
    """The pairs to step on; or None, after a retreat or a change of size."""
    size = record.size
    watch = record.watch
    stencil = record.stencil
    centre = record.noise if record.noise.freedom else Noise.of_repeats(pairs.centres)
    pure = centre.predictive_sd**2
    rough = max(2 * size.noises[0].sd ** 2 - pure, (_ROUNDING * watch.level.mean) ** 2)
    x = watch.retreat(record.x, pairs, pure / max(len(pairs.centres), 1) + rough)
    if x is not None:
        record.window.x = record.window.x + record.window.share * (x - record.x)
        record.x = x
        record.length = 0.0
        size.value = _SHRINKAGE * size.value
        return None
    if record.failures.learn(pairs, stencil, watch, narrow=size.narrow):
        size.value *= _SHRINKAGE
    pairs = pairs.select(~np.isnan(pairs.values.sum(1)) & (np.abs(pairs.half).sum(1) > 0))
    if len(pairs.half) < _FEWEST_USABLE:
        record.lost = watch.chance == 1
        return None
    level = np.where(np.isnan(pairs.level), pairs.values[:, 0], pairs.level)
    if (pairs.values == level[:, None]).all():  # nothing but the seed makes a difference
        record.lost = bool((stencil.widths > NARROW * widest(setting.frame)).all())
        size.value *= 2
        return None
    if centre.sd and not record.window.age and size.value > _FIRST_LEAST:
        odd = pairs.slopes(0 * record.x)
        odd = np.clip(odd, -outlier_limit(odd), outlier_limit(odd))  # as the centres are
        sd = np.sqrt(2) * regress(times(pairs.half, inverse(stencil.matrix)), odd)[1].sd
        if sd > max(_LOUD * centre.sd, odd.std() / 2):
            size.value *= max(centre.sd / sd, _FIRST_CUT)
            return None
    return pairs


def measure(record: SweepRecord, pairs: Pairs, *, paired: bool) -> Sweep:
    """The gradient. The noise and the Hessian in the record learn from the pairs too."""
    back = inverse(record.stencil.as_probed(pairs.half))
    known = max(record.scale.mean, 0) * record.shape.matrix
    # The slope against a bound is large and known; left in, it would leak into the others.
    expected = record.pressure
    trust = np.sqrt(relative_precision(pairs.se))
    u = times(pairs.half, back) * trust[:, None]
    odd = (pairs.slopes(known) - pairs.half @ expected) * trust
    slope, noise, rank = regress(u, record.tails.clip(u, odd, record.size.noise.sd))
    gradient = expected + times(slope, back.T)
    record.cover = rank / len(slope)

    record.noise = record.noise.pooled(Noise.of_repeats(pairs.centres), record.memory)
    noise = record.size.pool(noise, record.memory)
    # The centres set a floor, unless they differ by seeds that the pairs share. Unpaired, it
    # is all of their noise while the pairs' own estimate is rough, and then half.
    floor = float(not noise.freedom) if paired else 1 if noise.freedom < 3 * SPARE else 1 / 2
    rounding = max(_ROUNDING * np.abs(pairs.values).max(), LEAST_NOISE)
    sd = max(noise.sd, floor * record.noise.sd / np.sqrt(2), typical_se(pairs.se), rounding)

    sizes = form(pairs.half, record.shape.matrix) / 2
    # A lopsided pair's even part takes on the error in g, and the part of g that went unmeasured.
    error = (sd**2 + (1 - record.cover) * record.cover * np.mean(odd**2)) / len(odd)
    lopsided = error * (times(pairs.shift - pairs.base, back) ** 2).sum(1)
    noises = (3 if paired else 1) * (sd / trust) ** 2 + lopsided
    shared = 2 * sd**2  # in the level, if repeats agree: what looks like noise is then roughness
    if record.noise.sd:
        shared = 0 if paired else min(shared, 2 * record.noise.sd**2) / max(len(pairs.centres), 1)
    rises = pairs.rises(gradient, known)
    if (use := ~np.isnan(rises)).sum() >= _FEWEST_USABLE:
        _learn_hessian(record, pairs.half[use], rises[use], noises[use], shared)
    elif np.isinf(record.scale.variance):  # no centre has worked yet
        record.scale.learn(0.0, (np.mean(odd**2) + sd**2) / sizes.mean() ** 2, 0.0)
    sd /= float(np.linalg.norm(trust))
    return Sweep(gradient, sd, times(back, back.T), float(sizes.mean()))


def _learn_hessian(
    record: SweepRecord, half: Floats, rises: Floats, noises: Floats, shared: float
) -> None:
    """From each rise with its own variance; they also share the variance of their level."""
    sizes = form(half, record.shape.matrix) / 2
    usual = np.median(rises / sizes) * sizes
    limit = outlier_limit(rises - usual, np.sqrt(noises.min()))
    rises = np.clip(rises, usual - limit, usual + limit)
    scale = rises.sum() / sizes.sum()
    variance = (max(noises.min(), np.var(rises - usual)) / len(rises) + shared) / sizes.mean() ** 2
    for level in record.scale, record.size.scales[record.size.narrow]:
        level.learn(scale, variance, drift=(1 - record.memory) / 2 * level.mean)
    modelled = max(record.scale.safe, abs(scale)) * sizes
    record.shape.learn(half, (rises - scale * sizes) / modelled, noises / modelled**2)
