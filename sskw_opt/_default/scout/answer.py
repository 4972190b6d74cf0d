"""The answer: the centre of the bowl, unless the Gaussian process has evidence against it."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.scout.acquisition import likely_to_fail
from sskw_opt._default.scout.bowl import Bowl, Sample
from sskw_opt._default.scout.minimum import descend, position_error
from sskw_opt._default.scout.process import Process
from sskw_opt._default.scout.record import ScoutRecord

_NEWTON_STEPS = 3
_LENIENCE = 1.6  # the process is the less precise model, so it needs strong evidence to overrule
_MISFIT = 2.0  # residual variance over the noise's, beyond which the bowl misses something
_ROUND = 3.0  # a bowl longer than this many times its width is held back by its prior
_UNRESOLVED = 0.4  # the share of a residual that is taken for fine structure
_FEW = 10  # values
_MOST_VARIABLES = 12


def best_site(model: ScoutRecord, process: Process) -> Floats:
    """The evaluated point that is estimated to be best.

    On shared seeds and a scarce budget, part of a residual is structure too fine for the fit.
    """
    data, estimates = process.data, process.fitted
    if data.sites.sharing is not None:
        residuals = process.damped.scores - process.seed_effects - estimates
        estimates = estimates + _UNRESOLVED * data.thrift * residuals
    return data.sites.points[np.where(data.response.lost, np.inf, estimates).argmin()]


def bowl_sample(process: Process) -> Sample:
    """The values that succeeded, uncompressed and rid of their seeds' effects."""
    data, damped = process.data, process.damped
    values = data.response.heights / damped.spread - process.seed_effects * damped.stretch
    kept = ~data.response.lost
    return Sample(data.points[kept], values[kept], (process.noise * damped.stretch**2)[kept])


def locate(model: ScoutRecord, process: Process) -> None:
    """Move the record's centre and bowl to the new posterior, and judge the bowl."""
    best = best_site(model, process)
    starts = np.vstack([best, model.centre, model.rivals])
    centre = descend(process, starts[process.mean(starts).argmin()], _NEWTON_STEPS)
    model.centre = best if likely_to_fail(process, centre[None])[0] else centre
    model.answer, frame, sample = model.centre, process.data.frame, bowl_sample(process)
    d, was_trusted, model.trusted = frame.dimension, model.trusted, False
    if frame.categorical.any() or d > _MOST_VARIABLES or len(sample.values) < 3 * d + _FEW:
        return
    fresh = [] if was_trusted else [Bowl.around(model.centre)]
    fits = [bowl.refit(sample) for bowl in [model.bowl, *fresh] if bowl is not None]
    model.bowl = max(fits, key=lambda bowl: bowl.merit)
    credible = _is_credible(process, model.bowl.shape.centre, model.centre)
    if credible and not _is_outdone(model.bowl, sample, process, model.centre):
        model.trusted, model.answer = True, frame.snap(model.bowl.shape.centre)


def _is_outdone(bowl: Bowl, sample: Sample, process: Process, centre: Floats) -> bool:
    """Whether the bowl misses structure that lets the process place the minimum more precisely."""
    if bowl.scatter < _MISFIT:
        return False
    return bool(np.median(bowl.centre_error(sample) - 1.2 * position_error(process, centre)) > 0)


def _is_credible(process: Process, x: Floats, centre: Floats) -> bool:
    """Whether x is inside the box, and as good as the centre for all that the process knows."""
    d = len(x)
    if not ((x > 0) & (x < 1)).all() or likely_to_fail(process, x[None])[0]:
        return False
    # On a quadratic, the true minimiser trails the centre by half a chi variable of d degrees.
    limit = _LENIENCE * np.sqrt(d + 2 * np.sqrt(d)) / 2
    return process.lead(centre, process.data.frame.snap(x)) <= limit


def error_of_answer(model: ScoutRecord, process: Process) -> Floats:
    """The standard error of the answer; the bowl's is raised by its distance from the centre."""
    if not model.trusted or model.bowl is None:
        return position_error(process, model.centre)
    own = model.bowl.centre_error(bowl_sample(process))
    error = np.hypot(own, (model.answer - model.centre) / 2)
    # The bowl takes the seeds' effects as known; only the process knows how unsure they are.
    if process.data.sites.sharing is not None or np.linalg.cond(model.bowl.shape.metric) > _ROUND:
        return np.maximum(error, position_error(process, model.centre))
    return error


def value_at(process: Process, x: Floats) -> tuple[float, float]:
    """The mean value at x and its standard error.

    Compression and robust weights discount the long tail of skewed noise, which belongs to the
    mean: what they took from the values near the minimum is given back.
    """
    data, damped, here = process.data, process.damped, process.predict(x[None])
    value = damped.value(here.mean[0])
    error = damped.value(here.mean[0] + np.sqrt(here.variance[0])) - value
    expected = process.fitted + process.seed_effects
    raw = (data.response.heights - damped.centre) / damped.spread
    near = (process.fitted * damped.spread + damped.centre <= 0) & ~data.response.lost
    if near.sum() < _FEW:
        return value, error
    taken = (raw - expected - (damped.scores - expected) / data.inflation)[near] * (1 - data.thrift)
    doubt = damped.unit * taken.std() / np.sqrt(len(taken))
    return value + damped.unit * taken.mean(), float(np.hypot(error, doubt))
