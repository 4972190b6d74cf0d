"""The one log of evaluations: every value that a run is told, in the order of arrival."""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.space import Space

Kind = Literal["value", "vector"]


@dataclass(frozen=True)
class Rows:
    """Some n evaluations as a method sees them, oldest first, in d search coordinates."""

    serial: Ints
    """Each row's place in the log, counting the rows that were dropped. It rises."""
    points: Floats
    """Shape (n, d): where the function was evaluated."""
    asked: Floats
    """The points as the method asked for them; they differ only where the user rounded."""
    values: Floats
    """To be minimised, and NaN for a failure. Shape (n,), or (n, d) for gradients and roots."""
    se: Floats
    """The standard error that the user gave for each value; NaN where none was given."""
    groups: Ints
    """The group of the request; in a paired run, equal numbers share a seed.

    It is negative for a point that the method did not ask for.
    """
    constraints: Floats
    """Shape (n, k): the noisy constraint values."""

    def __len__(self) -> int:
        return len(self.serial)

    def select(self, rows: Bools | Ints | slice) -> "Rows":
        return Rows(*(getattr(self, field.name)[rows] for field in fields(self)))


class Log:
    """Evaluations in the user's units, which a method reads in its own."""

    def __init__(self, space: Space, maximize: bool) -> None:
        self._space, self._sign = space, -1.0 if maximize else 1.0
        self._parts: dict[str, list[tuple[Ints, Floats, Floats, Ints]]] = {}
        self.total = 0
        """The rows ever added, which is the serial number of the next."""
        self.open_points = np.empty((0, space.domain.dimension))
        """Points that were asked for and still lack a value, in search coordinates."""
        self.open_groups = np.empty(0, np.int64)

    def add(self, points: Floats, values: Floats, groups: Ints, kind: Kind) -> None:
        """Append evaluations."""
        serial = self.total + np.arange(len(values))
        self._parts.setdefault(kind, []).append((serial, points, values, groups))
        self.total += len(values)

    def read(self, since: int = 0, kind: Kind = "value") -> Rows:
        """The rows of one kind that lie in the domain, from serial number `since` on."""
        d = self._space.domain.dimension
        empty = np.empty(0, np.int64)
        blank = empty, np.empty((0, d)), np.empty((0,) if kind == "value" else (0, d)), empty
        parts = self._parts.setdefault(kind, [blank])
        if len(parts) > 1:
            parts[:] = [tuple(map(np.concatenate, zip(*parts, strict=True)))]  # type: ignore[list-item]
        first = np.searchsorted(parts[0][0], since)
        serial, points, values, groups = (column[first:] for column in parts[0])
        se, constraints = np.full(values.shape, np.nan), np.empty((len(serial), 0))
        return Rows(serial, points, points, values, se, groups, constraints)  # type: ignore[arg-type]
