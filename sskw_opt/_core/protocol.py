"""What passes between the optimizer's one loop and a method.

A method always minimises (or seeks a zero) and speaks search coordinates only. It asks for
evaluations and never makes them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar, runtime_checkable

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.domain import Domain
from sskw_opt._core.log import Log
from sskw_opt._core.status import Status

StateT = TypeVar("StateT")


@dataclass(frozen=True)
class Task:
    """A checked description of one run, from which a recipe builds its method."""

    domain: Domain
    x0: Floats | None = None
    """Shape (d,); the published methods also take (..., d), one row a replication."""
    maxfev: int | None = None
    """None when only iterations or time limit the run."""
    maxiter: int | None = None
    paired: bool = False
    root: bool = False
    """Seek a zero of a function with d outputs, instead of a minimum."""
    has_jac: bool = False
    gradient: Any = None
    """None, an estimator's name, or the user's own estimator."""
    tol: Floats | None = None
    """Shape (d,), in search coordinates: stop once every standard error is below its entry."""
    options: Mapping[str, Any] = field(default_factory=dict)
    constraints: Any = None
    """The known constraints, as `_core.constraints.parse_constraints` gives them."""
    free: Bools | None = None
    """Which of the user's variables are in the domain; None for all of them.

    A per-variable option has an entry for every variable, the fixed ones too.
    """
    least_squares: bool = False
    """Each value is half the squared norm of residuals, which the log holds too."""
    names: tuple[str, ...] | None = None
    """Of the user's variables, if they have any."""

    @property
    def free_variables(self) -> Bools:
        """Which of the user's variables the domain holds."""
        return np.ones(self.domain.dimension, bool) if self.free is None else self.free


@dataclass  # frozen, it costs a microsecond an iteration; with slots, old pickles cannot fill it
class Request:
    """A batch of points, all within the domain, that a method wants evaluated."""

    points: Floats
    """Shape (m, d), or (m, ..., d) in lockstep."""
    groups: Ints
    """Shape (m,), not negative. In a paired run, equal numbers get equal seeds, in any batch."""
    kind: Literal["value", "vector"] = "value"
    """A value is one number a point. A vector is d: the gradient, or the root's function."""


@dataclass(frozen=True)
class Estimate:
    """A method's current answer. What it cannot estimate is NaN, or None for an array."""

    x: Floats
    phase: str
    nit: int
    fun: float | Floats = np.nan
    """The mean at x; in a search for a root, shape (d,), like `fun_se`."""
    fun_se: float | Floats = np.nan
    x_se: Floats | None = None
    tuning: Mapping[str, Floats] = field(default_factory=dict)
    """Named arrays of shape (d,), one entry a variable."""
    note: str = ""
    """A caveat to add to the result's message."""
    warning: str = ""
    """A caveat that is also issued as a RuntimeWarning, once in a run."""
    constraints: Floats | None = None
    """Shape (k,), like `constraints_se`: the means of the noisy constraints at x."""
    constraints_se: Floats | None = None
    feasible: bool = True
    """If not, a run that would end as a success ends as INFEASIBLE."""
    gain: float = np.nan
    """By how much the mean is lower at x than at the start."""
    gain_se: float = np.nan
    row: int | None = None
    """The serial number of an evaluation at x, which has x as the function got it."""
    improvable: bool = True
    """Whether more evaluations could make x more precise."""
    supported: bool = True
    """If no usable value speaks for x, a run that would end as a success ends as ALL_FAILED."""
    residuals: Floats | None = None
    """Shape (q,), like `residuals_se`: their means at x, in least squares. `fun` is their cost."""
    residuals_se: Floats | None = None
    jacobian: Floats | None = None
    """Shape (q, d)."""


class Method(Protocol[StateT]):
    """Frozen configuration; all that changes lives in the state and the random generator.

    So that it can be saved, a state is a dataclass whose annotated fields are arrays, numbers,
    strings, None, other such dataclasses, or lists, tuples and dicts of these.
    """

    @property
    def min_evaluations(self) -> int:
        """The smallest budget that pays for one step and the final estimate."""

    def start(self, rng: np.random.Generator) -> StateT:
        """Make the first state."""

    def ask(self, state: StateT, left: float, rng: np.random.Generator) -> Request | Status:
        """Propose at most `left` points (it may be infinite), or give the reason to stop.

        A method that stopped for want of budget goes on when asked again with more.
        """

    def tell(self, state: StateT, request: Request, values: Floats) -> None:
        """Update the state from the values of the last request; NaN marks a failure."""

    def phase(self, state: StateT) -> str:
        """Name the phase, as `estimate` would. The loop calls this for every batch."""

    def estimate(self, state: StateT) -> Estimate:
        """Report the answer so far, cheaply and without changing the state."""


@runtime_checkable
class LogMethod(Protocol[StateT]):
    """A method that reads its values from the log, and so takes them in any order, or never.

    Its state follows the rules of `Method`, but is a cache: the method can do without it.
    """

    @property
    def min_evaluations(self) -> int:
        """The smallest budget that it accepts."""

    def start(
        self, rng: np.random.Generator, answer: Estimate | None = None, next_group: int = 0
    ) -> StateT:
        """Make the first state; or one that goes on from an answer and a log, with new groups."""

    def ask(
        self, state: StateT, log: Log, left: float, rng: np.random.Generator
    ) -> Request | Status:
        """As for `Method`, but it may be called again while points are still open.

        If it then stops, or begins closing, the run puts the state back as it was, and
        asks again once more values have come or the open points have been given up. But it
        may begin closing while `Log.unfilled` is above zero.
        """

    def update(self, state: StateT, log: Log) -> None:
        """Take in whatever rows are new, however many, earlier data included."""

    def phase(self, state: StateT) -> str:
        """As for `Method`."""

    def estimate(self, state: StateT) -> Estimate:
        """As for `Method`."""

    def reserve(self, state: StateT, nfev: int) -> int:
        """The evaluations that a time limit should leave for closing, after so many in all."""

    def is_closing(self, state: StateT) -> bool:
        """Whether the search is over, and the method only measures its answer."""

    def conclude(self, state: StateT, log: Log) -> Estimate:
        """The answer for a result, which the whole log bears out. It does not change the state."""
