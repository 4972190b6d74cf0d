"""The points of the next batch: checks on the models, then picks by the bowl and by the process.

A stationary process takes one striking value on a flat background for noise. `_follow_up` looks
further in that case, and so finds narrow basins.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.scout.acquisition import Shortlist, candidates
from sskw_opt._default.scout.answer import bowl_sample
from sskw_opt._default.scout.minimum import confine, worth_trying
from sskw_opt._default.scout.process import CLOSE, Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.schedule import Plan
from sskw_opt._default.scout.sites import distinct, matches

_BOWL_SHARE = 0.5  # of the picks while the bowl is trusted; the rest may still refute it
_CHECK_FROM = 3  # the smallest batch that can spare a point for a check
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
    frame = process.frame
    count = plan.picks
    pool = candidates(frame, record.centre, record.rivals, count, rng)
    pool = np.vstack([record.centre, pool[worth_trying(process, pool, rng)]])
    shortlist = Shortlist(process, pool[distinct(frame, pool)], pending, plan, rng)
    points = shortlist.points
    record.rivals = shortlist.points[shortlist.winners]
    chosen = np.vstack([*_checks(record, process, plan), _follow_up(process, rng)])
    chosen = chosen[~matches(frame, chosen, barred).any(1)]
    chosen = chosen[distinct(frame, chosen)[:count]]
    allowed = matches(frame, points, np.vstack([barred, chosen])).sum(1) == 0
    if record.trusted and record.bowl is not None:
        rows = np.flatnonzero(allowed)
        noise = shortlist.noise / plan.repeats
        sample = bowl_sample(process).with_points(pending, float(shortlist.noise[0]))
        share = int(_BOWL_SHARE * (count - len(chosen)) + rng.random())
        rows = rows[record.bowl.choose(sample, points[rows], noise[rows], share)]
        chosen = np.vstack([chosen, points[rows]])
        allowed[rows] = False
    rows = shortlist.choose(count - len(chosen), plan.repeats, allowed, rng)
    return np.vstack([chosen, points[rows]])


def _checks(record: ScoutRecord, process: Process, plan: Plan) -> list[Floats]:
    """Points that test the models: the answer, and a good site again, to see if there is noise."""
    sites = process.data.sites
    spare = plan.picks >= _CHECK_FROM
    checks = [record.answer] if spare else []
    single = np.where(sites.counts == 1, sites.values, np.nan)
    if spare and plan.needs_repeat and not np.isnan(single).all():
        checks.append(process.frame.snap(sites.evaluated[np.nanargmin(single)].copy()))
    return checks


def _follow_up(process: Process, rng: np.random.Generator) -> Floats:
    """A neighbour of the best value seen, if the model calls it luck and few have refuted it."""
    frame = process.frame
    scores = process.warp.scores
    points = process.data.inputs.embedded
    best = scores.argmin()
    near = np.abs(points - points[best]).max(1) <= CLOSE
    typical = np.median(scores)
    striking = process.least - scores[best] > min(_STRIKING, (typical - process.least) / 2)
    refuted = 2 * (scores[near] > (scores[best] + typical) / 2).sum() >= near.sum()
    if not striking or refuted or near.sum() > frame.dimension:
        return np.empty((0, frame.dimension))
    step = rng.uniform(-CLOSE, CLOSE, frame.dimension) * np.where(frame.closed, 1, 1 / 2)
    step[frame.domain.integer] = 0
    return confine(frame, process.data.sites.points[best] + step[None])
