"""What the phases of the default method share."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.root.record import RootRecord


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
    root: RootRecord | None = None

    def new_groups(self, count: int) -> Ints:
        """Seed groups that no earlier batch has used."""
        self.next_group += count
        return np.arange(self.next_group - count, self.next_group)
