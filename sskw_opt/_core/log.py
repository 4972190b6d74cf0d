"""The one log of evaluations: every value that a run is told, in the order of arrival.

It is kept in the user's units, as columns with a row for each evaluation. With n variables:

    x            (n,)  where the function was evaluated
    group              the group of the request; negative for a point that nobody asked for
    seed               the seed of the evaluation, or NO_SEED
    kind               VALUE, VECTOR, or their sum if one call gave both
    asked        (n,)  the point as it was asked for, if the user evaluated another
    fun, se            the value and its known standard error
    vector       (n,)  the gradient, or the outputs of a function whose root is sought
    vector_se    (n,)  their known standard errors
    constraints  (k,)  the noisy constraint values
    residuals    (q,)  in least squares, where `fun` is half their squared norm
    residuals_se (q,)  their known standard errors

The first four are always there. In the others NaN stands for "none", and a column that holds
nothing else may be absent. A failed evaluation has NaN in `fun` or `vector`.
"""

import copy
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.space import Space

Kind = Literal["value", "vector"]
Columns = dict[str, NDArray[Any]]

VALUE, VECTOR = 1, 2
KINDS: dict[Kind, int] = {"value": VALUE, "vector": VECTOR}
NO_SEED = -1

MOST_NUMBERS = 8_000_000
"""The size of the log, 64 MB: with a method's and a result's copies it stays within 500 MB."""
_MOST_RESIDUALS = 64_000_000
_RESIDUALS = "residuals", "residuals_se"
_SCALARS_A_ROW = 5  # group, seed, kind, fun and se
_SHARES = 4  # a full log drops a quarter of its rows at once, so that each is moved seldom
_SLACK = 1e-6  # relative; a bound that has been through single precision is still that bound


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
    """Shape (n, k): the noisy constraint values; NaN in a row that has none."""

    def __len__(self) -> int:
        return len(self.serial)

    @property
    def outputs(self) -> Floats:
        """Shape (n, 1 + k): the value, and then the constraints."""
        return np.column_stack([self.values, self.constraints])

    @property
    def seeds(self) -> Ints:
        """The groups, with a number of its own for each row that the method did not ask for."""
        return np.where(self.groups < 0, -1 - self.serial, self.groups)

    def select(self, rows: Bools | Ints | slice) -> "Rows":
        return Rows(*(getattr(self, field.name)[rows] for field in fields(self)))


