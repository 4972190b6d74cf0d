"""The points of the next batch: checks on the models, then picks by the bowl and by the process.

A stationary process takes one striking value on a flat background for noise, and a flat background
for the whole truth. Two rules look further in those cases, and so find narrow peaks.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.scout.acquisition import Shortlist, candidates
from sskw_opt._default.scout.answer import bowl_sample
from sskw_opt._default.scout.minimum import confine, failure_share
from sskw_opt._default.scout.process import CLOSE, Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.schedule import Plan
from sskw_opt._default.scout.sites import distinct, matches
from sskw_opt._statistics.designs import latin_hypercube, place

_BOWL_SHARE = 0.5  # of the picks while the bowl is trusted; the rest may still refute it
_CHECK_FROM = 3  # the smallest batch that can spare a point for a check
_FAINT = 1.5  # range of the fit, in noise deviations, below which it may be all noise
_STRIKING = 0.4  # standard deviations of the scores by which a value lies below the whole fit


def next_sites(
    record: ScoutRecord,
    process: Process,
    plan: Plan,
    pending: Floats,
    barred: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Choose the plan's points, none of them `barred`, and note the rivals in the record."""
    frame, count = process.frame, plan.picks
    pool = candidates(frame, record.centre, record.rivals, count, rng)
    pool = np.vstack([record.centre, pool[failure_share(process, pool) <= 0.5]])
    shortlist = Shortlist(process, pool[distinct(frame, pool)], pending, count, rng)
    points, record.rivals = shortlist.points, shortlist.points[shortlist.winners]
    looks = _follow_up(process, rng), _look_around(process, count // 2, rng)
    chosen = np.vstack([*_checks(record, process, plan), *looks])
    chosen = chosen[~matches(frame, chosen, barred).any(1)][:count]
    allowed = ~matches(frame, points, np.vstack([barred, chosen])).any(1)
    if record.trusted and record.bowl is not None:
        rows, noise = np.flatnonzero(allowed), shortlist.noise / plan.repeats
        sample = bowl_sample(process).with_points(pending, float(shortlist.noise[0]))
        share = int(_BOWL_SHARE * (count - len(chosen)) + rng.random())
        rows = rows[record.bowl.choose(sample, points[rows], noise[rows], share)]
        chosen, allowed[rows] = np.vstack([chosen, points[rows]]), False
    rows = shortlist.choose(count - len(chosen), plan.repeats, allowed, rng)
    return np.vstack([chosen, points[rows]])


def _checks(record: ScoutRecord, process: Process, plan: Plan) -> list[Floats]:
    """Points that test the models: the answer, and once the best site, to see if there is noise."""
    sites, spare = process.data.sites, plan.picks >= _CHECK_FROM
    checks = [record.answer] if spare or plan.needs_answer else []
    if spare and sites.counts.max() == 1 and sites.sharing is None:
        checks.append(process.frame.snap(sites.evaluated[np.nanargmin(sites.values)].copy()))
    return checks


def _follow_up(process: Process, rng: np.random.Generator) -> Floats:
    """A neighbour of the best value seen, if the model calls it luck without having looked."""
    frame, scores, points = process.frame, process.warp.scores, process.data.inputs.embedded
    best = scores.argmin()
    near = np.abs(points - points[best]).max(1) <= CLOSE
    if scores[best] > process.least - _STRIKING or near.sum() > 1:
        return np.empty((0, frame.dimension))
    step = np.where(frame.domain.integer, 0, rng.uniform(-CLOSE, CLOSE, frame.dimension))
    return confine(frame, process.data.sites.points[best] + step[None])


def _look_around(process: Process, count: int, rng: np.random.Generator) -> Floats:
    """More of the survey, while the fit finds nothing that stands out from the noise."""
    frame, noise = process.frame, process.noise_at(process.least)
    if not count or np.ptp(process.fitted) >= _FAINT * np.sqrt(noise):
        return np.empty((0, frame.dimension))
    return place(frame, latin_hypercube(count, frame.dimension, rng))
