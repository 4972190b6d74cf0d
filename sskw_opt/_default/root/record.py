"""What the search for a root keeps beside the log."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats


@dataclass
class Round:
    """The points that were asked for since the answer last moved."""

    first_group: int = 0
    size: int = 0
    """How many values make it complete; zero until it is asked for."""
    read: int = 0
    """The length of the log when the answer last moved."""


@dataclass
class BisectRecord:
    """A summary of the posterior of the root, in one variable."""

    centre: float
    scale: float
    """The posterior's median and spread, which also set the resolution of the next fit."""
    round: Round = field(default_factory=Round)
    quantiles: Floats = field(default_factory=lambda: np.empty(0))
    """At equal steps of probability; empty while there is no sign of a root."""
    off: bool = True
    """Whether the level at the answer is clearly not zero, or unknown."""
    converged: bool = False
    least: float = np.inf
    """The size of the level at the answer when it last halved."""
    idle: int = 0
    """The rounds with no sign of a root since the level last fell well below `least`."""


@dataclass
class Summary:
    """The mean of rows that are no longer read. A linear model fits it as it would fit them."""

    point: Floats
    value: Floats
    weight: float


@dataclass
class Miss:
    """A point that is clearly no root."""

    x: Floats
    fun: Floats
    fun_se: Floats


@dataclass
class NewtonRecord:
    """Newton's method from one start, and what earlier starts have left."""

    x: Floats
    """The iterate, which lies between whole numbers for integer variables too."""
    width: Floats
    """The probes' offset from the iterate, for each variable."""
    step: Floats
    """The last move of the iterate."""
    side: Floats
    """The sign of each output that is clearly not zero, and 0 for the others."""
    least: Floats
    """The size of each output's level when it last fell clearly."""
    dense: bool
    """Whether the whole Jacobian is measured, or only its diagonal."""
    idle: int = 0
    """The rounds since an output that is clearly not zero last fell well below its `least`."""
    round: Round = field(default_factory=Round)
    gain: float = 1.0
    count: float = 0.0
    """The evaluations that the level rests on."""
    probe: bool = True
    """Whether the next round must measure the slope."""
    safe: Floats | None = None
    """The last iterate that could be evaluated."""
    since: int = 0
    summary: Summary | None = None
    """Of the useful rows before serial number `since`."""
    off: bool = True
    converged: bool = False
    nearest: Miss | None = None
    """The iterate whose outputs came nearest to zero, over all starts."""
    dead_ends: int = 0
    """The starts that led to no root."""
    designs: int = 0
    """The Latin hypercubes that the restarts have drawn."""


RootRecord = BisectRecord | NewtonRecord
