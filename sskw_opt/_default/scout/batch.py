"""The sites of the next batch: some for the bowl, some for the Gaussian process."""

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._default.scout.acquisition import Contest, candidates, likely_to_fail
from sskw_opt._default.scout.answer import bowl_sample
from sskw_opt._default.scout.process import CLOSE, Process
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.sites import canonical, distinct, matches
from sskw_opt._statistics.designs import latin_hypercube, place
from sskw_opt._statistics.noise import Noise, label_repeats

_BOWL_SHARE = 0.5
_CHECK_FROM = 3  # the smallest batch that can spare a site for a check
_FAINT = 1.5  # in standard deviations of the noise
_STRIKING = 0.4  # in standard deviations of all the scores


def next_sites(
    model: ScoutRecord,
    process: Process,
    rows: Rows,
    pending: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Choose `count` points for the record's seed group, and note the answer's rivals there."""
    frame, paired = process.data.frame, process.data.sites.sharing is not None
    pool = candidates(frame, model.centre, model.rivals, rng)
    pool = np.vstack([model.centre, pool[~likely_to_fail(process, pool)]])
    contest = Contest(process, pool[distinct(frame, pool)], pending, rng)
    model.rivals = contest.points[contest.winners]
    points = np.vstack([contest.points, model.answer])
    allowed = ~matches(frame, points, pending).any(1)
    if paired:
        allowed &= ~_known(frame, rows, points, model.group)
    sites = _checks(model, process, count, allowed[-1])
    looks = [_follow_up(process, rng), _look_around(process, count // 2, rng)]
    sites = np.vstack([sites, *looks])[:count]
    allowed = allowed[:-1] & ~matches(frame, contest.points, sites).any(1)
    if model.trusted and model.bowl is not None:
        free = np.flatnonzero(allowed)
        share = int(_BOWL_SHARE * (count - len(sites)) + rng.random())
        free = free[
            model.bowl.choose(bowl_sample(process), points[free], contest.noise[free], share)
        ]
        sites, allowed[free] = np.vstack([sites, points[free]]), False
    return np.vstack([sites, points[contest.choose(count - len(sites), 1, allowed, rng)]])


def _checks(model: ScoutRecord, process: Process, count: int, is_new: bool) -> Floats:
    """Points that test the models: the answer, and once the best site, to see if there is noise."""
    checks = [model.answer] if is_new and (model.closing or count >= _CHECK_FROM) else []
    sites = process.data.sites
    if sites.counts.max() == 1 and sites.sharing is None and count >= _CHECK_FROM:
        checks.append(sites.points[np.nanargmin(sites.values)])
    return np.reshape(checks, (-1, len(model.answer)))


def _follow_up(process: Process, rng: np.random.Generator) -> Floats:
    """A neighbour of the best value seen, if the model calls it luck without having looked."""
    frame, scores = process.data.frame, process.damped.scores
    best = scores.argmin()
    lucky = process.data.sites.points[best]
    near = np.abs(process.data.points - process.data.points[best]).max(1) <= CLOSE
    if scores[best] > process.least - _STRIKING or near.sum() > 1:
        return np.empty((0, frame.dimension))
    step = np.where(frame.domain.integer, 0, rng.uniform(-CLOSE, CLOSE, frame.dimension))
    return frame.snap(np.clip(lucky + step, 0, 1)[None])


def _look_around(process: Process, count: int, rng: np.random.Generator) -> Floats:
    """More of the survey, while the fit finds nothing that stands out from the noise."""
    frame, noise = process.data.frame, process.noise_at(np.array(process.least))
    blank = np.ptp(process.fitted) < _FAINT * np.sqrt(noise)
    return place(frame, latin_hypercube(count, frame.dimension, rng))[: count if blank else 0]


def _known(frame: Frame, sites: Rows, points: Floats, group: int) -> Bools:
    """Which points are not worth evaluating again in a paired run.

    The seed may change nothing, and a point close by tells as much if it does. Where all variables
    are whole there may be none, so other seeds are tried for as long as they give other values.
    """
    repeated = matches(frame, points, sites.points)
    if frame.domain.integer.all():
        noise = Noise.of_repeats(sites.values, label_repeats(canonical(frame, sites.points)))
        if noise.sd or not noise.freedom:
            repeated &= sites.groups == group
    return np.asarray(repeated.any(1))
