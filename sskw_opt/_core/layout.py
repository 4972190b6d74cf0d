"""Which entries of the user's points belong to which variable."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.caution import warn
from sskw_opt._core.cells import folded, plain
from sskw_opt._core.params import has_variables, in_order, is_labelled
from sskw_opt._core.space import Space
from sskw_opt._core.tables import Table, cells_of, counts_rows, locate


@dataclass(frozen=True)
class Layout:
    """A column of cells for each variable. It is an array of floats only if the user's was."""

    columns: list[Any]
    by_name: bool
    """Whether the cells came under names, as from a file, and so may be numbers as text."""
    from_table: bool = False


def lay_out(space: Space, points: Any, name: str, others: bool = True) -> Layout:
    """From a table, a dict of columns, or a sequence of points. Dicts may have `others` as keys."""
    table = points if isinstance(points, Table) else Table.of(points)
    if table is not None:
        return Layout(_of_table(space, table, name), by_name=True, from_table=True)
    if isinstance(points, Mapping):
        columns = in_order(space, points, name, inactive=None, others=others)
        given = [column for column in columns if column is not None]
        if all(map(_is_sequence, given)) and len(set(map(len, given))) == 1:
            blank = [None] * len(given[0])
            columns = [blank if each is None else each for each in columns]
            return Layout([c if is_floats(c) else cells_of(c) for c in columns], by_name=True)
    elif is_floats(points) and points.shape[1:] == (space.size,):
        return Layout(list(points.T), by_name=False)
    elif (layout := _of_rows(space, points, name, others)) is not None:
        return layout
    shape = getattr(points, "shape", None)
    found = f"has shape {shape}" if shape else f"holds {reprlib.repr(points)}"
    raise ValueError(
        f"Each point of {name} must have a value for each of the {space.size} variables, "
        f"{reprlib.repr(list(space.labels))}, but {name} {found}; give one point a row."
    )


def is_point(space: Space, given: Any) -> bool:
    """Whether this is one point, rather than several of them or a column for each variable."""
    if hasattr(given, "columns") or getattr(getattr(given, "dtype", None), "names", None):
        return False
    if (named := _by_name(space, given)) is not None:
        keys = list(named.keys())
        found = locate(keys, space.labels, None)
        entries: Any = [named[keys[found[key]]] if key in found else () for key in space.labels]
    else:
        entries = given if _is_sequence(given) and len(given) == space.size else ()
    return any(_is_value(space, index, entry) for index, entry in enumerate(entries))


def is_floats(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim > 0


def _of_table(space: Space, table: Table, name: str) -> list[Any]:
    table.check_alignment(name)
    found = locate(table.headers, space.labels, name)
    if has_variables(space, table.headers) or not table.headers:
        blank = [None] * len(table)
        return [cells_of(table.columns[found[k]]) if k in found else blank for k in space.labels]
    places = table.own_columns()
    if space.names is not None or len(places) != space.size:
        wanted = reprlib.repr(list(space.labels))
        table.refuse(name, wanted, space.labels, "rename them, or pass an array")
    headers = [table.headers[place] for place in places]
    misplaced = any(
        re.fullmatch(r"x\d+", folded(str(header))) and folded(header) != label
        for header, label in zip(headers, space.labels, strict=True)
    )
    if misplaced or (isinstance(headers[0], str) and counts_rows(table.columns[places[0]])):
        warn(
            f"The columns {reprlib.repr(headers)} of {name} are taken in their order, as the "
            f"variables {reprlib.repr(list(space.labels))}; give them those names if that is meant."
        )
    return [cells_of(table.columns[place]) for place in places]


def _of_rows(space: Space, points: Any, name: str, others: bool) -> Layout | None:
    if not isinstance(points, Iterable) or getattr(points, "ndim", 1) == 0:
        points = [points] if space.size == 1 else None
    if points is None:
        return None
    rows: list[Any] = []
    by_name = False
    for point in points:
        if space.size == 1 and _is_value(space, 0, point):
            rows.append([point])
        elif (named := _by_name(space, point)) is not None:
            extra = others or not isinstance(point, Mapping)
            rows.append(in_order(space, named, name, inactive=None, others=extra))
            by_name = True
        else:
            rows.append(_unnamed(space, point, name))
    if not all(_is_sequence(row) and len(row) == space.size for row in rows):
        return None
    if rows and all(is_floats(row) and row.ndim == 1 for row in rows):
        return Layout(list(np.array(rows).T), by_name=False)
    return Layout([[row[index] for row in rows] for index in range(space.size)], by_name)


def _by_name(space: Space, point: Any) -> Any:
    """A dict, or a Series or a named tuple that has the variables' names; else None."""
    if isinstance(point, Mapping) or is_labelled(space, point):
        return point
    named = isinstance(point, tuple) and has_variables(space, getattr(point, "_fields", ()))
    return point._asdict() if named else None


def _unnamed(space: Space, point: Any, name: str) -> Any:
    if not (hasattr(point, "to_dict") and hasattr(point, "keys")):
        return point
    keys = list(point.keys())
    if space.names and len(keys) == space.size and any(isinstance(key, str) for key in keys):
        warn(
            f"The entries {reprlib.repr(keys)} of {name} are taken in their order, as the "
            f"variables {reprlib.repr(list(space.labels))}; give them those names if that is meant."
        )
    return list(point)


def _is_value(space: Space, index: int, given: Any) -> bool:
    """Whether this is one value of a variable. A category may itself be a tuple or a dict."""
    if np.isscalar(plain(given)) or not hasattr(given, "__len__"):
        return True
    return index in space.lookups and space.lookups[index].position(given) is not None


def _is_sequence(value: Any) -> bool:
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return sized and not isinstance(value, str | bytes | Mapping)
