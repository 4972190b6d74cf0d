"""What the scout keeps from one round to the next."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.scout.bowl import Bowl


@dataclass
class ScoutRecord:
    """The last fit, from which the posterior can be rebuilt with the log."""

    logs: Floats
    """Logarithms of the hyperparameters."""
    centre: Floats
    """Where the posterior mean is least."""
    answer: Floats
    rivals: Floats
    """Minimisers of functions drawn from the posterior, shaped (m, d)."""
    surveyed: int
    """The length of the log when the phase began."""
    knee: float = -np.inf
    """The value above which the warp compresses."""
    bowl: Bowl | None = None
    trusted: bool = False
    """Whether the bowl's centre is the answer."""
    limits: dict[str, Floats] = field(default_factory=dict)
    """The like of `logs` for each modelled constraint, by its index."""
    seen: int = 0
    """The length of the log at the last fit."""
    asked: int = 0
    """The evaluations that this phase has asked for."""
    group: int = -1
    served: int = 0
    """The seed group in use, and the number of points that it has been given."""
