"""The one reader of the user's points, for x0, earlier data, `tell` and whatever else takes any.

`layout.py` finds each variable's cells, and here they become numbers, like those of ``result.x``.
"""

import reprlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.categories import are_numbers
from sskw_opt._core.caution import warn
from sskw_opt._core.cells import folded, is_blank, plain
from sskw_opt._core.layout import Layout, is_floats, is_point, lay_out
from sskw_opt._core.log import within
from sskw_opt._core.params import are_positions
from sskw_opt._core.space import Space
from sskw_opt._core.tables import Table, cells_of, in_row, locate, numbers_of


@dataclass(frozen=True)
class Points:
    """What was read from the argument `name`."""

    space: Space
    name: str
    layout: Layout
    x: Floats
    """Shape (m, n), with NaN for a cell that could not be read. Points may be out of bounds."""
    as_levels: Floats | None = None
    """The other reading of an array whose positions could also be the levels themselves."""

    @classmethod
    def read(cls, space: Space, given: Any, name: str, others: bool = True) -> "Points":
        """From a table, a dict of columns, an array, or a sequence of lists or of dicts."""
        layout = lay_out(space, given, name, others)
        columns = [_column(space, index, layout, name) for index in range(space.size)]
        x = np.column_stack(columns)
        as_levels = _as_levels(space, layout, x)
        return cls(space, name, layout, _filled(space, x), as_levels)

    @classmethod
    def of_numbers(cls, space: Space, x: Floats, name: str) -> "Points":
        """From an array (m, n) in which a category is known to be its position."""
        return cls(space, name, Layout(list(x.T), by_name=False), _filled(space, x))

    @cached_property
    def unread(self) -> Bools:
        return np.asarray(~np.isfinite(self.x).all(axis=1))

    @cached_property
    def outside(self) -> Bools:
        """The rows that were read, and are no points of the space."""
        unread = self.unread
        return ~unread & ~within(self.space, np.where(unread[:, None], np.nan, self.x))

    @property
    def filler(self) -> Bools:
        """The rows that are no points: empty, or the header once more."""
        filler = self.unread.copy()
        for row in np.flatnonzero(filler).tolist():
            cells = [column[row] for column in self.layout.columns]
            repeated = len(
                locate([c for c in cells if isinstance(c, str)], self.space.labels, None)
            )
            filler[row] = all(map(is_blank, cells)) or repeated == self.space.size
        return filler

    def decided(self, as_levels: bool | None = None) -> "Points":
        """With one reading. If none is chosen it is that as positions, with a warning."""
        if self.as_levels is None:
            return self
        if as_levels is None:
            row, index = np.argwhere(np.nan_to_num(self.as_levels - self.x))[0].tolist()
            number = self.x[row, index]
            warn(
                f"{self.name} is an array of floats, so its {number:g} for "
                f"{self.space.labels[index]!r} is read as a position, which stands for the level "
                f"{self.space.categories[index][int(number)]!r}. If it is the level {number:g}, or "
                "to be clear, pass lists, dicts or a DataFrame, as in result.params."
            )
        return replace(self, x=self.as_levels if as_levels else self.x, as_levels=None)

    def refuse_unread(self, rows: Bools | bool = True) -> None:
        """Raise an error for the first of these rows that could not be read."""
        if (unread := self.unread & rows).any():
            raise ValueError(f"{self._cause(int(np.argmax(unread)))}.")

    def refuse_unusable(self) -> None:
        """Raise an error for the first row that could not be read, or lies outside the space."""
        if (unusable := self.unread | self.outside).any():
            raise ValueError(f"{self._cause(int(np.argmax(unusable)))}.")

    def announce_unusable(self, rows: Bools, fate: str) -> None:
        """Give one warning for those of these rows that no model can use."""
        if (unusable := rows & (self.unread | self.outside)).any():
            warn(
                f"{unusable.sum()} of the {rows.sum()} rows of {self.name} cannot be used; {fate}. "
                f"The first cause: {self._cause(int(np.argmax(unusable)))}."
            )

    def _cause(self, row: int) -> str:
        space = self.space
        x = self.x[row]
        where = in_row(row) if len(self.x) > 1 else ""
        unread = ~np.isfinite(x)
        index = int(np.argmax(unread)) if unread.any() else _first_outside(space, x)
        label = space.labels[index]
        cell = plain(self.layout.columns[index][row])
        blamed = f"{self.name} for {label!r} must"
        found = f"but is {'blank' if is_blank(cell) else reprlib.repr(cell)}{where}"
        if index in space.categories:
            choices = reprlib.repr(space.categories[index])
            return f"{blamed} be one of {choices}, {found}; {_remedy(space, index, cell)}"
        if not unread.any():
            kind = "a whole number" if space.integer[index] else "a number"
            limits = f"from {space.lower[index]:g} to {space.upper[index]:g}"
            return f"{blamed} be {kind} {limits}, {found}; correct it, or widen the bounds"
        if isinstance(cell, str) and folded(cell):
            return f"{blamed} be a real number, {found}; correct it"
        return (
            f"{self.name} must be finite, but {label!r} is {found.removeprefix('but is ')}; give "
            "every point in full, and a value of NaN for an evaluation that failed"
        )


