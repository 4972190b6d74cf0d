"""Spends a search's budget through the ask/tell optimizer, and names the winning row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.status import Status
from sskw_opt._run import History, Optimizer
from sskw_opt._run.methods import check_name
from sskw_opt._search.space import Candidate, SearchSpace
from sskw_opt._search.trials import Trial, Trials

_SMALL_BUDGET = 100  # up to here the default method answers with a point that it has evaluated
_PATIENCE = 3  # extensions of the budget in a row that may bring nothing but repeats


def run_search(
    space: SearchSpace,
    trials: Trials,
    n_iter: int,
    seed: int,
    method: str,
    options: Mapping[str, Any] | None,
) -> tuple[int | None, OptimizeResult]:
    """Fill `trials`. Returns the winner's row, None if no row has a score, and the result."""
    check_name(method)
    if space.size <= n_iter:
        result = _exhaust(space, trials, seed)
    else:
        budget = n_iter if method == "auto" and n_iter <= _SMALL_BUDGET else max(n_iter - 1, 1)
        optimizer = _optimizer(space, budget, seed, method, options)
        result = _optimise(optimizer, space, trials, budget)
        answer = space.decode(result.x)
        if not trials.of(answer) and len(trials) < n_iter:
            trials.evaluate([answer], [trials.rows[-1].seed])
    result.update(
        variables=space.names,
        nfev=len(trials),
        n_failed=sum(not np.isfinite(trial.score) for trial in trials.rows),
        message=result.message.replace("maxfev", "n_iter"),
    )
    return _settle(result, space, trials), result


def _optimizer(
    space: SearchSpace, budget: int, seed: int, method: str, options: Mapping[str, Any] | None
) -> Optimizer:
    try:
        return Optimizer(
            space.bounds,
            space.x0,
            method=method,
            maximize=True,
            maxfev=budget,
            rng=seed,
            paired=True,
            integrality=space.integrality,
            options={**(space.structure if method == "auto" else {}), **(options or {})},
        )
    except ValueError as error:
        error.add_note(f"The search set maxfev={budget} from n_iter, for variables {space.names}.")
        raise


def _optimise(
    optimizer: Optimizer, space: SearchSpace, trials: Trials, budget: int
) -> OptimizeResult:
    """Run the optimizer, and hand back to it the evaluations that were recalled at no cost."""
    idle = 0
    while True:
        before = len(trials)
        while not optimizer.done:
            candidates = [space.decode(point) for point in optimizer.ask()]
            optimizer.tell(trials.evaluate(candidates, np.asarray(optimizer.seeds).tolist()))
        result = optimizer.result()
        idle = idle + 1 if len(trials) == before else 0
        if min(result.nfev, budget) == len(trials) or idle == _PATIENCE:
            return result
        optimizer.extend(maxfev=result.nfev + budget - len(trials))


def _exhaust(space: SearchSpace, trials: Trials, seed: int) -> OptimizeResult:
    """Evaluate every candidate once, all under one seed."""
    candidates = list(space.grid())
    scores = np.array(trials.evaluate(candidates, [seed] * len(candidates)))
    best = np.argmax(np.where(np.isfinite(scores), scores, -np.inf))
    x, fun = candidates[best].point, float(scores[best])
    status = Status.CONVERGED if np.isfinite(fun) else Status.ALL_FAILED
    row = (len(scores), 1, "grid", x, fun, np.nan)
    nfev, nit, phase, path, funs, errors = (np.array([entry]) for entry in row)
    return OptimizeResult(
        x=x,
        x_se=np.full_like(x, np.nan),
        fun=fun,
        fun_se=np.nan,
        nit=1,
        success=status.success,
        status=status,
        message=f"The space holds only {len(scores)} candidates, and each was evaluated once.",
        history=History(nfev, nit, phase, path, funs, errors, tuning={}),
    )


def _scored(trials: Trials, candidate: Candidate) -> list[Trial]:
    return [trial for trial in trials.of(candidate) if np.isfinite(trial.score)]


def _settle(result: OptimizeResult, space: SearchSpace, trials: Trials) -> int | None:
    """The median row of the optimizer's latest answer that has a score, or else of the best seen.

    The result is changed to match, if that is not its own answer.
    """
    answers = (space.decode(x) for x in [result.x, *result.history.x[:0:-1]])
    winner = next((answer for answer in answers if _scored(trials, answer)), None)
    if winner is None:
        scored = [trial for trial in trials.rows if np.isfinite(trial.score)]
        if not scored:
            return None
        winner = max(scored, key=lambda trial: trial.score).candidate
    own = sorted(_scored(trials, winner), key=lambda trial: trial.score)
    if winner.key != space.decode(result.x).key:
        result.update(x=winner.point, x_se=np.full_like(result.x, np.nan), fun=np.nan)
        result.message += " Its last answer had no score, so an earlier candidate stands in."
    if np.isnan(result.fun):
        result.update(fun=float(np.mean([trial.score for trial in own])), fun_se=np.nan)
    return trials.rows.index(own[(len(own) - 1) // 2])
