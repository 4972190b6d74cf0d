"""The record of the last phase."""

from dataclasses import dataclass

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats


@dataclass
class Confirmation:
    """Fresh values at the answer and at its rivals, and what to do afterwards."""

    ending: int
    """The `Status` that the search ended with."""
    origin: str
    """The phase to go back to if the run is extended."""
    allowance: float
    """The evaluations still to spend."""
    entrants: Floats
    """The answer, and after it the points that might be better."""
    results: Archive
    note: str
    """The search's own caveat."""
    reported: bool = False
