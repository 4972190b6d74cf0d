"""Plain data as JSON and named arrays, exactly and without pickle.

Plain data are None, booleans, numbers, strings, ranges and arrays, and lists, tuples and dicts of
these. What JSON lacks is written as an object with one key that begins with a dollar sign.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sskw_opt._core.categories import Unsaved


class Encoder:
    """Turns plain data into JSON trees, setting their arrays aside."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self._names: dict[int, str] = {}

    def encode(self, value: Any, place: str) -> Any:
        """`place` is the path of keys that leads to the value, and names it if it is an array."""
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return {"$array": self._set_aside(value, place)}
        if isinstance(value, np.number | np.bool_):
            return {"$scalar": [value.dtype.name, self.encode(value.item(), place)]}
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self.encode(item, place) for item in value]
        if isinstance(value, tuple):
            return {"$tuple": self.encode(list(value), place)}
        if isinstance(value, range):
            return {"$range": [value.start, value.stop, value.step]}
        if isinstance(value, Unsaved):
            return {"$object": value.text}
        if not isinstance(value, Mapping):
            raise TypeError(f"A checkpoint cannot hold a value of type {type(value).__name__}.")
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: self.encode(item, f"{place}.{key}") for key, item in value.items()}
        return {"$dict": [self.encode(list(pair), place) for pair in value.items()]}

    def _set_aside(self, array: Any, place: str) -> str:
        """Fields that share an array go on sharing it, as an update in place must reach both."""
        if id(array) not in self._names:
            name = re.sub(r"[^\w.]", "_", place, flags=re.ASCII)
            name = f"{name}-{len(self.arrays)}" if name in self.arrays else name
            self._names[id(array)], self.arrays[name] = name, array
        return self._names[id(array)]


def decode(tree: Any, arrays: Mapping[str, Any]) -> Any:
    match tree:
        case list():
            return [decode(item, arrays) for item in tree]
        case {"$array": name}:
            return arrays[name]
        case {"$scalar": [dtype, value]} if np.dtype(dtype).kind in "biuf":
            return np.dtype(dtype).type(decode(value, arrays))
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(decode(items, arrays))
        case {"$range": [start, stop, step]}:
            return range(start, stop, step)
        case {"$object": text}:
            return Unsaved(text)
        case {"$dict": pairs}:
            return dict(decode(pairs, arrays))
        case dict():
            return {key: decode(item, arrays) for key, item in tree.items()}
    return tree
