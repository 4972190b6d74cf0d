"""A method's state as plain data, and back.

Reading never looks a class up by a name in the file: it takes classes from the annotations of the
one it is asked for, so a file cannot make code run.
"""

import dataclasses
import hashlib
import typing
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cache
from importlib.resources import files
from typing import Any

from sskw_opt._core.status import Status

_CLASS = "@"
_SHAPES_THE_DEFAULT = ("_core", "_statistics", "_default")


@cache
def default_tag() -> str:
    """A digest of the default method's code, so that any change in it makes snapshots stale."""
    digest = hashlib.sha256()
    for folder in _SHAPES_THE_DEFAULT:
        for source in _sources(files("sskw_opt") / folder):
            digest.update(source.replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def flatten(value: Any, named: bool) -> Any:
    """Records as dicts of their fields; if `named`, with the names of their classes."""
    if isinstance(value, Enum):
        return {_CLASS: _name(type(value)), "name": value.name} if named else value.value
    if dataclasses.is_dataclass(value):
        fields = {f.name: flatten(getattr(value, f.name), named) for f in dataclasses.fields(value)}
        return {_CLASS: _name(type(value)), **fields} if named else fields
    if isinstance(value, list | tuple):
        items = [flatten(item, named) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, Mapping):
        return {key: flatten(item, named) for key, item in value.items()}
    return value


def rebuild(plain: Any, annotation: Any) -> Any:
    """The inverse of `flatten` with names. Every record must have exactly today's fields."""
    if isinstance(plain, list | tuple):
        return type(plain)(rebuild(item, annotation) for item in plain)
    if not isinstance(plain, dict):
        return plain
    if _CLASS not in plain:
        return {key: rebuild(item, annotation) for key, item in plain.items()}
    kind: Any = {_name(each): each for each in (Status, *_classes(annotation))}[plain[_CLASS]]
    if issubclass(kind, Enum):
        return kind[plain["name"]]
    annotations = _annotations(kind)
    if plain.keys() - {_CLASS} != annotations.keys():
        raise ValueError(f"{kind.__name__} has other fields")
    record: Any = object.__new__(kind)
    for name, hint in annotations.items():
        object.__setattr__(record, name, rebuild(plain[name], hint))
    return record


def fill(kind: Any, plain: dict[str, Any], fresh: Any) -> Any:
    """The inverse of `flatten` without names. A missing field is as in `fresh`, or the default."""
    kind = kind if fresh is None else type(fresh)
    annotations = _annotations(kind)
    if unknown := plain.keys() - annotations.keys():
        raise ValueError(f"a later release has added {sorted(unknown)} to the method's state")
    fields = {} if fresh is None else {name: getattr(fresh, name) for name in annotations}
    for name, value in plain.items():
        part = next(_classes(annotations[name]), None)
        if part is not None and value is not None:
            value = part(value) if issubclass(part, Enum) else fill(part, value, fields.get(name))
        fields[name] = value
    return kind(**fields)


def _name(kind: type) -> str:
    """With its folder, since two models may each have a record of one name."""
    return f"{kind.__module__.split('.')[-2:][0]}.{kind.__name__}"


@cache
def _annotations(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def _classes(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type) and (
        dataclasses.is_dataclass(annotation) or issubclass(annotation, Enum)
    ):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _classes(part)


def _sources(folder: Any) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda each: each.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
