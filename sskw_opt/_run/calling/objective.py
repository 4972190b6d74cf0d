"""The user's function and gradient, evaluated a batch at a time."""

import inspect
from collections.abc import Callable
from typing import Any

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.protocol import Request
from sskw_opt._run.calling.call import Call
from sskw_opt._run.calling.workers import Block, Job, Workers
from sskw_opt._run.loop import Loop
from sskw_opt._run.run import Run
from sskw_opt._run.settings import parse_flag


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
    ) -> None:
        if on_error not in ("raise", "skip"):
            raise ValueError(f"on_error must be 'raise' or 'skip', but is {on_error!r}.")
        self._fun, self._jac = fun, jac
        self._args = args if isinstance(args, tuple) else (args,)
        _check_function(fun, "fun", len(self._args), paired)
        if callable(jac):
            _check_function(jac, "jac", len(self._args), paired)
        self._vectorized = parse_flag(vectorized, "vectorized")
        self._skip_errors = on_error == "skip"
        serial = workers is None or (type(workers) is int and workers == 1)
        self.workers = None if serial else Workers(workers)
        self._calls: dict[str, Call] = {}
        self._jobs: dict[str, Job] = {}

    @property
    def at_once(self) -> int | None:
        """How many points take as long as one; None if a whole batch may."""
        if self._vectorized:
            return None
        return 1 if self.workers is None else self.workers.count

    def evaluate(self, run: Run, request: Request, most: int | None = None) -> None:
        """Hand the loop values as they arrive, until all or `most` have, or time is up."""
        loop = run.loop
        call = self._calls.get(request.kind) or self._first_call(loop, request.kind)
        points, seeds, received = loop.points(request), loop.seeds(request), loop.ledger.received
        if most is not None:
            points, seeds = points[:most], None if seeds is None else seeds[:most]
        try:
            if self.workers is not None:
                self._in_parallel(self.workers, run, request.kind, points, seeds)
            elif self._vectorized:
                run.attend()
                received += call.at_columns(points, seeds)
            else:
                for i in range(len(points)):
                    if run.attended:
                        run.attend()
                        if i and not run.in_time():
                            break
                    seed = None if seeds is None else int(seeds[i])
                    received.append(call.at_point(points[i], seed))
        finally:
            if call.first_error:
                loop.ledger.first_error = loop.ledger.first_error or call.first_error

    def close(self) -> None:
        if self.workers is not None:
            self.workers.close()

    def _in_parallel(
        self, workers: Workers, run: Run, kind: str, points: Floats, seeds: Ints | None
    ) -> None:
        if kind not in self._jobs:
            self._jobs[kind] = Job(self._calls[kind], self._vectorized)
        ledger = run.loop.ledger
        made = ledger.nfev + len(ledger.received)
        blocks = [
            Block(
                points[rows],
                None if seeds is None else seeds[rows],
                ledger.seed_key,
                made + rows.start,
            )
            for rows in workers.split(len(points), self._vectorized)
        ]
        run.attend()
        for values, error in workers.run(self._jobs[kind], blocks, run.in_time):
            ledger.received += values
            ledger.first_error = ledger.first_error or error
            run.attend()

    def _first_call(self, loop: Loop, kind: str) -> Call:
        vector = kind == "vector"
        from_jac = vector and callable(self._jac)
        self._calls[kind] = Call(
            function=self._jac if from_jac else self._fun,
            args=self._args,
            source=f"The value returned by {'jac' if from_jac else 'fun'}",
            size=loop.settings.space.size if vector else None,
            part=int(vector) if self._jac is True else None,
            skip_errors=self._skip_errors,
        )
        return self._calls[kind]


def _check_function(function: Any, name: str, n_args: int, paired: bool) -> None:
    """Catch a call that cannot work now: on_error="skip" would spend the whole budget on it."""
    if not callable(function):
        raise TypeError(f"{name} must be callable, but is {function!r}.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # some built-in functions have no signature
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
