"""What the phases of the default method share."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.confirmation import Confirmation
from sskw_opt._default.polynomial.record import Local
from sskw_opt._default.root.record import RootRecord
from sskw_opt._default.scout.record import Surrogate
from sskw_opt._default.sweeps.record import StreamRecord


@dataclass(frozen=True)
class Setting:
    """The fixed facts of a run. Every position is in the frame's coordinates."""

    frame: Frame
    x0: Floats | None
    budget: float
    paired: bool
    tol: Floats | None = None
    batch_size: int = 1
    """The fewest points worth asking for at once, to keep parallel workers busy."""


@dataclass
class AutoState:
    """The current answer, the evaluations kept, and each phase's own record."""

    phase: str
    x: Floats
    x_se: Floats
    archive: Archive
    fun: float = np.nan
    fun_se: float = np.nan
    nit: int = 0
    nfev: int = 0
    next_group: int = 0
    note: str = ""
    widths: Floats | None = None
    """How far from x the probes reach, in phases that probe around it."""
    noise: float = 0.0
    """The standard deviation of one value near x, if `noise_samples` repeats have measured it."""
    noise_samples: int = 0
    asked: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The points of the open request."""
    local: Local | None = None
    confirmation: Confirmation | None = None
    surrogate: Surrogate | None = None
    stream: StreamRecord | None = None
    root: RootRecord | None = None

    def new_groups(self, count: int) -> Ints:
        """Seed groups that no earlier batch has used."""
        self.next_group += count
        return np.arange(self.next_group - count, self.next_group)


class Phase(Protocol):
    """One stage of the default method."""

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose at most `left` points, end the run, or name the phase to ask instead."""

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Update the state from the values, NaN where they failed, and name the next phase."""
