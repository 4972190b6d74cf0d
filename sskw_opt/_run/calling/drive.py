"""Running an optimizer on an objective, to the end."""

from contextlib import closing

from scipy.optimize import OptimizeResult

from sskw_opt._core.status import Status
from sskw_opt._run import Optimizer
from sskw_opt._run.calling.objective import Objective
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.run import Run


def drive(optimizer: Optimizer, objective: Objective) -> OptimizeResult:
    """Whatever exception ends the run early carries the progress so far."""
    run = optimizer._run
    with Shield() as shield, closing(objective):
        try:
            _repeat(run, objective, shield)
        except BaseException as error:
            if not shield.up:  # otherwise the state is half updated, and worth nothing
                _rescue(optimizer, error)
            raise
        finally:
            run.close_bar()
    return run.result()


def _repeat(run: Run, objective: Objective, shield: Shield) -> None:
    loop = run.loop
    if loop.clock is not None and not loop.ledger.nfev and not loop.ledger.received:
        _take_pace(run, objective, shield)
    while run.halt is None:
        shield.up = True
        request = loop.advance()
        shield.lower()
        if request is None:
            break
        objective.evaluate(run, request)
        if len(loop.ledger.received) < len(request.points):
            run.halt = Status.MAXTIME
            break
        shield.up = True
        loop.complete(request)
        shield.lower()
        if run.callback is not None:
            run.call_back()
    run.save()


def _take_pace(run: Run, objective: Objective, shield: Shield) -> None:
    """Time the start of the first batch: one round to warm up, and one to measure."""
    loop, at_once = run.loop, objective.at_once
    request = loop.advance()
    if request is None or at_once is None or loop.waiting <= 2 * at_once:
        return
    for _ in range(2):
        shield.lower()
        objective.evaluate(run, request, at_once)
        shield.up = True
        loop.fit_to_time(request)
        if not run.in_time():
            run.halt = Status.MAXTIME
            return


def _rescue(optimizer: Optimizer, error: BaseException) -> None:
    run = optimizer._run
    run.callback = None  # an exception may have to be pickled, and a callback may not pickle
    result = run.result(Status.INTERRUPTED)
    vars(error).update(sskw_result=result, sskw_optimizer=optimizer)
    notes = vars(error).setdefault("__notes__", [])
    notes.append(
        f"The run stopped after {result.nfev} evaluations. This exception's sskw_result is the "
        "answer so far, and its sskw_optimizer can be saved or continued."
    )
    try:
        run.save()
    except OSError as failure:
        notes.append(f"The checkpoint could not be brought up to date: {failure}")
