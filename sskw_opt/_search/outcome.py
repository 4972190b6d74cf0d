"""The winner of a search, and its `optimize_result_`."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats
from sskw_opt._core.status import Status
from sskw_opt._default.verdict.decision import CLEARLY, Candidate, Start, decide
from sskw_opt._run import History
from sskw_opt._search.space import SearchSpace
from sskw_opt._search.standings import Standings
from sskw_opt._search.trials import Trials
from sskw_opt._statistics.means import Mean, Measured


@dataclass(frozen=True)
class Verdict:
    winner: int | None
    """None if no row has a score."""
    score: float = np.nan
    score_se: float = np.nan
    levels: Floats | None = None
    """The estimated score of each row, if a model has judged them."""
    note: str = ""
    gain: Mean = field(default_factory=Mean)
    """Over the start, on the same splits."""


def by_estimate(standings: Standings, scores: Floats, start: int | None) -> Verdict:
    """The default method's decision, among the rows that were scored on every split.

    The splits are its seeds, and the process gives the order of preference.
    """
    levels, note = standings.levels, ""
    complete = np.flatnonzero(np.isfinite(scores).all(1) & ~np.isnan(levels))
    order = complete[np.argsort(-levels[complete], kind="stable")].tolist()
    if order:
        candidates = [
            Candidate(
                _measured(scores[row]), bar=CLEARLY, chosen_from=len(order), earlier_share=1.0
            )
            for row in order
        ]
        winner = order[decide(candidates, Start(order.index(start)) if start in order else None)]
    else:
        winner, note = standings.leader, "No candidate has a score on every split."
    return Verdict(winner, float(levels[winner]), standings.standard_error(winner), levels, note)


def with_gain(verdict: Verdict, scores: Floats, start: int | None) -> Verdict:
    if start is None or verdict.winner is None:
        return verdict
    if start == verdict.winner:
        return replace(verdict, gain=Mean.known(0.0, 0.0))
    differences = scores[verdict.winner] - scores[start]
    return replace(verdict, gain=Mean.of(differences[np.isfinite(differences)]))


def _measured(scores: Floats) -> Measured:
    return Measured(-scores, np.arange(len(scores)), Mean.of(-scores))


def by_mean(means: Floats) -> Verdict:
    if np.isnan(means).all():
        return Verdict(None)
    return Verdict(int(np.nanargmax(means)), float(np.nanmax(means)))


def by_answer(result: OptimizeResult, space: SearchSpace, trials: Trials, means: Floats) -> Verdict:
    """The median row of the optimizer's latest answer that has a score, or else the best seen."""
    keys = [
        row.candidate.key if np.isfinite(mean) else None
        for row, mean in zip(trials.rows, means, strict=True)
    ]
    answers = [space.decode(x).key for x in [result.x, *result.history.x[:0:-1]]]
    if (best := by_mean(means).winner) is None:
        return Verdict(None)
    key = next((answer for answer in answers if answer in keys), keys[best])
    own = sorted((i for i in range(len(keys)) if keys[i] == key), key=lambda i: means[i])
    winner, score = own[(len(own) - 1) // 2], float(means[own].mean())
    if key != answers[0]:
        note = "Its last answer had no score, so an earlier candidate stands in."
        return Verdict(winner, score, note=note)
    return (
        Verdict(winner, score)
        if np.isnan(result.fun)
        else Verdict(winner, result.fun, result.fun_se)
    )


def describe(
    verdict: Verdict, status: Status, own: OptimizeResult | None, space: SearchSpace, trials: Trials
) -> OptimizeResult:
    """The optimizer's `own` result if there is one, brought in line with the verdict."""
    rows, winner = trials.rows, trials.rows[verdict.winner or 0].candidate
    result = own or OptimizeResult(x=winner.point, x_se=np.nan * winner.point, nit=trials.batches)
    agrees = space.decode(result.x).key == winner.key
    if not agrees:
        result.update(x=winner.point, x_se=np.maximum(result.x_se, np.abs(result.x - winner.point)))
    n_failed = int(np.isnan(trials.scores()).all(1).sum())
    status = Status.ALL_FAILED if verdict.winner is None and status.success else status
    message = status.message
    if status is Status.ALL_FAILED:
        message = "Every candidate failed, or had no finite score, on some split; see cv_results_."
    elif own is not None and own.status is status and (agrees or verdict.levels is None):
        message = own.message
    elif status is Status.CONVERGED:
        message = f"The space holds only {len(rows)} candidates, and each was evaluated once."
    result.pop("evaluations", None)  # cv_results_ has them all
    result.update(
        params=dict(winner.params),
        fun=verdict.score,
        fun_se=verdict.score_se,
        gain=verdict.gain.value,
        gain_se=verdict.gain.se,
        variables=space.names,
        nfev=len(rows),
        n_failed=n_failed,
        status=status,
        success=status.success,
        message=f"{message.replace('maxfev', 'n_iter')} {verdict.note}".strip(),
    )
    if own is None:
        phase = "grid" if space.size <= len(rows) else "race"
        row = (len(rows), result.nit, phase, result.x, result.fun, result.fun_se)
        nfev, nit, phases, path, funs, errors = (np.array([entry]) for entry in row)
        result.history = History(nfev, nit, phases, path, funs, errors, tuning={})
    return result
