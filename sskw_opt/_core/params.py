"""Between a point as numbers, like ``result.x``, and as the user's function gets it."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import Unsaved, is_missing, position, storable
from sskw_opt._core.space import Space


def to_params(space: Space, x: Floats) -> Any:
    """One point, shaped (n,), as an array, or a list or dict of floats, ints and categories."""
    if space.form == "array":
        return x
    values = x.tolist()
    for index in np.flatnonzero(space.integer).tolist():
        values[index] = round(values[index])
    for index, categories in space.categories.items():
        values[index] = categories[values[index]]
    return in_form(space, values)


def in_form(space: Space, values: list[Any]) -> Any:
    """One entry a variable, as a dict if the space is one."""
    return dict(zip(space.labels, values, strict=True)) if space.form == "dict" else values


def to_columns(space: Space, points: Floats) -> dict[str, NDArray[Any]]:
    """Points shaped (m, n) as a column for each label: of floats, of ints, or of categories.

    Plain bounds give floats only, and so does an integer variable that holds other numbers.
    """
    columns: list[NDArray[Any]] = list(points.T.copy())
    for index in np.flatnonzero(space.integer).tolist() if space.form != "array" else ():
        column = columns[index]
        if index in space.categories:
            choices = np.fromiter((*space.categories[index], None), "O")
            columns[index] = choices[np.nan_to_num(column, nan=-1).astype(int)]
        elif ((np.abs(column) < 2.0**63) & (column == np.rint(column))).all():
            columns[index] = column.astype(np.int64)
    return dict(zip(space.labels, columns, strict=True))


def from_params(space: Space, points: Any, name: str, *, strict: bool = True) -> Floats:
    """The user's points as numbers, shaped (m, n). They may lie outside the bounds.

    `points` is a sequence of lists or of dicts, a dict of columns, or a DataFrame, whose further
    columns are ignored. In an array of floats, such as ``result.x``, a category is its position,
    unless the numbers make sense only as the categories themselves. A value that is missing, or no
    category, is an error; or NaN, if not `strict`. `name` is the argument to blame.
    """
    columns = _columns(space, points, name)
    return np.column_stack(
        [
            _positions(space, index, column, name, strict)
            if index in space.categories
            else _numbers(column, f"{name} for {space.labels[index]!r}", strict)
            for index, column in enumerate(columns)
        ]
    )


def in_order(space: Space, by_name: Mapping[Any, Any], name: str) -> list[Any]:
    """The values of a dict with an entry for each variable, in the order of the variables."""
    if by_name.keys() != set(space.labels):
        faults = {
            "lacks": [key for key in space.labels if key not in by_name],
            "has in excess": [key for key in by_name if key not in space.labels],
        }
        found = " and ".join(f"{fault} {keys}" for fault, keys in faults.items() if keys)
        raise ValueError(
            f"{name} must have the keys {reprlib.repr(list(space.labels))}, but {found}; give one "
            "entry for each variable."
        )
    return [by_name[label] for label in space.labels]


def is_labelled(space: Space, given: Any) -> bool:
    """Whether this is a Series or a DataFrame with an entry for each variable."""
    return hasattr(given, "to_dict") and set(space.labels) <= set(given.keys())


def is_point(space: Space, given: Any) -> bool:
    """Whether this is one point, rather than several of them or a column for each variable."""
    if hasattr(given, "columns"):
        return False
    if isinstance(given, Mapping) or is_labelled(space, given):
        entries: Any = [given.get(label, ()) for label in space.labels]
    else:
        entries = given if _is_sequence(given) and len(given) == space.size else ()
    return any(is_value(space, index, entry) for index, entry in enumerate(entries))


def is_value(space: Space, index: int, given: Any) -> bool:
    """Whether this is one value of a variable. A category may itself be a tuple or a dict."""
    if np.isscalar(given) or not hasattr(given, "__len__"):
        return True
    return position(space.categories.get(index, ()), given) is not None


def as_stored(space: Space) -> Space:
    """The space for a file, which holds no code: `Unsaved` replaces the objects in it."""
    stored = {index: tuple(map(storable, each)) for index, each in space.categories.items()}
    return replace(space, categories=stored)


def lacks_categories(space: Space) -> list[str]:
    """The variables of a stored space whose categories the user has to supply again."""
    return [
        space.labels[index]
        for index, categories in space.categories.items()
        if any(isinstance(category, Unsaved) for category in categories)
    ]


def _columns(space: Space, points: Any, name: str) -> list[Any]:
    if hasattr(points, "columns"):
        points = {label: list(points[label]) for label in space.labels if label in points.columns}
    if isinstance(points, Mapping):
        columns = in_order(space, points, name)
        if all(map(_is_sequence, columns)) and len(set(map(len, columns))) == 1:
            return columns
    elif isinstance(points, Iterable):
        rows: Any = points if _is_floats(points) else [_row(space, row, name) for row in points]
        if len(rows) and all(map(_is_floats, rows)) and {r.shape for r in rows} == {(space.size,)}:
            return list(np.array(rows).T)
        if all(_is_sequence(row) and len(row) == space.size for row in rows):
            return [[row[index] for row in rows] for index in range(space.size)]
    shape = getattr(points, "shape", None)
    found = f"has shape {shape}" if shape else f"holds {reprlib.repr(points)}"
    raise ValueError(
        f"Each point of {name} must have a value for each of the {space.size} variables, "
        f"{reprlib.repr(list(space.labels))}, but {name} {found}; give one point a row."
    )


def _row(space: Space, row: Any, name: str) -> Any:
    if hasattr(row, "to_dict"):  # a row of a DataFrame
        return [row[label] for label in space.labels] if is_labelled(space, row) else list(row)
    return in_order(space, row, name) if isinstance(row, Mapping) else row


def _is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping)


def _is_floats(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim > 0


def _numbers(column: Any, name: str, strict: bool) -> Floats:
    if not (strict or _is_floats(column)):
        column = [np.nan if is_missing(value) else value for value in column]
    for value in () if _is_floats(column) else column:
        if not isinstance(value, Real | np.bool_):
            raise ValueError(f"{name} must be a real number, but is {reprlib.repr(value)}.")
    return np.array(column, float)


def _positions(space: Space, index: int, column: Any, name: str, strict: bool) -> Floats:
    categories = space.categories[index]
    if _is_floats(column) and np.isin(column[~np.isnan(column)], range(len(categories))).all():
        found = column
    else:
        found = np.array([position(categories, value) for value in column], float)
    if strict and np.isnan(found).any():
        value = list(column)[np.argmax(np.isnan(found))]
        raise ValueError(
            f"{name} for {space.labels[index]!r} must be one of {reprlib.repr(list(categories))}, "
            f"but is {reprlib.repr(value)}."
        )
    return found
