"""The answer: the centre of the bowl, unless the Gaussian process has evidence against it."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.phase import UNPLACED
from sskw_opt._default.scout.bowl import Bowl, Sample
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
_MISFIT = 2.0  # residual variance over the noise's, beyond which the bowl misses something
_UNRESOLVED = 0.4  # the share of a residual that is taken for fine structure
_SIGNAL = 8.0
_CLEARLY = 3.0
_CLOSE_FIT = 1.2
_APART = 3.0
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
    record.centre, inverse = descend(process, starts[process.mean(starts).argmin()])
    record.answer = record.centre
    minimisers = Minimisers.of(process, record.centre, inverse, rivals)
    error = minimisers.error(record.centre)
    own = _fit_bowl(record, process, error)
    if own is not None:
        own = np.hypot(own, (record.answer - record.centre) / _APART)
        # The bowl takes the seeds' effects as known; only the process knows how unsure they are.
        return own if process.data.sites.sharing is None else np.maximum(own, error)
    if (idle := (error >= UNPLACED) & ~frame.categorical).any():
        moderate = frame.snap(np.where(idle, frame.nearest(start, record.centre), record.centre))
        if (
            process.lead(record.centre, moderate) < 1
            and failure_share(process, moderate[None])[0] <= SAFE
        ):
            record.answer = moderate
    return minimisers.error(record.answer)


def _fit_bowl(record: ScoutRecord, process: Process, error: Floats) -> Floats | None:
    """Refit the bowl. If it is to be trusted, make its centre the answer and return its error."""
    frame, sample, d = process.frame, bowl_sample(process), len(error)
    was_trusted, record.trusted = record.trusted, False
    if frame.categorical.any() or d > MOST_COUPLED or len(sample.values) < 3 * d + _FEW:
        return None
    fresh = [] if was_trusted else [Bowl.around(record.centre)]
    fits = [bowl.refit(sample) for bowl in [record.bowl, *fresh] if bowl is not None]
    record.bowl = bowl = max(fits, key=lambda bowl: bowl.merit)
    if bowl.signal < _SIGNAL * (d + 2) or not _is_credible(process, bowl, record.centre):
        return None
    own = np.sqrt(np.abs(bowl.centre_covariance(sample).diagonal()))
    if bowl.scatter >= _MISFIT and np.median(own - 1.2 * error) > 0:
        return None
    record.trusted, record.answer = True, frame.snap(bowl.shape.centre)
    return np.hypot(own, bowl.shape.tip_error)


def _is_credible(process: Process, bowl: Bowl, centre: Floats) -> bool:
    """Whether x is allowed, and as good as the centre for all that the process knows."""
    frame, x, d = process.frame, bowl.shape.centre, len(centre)
    inside = ((x > 0) & (x < 1) | frame.domain.periodic).all() and frame.feasible(x)
    if not inside or failure_share(process, x[None])[0] > SAFE:
        return False
    if bowl.scatter < _CLOSE_FIT:
        return True
    # On a quadratic, the true minimiser trails the centre by half a chi variable of d degrees.
    return bool(process.lead(centre, frame.snap(x)) <= _LENIENCE * np.sqrt(d + 2 * np.sqrt(d)) / 2)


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
