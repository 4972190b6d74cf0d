"""One call of the user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.params import in_form, to_columns, to_params
from sskw_opt._core.space import Space
from sskw_opt._run.residuals import as_residual_columns, as_residuals
from sskw_opt._run.values import Entry, as_both, as_columns, as_value, as_vector, by_position


@dataclass(frozen=True)
class Skipped:
    """What a call gives in place of its values if it raised, and errors are to be skipped."""

    error: str


@dataclass(frozen=True)
class Call:
    """The user's function with its arguments, and the checks on what it returns."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    space: Space
    source: str
    """What to call the returned value in an error message."""
    size: int | None
    """The length of the vector that it returns; None if it returns a value alone."""
    both: bool
    """Whether it returns a value and a gradient together."""
    skip_errors: bool
    residuals: bool = False
    """Whether it returns those of least squares, in any number."""

    def at_point(self, x: Floats, seed: int | None) -> Entry | Skipped:
        argument = x if self.space.form == "array" else to_params(self.space, x)
        try:
            if seed is None:
                value = self.function(argument, *self.args)
            else:
                value = self.function(argument, *self.args, seed=seed)
        except Exception as error:
            if not self.skip_errors:
                raise
            return Skipped(repr(error))
        if self.residuals:
            return as_residuals(value, self.source)
        if self.size is None:
            return float(value) if isinstance(value, float) else as_value(value, self.source)
        return (as_both if self.both else as_vector)(
            self._by_position(value), self.size, self.source
        )

    def at_columns(self, points: Floats, seeds: Ints | None) -> list[Entry] | Skipped:
        """One vectorized call, in scipy's convention: a point is a column."""
        argument = points.T
        if self.space.form != "array":
            argument = in_form(self.space, list(to_columns(self.space, points).values()))
        keywords = {} if seeds is None else {"seed": seeds}
        try:
            values = self.function(argument, *self.args, **keywords)
        except Exception as error:
            if not self.skip_errors:
                raise
            return Skipped(repr(error))
        if self.residuals:
            return as_residual_columns(values, len(points), self.source)
        if self.size is not None:
            values = self._by_position(values)
        return as_columns(values, len(points), self.size, self.both, self.source)

    def _by_position(self, returned: Any) -> Any:
        """Where the variables have names, a gradient or a root's outputs may be a dict."""
        named = self.space.names is not None
        return by_position(self.space, returned, self.source) if named else returned
