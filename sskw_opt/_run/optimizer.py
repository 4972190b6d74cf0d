"""The ask/tell interface."""

import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.space import Space
from sskw_opt._core.space_input import parse_space, parse_start
from sskw_opt._run.caution import warn
from sskw_opt._run.checkpoint import Saved, parse_path, save
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.loop import Loop
from sskw_opt._run.run import Run
from sskw_opt._run.seeds import private_generator
from sskw_opt._run.settings import Limits, Settings, parse_flag, split_options
from sskw_opt._run.values import as_batch


class Optimizer:
    """Optimise a noisy function that you evaluate yourself, a batch of points at a time.

    Parameters
    ----------
    bounds, x0, method, gradient, maximize, maxfev, maxiter, maxtime, rng, paired
        As for `minimize_sskw`.
    integrality, log_scale, callback, progress, options
        As for `minimize_sskw`.
    jac : bool, default False
        Whether you can supply noisy gradients, which the Robbins-Monro methods need. `kind` then
        says what each batch is for.
    root : bool, default False
        Seek a zero of a function with one output a variable, as `root_sskw` does.
    checkpoint : str or path, optional
        A file to which `ask` and `tell` save the run. If it exists, the run in it is resumed.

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
    """

    def __init__(
        self,
        bounds: Any = None,
        x0: ArrayLike | None = None,
        *,
        method: str = "auto",
        gradient: Any = None,
        jac: bool = False,
        root: bool = False,
        maximize: bool = False,
        maxfev: float | None = None,
        maxiter: float | None = None,
        maxtime: float | None = None,
        rng: Any = None,
        paired: bool = False,
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike | None = None,
        callback: Callable[..., Any] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        space = parse_space(bounds, x0, integrality, log_scale)
        own_options, tol = split_options(options)
        limits = Limits.parse(maxfev, maxiter, maxtime, tol, space.size)
        settings = Settings(
            space=space,
            x0=_start_within(space, parse_start(x0)),
            method=method,
            gradient=gradient,
            options=own_options,
            maximize=parse_flag(maximize, "maximize"),
            paired=parse_flag(paired, "paired"),
            root=parse_flag(root, "root"),
            jac=parse_flag(jac, "jac"),
            seed=int(rng) if isinstance(rng, numbers.Integral) else None,
        )
        path = None if checkpoint is None else parse_path(checkpoint, "checkpoint")
        if path is not None and path.exists():
            saved = Saved(path)
            if limits.need_budget(method):
                limits = saved.limits.updated(limits)
            loop = saved.resume(settings, limits)
        else:
            loop = Loop(settings, limits, private_generator(rng))
        self._run = Run(loop, callback, path, parse_flag(progress, "progress"))

    @property
    def done(self) -> bool:
        """Whether the run is over, so that there is nothing more to `ask`."""
        if self._run.advance() is not None:
            return False
        self._run.close_bar()
        return True

    @property
    def seeds(self) -> Ints | None:
        """In a paired run, a seed for each row of `ask`, shape (m,); otherwise None.

        Points that share a seed are to be compared, so simulate them with the same random numbers.
        """
        request = self._run.advance()
        return None if request is None else self._run.loop.seeds(request)

    @property
    def kind(self) -> Literal["value", "vector"]:
        """What `tell` takes for each row of `ask`.

        A ``"value"`` is the objective. A ``"vector"`` has one entry a variable: the gradient, with
        ``jac=True``, or the function whose zero is sought, with ``root=True``.
        """
        request = self._run.advance()
        return "value" if request is None else request.kind

    def ask(self) -> Floats:
        """Get the points to evaluate next. Until `tell` is called, they stay the same.

        Returns
        -------
        ndarray of shape (m, n)
            One point a row. Points may repeat; evaluate each row afresh.
        """
        request = self._run.advance()
        if request is None:
            raise RuntimeError(
                f"The run is over; check `done` before ask(). {self.result().message}"
            )
        loop = self._run.loop
        if not loop.ledger.handed_out:
            loop.ledger.handed_out = True
            self._run.save()  # the values may be told by another process
        return loop.points(request)

    def tell(self, values: ArrayLike) -> None:
        """Report the values at the points of `ask`. Values that are refused change nothing.

        Parameters
        ----------
        values : array_like of shape (m,), or (m, n) if `kind` is "vector"
            In the order of the points. NaN or infinity marks an evaluation that failed.
        """
        run, loop = self._run, self._run.loop
        request = loop.ledger.request
        if request is None or not loop.ledger.handed_out:
            raise RuntimeError("No points are waiting for values; call ask() before each tell().")
        size = loop.settings.space.size if request.kind == "vector" else None
        checked = as_batch(values, loop.waiting, size, "values")
        with Shield():
            loop.ledger.received += checked
            loop.complete(request)
            run.save()
        run.show()
        run.call_back()

    def result(self) -> OptimizeResult:
        """Get the answer so far, at any time and without changing the run.

        Returns
        -------
        scipy.optimize.OptimizeResult
            As from `minimize_sskw`. Until the run is over, ``success`` is False.
        """
        self._run.advance()
        return self._run.result()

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
        save(self._run.loop, parse_path(path, "path"))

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
    ) -> "Optimizer":
        """Read a saved run, which goes on exactly as it would have without the break.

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

        Returns
        -------
        Optimizer
        """
        saved = Saved(parse_path(path, "path"))
        own_options, tol = split_options(options)
        limits = Limits.parse(maxfev, maxiter, maxtime, tol, saved.settings.space.size)
        loop = saved.resume(saved.completed(gradient, own_options), saved.limits.updated(limits))
        optimizer = cls.__new__(cls)
        optimizer._run = Run(loop, callback=None, checkpoint=None, progress=False)
        return optimizer

    def __repr__(self) -> str:
        loop = self._run.loop
        return (
            f"<Optimizer: method {loop.settings.method!r}, {loop.settings.space.size} variables, "
            f"{loop.ledger.nfev + len(loop.ledger.received)} evaluations>"
        )


def _start_within(space: Space, x0: Floats | None) -> Floats | None:
    if x0 is None:
        return None
    inside = np.clip(x0, space.lower, space.upper)
    # A fixed variable needs no start, and an integer's limits have been rounded inwards.
    outside = space.free & (np.abs(inside - x0) > np.where(space.integer, 1.0 - 1e-9, 0.0))
    if outside.any():
        i = int(np.argmax(outside))
        warn(f"x0[{i}] = {x0[i]} is outside its bounds; the run starts from {inside[i]} instead.")
    return inside
