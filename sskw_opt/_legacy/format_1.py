"""Checkpoint format 1: the container of format 2, with another header.

The header has `settings`, `limits`, `ledger`, `state` and `rng`. Each is a tree of objects, written
with their fields, in which whatever JSON lacks is tagged as `_decode` shows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sskw_opt._core.status import Status
from sskw_opt._legacy.layers import Layers, layers_of
from sskw_opt._legacy.modules import Stage
from sskw_opt._legacy.record import Record

_PARTS = ("settings", "limits", "ledger", "state", "rng")
_ENUMS: dict[str, Any] = {"Status": Status, "Stage": Stage}


def layers_of_format_1(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Layers:
    """The caller reports any exception as damage."""
    return layers_of(*(_decode(header[part], arrays) for part in _PARTS))


def _decode(tree: Any, arrays: Mapping[str, Any]) -> Any:
    match tree:
        case list():
            return [_decode(item, arrays) for item in tree]
        case {"tuple": items}:
            return tuple(_decode(items, arrays))
        case {"dict": pairs}:
            return dict(_decode(pairs, arrays))
        case {"array": name}:
            return arrays[name]
        case {"float": text}:
            return float(text)
        case {"scalar": dtype, "value": value} if np.dtype(dtype).kind in "biuf":
            return np.dtype(dtype).type(_decode(value, arrays))
        case {"enum": kind, "name": name}:
            return _ENUMS[kind][name]
        case {"class": _, "fields": fields}:
            return Record(**{name: _decode(item, arrays) for name, item in fields.items()})
        case dict():
            raise ValueError(f"unknown entry with keys {sorted(tree)}")
    return tree
