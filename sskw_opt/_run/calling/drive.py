"""Running an optimizer on an objective, to the end."""

from contextlib import closing

from scipy.optimize import OptimizeResult

from sskw_opt._core.status import Status
from sskw_opt._run import Optimizer
from sskw_opt._run.calling.objective import Objective
from sskw_opt._run.calling.pace import Pace
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.run import Run


def drive(optimizer: Optimizer, objective: Objective) -> OptimizeResult:
    """Whatever exception ends the run early carries the progress so far."""
    run = optimizer._run
    with (
        run.running(objective.args),
        Shield(sigterm=run.saves) as shield,
        closing(objective),
    ):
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
    pace = None if loop.clock is None else Pace(run, objective)
    if pace is not None and not loop.nfev:
        pace.fit_first_batch(shield)
    while run.halt is None:
        shield.up = True
        request = loop.advance()
        shield.lower()
        if request is None:
            break
        if pace is not None and objective.vectorized:
            pace.evaluate_in_pieces(request)
        else:
            objective.evaluate(run, request)
        if loop.waiting:
            run.halt = Status.MAXTIME
            break
        shield.up = True
        loop.complete(request)
        shield.lower()
        if run.callback is not None:
            run.call_back()
    run.save()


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
        run.save(strict=True)
    except OSError as failure:
        notes.append(f"The checkpoint could not be brought up to date: {failure}")
