"""The winner of a search, and its `optimize_result_`."""

from collections import UserDict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats, Ints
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
    """Over the first start, on the same splits."""
    rivals: Ints | None = None
    """Rows that may be the best, each as often as that is likely."""


class Snapshot(NamedTuple):
    """A row of the result's history."""

    nfev: int
    nit: int
    x: Floats
    fun: float
    fun_se: float


def by_estimate(standings: Standings, scores: Floats, start: int | None, seed: int) -> Verdict:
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
    score = float(levels[winner]), standings.standard_error(winner)
    rivals = standings.rivals(np.random.default_rng(seed))
    return Verdict(winner, *score, levels, note, rivals=rivals)


def unless_start(verdict: Verdict, scores: Floats, start: int | None) -> Verdict:
    """A published method's answer, if the default method's decision prefers it to the start."""
    if start is None or verdict.winner is None or start == verdict.winner:
        return verdict
    both = [Candidate(_measured(scores[row])) for row in (verdict.winner, start)]
    if decide(both, Start(1)) == 0:
        return verdict
    return Verdict(start, float(scores[start].mean()), note="The start was at least as good.")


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


def by_answer(
    result: OptimizeResult, space: SearchSpace, trials: Trials, means: Floats, seed: int
) -> Verdict:
    """The median row of the optimizer's latest answer that has a score, or else the best seen.

    A row on the splits of `seed`, which are those of the starts, is taken before the median.
    """
    keys = [
        row.candidate.key if np.isfinite(mean) else None
        for row, mean in zip(trials.rows, means, strict=True)
    ]
    answers = [space.decode(x).key for x in [result.x, *result.history.x[:0:-1]]]
    if (best := by_mean(means).winner) is None:
        return Verdict(None)
    key = next((answer for answer in answers if answer in keys), keys[best])
    own = sorted((i for i in range(len(keys)) if keys[i] == key), key=lambda i: means[i])
    winner = next((i for i in own if trials.rows[i].seed == seed), own[(len(own) - 1) // 2])
    score = float(means[own].mean())
    if key != answers[0]:
        note = "Its last answer had no score, so an earlier candidate stands in."
        return Verdict(winner, score, note=note)
    return (
        Verdict(winner, score)
        if np.isnan(result.fun)
        else Verdict(winner, result.fun, result.fun_se)
    )


def describe(
    verdict: Verdict,
    status: Status,
    own: OptimizeResult | None,
    course: list[Snapshot],
    space: SearchSpace,
    trials: Trials,
) -> OptimizeResult:
    """The optimizer's `own` result if there is one, brought in line with the verdict."""
    rows, winner = trials.rows, trials.rows[verdict.winner or 0].candidate
    result = own or _without_optimizer(verdict, course, space, trials)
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
    return result


def _without_optimizer(
    verdict: Verdict, course: list[Snapshot], space: SearchSpace, trials: Trials
) -> OptimizeResult:
    """The entries that an optimizer's result would have brought."""
    points = np.array([row.candidate.point for row in trials.rows])
    x = points[verdict.winner or 0]
    x_se = np.full_like(x, np.nan)
    if verdict.rivals is not None:
        x_se = np.sqrt(((points[verdict.rivals] - x) ** 2).mean(0))
    phase = "grid" if space.size <= len(points) else "race"
    last = Snapshot(len(points), trials.batches, x, verdict.score, verdict.score_se)
    nfev, nit, path, funs, errors = map(np.array, zip(*course, last, strict=True))
    history = History(nfev, nit, np.full(len(nit), phase), path, funs, errors, tuning={})
    # scipy cannot print a result that holds an empty dict.
    return OptimizeResult(
        x=x,
        x_se=x_se,
        nit=trials.batches,
        maxcv=0.0,
        phase=phase,
        tuning=UserDict(),
        history=history,
    )
