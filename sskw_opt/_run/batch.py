"""A request while its values come in, and the way from checked entries to the log's columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import KINDS, VALUE, VECTOR, Columns, in_search_units
from sskw_opt._core.protocol import Request
from sskw_opt._run.settings import Settings
from sskw_opt._run.values import HUGE, Entry, Reading

_MEASURED = tuple(each.name for each in fields(Reading))


@dataclass(slots=True)
class Batch:
    """Values wait here, each in the slot of its point, so that their order of arrival is lost."""

    request: Request
    entries: list[Any]
    """An `Entry` for each point, or None."""
    waiting: int
    """How many are None."""
    handed_out: bool = False
    """Whether the user has seen all the points, and so can have values for them."""
    moved: dict[int, Floats] = field(default_factory=dict)
    """By slot, the user's point where it is not the one asked for."""

    @classmethod
    def of(cls, request: Request) -> "Batch":
        count = len(request.points)
        return cls(request, [None] * count, count)

    @property
    def stored(self) -> int:
        return len(self.entries) - self.waiting

    def slots(self, filled: bool) -> list[int]:
        return [slot for slot, entry in enumerate(self.entries) if (entry is not None) == filled]

    def for_published(self, settings: Settings) -> tuple[Floats, Bools | None]:
        """The whole batch as a published method takes it, and its failures if it may have any."""
        entries, points, failed = self.entries, self.request.points, None
        if self.request.kind == "value":
            if settings.jac:
                entries = [entry.fun if type(entry) is Reading else entry for entry in entries]
            values = np.array(entries)
            if not sum(map(abs, entries)) < HUGE:
                failed = ~(np.abs(values) < HUGE)
        else:
            space = settings.space
            values = np.empty((len(entries), space.size))
            for row, entry in enumerate(entries):
                values[row] = entry.vector if type(entry) is Reading else entry
            x = space.leave(points) if space.log.any() else points
            values = in_search_units(space, x, values, settings.root)
            failed = ~(np.abs(values) < HUGE).all(axis=1)
        if failed is not None:
            values[failed] = np.nan
        return -values if settings.maximize else values, failed


def part_of(request: Request, rows: slice | list[int]) -> Request:
    return Request(request.points[rows], request.groups[rows], request.kind)


def measured(entries: Sequence[Entry], asked_for: int | Ints, size: int) -> Columns:
    """The log's columns that come from the function, given the kind of each request."""
    count = len(entries)
    columns: Columns = {"kind": np.full(count, asked_for)}
    if set(map(type, entries)) == {float}:
        columns["fun"] = np.array(entries, float)
    else:
        for row, entry in enumerate(entries):
            parts = vars(entry) if isinstance(entry, Reading) else {_name_of(entry): entry}
            for name, part in parts.items():
                if part is not None:
                    if name not in columns:
                        columns[name] = np.full((count, *np.shape(part)), np.nan)
                    columns[name][row] = part
            if isinstance(entry, Reading) and entry.fun is not None and entry.vector is not None:
                columns["kind"][row] = VALUE + VECTOR
    if "vector" not in columns and (columns["kind"] & VECTOR).any():
        columns["vector"] = np.full((count, size), np.nan)
    if "constraints" in columns:
        given = [getattr(entry, "constraints", None) is not None for entry in entries]
        readings = columns["constraints"]
        unusable = np.isnan(readings).all(axis=1) | (np.abs(readings) >= HUGE).any(axis=1)
        broken = np.array(given) & unusable  # a row that lacks only some readings still counts
        for name in columns.keys() - {"kind"}:
            columns[name][broken] = np.nan
    return with_failures_marked(columns)


def entries_of(columns: Columns) -> list[Entry]:
    """The inverse of `measured`."""
    entries: list[Entry] = []
    for row, kind in enumerate(columns["kind"]):
        parts = {name: columns[name][row] for name in _MEASURED if name in columns}
        needed = {"fun": kind & VALUE, "vector": kind & VECTOR}
        parts = {k: v for k, v in parts.items() if needed.get(k, not np.isnan(v).all())}
        entries.append(
            Reading(**parts) if parts.keys() - {"fun"} else float(parts.get("fun", np.nan))
        )
    return entries


def with_failures_marked(columns: Columns) -> Columns:
    """Write NaN, in place, over each value or whole vector that is not a usable number."""
    if "fun" in columns:
        columns["fun"][~(np.abs(columns["fun"]) < HUGE)] = np.nan
    if "vector" in columns:
        columns["vector"][~(np.abs(columns["vector"]) < HUGE).all(axis=1)] = np.nan
    return columns


def failures(columns: Columns, asked_for: int | Ints) -> Bools:
    """The rows that lack what their request was for."""
    failed = np.ones(len(columns["kind"]), bool)
    wants_value = np.asarray(asked_for) == KINDS["value"]
    if "fun" in columns:
        failed &= ~wants_value | np.isnan(columns["fun"])
    if "vector" in columns:
        failed &= wants_value | np.isnan(columns["vector"][:, 0])
    return failed


def _name_of(entry: Entry) -> str:
    return "vector" if isinstance(entry, np.ndarray) else "fun"
