"""A run's answer, in the user's units."""

from collections import UserDict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import labels
from sskw_opt._core.log import KINDS, Columns
from sskw_opt._core.params import to_params
from sskw_opt._core.protocol import Estimate
from sskw_opt._core.status import Status
from sskw_opt._run.batch import failures
from sskw_opt._run.constraint_names import by_name
from sskw_opt._run.evaluations import from_log
from sskw_opt._run.history import History
from sskw_opt._run.loop import Loop
from sskw_opt._run.posed import attach
from sskw_opt._run.printing import _Result
from sskw_opt._run.settings import Settings

_RESOLUTION = 1e-12  # of a variable's range


def snapshot(loop: Loop, estimate: Estimate) -> OptimizeResult:
    """The answer so far: what a callback gets, and the larger part of a result."""
    settings, ledger, space = loop.settings, loop.ledger, loop.settings.space
    x = _point(loop, estimate)
    x_se = np.nan if estimate.x_se is None else estimate.x_se
    fun, fun_se = _values(settings, estimate.fun, estimate.fun_se)
    batch, njev, n_failed = ledger.batch, ledger.njev, ledger.n_failed
    if batch is not None and batch.stored:
        kind = batch.request.kind
        n_failed += int(np.count_nonzero(failures(loop.stored_rows(batch), KINDS[kind])))
        njev += batch.stored if kind == "vector" else 0
    answer = _Result(
        x=x,
        x_se=space.spread(x_se * space.stretch(x), 0.0),
        params=to_params(space, x.copy()),
        fun=fun if settings.root else float(fun),
        fun_se=fun_se if settings.root else float(fun_se),
        maxcv=0.0 if settings.constraints is None else settings.constraints.maxcv(x),
        nit=int(estimate.nit),
        nfev=loop.nfev,
        n_failed=n_failed,
        phase=estimate.phase,
        tuning={name: space.spread(each, np.nan) for name, each in estimate.tuning.items()},
    )
    if not answer.tuning:
        answer.tuning = UserDict()  # scipy cannot print a result that holds an empty dict
    if not settings.root:
        answer.gain, answer.gain_se = float(estimate.gain), float(estimate.gain_se)
    if settings.least_squares:
        answer.update(_fit(loop, estimate, x), cost=answer.fun)
    if settings.jac:
        answer.njev = njev
    if ledger.n_constraints:
        for name in ("constraints", "constraints_se"):
            known = getattr(estimate, name)
            answer[name] = np.full(ledger.n_constraints, np.nan if known is None else known)
        answer.maxcv = float(np.fmax.reduce(answer.constraints, initial=answer.maxcv))
        for name in ("constraints", "constraints_se"):
            answer[name] = by_name(answer[name], ledger.constraint_names)
    return answer


def _fit(loop: Loop, estimate: Estimate, x: Floats) -> dict[str, Floats]:
    """The mean residuals and their Jacobian, under the names of scipy's least_squares."""
    space = loop.settings.space
    unknown = np.full(loop.ledger.n_residuals, np.nan)
    jac = np.full((len(unknown), space.size), np.nan)
    if estimate.residuals is None or estimate.residuals_se is None or estimate.jacobian is None:
        return {"fun": unknown, "fun_se": unknown.copy(), "jac": jac}
    jac[:, space.free] = estimate.jacobian / space.stretch(x)
    return {"fun": estimate.residuals.copy(), "fun_se": estimate.residuals_se.copy(), "jac": jac}


def _point(loop: Loop, estimate: Estimate) -> Floats:
    """In the user's units; if it was evaluated, then exactly as it was."""
    space, row = loop.settings.space, estimate.row
    if row is None or row < loop.log.dropped:
        return space.leave(estimate.x)
    x = space.leave(estimate.x)
    evaluated = loop.log.columns(row)["x"][0]
    inside = (evaluated >= space.lower) & (evaluated <= space.upper)
    return np.where(inside & space.free & ~space.integer & ~space.periodic, evaluated, x)


def full_result(loop: Loop, status: Status, last: bool) -> OptimizeResult:
    """The `last` result of a run that is then discarded takes over the log, without a copy."""
    settings, batch, log = loop.settings, loop.ledger.batch, loop.log
    rows = loop.stored_rows(batch) if batch is not None and batch.stored else None
    estimate = _best_guess(loop, rows)
    result = snapshot(loop, estimate)
    never_told = len(loop.ledger.flight) and not log.total
    unfounded = status.success and (never_told or not estimate.supported)
    if unfounded or (status is not Status.RUNNING and 0 < result.nfev == result.n_failed):
        status = Status.ALL_FAILED
    elif status.success and not estimate.feasible:
        status = Status.INFEASIBLE
    if rows is not None:
        log = log.fork()
        log.append(rows)
    columns = {name: each if last else each.copy() for name, each in log.columns().items()}
    notes = estimate.note, estimate.warning, _too_wide(settings, result.x), *_remarks(loop)
    names = loop.ledger.constraint_names
    evaluations = from_log(columns, settings.space, settings.root, log.dropped, names)
    result.update(
        success=status.success,
        status=status,
        message=_message(
            _opening(status, result, estimate),
            result,
            " ".join(filter(None, notes)),
            loop.ledger.first_error,
        ),
        history=_history(loop, estimate, result.nfev),
        evaluations=attach(evaluations, settings),
    )
    return result


