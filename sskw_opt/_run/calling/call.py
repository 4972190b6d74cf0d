"""One call of the user's function."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._run.values import as_batch, as_value, as_vector


@dataclass
class Call:
    """The user's function with its arguments, and the checks on what it returns."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    source: str
    """What to call the returned value in an error message."""
    size: int | None
    """The length of the vector that it returns; None if it returns a value."""
    part: int | None
    """Which to take, if it returns a value and a gradient together."""
    skip_errors: bool
    first_error: str = ""

    def at_point(self, x: Floats, seed: int | None) -> Any:
        try:
            if seed is None:
                value = self.function(x, *self.args) if self.args else self.function(x)
            else:
                value = self.function(x, *self.args, seed=seed)
        except Exception as error:
            if not self.skip_errors:
                raise
            return self._failures(error, 1)[0]
        if self.part is not None:
            value = self._pick(value, self.part)
        if self.size is None:
            return float(value) if isinstance(value, float) else as_value(value, self.source)
        return as_vector(value, self.size, self.source)

    def at_columns(self, points: Floats, seeds: Ints | None) -> list[Any]:
        """One vectorized call, in scipy's convention: a point is a column."""
        keywords = {} if seeds is None else {"seed": seeds}
        try:
            values = self.function(points.T, *self.args, **keywords)
        except Exception as error:
            if not self.skip_errors:
                raise
            return self._failures(error, len(points))
        if self.part is not None:
            values = self._pick(values, self.part)
        return as_batch(self._rows(values, len(points)), len(points), self.size, self.source)

    def _rows(self, values: Any, count: int) -> Any:
        wanted = (count,) if self.size is None else (self.size, count)
        shape = np.shape(values)
        if [n for n in shape if n != 1] != [n for n in wanted if n != 1] or values is None:
            raise ValueError(
                f"{self.source} must have shape {wanted} for these {count} points, since with "
                f"vectorized=True each point is a column of x, but has shape {shape}; reduce "
                "over axis 0."
            )
        return np.asanyarray(values).reshape(wanted).T

    def _pick(self, pair: Any, part: int) -> Any:
        if isinstance(pair, tuple | list) and len(pair) == 2:
            return pair[part]
        if isinstance(pair, float) and not np.isfinite(pair):
            return pair
        raise TypeError(
            f"With jac=True, fun must return (value, gradient), but returned {reprlib.repr(pair)}."
        )

    def _failures(self, error: Exception, count: int) -> list[Any]:
        self.first_error = self.first_error or repr(error)
        return [np.nan if self.size is None else np.full(self.size, np.nan)] * count
