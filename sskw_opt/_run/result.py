"""A run's answer, in the user's units."""

from collections import UserDict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Estimate
from sskw_opt._core.status import Status
from sskw_opt._run.history import History
from sskw_opt._run.loop import Loop
from sskw_opt._run.settings import Settings

_RESOLUTION = 1e-12  # of a variable's range


def snapshot(loop: Loop, estimate: Estimate) -> OptimizeResult:
    """The answer so far: what a callback gets, and the larger part of a result."""
    settings, ledger, space = loop.settings, loop.ledger, loop.settings.space
    x = space.leave(estimate.x)
    x_se = np.nan if estimate.x_se is None else estimate.x_se
    fun, fun_se = _values(settings, estimate.fun, estimate.fun_se)
    unfinished = len(ledger.received)
    request = ledger.request if unfinished else None
    answer = OptimizeResult(
        x=x,
        x_se=space.spread(x_se * space.stretch(x), 0.0),
        fun=fun if settings.root else float(fun),
        fun_se=fun_se if settings.root else float(fun_se),
        nit=int(estimate.nit),
        nfev=ledger.nfev + unfinished,
        n_failed=ledger.n_failed + (loop.received_values(request)[1] if request else 0),
        phase=estimate.phase,
        tuning={name: space.spread(each, np.nan) for name, each in estimate.tuning.items()},
    )
    if not answer.tuning:
        answer.tuning = UserDict()  # scipy cannot print a result that holds an empty dict
    if settings.jac:
        answer.njev = ledger.njev + (unfinished if request and request.kind == "vector" else 0)
    return answer


def full_result(loop: Loop, status: Status) -> OptimizeResult:
    estimate = _best_guess(loop)
    result = snapshot(loop, estimate)
    if status is not Status.RUNNING and 0 < result.nfev == result.n_failed:
        status = Status.ALL_FAILED
    note = f"{estimate.note} {_too_wide(loop.settings, result.x)}".strip()
    result.update(
        success=status.success,
        status=status,
        message=_message(status, result, note, loop.ledger.first_error),
        history=_history(loop, estimate, result.nfev),
    )
    return result


def _best_guess(loop: Loop) -> Estimate:
    """The method's estimate, unless the run broke off before it was told anything."""
    estimate, request = loop.estimate(), loop.ledger.request
    if loop.ledger.batches or request is None or request.kind == "vector":
        return estimate
    values, failed = loop.received_values(request)
    if failed == len(values):
        return estimate
    note = "The first batch was not finished, so x is only the best point seen."
    return replace(estimate, x=request.points[np.nanargmin(values)], note=note)


def _too_wide(settings: Settings, x: Floats) -> str:
    """A caveat for limits such as 1e20 that were meant as none: they drown x in rounding."""
    if settings.method == "auto" and settings.x0 is not None:
        return ""  # it takes its unit from x0 then
    space = settings.space
    width = np.where(space.log, 0.0, space.upper - space.lower)
    lost = np.isfinite(width) & (width * _RESOLUTION > np.maximum(np.abs(x), 1.0))
    if not lost.any():
        return ""
    return (
        f"The bounds of variable {np.argmax(lost)} are too wide to resolve a value this small; "
        "narrow them, or give x0 to the default method."
    )


def _message(status: Status, result: OptimizeResult, note: str, first_error: str) -> str:
    sentences = [status.message]
    if result.n_failed < result.nfev or not result.nfev:
        if status is Status.ALL_FAILED:
            sentences = ["The function kept failing, so the run could not go on."]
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
    )