def read_points(space: Space, given: Any, name: str) -> Floats:
    """One point or several as numbers, shaped (m, n); an error if any cannot be read."""
    points = Points.read(space, [given] if is_point(space, given) else given, name)
    points.refuse_unread()
    return points.decided().x


def read_point(space: Space, given: Any, name: str) -> Floats:
    """Exactly one point, shaped (n,). A dict must have no other keys."""
    table = Table.of(given)
    alone = [given] if np.isscalar(plain(given)) else given
    points = Points.read(space, [alone] if table is None else table, name, others=False)
    if len(points.x) != 1:
        raise ValueError(f"{name} must be one point, but has {len(points.x)} rows; choose one.")
    points.refuse_unread()
    return np.asarray(points.decided().x[0])


def _column(space: Space, index: int, layout: Layout, name: str) -> Floats:
    cells = layout.columns[index]
    blamed = f"{name} for {space.labels[index]!r}"
    if index in space.categories:
        if (
            is_floats(cells)
            and are_positions(space.categories[index], cells[~np.isnan(cells)]).all()
        ):
            return np.array(cells, float)
        return _positions(space, index, cells_of(cells), blamed, layout.from_table)
    numbers, unread = numbers_of(cells, blamed)
    if not (layout.by_name or is_floats(cells)):
        for row in (*unread, *(i for i, cell in enumerate(cells) if isinstance(cell, str))):
            raise ValueError(f"{blamed} must be a real number, but is {reprlib.repr(cells[row])}.")
    return numbers


def _positions(space: Space, index: int, cells: list[Any], blamed: str, parsed: bool) -> Floats:
    """A cell that may be either of two categories gets neither, unless it is spelled as one."""
    lookup = space.lookups[index]
    categories = space.categories[index]
    positions = np.full(len(cells), np.nan)
    doubt = ""
    for row, cell in enumerate(cells):
        found = lookup.readings(cell)
        exact = None if parsed and is_blank(cell) else lookup.position(cell)
        if exact is None and len(found) != 1:
            continue
        positions[row] = chosen = found[0] if exact is None else exact
        if parsed and is_blank(cell) and not isinstance(cell, str):
            rivals = lookup.read_as_blank
            keyword = "keep_default_na=False"
        else:
            rivals = [categories[other] for other in found[1:]]
            keyword = "dtype=str"
        if rivals and parsed and not doubt:
            doubt = (
                f"{blamed} is read as {categories[chosen]!r}{in_row(row)}, but may have been "
                f"{rivals[0]!r} in the file; pass read_csv {keyword}."
            )
    if doubt:
        warn(doubt)
    if np.isnan(positions).any() and are_numbers(categories):
        numbers_of(cells, blamed)  # which refuses decimal commas
    return positions


def _first_outside(space: Space, x: Floats) -> int:
    """The first variable that keeps a point out of the space."""
    outside = (not within(space.only(j), x[None, j : j + 1])[0] for j in range(space.size))
    return next((index for index, is_out in enumerate(outside) if is_out), 0)


def _remedy(space: Space, index: int, cell: Any) -> str:
    lookup = space.lookups[index]
    if is_blank(cell) and lookup.read_as_blank:
        return (
            f"pandas reads {lookup.read_as_blank[0]!r} as blank, so pass read_csv "
            "keep_default_na=False, na_values=['']"
        )
    if len(found := lookup.readings(cell)) > 1:
        return (
            f"it may be any of {[space.categories[index][i] for i in found]}, so spell it exactly"
        )
    return "correct it, or add it to the categories"


def _as_levels(space: Space, layout: Layout, x: Floats) -> Floats | None:
    """None unless every categorical column can be read as levels, and that makes a difference."""
    other = x.copy()
    for index, lookup in space.lookups.items():
        if is_floats(cells := layout.columns[index]):
            if not are_numbers(space.categories[index]):
                return None
            found = (lookup.readings(cell) for cell in cells.tolist())
            other[:, index] = [each[0] if each else np.nan for each in found]
    if (np.isnan(other) != np.isnan(x)).any() or np.array_equal(other, x, equal_nan=True):
        return None
    return _filled(space, other)


def _filled(space: Space, x: Floats) -> Floats:
    """An inactive variable may be blank, or hold a mark such as "-" or 0."""
    if not space.conditions:
        return x
    usable = (x >= space.lower) & (x <= space.upper) & ~(space.integer & (x != np.rint(x)))
    return np.where(usable, x, space.parked(x))
