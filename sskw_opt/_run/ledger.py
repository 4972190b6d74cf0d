"""A run's counts, and the points that it still has out."""

from dataclasses import dataclass, field

from sskw_opt._core.protocol import Estimate, Request
from sskw_opt._core.status import Status
from sskw_opt._run.batch import Batch
from sskw_opt._run.flight import Flight
from sskw_opt._run.journal import Journal
from sskw_opt._run.outage import Streak


@dataclass
class Ledger:
    """All that changes in a run, apart from the log, the method's state and the generator."""

    seed_key: int
    flight: Flight
    nfev: int = 0
    """Evaluations that have gone into the log, like the two counts below; no earlier data."""
    njev: int = 0
    n_failed: int = 0
    batches: int = 0
    next_group: int = 0
    """Above every group that the default method has used."""
    n_constraints: int = 0
    """The noisy constraint values that an evaluation has, once one has had any."""
    constraint_names: tuple[str, ...] | None = None
    """Their names, once an evaluation has given them by name."""
    n_residuals: int = 0
    """The same for the residuals of least squares."""
    streak: Streak = field(default_factory=Streak)
    batch: Batch | None = None
    """The last request, less the points that have gone into `flight`."""
    last: Request | None = None
    """What the last `ask` gave, if it was for single points."""
    status: Status | None = None
    """Why the run stopped; None while it has not."""
    first_error: str = ""
    """The first exception that was counted as a failure."""
    journal: Journal = field(default_factory=Journal)
    seen: int = 0
    """The rows of the log that the default method has read."""
    restarted: bool = False
    """Whether the method's state was ever lost, and made anew from the log and the answer."""
    carried: Estimate | None = None
    """That answer, which stands until a new value is told."""
    data: list[str] = field(default_factory=list)
    """A digest of each set of earlier data that is in the log."""
    unusable: int = 0
    """The rows of earlier data that lie outside the space."""
    args: list[str | None] | None = None
    """A digest of each of the function's further arguments that is plain data."""
