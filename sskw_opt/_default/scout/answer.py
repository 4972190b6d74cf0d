"""The answer: the centre of the bowl, unless the Gaussian process has evidence against it."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.phase import UNPLACED
from sskw_opt._default.scout.bowl import Bowl, Sample, fewest_values
from sskw_opt._default.scout.minimum import (
    MOST_COUPLED,
    SAFE,
    Minimisers,
    descend,
    failure_share,
)
from sskw_opt._default.scout.process import Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._statistics.moments import root_mean_square

_LENIENCE = 1.6  # the process is the less precise model, so it needs strong evidence to overrule
_MISFIT = 1.6  # residual variance over the noise's, beyond which the bowl misses something
_UNRESOLVED = 0.4  # the share of a residual that is taken for fine structure
_SIGNAL = 8.0
_CLEARLY = 3.0
_CLOSE_FIT = 1.2
_DISAGREEMENT = 1 / 3
_DOUBTFUL = 1.0
_STRICT = 0.7
_FRESH = True
_FEW = 10  # values
_RIVAL_SITES = 15


def ranked_sites(process: Process) -> Floats:
    """The evaluated points that succeeded and are feasible, the best by estimate first.

    On shared seeds and a scarce budget, part of a residual is structure too fine for the fit.
    """
    data, estimates = process.data, process.fitted
    if data.sites.sharing is not None:
        residuals = process.warp.scores - process.seed_effects - estimates
        estimates = estimates + _UNRESOLVED * data.scarcity * residuals
    order = np.argsort(estimates, kind="stable")
    points = data.sites.evaluated[order[~data.response.lost[order]]]
    feasible = process.frame.feasible(points)
    return points[feasible] if feasible.any() else process.frame.snap(points[:1])


def bowl_sample(process: Process) -> Sample:
    """The values that succeeded, unwarped and rid of their seeds' effects."""
    warp, kept = process.warp, ~process.data.response.lost
    values = warp.unwarped - process.seed_effects * warp.stretch
    noise = process.noise * warp.stretch**2
    return Sample(process.data.sites.points[kept], values[kept], noise[kept])


def locate(record: ScoutRecord, process: Process, start: Floats) -> Floats:
    """Move the record's centre, bowl and answer to the new posterior; return the answer's error."""
    frame, sites = process.frame, ranked_sites(process)[:_RIVAL_SITES]
    rivals = np.vstack([sites, record.centre, record.rivals])
    shares = failure_share(process, rivals)
    starts = rivals[shares <= max(SAFE, shares[0])]
    centre, inverse = descend(process, starts[process.mean(starts).argmin()])
    record.centre = record.answer = centre
    error = np.zeros(len(centre))
    if (bowl := _trusted_bowl(record, process)) is not None:
        record.answer = frame.snap(bowl.shape.centre)
        variance = np.abs(bowl.centre_covariance(bowl_sample(process)).diagonal())
        variance += bowl.shape.tip_error**2 + (_DISAGREEMENT * (record.answer - centre)) ** 2
        error = np.sqrt(variance)
        if process.data.sites.sharing is None:  # else the bowl took the seeds' effects as known
            return error
    minimisers = Minimisers.of(process, centre, inverse, rivals)
    if bowl is not None:
        return np.maximum(error, minimisers.error(centre))
    if (unplaced := (minimisers.error(centre) >= UNPLACED) & ~frame.categorical).any():
        back = frame.snap(np.where(unplaced, frame.nearest(start, centre), centre))
        if process.lead(centre, back) < _DOUBTFUL and failure_share(process, back[None]) <= SAFE:
            record.answer = back
    return minimisers.error(record.answer)


def _trusted_bowl(record: ScoutRecord, process: Process) -> Bowl | None:
    """Refit the record's bowl, and return it if its centre should be the answer."""
    frame, sample, d = process.frame, bowl_sample(process), len(record.centre)
    was_trusted, record.trusted = record.trusted, False
    if frame.categorical.any() or d > MOST_COUPLED or len(sample.values) < fewest_values(d):
        return None
    fresh = [] if was_trusted or (record.bowl and not _FRESH) else [Bowl.around(record.centre)]
    fits = [bowl.refit(sample) for bowl in [record.bowl, *fresh] if bowl is not None]
    record.bowl = bowl = max(fits, key=lambda bowl: bowl.merit)
    x = bowl.shape.centre
    inside = ((x > 0) & (x < 1) | frame.domain.periodic).all() and frame.feasible(x)
    if not inside or bowl.signal < _SIGNAL * (d + 2) or failure_share(process, x[None]) > SAFE:
        return None
    # On a quadratic, the true minimiser trails the centre by half a chi variable of d degrees.
    limit = _LENIENCE * np.sqrt(d + 2 * np.sqrt(d)) / 2 if bowl.scatter < _MISFIT else _STRICT
    record.trusted = (
        bowl.scatter < _CLOSE_FIT or process.lead(record.centre, frame.snap(x)) <= limit
    )
    return bowl if record.trusted else None


def lead_over(record: ScoutRecord, process: Process, x: Floats, start: Floats) -> float:
    """The z-score by which x is ahead of the start, by either model.

    The bowl's comes from the start's squared Mahalanobis distance, a chi-square (Fisher's formula).
    """
    lead = process.lead(x, start)
    if lead > _CLEARLY or not record.trusted or record.bowl is None:
        return lead
    gap = process.frame.nearest(start, x) - x
    covariance = record.bowl.centre_covariance(bowl_sample(process))
    squared = abs(gap @ np.linalg.lstsq(covariance, gap, rcond=None)[0])
    return max(lead, float(np.sqrt(2 * squared) - np.sqrt(2 * len(x) - 1)))


def value_at(process: Process, x: Floats) -> tuple[float, float]:
    """The mean value at x and its standard error.

    The warp and robust weights discount the long tail of skewed noise, which belongs to the
    mean: what they took from the values near the minimum is given back.
    """
    data, warp, here = process.data, process.warp, process.predict(x[None])
    value = warp.value(here.mean[0])
    error = warp.value(here.mean[0] + np.sqrt(here.variance[0])) - value
    expected = process.fitted + process.seed_effects
    near = (process.fitted <= warp.knee) & ~data.response.lost
    if near.sum() < _FEW:
        return value, error
    taken = (warp.unwarped - expected - (warp.scores - expected) / data.inflation)[near]
    taken *= warp.unit * (1 - data.scarcity)
    return value + taken.mean(), float(
        np.hypot(error, root_mean_square(taken - taken.mean()) / np.sqrt(len(taken)))
    )
