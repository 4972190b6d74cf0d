"""What the phases of the published methods share.

Arrays with an entry for each variable are shaped (..., d), and those with one for each replication
(...). A single run has no leading axes. Arrays are replaced, never changed in place.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._published.walls import Walls


class Stage(IntEnum):
    """The names of the phases. A replication only ever moves down this list."""

    SCALING = 0
    SHIFTING = 1
    KESTEN = 2
    FIXED = 3


@dataclass
class Counters:
    """How much adaptation each replication has used."""

    oscillations: Ints
    """Oscillations completed."""
    estimates: Ints
    """Gradient estimates spent on the current oscillation."""
    hit: Bools
    """The variables that have reached a wall in it."""
    shifts: Ints
    doublings: Ints
    """Times that the cap on one shift was used, and so doubled."""
    widenings: Ints
    capped: Bools
    """The variables whose width has met its cap."""
    last_widening: Ints
    """The last index that widened any variable, or under the 2009 rules each variable."""

    @classmethod
    def zeros(cls, shape: tuple[int, ...], separate: bool) -> "Counters":
        rows, each = np.zeros(shape[:-1], np.int64), np.zeros(shape, np.int64)
        return cls(rows, rows, each > 0, each, each, each, each > 0, each if separate else rows)


@dataclass
class Path:
    """The iterate X_n, with gain alpha s(n + beta) and width gamma s(n)."""

    n: int
    x: Floats
    alpha: Floats
    beta: Floats
    gamma: Floats
    walls: Walls
    side: Floats
    """The wall that each variable is on: -1, 1, or 0 for neither."""
    touching: bool
    """Whether any variable of any replication is on a wall."""
    foothold: Floats
    """The last iterate at which a gradient could be estimated."""
    heading: Floats
    """The last move, which only Kesten's rule keeps up to date."""
    last_crossing: Ints
    """The last n at which a variable came from one wall to the other: the oscillatory period."""
    stages: Ints
    earliest: int
    """The stage of the replication that is furthest behind."""
    counters: Counters

    @property
    def index(self) -> float | Floats:
        """The index of the sequences in this step."""
        return float(self.n)


@dataclass
class HeldPath(Path):
    """A path whose sequences keep their index within an oscillation of the scaling phase."""

    held: Ints
    """The steps of each replication that did not advance the index."""

    @property
    def index(self) -> Floats:
        """Shaped (..., 1)."""
        return (self.n - self.held[..., None]).astype(np.float64)


@dataclass
class Step:
    """The move from X_n that the sequences propose, for the phases to act on."""

    index: float | Floats
    move: Floats
    target: Floats
    """Where the iterate goes, before it is projected."""
    walls: Walls
    """Those of the next step."""


class Phase(Protocol):
    """One stage of a published method."""

    def rests(self, path: Path) -> bool:
        """Whether a step that neither starts nor ends on a wall would leave it nothing to do."""

    def update(self, path: Path, step: Step, rows: Bools) -> Ints | Stage:
        """Adapt the replications marked in `rows`, shaped (...), and name their next phases."""


def among(flags: Bools, allowed: Bools) -> Bools | None:
    """The flags, shaped (..., d), that a mask of shape (..., d) or (..., 1) allows; or None."""
    if not np.count_nonzero(flags):  # the usual case, and cheaper than broadcasting the mask
        return None
    flags = flags & allowed
    return flags if np.count_nonzero(flags) else None


def pooled(values: np.ndarray, shared: bool) -> np.ndarray:
    """Each variable's own demand, or with one sequence for all, the largest of them."""
    return values.max(axis=-1, keepdims=True) if shared else values
