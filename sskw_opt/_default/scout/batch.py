"""The points of the next batch: checks on the models, then picks by the bowl and by the process.

A stationary process takes one striking value on a flat background for noise, and a flat background
for the whole truth. `_follow_up` and `_look_around` look further in those cases, and so find narrow
basins. A cliff is a stretch of one variable in which the values are bad whatever the others are.
The fit then misses a variable of modest effect, since most of its values were tried only there.
`_fill_gaps` tries those values at the best site.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.scout.acquisition import Shortlist, candidates
from sskw_opt._default.scout.answer import bowl_sample
from sskw_opt._default.scout.minimum import MOST_COUPLED, confine, worth_trying
from sskw_opt._default.scout.process import CLOSE, Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.schedule import Plan
from sskw_opt._default.scout.sites import distinct, matches
from sskw_opt._statistics.designs import latin_hypercube, place

_BOWL_SHARE = 0.5  # of the picks while the bowl is trusted; the rest may still refute it
_CHECK_FROM = 3  # the smallest batch that can spare a point for a check
_FAINT = 1.5  # range of the fit, in noise deviations, below which it may be all noise
_GAP_SHARE = 0.3  # the expected share of a batch that fills gaps, while there are any
_LEAST_GAP = 0.08  # of a range; about six tested values close all gaps
_CATEGORY_GAP = 0.3  # an untested category is as urgent as a gap of this size
_GAP_VALUES = 20  # drawn for each variable, to find its widest gap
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
    looks = _follow_up(process, rng), _look_around(process, count // 2, rng)
    gaps = _fill_gaps(process, pending, rng.binomial(count, _GAP_SHARE * plan.expects_cliffs), rng)
    chosen = np.vstack([*_checks(record, process, plan), *looks, gaps])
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
    checks = [record.answer] if spare or plan.needs_answer else []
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


def _look_around(process: Process, count: int, rng: np.random.Generator) -> Floats:
    """More of the survey, while the fit finds nothing that stands out from the noise."""
    frame = process.frame
    noise = process.noise_at(process.least)
    if not count or np.ptp(process.fitted) >= _FAINT * np.sqrt(noise):
        return np.empty((0, frame.dimension))
    return place(frame, latin_hypercube(count, frame.dimension, rng))


def _fill_gaps(process: Process, pending: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` copies of the best site, each with one variable at its least tested value.

    A site has tested its value of a variable only if its other variables let the effect show: with
    that one as at the best site, the fit must put it in the better half.
    """
    frame = process.frame
    sites = process.data.sites.points
    d = process.frame.dimension
    if not count:
        return np.empty((0, d))
    best = sites[process.fitted.argmin()]
    axes = rng.permutation(d)[:MOST_COUPLED]
    points = np.vstack([sites, pending])
    moved = np.eye(d, dtype=bool)[axes, None]
    means = process.mean(np.where(moved, best, points).reshape(-1, d)).reshape(len(axes), -1)
    values = place(frame, latin_hypercube(_GAP_VALUES, d, rng))
    # gaps[j, i] is the distance from the i-th value of axis j to the nearest one tested.
    apart = np.abs(frame.nearest(values[:, None] - points, np.zeros(d)))[..., axes]
    gaps = np.where(np.median(process.fitted) >= means.T, apart, 1.0).min(1)
    gaps = np.where(frame.categorical[axes], _CATEGORY_GAP * (gaps > 0), gaps).T
    trials = np.where(moved, values, best)
    gaps[matches(frame, trials.reshape(-1, d), best[None]).reshape(gaps.shape)] = 0
    chosen: list[Floats] = []
    while len(chosen) < count and gaps.max() >= _LEAST_GAP:
        j, i = np.unravel_index(gaps.argmax(), gaps.shape)
        chosen.append(trials[j, i])
        gaps[j] = np.minimum(gaps[j], np.abs(values[:, axes[j]] - values[i, axes[j]]))
    return confine(frame, np.reshape(chosen, (-1, d)))