class Log:
    """Evaluations in the user's units, which a method reads in its own."""

    def __init__(self, space: Space, maximize: bool, root: bool = False, jac: bool = False) -> None:
        self._space, self._sign, self._root = space, -1.0 if maximize else 1.0, root
        self.capacity = MOST_NUMBERS // (space.size * (1 + (root or jac)) + _SCALARS_A_ROW)
        """The rows that `trim` keeps at most."""
        self.total = 0
        """The rows ever added, which is the serial number of the next."""
        self.dropped = 0
        """The rows that are gone, which is the serial number of the oldest that is kept."""
        self.withheld: list[tuple[int, int]] = []
        """Ranges of serial numbers that `read` leaves out, as they say nothing about x."""
        self.open_points = np.empty((0, space.domain.dimension))
        """Points that were asked for and still lack a value, in search coordinates."""
        self.open_groups = np.empty(0, np.int64)
        self.unfilled = 0
        """The places left in a batch that is being handed out, and holds all the open points."""
        self._buffers: Columns = {name: np.empty(0, np.int64) for name in ("group", "seed", "kind")}
        self._buffers["x"] = np.empty((0, space.size))

    def reserve(self, rows: float) -> None:
        """Make room for so many more rows, which saves moving them later."""
        kept = self.total - self.dropped
        room = int(min(kept + rows, self.capacity))
        if room > len(self._buffers["x"]):
            self._resize(room)

    def append(self, columns: Columns) -> None:
        """Add evaluations, in the user's units."""
        if "residuals" in columns and not self.outputs:
            most = max(_MOST_RESIDUALS // columns["residuals"].shape[1], 10 * self._space.size)
            self.capacity = min(self.capacity, most)
            kept = self.total - self.dropped
            self._resize(max(min(len(self._buffers["x"]), self.capacity), kept))
        start, room = self.total - self.dropped, len(self._buffers["x"])
        stop = start + len(columns["x"])
        if stop > room:
            self._resize(room := max(stop, 2 * room))
        for name, column in columns.items():
            if name not in self._buffers:
                self._buffers[name] = _with_room(np.full((start, *column.shape[1:]), np.nan), room)
        for name, buffer in self._buffers.items():
            buffer[start:stop] = columns.get(name, np.nan)
        self.total += stop - start

    def add(self, points: Floats, values: Floats, groups: Ints, kind: Kind) -> None:
        """Add plain evaluations as a method sees them: the inverse of `read`."""
        x, values = self._space.leave(points), self._sign * np.asarray(values)
        columns: Columns = {"x": x, "group": groups, "seed": np.full(len(x), NO_SEED)}
        columns["kind"] = np.full(len(x), KINDS[kind])
        if kind == "value":
            columns["fun"] = values
        else:
            stretch = 1.0 if self._root else self._space.stretch(x)
            columns["vector"] = self._space.spread(values / stretch, 0.0)
        self.append(columns)

    def columns(self, since: int = 0) -> Columns:
        """Views of the rows that are kept, from serial number `since` on."""
        rows = slice(max(since - self.dropped, 0), self.total - self.dropped)
        return {name: buffer[rows] for name, buffer in self._buffers.items()}

    def read(self, since: int = 0, kind: Kind = "value") -> Rows:
        """The rows of one kind that lie in the domain, from serial number `since` on."""
        columns = self.columns(since)
        serial = np.arange(self.total - len(columns["x"]), self.total)
        wanted = columns["kind"] & KINDS[kind] != 0
        for start, stop in self.withheld:
            wanted &= (serial < start) | (serial >= stop)
        foreign = "asked" in columns or bool((columns["group"] < 0).any())
        if foreign:
            wanted &= within(self._space, columns["x"])
        columns = {name: each[wanted] for name, each in columns.items() if name not in _RESIDUALS}
        x = columns["x"]
        points = asked = self._enter(x, foreign)
        if "asked" in columns and (moved := ~np.isnan(columns["asked"][:, 0])).any():
            asked = points.copy()
            asked[moved] = self._enter(columns["asked"][moved], False)
        names, shape = (
            (("fun", "se"), len(x)) if kind == "value" else (("vector", "vector_se"), x.shape)
        )
        values, se = (
            columns[name] if name in columns else np.full(shape, np.nan) for name in names
        )
        if kind == "vector":
            values, se = (
                in_search_units(self._space, x, each, self._root) for each in (values, se)
            )
        constraints = columns.get("constraints", np.empty((len(x), 0)))
        values = self._sign * values
        return Rows(serial[wanted], points, asked, values, se, columns["group"], constraints)

    @property
    def outputs(self) -> int:
        """The residuals of one evaluation; zero until one has had any."""
        return self._buffers["residuals"].shape[1] if "residuals" in self._buffers else 0

    def residuals(self, serial: Ints) -> tuple[Floats, Floats]:
        """Those of some rows, (m, q), and the root mean square of each row's stated errors."""
        places = serial - self.dropped
        if not self.outputs:
            return np.empty((len(places), 0)), np.full(len(places), np.nan)
        se = np.full(len(places), np.nan)
        if "residuals_se" in self._buffers:
            se = np.hypot.reduce(self._buffers["residuals_se"][places], 1) / np.sqrt(self.outputs)
        return self._buffers["residuals"][places], se

    def trim(self, spare: int = 0) -> None:
        """Drop the oldest rows of a log that is over its capacity, but not the last `spare`."""
        if self.total - self.dropped <= self.capacity:
            return
        share = max(self.capacity // _SHARES, 1)
        first = min(-((self.capacity - self.total) // share) * share, self.total - spare)
        if first > self.dropped:
            self._resize(max(self.total - first, self.capacity) + share, first)
            self.dropped = first

    def fork(self) -> "Log":
        """A cheap copy to append to. It is good only until this log is next appended to."""
        fork = copy.copy(self)
        fork._buffers, fork.withheld = dict(self._buffers), list(self.withheld)
        return fork

    def _resize(self, room: int, since: int = 0) -> None:
        """Into new buffers, so that views stay valid. Room that is never written costs nothing."""
        self._buffers = {name: _with_room(each, room) for name, each in self.columns(since).items()}

    def _enter(self, x: Floats, foreign: bool) -> Floats:
        space = self._space
        unchanged = not foreign and space.free.all() and not space.log.any()
        return x if unchanged else np.ascontiguousarray(space.enter(x))


def within(space: Space, x: Floats) -> Bools:
    """Which of the user's points, shaped (m, n), the run itself could have asked for."""
    x, lower, upper = space.wrap(x), space.lower, space.upper
    span = np.where(space.free, upper - lower, np.inf)
    below, above = (_SLACK * np.minimum(np.abs(limit), span) for limit in (lower, upper))
    inside = ((x >= lower - below) & (x <= upper + above)).all(axis=1)
    whole = x[:, space.integer]
    return np.asarray(inside & (np.abs(whole - np.rint(whole)) <= _SLACK).all(axis=1))


def in_search_units(space: Space, x: Floats, vectors: Floats, root: bool) -> Floats:
    """The free variables' part of a root's outputs at x, or of gradients, by the chain rule."""
    vectors = vectors[:, space.free]
    if root or not space.log.any():
        return vectors
    with np.errstate(over="ignore"):
        vectors = vectors * space.stretch(x)
    return np.where(np.isinf(vectors).any(axis=1, keepdims=True), np.nan, vectors)


def _with_room(column: NDArray[Any], rows: int) -> NDArray[Any]:
    buffer = np.empty((rows, *column.shape[1:]), column.dtype)
    buffer[: len(column)] = column
    return buffer
