"""From a point as numbers, like ``result.x``, to the form that the user's function gets."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sskw_opt._core.arrays import Floats
from sskw_opt._core.categories import Unsaved, storable
from sskw_opt._core.space import Space
from sskw_opt._core.tables import locate


def to_params(space: Space, x: Floats) -> Any:
    """One point, shaped (n,), as an array, or a list or dict of floats, ints and categories.

    An inactive variable is left out of a dict, and is None in a list.
    """
    if space.form == "array":
        return x
    values = x.tolist()
    for index in np.flatnonzero(space.integer).tolist():
        values[index] = round(values[index])
    for index, categories in space.categories.items():
        values[index] = categories[values[index]]
    params = in_form(space, values)
    for index in np.flatnonzero(space.inactive(x)).tolist() if space.conditions else ():
        if space.form == "dict":
            del params[space.labels[index]]
        else:
            params[index] = None
    return params


def in_form(space: Space, values: list[Any]) -> Any:
    """One entry a variable, as a dict if the space is one."""
    return dict(zip(space.labels, values, strict=True)) if space.form == "dict" else values


def to_columns(space: Space, points: Floats) -> dict[str, NDArray[Any]]:
    """Points shaped (m, n) as a column for each label: of floats, of ints, or of categories.

    Plain bounds give floats only, and so does an integer variable that holds other numbers. Where
    a variable is inactive, it is NaN or None.
    """
    columns: list[NDArray[Any]] = list(np.where(space.inactive(points), np.nan, points).T.copy())
    for index in np.flatnonzero(space.integer).tolist() if space.form != "array" else ():
        column = columns[index]
        if index in space.categories:
            columns[index] = categories_at(space.categories[index], column)
        elif ((np.abs(column) < 2.0**63) & (column == np.rint(column))).all():
            columns[index] = column.astype(np.int64)
    return dict(zip(space.labels, columns, strict=True))


def categories_at(categories: Sequence[Any], positions: Floats) -> NDArray[Any]:
    """An array of objects, with None for a number that is no position."""
    known = are_positions(categories, positions)
    indices = np.where(known, positions, -1).astype(np.int64).tolist()
    return np.fromiter((categories[i] if i >= 0 else None for i in indices), "O", len(indices))


def are_positions(categories: Sequence[Any], numbers: Floats) -> NDArray[np.bool_]:
    return (numbers >= 0) & (numbers < len(categories)) & (numbers == np.rint(numbers))


def in_order(
    space: Space, by_name: Any, name: str, *, inactive: Any = 0.0, others: bool = False
) -> list[Any]:
    """The values of a dict or a Series, in the order of the variables.

    `inactive` stands in for a conditional variable that it lacks. It may have `others` as well.
    """
    labels = space.labels
    if isinstance(by_name, Mapping) and by_name.keys() == set(labels):
        return [by_name[label] for label in labels]
    keys = list(by_name.keys())
    found = locate(keys, labels, name)
    lacking = [
        key for i, key in enumerate(labels) if key not in found and i not in space.conditions
    ]
    if lacking or (len(found) < len(keys) and not others):
        used = set(found.values())
        faults = {
            "lacks": lacking,
            "has in excess": [k for i, k in enumerate(keys) if i not in used],
        }
        listed = " and ".join(f"{fault} {each}" for fault, each in faults.items() if each)
        raise ValueError(
            f"{name} must have the keys {reprlib.repr(list(labels))}, but {listed}; give one "
            "entry for each variable."
        )
    return [by_name[keys[found[label]]] if label in found else inactive for label in labels]


def is_labelled(space: Space, given: Any) -> bool:
    """Whether this is a pandas Series or DataFrame with an entry for each variable."""
    if not (hasattr(given, "to_dict") and hasattr(given, "keys")):
        return False
    return has_variables(space, list(given.keys()))


def has_variables(space: Space, keys: Sequence[Any]) -> bool:
    """Whether these keys name all the variables, but perhaps for conditional ones."""
    found = locate(keys, space.labels, None)
    return all(key in found or i in space.conditions for i, key in enumerate(space.labels))


def as_stored(space: Space) -> Space:
    """The space for a file, which holds no code: `Unsaved` replaces the objects in it."""
    stored = {index: storable(each) for index, each in space.categories.items()}
    return replace(space, categories=stored)


def lacks_categories(space: Space) -> list[str]:
    """The variables of a stored space whose categories the user has to supply again."""
    return [
        space.labels[index]
        for index, categories in space.categories.items()
        if not isinstance(categories, range)
        and any(isinstance(category, Unsaved) for category in categories)
    ]
