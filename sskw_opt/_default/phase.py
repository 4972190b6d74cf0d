"""What the phases of the default method share. Every position is in the frame's coordinates."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol, TypeVar

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._statistics.noise import Noise

RecordT = TypeVar("RecordT")
UNPLACED = 0.25
"""A standard error from which the interval of 95% spans a variable's whole range."""
HORIZON = 10.0
"""With no budget, a run is taken to last so many times as long as it has."""


@dataclass(frozen=True)
class Setting:
    """The fixed facts of a run."""

    frame: Frame
    x0: Floats | None
    budget: float
    """The evaluations that the run plans for; infinite if only time limits it."""
    paired: bool
    tol: Floats | None = None
    batch_size: int = 1
    """The fewest points worth asking for at once, to keep parallel workers busy."""
    has_jac: bool = False
    least_squares: bool = False


@dataclass
class ResidualEstimate:
    """What a model says of the q mean residuals at the answer."""

    mean: Floats
    se: Floats
    jacobian: Floats
    """Shape (q, d)."""
    undetermined: Floats | None = None
    """A direction along which they do not change, as far as the data show."""


@dataclass
class Progress:
    """The answer so far and the counts, which every phase keeps up to date."""

    x: Floats
    x_se: Floats
    fun: float | Floats = np.nan
    fun_se: float | Floats = np.nan
    settled: bool = False
    """Whether `x_se` rests on enough data, with x at rest, for `tol` to end the run."""
    lead: float = np.nan
    """By how many standard errors the phase's model puts x ahead of the start, if it can say."""
    widths: Floats | None = None
    """The root mean square offset of the probes from x, in phases that probe around it."""
    noise: Noise = field(default_factory=Noise)
    """Of one value near x."""
    constraints: Floats | None = None
    """The means of the noisy constraints at x, once the log has shown that there are any."""
    constraints_se: Floats | None = None
    binding: bool = False
    """Whether a noisy constraint limits the answer, or may do so."""
    residuals: ResidualEstimate | None = None
    uses_jac: bool = False
    """Whether there is a gradient that has not been given up."""
    note: str = ""
    """A caveat for the result's message."""
    warning: str = ""
    """A fault in the user's input that the run has worked around."""
    nit: int = 0
    asked: int = 0
    """The evaluations asked for so far."""
    next_group: int = 0

    def forget_constraints(self) -> None:
        """Their estimates were for another point."""
        if self.constraints is not None:
            self.constraints = np.full_like(self.constraints, np.nan)
            self.constraints_se = self.constraints.copy()

    def new_groups(self, count: int) -> Ints:
        """Seed groups that no earlier batch has used."""
        self.next_group += count
        return np.arange(self.next_group - count, self.next_group)


class Event(Enum):
    """Why a phase ends, short of ending the search. The table of transitions says what follows."""

    DONE = auto()
    """It has done its job, or has none in this run."""
    INFORMED = auto()
    """Earlier data leave nothing to do before local fits."""
    LOST = auto()
    """Nothing near x shows which way to go."""
    PRECISE = auto()
    """What is left to gain near x is far below the noise."""


class Phase(Protocol[RecordT]):
    """One stage of the default method: frozen configuration, with all that changes in a record.

    `propose` may be called again before any of its points has a value, and `update` after any
    number of new rows, in any order and with points that no phase asked for among them.
    """

    def begin(self, progress: Progress, evidence: Evidence, previous: Any) -> RecordT:
        """Make the record, from the answer and the log; `previous` is that of the phase before."""

    def propose(
        self,
        record: RecordT,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        """Ask for at most `left` points, end the phase, or end the search."""

    def update(self, record: RecordT, progress: Progress, evidence: Evidence) -> None:
        """Read the log, and move the answer if enough of it is new."""


def is_unplaced(frame: Frame, x: Floats, x_se: Floats) -> Bools:
    """The variables whose error bar spans their range, or the way travelled along an open one."""
    extent = np.where(frame.closed, 1.0, np.maximum(np.abs(x - 0.5), 1.0))
    return (x_se >= np.maximum(UNPLACED * extent, frame.spacing(x))) & ~frame.categorical
