"""The answer: the centre of the bowl, unless the Gaussian process has evidence against it.

The bowl has few parameters, so where it fits it is the more precise. Its variance is that of the
fit, plus the bias from rounding off a kink, plus a share of its disagreement with the process.
A faint bowl's shape is mostly its prior, so the process's own error is added as the signal falls.
Otherwise the answer is the minimiser of the posterior mean, with the spread of `Minimisers`.
A variable that the data cannot place goes back to the start, unless they object.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.phase import UNPLACED, Progress, Setting
from sskw_opt._default.scout.bowl import BasinData, Bowl, fewest_values
from sskw_opt._default.scout.minimum import MOST_COUPLED, SAFE, Minimisers, descend, failure_share
from sskw_opt._default.scout.prior import Hyper
from sskw_opt._default.scout.process import Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._statistics.moments import root_mean_square
from sskw_opt._statistics.noise import Noise

_RIVAL_SITES = 15  # the best, which may lie in other basins
_MOST_SWAPS = 60  # the draws at the rivals cost the cube of their number
_UNRESOLVED = 0.4  # the share of a residual that is taken for structure too fine for the fit
_SIGNAL = 8.0  # chi-square that a bowl must explain for each of centre, size and level
_SHAPELY = 60.0  # the same, below which it could not show a skew that would move the centre
_NEGLIGIBLE = 0.2  # a share of the process's error that is not worth its draws

# limits on `Bowl.scatter`, which is 1 +- 0.15 by chance
_CLOSE_FIT = 1.2
_MISFIT = 1.6

_LENIENCE = 1.6  # the process is the less precise model, so it needs strong evidence to overrule
_DOUBTFUL = 0.7  # a lead in standard deviations that is no reason to prefer a point: odds of 3:1
_DISAGREEMENT = 1 / 3  # of the distance between the models' answers; most is the process's error
_LINEAR = 0.08  # of a range; a larger error of the bowl's centre may rest on its prior alone
_FEW = 10  # values near the minimum, to measure skew; also the most freedom claimed for the noise


def report(record: ScoutRecord, process: Process, setting: Setting, progress: Progress) -> None:
    """Move the record to the new posterior, and publish the answer with its errors."""
    frame = process.frame
    x0 = setting.x0
    sites = _ranked_sites(process)
    start = np.full(frame.dimension, 0.5) if x0 is None else x0
    error, covariance = _locate(record, process, sites[:_RIVAL_SITES], start)
    # Without a bowl the minimum may lie against failures, where only a success is known to be safe.
    evaluated = process.data.response.lost.any() and not record.trusted
    progress.x = x = (sites[0] if evaluated else record.answer).copy()
    progress.x_se = np.hypot(error, frame.nearest(x, record.answer) - record.answer)
    progress.fun, progress.fun_se = _value_at(process, x)
    progress.lead = np.nan if x0 is None else _lead_over(process, x, x0, covariance)
    variance = process.noise_at(process.least) + setting.paired * process.kernel.hyper[Hyper.OFFSET]
    freedom = min(len(sites) / 4, _FEW)
    progress.noise = Noise(float(process.warp.unit * np.sqrt(variance)), freedom)


def bowl_sample(process: Process) -> BasinData:
    """The values that succeeded, unwarped and rid of their seeds' effects."""
    warp = process.warp
    kept = ~process.data.response.lost
    values = warp.unwarped - process.seed_effects * warp.stretch
    noise = process.noise * warp.stretch**2
    return BasinData(process.data.sites.points[kept], values[kept], noise[kept])


def _ranked_sites(process: Process) -> Floats:
    """The evaluated points that succeeded and are feasible, the best by estimate first."""
    data = process.data
    estimates = process.fitted
    if data.sites.sharing is not None:
        # On shared seeds, part of a residual is a real difference that the fit smoothed away.
        residuals = process.warp.scores - process.seed_effects - estimates
        estimates = estimates + _UNRESOLVED * data.scarcity * residuals
    order = np.argsort(estimates, kind="stable")
    points = data.sites.evaluated[order[~data.response.lost[order]]]
    if process.limits is not None:  # the safe ones first, and the others by their risk
        risks = np.maximum(failure_share(process, points), SAFE)
        points = points[np.argsort(risks, kind="stable")]
    feasible = process.frame.feasible(points)
    return points[feasible] if feasible.any() else process.frame.snap(points[:1])


