"""The user's function and gradient, evaluated a batch at a time."""

import math
import numbers
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sskw_opt._core.protocol import Request
from sskw_opt._core.signatures import signature_of
from sskw_opt._run.calling.call import Call, Skipped
from sskw_opt._run.calling.intake import Intake
from sskw_opt._run.calling.job import Block, Job
from sskw_opt._run.calling.modes import thread_modes
from sskw_opt._run.constraint_names import store
from sskw_opt._run.run import Run
from sskw_opt._run.settings import Settings, parse_flag

if TYPE_CHECKING:
    from sskw_opt._run.calling.workers import Workers

_BLOCKS_A_WORKER = 4  # enough to even out unequal run times
# Quick calls travel in blocks, which pays for the sending; a block is lost or late as a whole.
_BLOCK_SECONDS, _BLOCK_SECONDS_ATTENDED = 2.0, 0.05
_MEMORY = 0.5  # from batch to batch, of the slowest call; the first may have had to compile


class Objective:
    """Everything about calling the user's code."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any,
        jac: Any,
        *,
        paired: bool,
        vectorized: bool,
        workers: Any,
        on_error: str,
        timeout: Any,
    ) -> None:
        if on_error not in ("raise", "skip"):
            raise ValueError(f"on_error must be 'raise' or 'skip', but is {on_error!r}.")
        self._fun, self._jac = fun, jac
        self.args = args if isinstance(args, tuple) else (args,)
        _check_function(fun, "fun", len(self.args), paired)
        if callable(jac):
            _check_function(jac, "jac", len(self.args), paired)
        self.vectorized = parse_flag(vectorized, "vectorized")
        self._skip_errors = on_error == "skip"
        self._timeout = _parse_timeout(timeout)
        self._workers: Workers | None = None
        if not (workers is None or (type(workers) is int and workers == 1)) or self._timeout:
            from sskw_opt._run.calling.workers import choose_workers  # joblib is slow to import

            self._workers = choose_workers(1 if workers is None else workers, self._timeout)
        self.at_once = 1 if self._workers is None else self._workers.count
        """How many calls run at the same time."""
        self._calls: dict[str, Call] = {}
        self._job: Job | None = None
        self._intake: Intake | None = None
        self._slowest: float | None = None

    def evaluate(self, run: Run, request: Request, most: int | None = None) -> None:
        """Hand the loop values as they arrive, until all or `most` have, or time is up."""
        loop, ledger = run.loop, run.loop.ledger
        self._calls = self._calls or self._calls_for(loop.settings)
        slots, points, seeds = loop.missing()[:most], loop.points(request), loop.seeds(request)
        if self._workers is not None or self.vectorized:
            batch = Block(request.kind, slots, points, seeds, ledger.seed_key, ledger.nfev)
            self._in_blocks(run, batch.part(0, len(slots)))
            return
        at_point = self._calls[request.kind].at_point
        for i, slot in enumerate(slots):
            if run.attended:
                run.attend()
                if i and not run.in_time():
                    break
            entry = at_point(points[i], None if seeds is None else int(seeds[i]))
            if isinstance(entry, Skipped):
                ledger.first_error, entry = ledger.first_error or entry.error, math.nan
            store(loop, slot, entry)

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def _in_blocks(self, run: Run, batch: Block) -> None:
        workers = self._workers
        intake = self._intake = self._intake or Intake(run)
        intake.begin_batch()
        if self._job is None:
            own_timeout = None if workers is None or workers.stops_calls else self._timeout
            modes = [] if workers is None else thread_modes()
            self._job = Job(self._calls, self.vectorized, own_timeout, modes)
        run.attend()
        if workers is None:
            intake.take(self._job.call_here(batch))
            return
        workers.load(self._job, may_change=run.callback is not None)
        workers.run(self._split(batch, workers, run.attended), intake)
        self._slowest = max(intake.slowest, _MEMORY * (self._slowest or 0.0))

    def _split(self, batch: Block, workers: "Workers", attended: bool) -> list[Block]:
        count = len(batch)
        if self.vectorized:
            count = workers.count
        elif workers.takes_blocks and self._slowest is not None:
            seconds = _BLOCK_SECONDS_ATTENDED if attended else _BLOCK_SECONDS
            count = max(
                _BLOCKS_A_WORKER * workers.count, math.ceil(count * self._slowest / seconds)
            )
        edges = np.linspace(0, len(batch), min(count, len(batch)) + 1).round().astype(int).tolist()
        return [batch.part(start, stop) for start, stop in pairwise(edges)]

    def _calls_for(self, settings: Settings) -> dict[str, Call]:
        """The call for each kind of batch that the run may ask for."""
        space, both = settings.space, self._jac is True

        def call(name: str, vector: bool) -> Call:
            function, size = (
                self._jac if name == "jac" else self._fun,
                space.size if vector else None,
            )
            source = f"The value returned by {name}"
            skips = self._skip_errors
            return Call(
                function, self.args, space, source, size, both, skips, settings.least_squares
            )

        if settings.root or both:
            return dict.fromkeys(("value", "vector"), call("fun", True))
        return {"value": call("fun", False)} | (
            {"vector": call("jac", True)} if settings.jac else {}
        )


def _parse_timeout(timeout: Any) -> float | None:
    if timeout is None:
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, numbers.Real):
        raise TypeError(f"timeout must be a number of seconds or None, but is {timeout!r}.")
    if not float(timeout) > 0:
        raise ValueError(f"timeout must be positive, but is {timeout}; pass None for no limit.")
    return None if math.isinf(timeout) else float(timeout)


def _check_function(function: Any, name: str, n_args: int, paired: bool) -> None:
    """Catch a call that cannot work now: on_error="skip" would spend the whole budget on it."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, but is {function!r}.")
    if (signature := signature_of(function, follow_wrapped=False)) is None:
        return
    try:
        signature.bind(*range(1 + n_args), **({"seed": 0} if paired else {}))
    except TypeError as error:
        form = "x, *args, seed=int) since paired=True" if paired else "x, *args)"
        remedy = "" if paired or "seed" not in str(error) else " Only paired=True passes a seed."
        raise TypeError(
            f"{name}{signature} is called as {name}({form}, with {n_args} args, which fails: "
            f"{error}.{remedy}"
        ) from None
