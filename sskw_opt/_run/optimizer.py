"""The ask/tell interface."""

import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.caution import warn
from sskw_opt._core.keywords import naming_ours
from sskw_opt._core.params import to_params
from sskw_opt._core.protocol import Request
from sskw_opt._core.space import Space
from sskw_opt._core.space_input import parse_space, parse_start
from sskw_opt._legacy import optimizer_state
from sskw_opt._run import exchange, pickling
from sskw_opt._run.data import add_data, parse_data
from sskw_opt._run.holding import Hold
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.loop import Loop
from sskw_opt._run.open_points import OpenPoints
from sskw_opt._run.run import Run
from sskw_opt._run.seeds import private_generator
from sskw_opt._run.settings import Limits, Settings, check_batch, parse_flag, split_options
from sskw_opt._run.storage import container
from sskw_opt._run.storage.autosave import Autosave
from sskw_opt._run.storage.checkpoint import Saved, archive_of, parse_path
from sskw_opt._run.storage.lock import lock
from sskw_opt._run.told import Told


class Optimizer:
    """Optimise a noisy function that you evaluate yourself: ask for points, and tell their values.

    Parameters
    ----------
    bounds, x0, method, gradient, maximize, maxfev, maxiter, maxtime, rng, paired
        As for `minimize_sskw`.
    integrality, log_scale, periodic, constraints, data, callback, progress, options
        As for `minimize_sskw`.
    jac : bool, default False
        Whether you can supply noisy gradients, which the default method uses and the Robbins-Monro
        methods need. `kind` then says what the points of each `ask` are for.
    root : bool, default False
        Seek a zero of a function with one output a variable, as `root_sskw` does.
    least_squares : bool, default False
        Tell a vector of residuals for each point, and fit them as `least_squares_sskw` does.
    checkpoint : str or path, optional
        A file to which `ask` and `tell` save the run. If it exists, the run in it is resumed.

    Raises
    ------
    ValueError
        If an argument is invalid, or `checkpoint` holds another run or is damaged.
    RuntimeError
        If another running job has the same `checkpoint`.

    Notes
    -----
    With ``ask()`` and ``tell(values)``, whole batches go back and forth, and the result is that of
    `minimize_sskw`. With ``ask(n)`` and ``tell(values, x=points)``, which need the default method,
    results may come one at a time, in any order, or never.

    An Optimizer can be pickled and copied. It is not safe to call from several threads at once.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt import Optimizer
    >>> noise = np.random.default_rng(1)
    >>> opt = Optimizer([(-5, 5), (-5, 5)], maxfev=1000, rng=0)
    >>> while not opt.done:
    ...     points = opt.ask()
    ...     opt.tell([np.sum((p - 2) ** 2) + noise.normal(scale=0.1) for p in points])
    >>> opt.result().x.round(1)
    array([2., 2.])

    With eight evaluations under way at all times:

    >>> opt, running = Optimizer([(-5, 5), (-5, 5)], maxfev=1000, rng=0), []
    >>> while not opt.done:
    ...     running.extend(opt.ask(8 - len(running)))
    ...     if running:
    ...         p = running.pop(noise.integers(len(running)))
    ...         opt.tell([np.sum((p - 2) ** 2) + noise.normal(scale=0.1)], x=[p])
    >>> opt.result().x.round(1)
    array([2., 2.])
    """

    @naming_ours(n_jobs="an Optimizer has no workers, so use ask(n) to get points for n of yours")
    def __init__(
        self,
        bounds: Any = None,
        x0: Any = None,
        *,
        method: str = "auto",
        gradient: Any = None,
        jac: bool = False,
        root: bool = False,
        least_squares: bool = False,
        maximize: bool = False,
        maxfev: float | None = None,
        maxiter: float | None = None,
        maxtime: float | None = None,
        rng: Any = None,
        paired: bool = False,
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike | None = None,
        periodic: ArrayLike | None = None,
        constraints: Any = (),
        data: Any = None,
        callback: Callable[..., Any] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        space = parse_space(bounds, x0, integrality, log_scale, periodic)
        start = _start_within(space, parse_start(x0, space))
        own_options, tol = split_options(options)
        limits = Limits.parse(maxfev, maxiter, maxtime, tol, space.size)
        settings = Settings(
            space=space,
            x0=start,
            method=method,
            gradient=gradient,
            options=own_options,
            maximize=parse_flag(maximize, "maximize"),
            paired=parse_flag(paired, "paired"),
            root=parse_flag(root, "root"),
            least_squares=parse_flag(least_squares, "least_squares"),
            jac=parse_flag(jac, "jac"),
            seed=int(rng) if isinstance(rng, numbers.Integral) else None,
        ).constrained(constraints)
        rows = parse_data(data, settings)
        settings = replace(settings, has_data=rows is not None)
        autosave = None if checkpoint is None else Autosave(parse_path(checkpoint, "checkpoint"))
        try:
            if autosave is not None:
                autosave.hold()
            if resumed := autosave is not None and autosave.path.exists():
                saved = Saved.read(autosave.path)
                if limits.need_budget(method):
                    limits = saved.limits.updated(limits)
                loop = saved.resume(settings, limits)
            else:
                # The data may be from a run with this very rng, whose draws must not come again.
                salt = None if rows is None else int(rows.digest, 16)
                loop = Loop(settings, limits, private_generator(rng, salt))
            if rows is not None:
                add_data(loop, rows)
            self._run = Run(loop, callback, autosave, parse_flag(progress, "progress"))
            self._run.save(strict=True)  # so that a bad path shows before the first evaluation
        except BaseException:
            if autosave is not None:
                autosave.release()  # a notebook keeps the traceback, and with it the lock
            raise
        if resumed and loop.ledger.status is not None:
            self._run.read_back = loop.nfev

    @property
    def done(self) -> bool:
        """Whether the run is over, so that there is nothing more to `ask`.

        It stays False while points from ``ask(n)`` are open, until `ask` gives them up.
        """
        run, ledger = self._run, self._run.loop.ledger
        was_over = ledger.status is not None
        if run.halt is None and not was_over and ledger.flight.awaited.any():
            ledger.flight.poll()
            return False
        if run.advance() is not None:
            return False
        if run.halt is None and not was_over:
            run.save()
        self.close()
        return True

    @property
    def seeds(self) -> Ints | None:
        """In a paired run, a seed for each point of the last `ask`, shape (m,); otherwise None.

        Points that share a seed are to be compared, so simulate them with the same random numbers.
        """
        loop = self._run.loop
        if (last := loop.ledger.last) is not None:
            return loop.seeds_for(last.groups) if loop.settings.paired else None
        request = self._run.advance()
        return None if request is None else loop.seeds(request)

    @property
    def kind(self) -> Literal["value", "vector"]:
        """What `tell` takes for each point of the last `ask`.

        A ``"value"`` is the objective, or the residuals of least squares. A ``"vector"`` has one
        entry a variable: the gradient, with ``jac=True``,
        or the function whose zero is sought, with ``root=True``.
        """
        request = self._run.loop.ledger.last or self._run.advance()
        return "value" if request is None else request.kind

    @property
    def pending(self) -> Any:
        """The points that `ask` has given and that have no value yet, oldest first."""
        return self._for_user(OpenPoints(self._run.loop).x)

    @property
    def pending_seeds(self) -> Ints | None:
        """In a paired run, a seed for each point of `pending`; otherwise None."""
        loop = self._run.loop
        return loop.seeds_for(OpenPoints(loop).groups) if loop.settings.paired else None

    def ask(self, n: int | None = None, *, fixed: Mapping[Any, Any] | None = None) -> Any:
        """Get points to evaluate.

        Parameters
        ----------
        n : int, optional
            Give up to so many further points, whatever is still open. There are fewer, or none,
            when the budget is all handed out or the run must first see the open points' values.
            Without `n`, give the method's whole batch, which stays the same until it is told.
        fixed : dict, optional
            With `n`, values that all these points must have, by the variable's name or index: a
            plate that shares one temperature, say. The other variables are as the method wants
            them, moved if need be to meet the constraints. Later asks are free again.

        Returns
        -------
        ndarray of shape (m, n_variables), or list
            One point a row; for a space of `Real`, `Integer` and `Categorical` or with names, a
            list of lists or of dicts. Points may repeat; evaluate each afresh.

        Raises
        ------
        RuntimeError
            Without `n`, if the run is over.
        ValueError
            With `n`, for a published method; if no point of the space has the `fixed` values.

        Notes
        -----
        Open points count against `maxfev`. When ``ask(n)`` has found nothing to give twice in a
        row, with no `tell` between, the run goes on without them, so that it always ends. If you
        poll, it also waits for three times as many calls as any point has taken to come back. A
        value that comes later is still accepted.
        """
        run, loop = self._run, self._run.loop
        if n is not None:
            count = len(self._ask_singly(n, fixed).points)
            return self._for_user(OpenPoints(loop).last_singles(count))
        if fixed is not None:
            raise ValueError(f"fixed needs n, the number of points; write ask(n, fixed={fixed!r}).")
        request = run.advance()
        if request is None:
            raise RuntimeError(
                f"The run is over; check `done` before ask(). {self.result().message}"
            )
        batch, loop.ledger.last = loop.ledger.batch, None
        if batch is not None and not batch.handed_out:
            batch.handed_out = True
            run.save()  # the values may be told by another process
        return self._for_user(loop.points(request))

    def tell(
        self, values: Any, x: Any = None, seeds: ArrayLike | None = None, *, asked: Any = None
    ) -> None:
        """Report values. If any is refused, nothing changes.

        Parameters
        ----------
        values : sequence of length m
            For each point a number, or a vector if `kind` was "vector", or an `Observation` of
            either. With ``jac=True``, a pair (value, gradient) serves both kinds. NaN, infinity or
            pandas' NA marks an evaluation that failed. After ``ask(1)``, or with `x`, a single
            value and a single point need no list around them.
        x : sequence of m points, or DataFrame, optional
            Where the values were found: any of the open points in any order, as given or as your
            equipment rounded them, and points that were never asked for. Without it, `values` is
            for all the points of the last `ask`, in their order.
        seeds : sequence of m ints, optional
            In a paired run, the seed of each evaluation. It tells apart open points that are
            equal or close, and pairs points that were never asked for.
        asked : sequence of m points, or DataFrame, optional
            The open points that `x` stands for, if what ran is far from what was asked for. They
            are closed, and the models use `x`. A blank row of a DataFrame leaves it to `x`.

        Raises
        ------
        RuntimeError
            Without `x`, if no points are waiting for values.
        ValueError, TypeError
            If the shapes or types are wrong, or a published method cannot use what is told.

        Warns
        -----
        scipy.optimize.OptimizeWarning
            If some rows lie outside the space or cannot be read, or have been told before.

        Notes
        -----
        A point stands for the nearest open one if each variable is within 5% of its range of it,
        or is a rounding of it to a round step of at most a quarter of the range. Any other point
        is an evaluation of your own, and counts in ``nfev`` and against `maxfev` too; pass earlier
        results as ``data=`` instead. A published method takes only the exact points of its batch.
        """
        run = self._run
        loop = run.loop
        for name, given in (("seeds", seeds), ("asked", asked)):
            if x is None and given is not None:
                raise ValueError(f"{name} needs x, the points that were evaluated; pass x too.")
        told = None if x is None else Told.parse(loop, values, x, seeds, asked)
        with Shield():
            if told is None:
                exchange.take_in_order(loop, values)
            else:
                exchange.take_in(loop, told)
            run.save()
        run.show()
        run.call_back()

    def result(self) -> OptimizeResult:
        """Get the answer from all that has been told, at any time and without changing the run.

        Returns
        -------
        scipy.optimize.OptimizeResult
            As from `minimize_sskw`. Until the run is over, ``success`` is False.
        """
        with Shield():
            preview = self._run.loop.preview(advance=self._run.halt is None)
        return self._run.result(loop=preview)

    def close(self) -> None:
        """Let another process have the checkpoint, until a later `ask` or `tell` overwrites it.

        That happens by itself when the run is done, the Optimizer is deleted, or the process ends.
        """
        self._run.close_bar()
        if self._run.autosave is not None:
            self._run.autosave.release()

    def extend(
        self,
        *,
        maxfev: float | None = None,
        maxiter: float | None = None,
        maxtime: float | None = None,
    ) -> None:
        """Replace the limits given, so that the run goes on, even if it was over.

        Parameters
        ----------
        maxfev, maxiter : int, optional
            New totals for the whole run.
        maxtime : float, optional
            Seconds from now.
        """
        loop = self._run.loop
        limits = Limits.parse(maxfev, maxiter, maxtime, None, loop.settings.space.size)
        loop.change_limits(loop.limits.updated(limits), restart_clock=limits.maxtime is not None)
        self._run.halt = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to a file, atomically and without pickle, for `load` or ``checkpoint=``."""
        file = parse_path(path, "path")
        held = lock(file)
        try:
            container.write(file, archive_of(self._run.loop, refit=True))
        finally:
            del held  # at once, and not only when the traceback goes

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        maxfev: float | None = None,
        maxiter: float | None = None,
        maxtime: float | None = None,
        gradient: Any = None,
        options: Mapping[str, Any] | None = None,
        constraints: Any = (),
        bounds: Any = None,
    ) -> "Optimizer":
        """Read a saved run, with its open points, to go on as it would have without the break.

        Parameters
        ----------
        path : str or path
            A file from `save` or ``checkpoint=``. It is only read.
        maxfev, maxiter, maxtime : number, optional
            Limits to replace the saved ones. The two counts cover the whole run; the time starts
            again from now.
        gradient, options : optional
            Your own estimator or sequences, if the run had any, since a file holds no code. The
            option ``"tol"`` replaces the saved one.
        constraints : optional
            The run's constraints, if it had any.
        bounds : optional
            The run's space, if some of its categories are objects rather than plain data.

        Returns
        -------
        Optimizer

        Raises
        ------
        ValueError
            If the file is damaged, too large or of a later format, or lacks one of your objects.

        Notes
        -----
        If another version of the default method saved the run, it goes on from its evaluations and
        its answer rather than bit for bit, and its message says so.
        """
        saved = Saved.read(parse_path(path, "path"))
        space, (own_options, tol) = saved.settings.space, split_options(options)
        if bounds is not None:
            space = parse_space(bounds, None, space.integer, space.log, space.periodic)
        limits = Limits.parse(maxfev, maxiter, maxtime, tol, space.size)
        settings = saved.completed(gradient, own_options, space).constrained(constraints)
        loop = saved.resume(settings, saved.limits.updated(limits))
        optimizer = cls.__new__(cls)
        optimizer._run = Run(loop, callback=None, autosave=None, progress=False)
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "_run"}
        return pickling.state_of(self._run) | {"attributes": own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = optimizer_state(state)
        vars(self).update(state["attributes"], _run=pickling.run_of(state))

    def __repr__(self) -> str:
        loop = self._run.loop
        return (
            f"<Optimizer: method {loop.settings.method!r}, {loop.settings.space.size} variables, "
            f"{loop.nfev} evaluations>"
        )

    def _ask_singly(self, n: Any, fixed: Any) -> Request:
        run, loop, ledger = self._run, self._run.loop, self._run.loop.ledger
        count = whole_number("n", n, least=0)
        loop.settings.need_default("ask(n), only the whole batches of ask()")
        check_batch("n", count, loop.limits.maxfev, loop.settings.space)
        hold = Hold.parse(loop.settings, fixed)
        with Shield():
            before = ledger.status, ledger.flight.patience_used
            ledger.last = exchange.hand_out(loop, count if run.halt is None else 0, hold)
            if len(ledger.last.points) or before != (ledger.status, ledger.flight.patience_used):
                run.save()
        return ledger.last

    def _for_user(self, x: Floats) -> Any:
        space = self._run.loop.settings.space
        return x if space.form == "array" else [to_params(space, point) for point in x]


def _start_within(space: Space, x0: Floats | None) -> Floats | None:
    if x0 is None:
        return None
    inside = np.clip(x0, space.lower, space.upper)
    # A fixed variable needs no start, and an integer's limits have been rounded inwards.
    outside = space.free & (np.abs(inside - x0) > space.gaps * (1.0 - 1e-9))
    if outside.any():
        i = int(np.argmax(outside))
        warn(f"x0[{i}] = {x0[i]} is outside its bounds; the run starts from {inside[i]} instead.")
    return inside
