"""Dataclasses as JSON and a list of arrays, exactly and without pickle.

Reading never looks a class up by a name in the file: it takes classes from the annotations of the
one it is asked for, so a file cannot make code run.
"""

import dataclasses
import math
import typing
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cache
from typing import Any

import numpy as np


class Encoder:
    """Turns values into JSON trees, setting their arrays aside."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self._names: dict[int, str] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, Enum):
            return {"enum": type(value).__name__, "name": value.name}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return {"array": self._set_aside(value)}
        if isinstance(value, np.generic):
            return {"scalar": value.dtype.name, "value": self.encode(value.item())}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, Mapping):
            return {"dict": [self.encode(list(pair)) for pair in value.items()]}
        if dataclasses.is_dataclass(value):
            fields = {
                f.name: self.encode(getattr(value, f.name)) for f in dataclasses.fields(value)
            }
            return {"class": type(value).__name__, "fields": fields}
        raise TypeError(f"A checkpoint cannot hold a value of type {type(value).__name__}.")

    def _set_aside(self, array: Any) -> str:
        """Fields that share an array go on sharing it, as an update in place must reach both."""
        name = self._names.setdefault(id(array), f"array{len(self.arrays)}")
        self.arrays[name] = array
        return name


def decode(tree: Any, annotation: Any, arrays: Mapping[str, Any]) -> Any:
    """Rebuild a value whose classes all appear in `annotation`, or in their own annotations."""
    match tree:
        case list():
            return [decode(item, annotation, arrays) for item in tree]
        case {"tuple": items}:
            return tuple(decode(items, annotation, arrays))
        case {"dict": pairs}:
            return dict(decode(pairs, annotation, arrays))
        case {"array": name}:
            return arrays[name]
        case {"float": text}:
            return float(text)
        case {"scalar": dtype, "value": value}:
            return np.dtype(dtype).type(decode(value, annotation, arrays))
        case {"enum": kind, "name": name}:
            return _class_named(kind, annotation)[name]
        case {"class": kind, "fields": fields}:
            return _rebuild(_class_named(kind, annotation), fields, arrays)
        case dict():
            raise ValueError(f"unknown entry with keys {sorted(tree)}")
    return tree


def _rebuild(kind: Any, fields: dict[str, Any], arrays: Mapping[str, Any]) -> Any:
    annotations = _annotations(kind)
    if fields.keys() != annotations.keys():
        raise ValueError(f"{kind.__name__} has other fields: {sorted(fields.keys() ^ annotations)}")
    record = object.__new__(kind)
    for name, tree in fields.items():
        object.__setattr__(record, name, decode(tree, annotations[name], arrays))
    return record


@cache
def _annotations(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _class_named(name: str, annotation: Any) -> Any:
    for kind in _classes(annotation):
        if kind.__name__ == name:
            return kind
    raise ValueError(f"{name} is out of place")


def _classes(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type) and (
        dataclasses.is_dataclass(annotation) or issubclass(annotation, Enum)
    ):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _classes(part)