def _best_guess(loop: Loop, rows: Columns | None) -> Estimate:
    """The method's estimate, unless the run broke off before it was told anything."""
    estimate, settings = loop.estimate(final=True), loop.settings
    if loop.ledger.batches or loop.ledger.seen or rows is None or "constraints" in rows:
        return estimate
    if "fun" not in rows or np.isnan(rows["fun"]).all():
        return estimate
    best = np.nanargmin(-rows["fun"] if settings.maximize else rows["fun"])
    note = "The first batch was not finished, so x is only the best point seen."
    return replace(estimate, x=settings.space.enter(rows["x"][best]), note=note)


def _remarks(loop: Loop) -> Iterator[str]:
    ledger, log = loop.ledger, loop.log
    if ledger.restarted:
        yield (
            "The run was saved by another version of the default method, so it is taken up from "
            "its evaluations and its answer rather than bit for bit."
        )
    if ledger.unusable:
        yield f"{ledger.unusable} rows of data lie outside the search space, and were not used."
    if len(ledger.flight):
        yield f"{len(ledger.flight)} points that were asked for have no value."
    if log.dropped:
        yield f"To save memory, {log.dropped} older evaluations were dropped from the log."


def _too_wide(settings: Settings, x: Floats) -> str:
    """A caveat for limits such as 1e20 that were meant as none: they drown x in rounding."""
    if settings.method == "auto" and settings.x0 is not None:
        return ""  # it takes its unit from x0 then
    space = settings.space
    width = np.where(space.log, 0.0, space.upper - space.lower)
    lost = np.isfinite(width) & (width * _RESOLUTION > np.maximum(np.abs(x), 1.0))
    if not lost.any():
        return ""
    name = (space.names or range(space.size))[np.argmax(lost)]
    return (
        f"The bounds of variable {name} are too wide to resolve a value this small; "
        "narrow them, or give x0 to the default method."
    )


def _opening(status: Status, result: OptimizeResult, estimate: Estimate) -> str:
    """Why the run stopped, and the next move if one would help."""
    if status is Status.ALL_FAILED and not 0 < result.nfev == result.n_failed:
        if not result.nfev:
            return "No value was ever told."
        if not (estimate.supported or result.n_failed):
            return "No value could be used; check that the points lie within the bounds."
        return (
            "The function kept failing, so the run could not go on; mend it, and resume the run to "
            "use the rest of the budget."
        )
    if status is Status.INFEASIBLE and not len(estimate.x):
        return "The noisy constraints do not hold at x; relax them, or widen the bounds."
    if status.success and not estimate.improvable:
        return status.message.partition(";")[0].rstrip(".") + "."
    return status.message


def _message(opening: str, result: OptimizeResult, note: str, first_error: str) -> str:
    sentences = [opening]
    if result.n_failed < result.nfev or not result.nfev:
        sentences.append(note)
        if result.n_failed:
            sentences.append(f"{result.n_failed} of {result.nfev} evaluations failed.")
    if first_error:
        sentences.append(f"The first exception was {first_error}.")
    return " ".join(filter(None, sentences))


def _values(settings: Settings, fun: Any, fun_se: Any) -> tuple[Any, Any]:
    if settings.maximize:
        fun = 0.0 - fun
    if settings.root:
        return settings.space.spread(fun, np.nan), settings.space.spread(fun_se, np.nan)
    return fun, fun_se


def _history(loop: Loop, estimate: Estimate, nfev: int) -> History:
    space = loop.settings.space
    journal = loop.ledger.journal.ending_with(estimate, nfev)
    columns = journal.columns
    return History(
        columns["nfev"].astype(np.int64),
        columns["nit"].astype(np.int64),
        np.array(journal.phases),
        space.leave(columns["x"]),
        *_values(loop.settings, columns["fun"], columns["fun_se"]),
        tuning={name: space.spread(each, np.nan) for name, each in journal.tuning.items()},
        names=space.names,
        categories={index: labels(each) for index, each in space.categories.items()},
    )
