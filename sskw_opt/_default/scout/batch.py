"""The sites of the next batch: some for the bowl, some for the Gaussian process."""

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.scout.acquisition import Shortlist, candidates
from sskw_opt._default.scout.answer import bowl_sample
from sskw_opt._default.scout.minimum import confine, failure_share
from sskw_opt._default.scout.process import CLOSE, Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.sites import distinct, matches
from sskw_opt._statistics.designs import latin_hypercube, place

_BOWL_SHARE = 0.5
_CHECK_FROM = 3  # the smallest batch that can spare a site for a check
_FAINT = 1.5  # in standard deviations of the noise
_STRIKING = 0.4  # in standard deviations of all the scores


def next_sites(
    record: ScoutRecord,
    process: Process,
    known: Floats,
    pending: Floats,
    count: int,
    repeats: float,
    last: bool,
    rng: np.random.Generator,
) -> Floats:
    """Choose `count` points, none `known` or `pending`, and note the rivals in the record."""
    frame, sites = process.frame, process.data.sites
    pool = candidates(frame, record.centre, record.rivals, rng)
    pool = np.vstack([record.centre, pool[failure_share(process, pool) <= 0.5]])
    shortlist = Shortlist(process, pool[distinct(frame, pool)], pending, rng)
    points, record.rivals = shortlist.points, shortlist.points[shortlist.winners]
    extra = [_follow_up(process, rng), _look_around(process, count // 2, rng)]
    if count >= _CHECK_FROM and sites.counts.max() == 1 and sites.sharing is None:
        extra.insert(0, frame.snap(sites.evaluated[[np.nanargmin(sites.values)]]))
    if count >= _CHECK_FROM or last:
        extra.insert(0, record.answer[None])
    chosen, barred = np.vstack(extra), np.vstack([known, pending])
    chosen = chosen[~matches(frame, chosen, barred).any(1)][:count]
    allowed = ~matches(frame, points, np.vstack([barred, chosen])).any(1)
    if record.trusted and record.bowl is not None:
        rows, sample = np.flatnonzero(allowed), bowl_sample(process)
        share = int(_BOWL_SHARE * (count - len(chosen)) + rng.random())
        sample = sample.with_points(pending, float(process.noise_at(process.least)))
        rows = rows[
            record.bowl.choose(sample, points[rows], shortlist.noise[rows] / repeats, share)
        ]
        chosen, allowed[rows] = np.vstack([chosen, points[rows]]), False
    rows = shortlist.choose(count - len(chosen), repeats, allowed, rng)
    return np.vstack([chosen, points[rows]])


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
