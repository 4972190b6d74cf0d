"""What the user asked for, checked once."""

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.cells import plain
from sskw_opt._core.conditions import as_option
from sskw_opt._core.constraints import Constraints, parse_constraints
from sskw_opt._core.options import is_whole
from sskw_opt._core.protocol import LogMethod, Method, Task
from sskw_opt._core.space import Space
from sskw_opt._run.methods import build_method, check_name

_EVALUATIONS_A_VARIABLE = 1000
_MOST_POINTS = 1_000_000  # at once
_MOST_NUMBERS = 2**27  # in those points: 1 GiB, of which a run holds a few copies


def default_budget(space: Space) -> int:
    """The evaluations that a run gets when the user sets no limit."""
    return _EVALUATIONS_A_VARIABLE * max(space.domain.dimension, 2)


def check_batch(name: str, count: int, maxfev: int | None, space: Space) -> None:
    """Refuse at once a batch that would run out of memory, unless the budget cuts it short."""
    most = min(_MOST_POINTS, _MOST_NUMBERS // space.size)
    if min(count, maxfev or count) > most:
        raise ValueError(
            f"{name} may be at most {most:,} for {space.size} variables, but is {count:,}; take "
            "several smaller batches."
        )


@dataclass(frozen=True)
class Limits:
    """When to stop. Unlike the other settings, these may change when a run is resumed."""

    maxfev: int | None = None
    maxiter: int | None = None
    maxtime: float | None = None
    tol: tuple[float, ...] | None = None
    """One for each variable, in the user's units."""

    @classmethod
    def parse(cls, maxfev: Any, maxiter: Any, maxtime: Any, tol: Any, size: int) -> "Limits":
        return cls(
            _count(maxfev, "maxfev"),
            _count(maxiter, "maxiter"),
            _positive(maxtime, "maxtime"),
            _tolerance(tol, size),
        )

    @property
    def endless(self) -> bool:
        return self.maxfev is None and self.maxiter is None and self.maxtime is None

    def need_budget(self, method: str) -> bool:
        """Whether these limits alone might never stop the method.

        The default method's batches grow geometrically, so a hundred iterations would take years.
        """
        return replace(self, maxiter=None).endless if method == "auto" else self.endless

    def updated(self, other: "Limits") -> "Limits":
        """These limits, overridden by those that `other` sets."""
        return replace(self, **{k: v for k, v in vars(other).items() if v is not None})


@dataclass(frozen=True)
class Settings:
    """The problem and the method: what must stay the same when a run is resumed."""

    space: Space
    x0: Floats | None
    """Shape (n,), in the user's units."""
    method: str
    gradient: Any
    options: dict[str, Any]
    maximize: bool
    paired: bool
    root: bool
    jac: bool
    seed: int | None
    """The `rng` argument, if it was a number."""
    constraints: Constraints | None = None
    given_constraints: Any = ()
    """The same, as the user wrote them."""
    has_data: bool = False
    least_squares: bool = False

    def __post_init__(self) -> None:
        if self.x0 is None and not self.space.domain.bounded:
            raise ValueError(
                "x0 is needed when bounds has an open side, but is None; give a start point, "
                "or finite bounds."
            )
        check_name(self.method)
        if self.least_squares:
            self.need_default("least squares")
            for name in ("root", "jac", "maximize"):
                if getattr(self, name):
                    raise ValueError(
                        f"{name} must be False with least_squares=True, which minimises the norm "
                        f"of the mean residuals from their values alone; leave {name} out."
                    )
        uses = {
            "constraints": self.constraints is not None,
            "Categorical variables": bool(self.space.categories),
            "periodic": self.space.periodic.any(),
            "step=": self.space.step.any(),
            "when=": bool(self.space.conditions),
        }
        for feature in (name for name, used in uses.items() if used):
            self.need_default(feature)
            if self.root and feature not in ("periodic", "step="):
                _refuse_for_root(feature)

    def constrained(self, constraints: Any) -> "Settings":
        given = list(constraints) if isinstance(constraints, Iterator) else constraints
        known = parse_constraints(given, self.space, self.x0)
        return replace(self, constraints=known, given_constraints=given)

    def need_default(self, feature: str) -> None:
        """Refuse what only the default method can use, unless it is the run's."""
        if self.method != "auto":
            raise ValueError(
                f"method={self.method!r} follows its paper, and so cannot use {feature}; do "
                "without, or use method='auto'."
            )

    def count_constraints(self, count: int, before: int) -> int:
        """Check an evaluation's number of noisy constraints against the run's, or 0."""
        self.need_default("Observation.constraints")
        if self.root:
            _refuse_for_root("Observation.constraints")
        if before not in (0, count):
            raise ValueError(
                f"Observation.constraints must have the same length in every evaluation, but had "
                f"{before} and now has {count}."
            )
        return count

    def build(self, limits: Limits, tol: Floats | None) -> Method[Any] | LogMethod[Any]:
        """The method for this run; `tol` is in search coordinates."""
        space = self.space
        if is_whole(size := self.options.get("batch_size", 1), 1):
            check_batch("options['batch_size']", size, limits.maxfev, space)
        task = Task(
            domain=space.domain,
            x0=None if self.x0 is None else space.enter(self.x0),
            maxfev=limits.maxfev,
            maxiter=limits.maxiter,
            paired=self.paired,
            root=self.root,
            has_jac=self.jac,
            gradient=self.gradient,
            tol=tol,
            options=self._with_conditions(self._with_categories()),
            constraints=self.constraints,
            free=space.free,
            least_squares=self.least_squares,
            names=space.names,
        )
        method = build_method(self.method, task)
        fewest = 1 if self.has_data or space.categories else method.min_evaluations
        if limits.maxfev is not None and limits.maxfev < fewest:
            raise ValueError(
                f"maxfev={limits.maxfev} is too small: method {self.method!r} needs "
                f"{method.min_evaluations} evaluations for one step and the estimate of fun on "
                "this problem; raise maxfev."
            )
        return method

    def _with_categories(self) -> dict[str, Any]:
        """The options, in which the space's categories are marked as well as the user's own."""
        own = self.space.unordered
        given = self.options.get("categorical")
        if not own.any() or (given is not None and np.shape(given) != own.shape):
            return self.options
        return self.options | {"categorical": own if given is None else np.logical_or(own, given)}

    def _with_conditions(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options, with the space's conditions as well as the user's own."""
        own = as_option(self.space.conditions)
        given = options.get("conditions") or {}
        return (
            options | {"conditions": own | dict(given)}
            if own and isinstance(given, Mapping)
            else options
        )


def _refuse_for_root(feature: str) -> None:
    raise ValueError(
        f"A search for a root cannot use {feature}; do without, or minimise the sum of the squared "
        "outputs with minimize_sskw and method='auto'."
    )


def split_options(options: Any) -> tuple[dict[str, Any], Any]:
    """The method's own options, and the tolerance."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict or None, but is {options!r}.")
    own = dict(options or {})
    return own, own.pop("tol", None)


def parse_flag(value: Any, name: str) -> bool:
    if value is None or (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        return bool(value)
    raise TypeError(f"{name} must be True or False, but is {value!r}.")


def _positive(value: Any, name: str) -> float | None:
    if value is None:
        return None
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number or None, but is {value!r}.")
    if not float(value) > 0:
        raise ValueError(f"{name} must be positive, but is {value}; pass None for no limit.")
    return None if math.isinf(value) else float(value)


def _count(value: Any, name: str) -> int | None:
    number = _positive(value, name)
    if number is not None and not number.is_integer():
        raise ValueError(f"{name} must be a whole number, but is {value}; round it.")
    return None if number is None else int(plain(value))


def _tolerance(tol: Any, size: int) -> tuple[float, ...] | None:
    if tol is None:
        return None
    given = np.asarray(tol)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (size,)) or not (given >= 0).all():
        raise ValueError(
            f"tol must be a number >= 0, once for all variables or once for each of the {size}, "
            f"but is {tol!r}; give the standard error of x at which to stop."
        )
    return tuple(np.full(size, given, dtype=float).tolist())
