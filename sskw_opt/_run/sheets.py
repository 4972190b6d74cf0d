"""What a table holds beside its points: values, errors, seeds, constraints and gradients."""

import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.caution import warn
from sskw_opt._core.cells import folded, number_in
from sskw_opt._core.points import Points
from sskw_opt._core.space import Space
from sskw_opt._core.tables import Table, cells_of, in_row, locate, numbers_of
from sskw_opt._run.evaluations import MEASURED, column_name
from sskw_opt._run.seeds import parse_seeds

_NUMBERED = re.compile(rf"({'|'.join(MEASURED)})\d+")
_NAMED = re.compile(r"\s*constraints_(.*\S)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """A table of earlier data, read."""

    points: Points
    measured: dict[str, Any]
    """Arguments for `Evaluations`, with an entry for each row."""
    rows: Bools
    """Those that are more than filler."""

    @classmethod
    def read(cls, space: Space, table: Table) -> "Sheet":
        variables = locate(table.headers, space.labels, None)
        others = table.without(list(variables.values()))
        places = {name: _places(others, name, space) for name in MEASURED}
        beyond = space.names is None and locate(table.headers, [f"x{space.size}"], None)
        if not places["fun"] or beyond:
            wanted = f"{reprlib.repr(list(space.labels))} and 'fun'"
            remedy = "rename them, or pass (points, values)"
            table.refuse("data", wanted, [*space.labels, "fun"], remedy)
        used = {place for each in places.values() for place in each.values()}
        _warn_of_gaps([h for place, h in enumerate(others.headers) if place not in used])
        taken = {others.headers[place] for place in used}
        if space.names is None and len(variables) < space.size:
            taken.update(filter(_is_measured, table.headers))
        own = table.without([place for place, each in enumerate(table.headers) if each in taken])
        table.check_alignment("data")
        points = Points.read(space, replace(own, index=[]), "data").decided()
        rows = ~is_filler(points, [cells_of(others.columns[p]) for p in places["fun"].values()])
        whole = ~points.unread
        measured = {name: _read(others, name, each, whole) for name, each in places.items() if each}
        return cls(points, measured, rows)


def is_filler(points: Points, values: Sequence[list[Any]]) -> Bools:
    """The rows with neither a point nor a value, such as empty ones and a repeated header."""
    filler = points.filler
    for row in np.flatnonzero(filler).tolist():
        numbers = (number_in(column[row]) for column in values)
        filler[row] = all(number is None or np.isnan(number) for number in numbers)
    return filler


def measurements(column: Any, name: str, rows: Bools | None = None) -> Floats:
    """A column's numbers. Other text, in one of the wanted rows, is an error."""
    numbers, unread = numbers_of(column, name)
    for row in unread:
        if rows is None or rows[row]:
            raise ValueError(
                f"{name} must hold numbers, but holds {reprlib.repr(cells_of(column)[row])}"
                f"{in_row(row)}; correct it, or leave it blank for an evaluation that failed."
            )
    return numbers


def _places(table: Table, name: str, space: Space) -> dict[int | str | None, int]:
    """The one column of that name, under None; or else its parts, by number or by name."""
    whole = column_name(name, space.labels)
    if found := locate(table.headers, [whole], "data"):
        return {None: found[whole]}
    labels = [column_name(f"{name}{i}", space.labels) for i in range(len(table.headers))]
    found = locate(table.headers, labels, "data")
    parts = takewhile(found.__contains__, labels)
    places: dict[int | str | None, int] = dict(zip(count(), map(found.__getitem__, parts)))
    if name == "constraints" and not places:
        for place, header in enumerate(table.headers):
            if isinstance(header, str) and (named := _NAMED.fullmatch(header)):
                taken = f"constraints_{named[1].removesuffix('_')}" in space.labels
                places[named[1].removesuffix("_") if taken else named[1]] = place
    return places


def _read(table: Table, name: str, places: dict[int | str | None, int], rows: Bools) -> Any:
    """None for an optional column that is plainly about something else, such as a plant's seed.

    Words count as blank outside these `rows`: in a row of units, say.
    """
    columns: dict[Any, Any] = {}
    for part, place in places.items():
        header = table.headers[place]
        blamed = f"In data, the column {header!r}"
        pairs = zip(cells_of(table.columns[place]), rows, strict=True)
        cells = [c if wanted or number_in(c) is not None else None for c, wanted in pairs]
        try:
            if name == "seed":
                columns[part] = parse_seeds(cells, len(cells), blamed)
            else:
                columns[part] = measurements(cells, blamed)
        except ValueError as error:
            if name == "fun" or header.rstrip("_") in (name, f"{name}{part}"):
                raise
            warn(f"{error} The column is ignored.")
    if None in columns or not columns:
        return columns.get(None)
    return columns if isinstance(next(iter(columns)), str) else np.column_stack([*columns.values()])


def _is_measured(header: Any) -> bool:
    text = folded(str(header))
    return text.rstrip("0123456789") in MEASURED or bool(_NAMED.fullmatch(text))


def _warn_of_gaps(headers: list[Any]) -> None:
    for header in headers:
        if numbered := _NUMBERED.fullmatch(folded(str(header))):
            name = numbered[1]
            warn(
                f"The column {header!r} of data is not read, since such columns are either "
                f"{name!r} alone or '{name}0', '{name}1', ... without a gap; rename it."
            )
            return