def _locate(
    record: ScoutRecord, process: Process, sites: Floats, start: Floats
) -> tuple[Floats, Floats | None]:
    """Set the centre and the answer. Return its error, and its covariance if it is the bowl's."""
    frame = process.frame
    rivals = np.vstack([sites, record.centre, record.rivals, _other_categories(frame, sites[0])])
    shares = failure_share(process, rivals)
    starts = rivals[(shares <= max(SAFE, shares[0])) & frame.feasible(rivals)]
    starts = starts if len(starts) else sites
    centre, inverse = descend(process, starts[process.mean(starts).argmin()])
    record.centre = record.answer = centre
    # `unsure` marks the variables whose error must be no less than the process gives.
    error = np.zeros(len(centre))
    covariance = None
    unsure = np.ones(len(centre), bool)
    faintness = 0.0
    if (bowl := _trusted_bowl(record, process)) is not None:
        record.answer = frame.snap(bowl.shape.centre)
        own = bowl.centre_covariance(bowl_sample(process))
        bias = np.hypot(bowl.shape.tip_error, _DISAGREEMENT * (record.answer - centre))
        error = np.sqrt(np.abs(own.diagonal()) + bias**2)
        faintness = min(_SHAPELY * (len(centre) + 2) / bowl.signal, 1)
        if process.data.sites.sharing is None:  # or else the bowl took the seeds' effects as known
            covariance = own
            unsure = error > _LINEAR
    elif process.data.response.lost.any() or (record.bowl and record.bowl.scatter >= _MISFIT):
        error = _floor_spread(process, centre)
    if not unsure.any() and faintness < _NEGLIGIBLE:
        return error, covariance
    minimisers = Minimisers.of(process, centre, inverse, rivals)
    x = record.answer
    if (unplaced := unsure & (minimisers.error(x) >= UNPLACED) & ~frame.categorical).any():
        back = frame.snap(np.where(unplaced, frame.nearest(start, x), x))
        if process.lead(x, back) < _DOUBTFUL and failure_share(process, back[None]) <= SAFE:
            record.answer = back
    spread = minimisers.error(record.answer)
    return np.maximum(np.hypot(error, faintness * spread), unsure * spread), covariance


def _other_categories(frame: Frame, x: Floats) -> Floats:
    """x with one of its categories changed, in every way."""
    points = [x]
    for i in np.flatnonzero(frame.categorical):
        levels = round(frame.domain.upper[i] - frame.domain.lower[i]) + 1
        for level in np.linspace(0, 1, min(levels, _MOST_SWAPS)):
            points.append(np.where(np.arange(len(x)) == i, level, x))
    swapped = np.array(points[1 : 1 + _MOST_SWAPS]).reshape(-1, len(x))
    return frame.snap(swapped[frame.feasible(swapped)]) if len(swapped) else swapped


def _floor_spread(process: Process, x: Floats) -> Floats:
    """The root mean square offset of the sites that are within the noise of the minimum.

    In a bent valley or along the edge of failures, where no bowl fits, the posterior makes too
    much of the gentle slopes between those sites, so its own spread is too small.
    """
    level = process.fitted <= process.least + np.sqrt(process.noise_at(process.least))
    points = process.frame.nearest(process.data.sites.points[level], x)
    return np.asarray(np.sqrt(((points - x) ** 2).mean(0)))


def _trusted_bowl(record: ScoutRecord, process: Process) -> Bowl | None:
    """Refit the record's bowl, and return it if its centre should be the answer."""
    frame = process.frame
    sample = bowl_sample(process)
    d = len(record.centre)
    record.trusted = False
    if frame.categorical.any() or d > MOST_COUPLED or len(sample.values) < fewest_values(d):
        return None
    record.bowl = bowl = (record.bowl or Bowl.around(record.centre)).refit(sample)
    x = bowl.shape.centre
    inside = ((x > 0) & (x < 1) | frame.domain.periodic).all() and frame.feasible(x)
    if not inside or bowl.signal < _SIGNAL * (d + 2) or failure_share(process, x[None]) > SAFE:
        return None
    # On a quadratic, the posterior puts its own minimiser ahead of the true one by chi_d / 2
    # standard deviations; chi_d^2 seldom exceeds d + 2 sqrt(d) by much.
    limit = _LENIENCE * np.sqrt(d + 2 * np.sqrt(d)) / 2 if bowl.scatter < _MISFIT else _DOUBTFUL
    close = bowl.scatter < _CLOSE_FIT
    record.trusted = bool(close or process.lead(record.centre, frame.snap(x)) <= limit)
    return bowl if record.trusted else None


def _lead_over(process: Process, x: Floats, start: Floats, covariance: Floats | None) -> float:
    """The z-score by which x is ahead of the start, by the process or else by the bowl.

    The bowl's comes from the start's squared Mahalanobis distance, taken as chi^2 with d degrees
    of freedom, so that sqrt(2 chi^2) - sqrt(2 d - 1) is about standard normal (Fisher).
    """
    lead = process.lead(x, start)
    gap = process.frame.nearest(start, x) - x
    if covariance is None:
        return lead
    squared = abs(gap @ np.linalg.lstsq(covariance, gap, rcond=None)[0])
    return max(lead, float(np.sqrt(2 * squared) - np.sqrt(2 * len(x) - 1)))


def _value_at(process: Process, x: Floats) -> tuple[float, float]:
    """The mean value at x and its standard error.

    The warp and robust weights discount the long tail of skewed noise, which belongs to the
    mean: what they took from the values near the minimum is given back.
    """
    data = process.data
    warp = process.warp
    here = process.predict(x[None])
    value = warp.value(here.mean[0])
    error = warp.value(here.mean[0] + np.sqrt(here.variance[0])) - value
    near = (process.fitted <= warp.knee) & ~data.response.lost
    if near.sum() < _FEW:
        return value, error
    expected = process.fitted + process.seed_effects
    taken = (warp.unwarped - expected - (warp.scores - expected) / data.inflation)[near]
    taken *= warp.unit * (1 - data.scarcity)
    spread = root_mean_square(taken - taken.mean())
    return value + taken.mean(), float(np.hypot(error, spread / np.sqrt(len(taken))))
