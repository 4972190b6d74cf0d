"""The snapshots that a run keeps for its history."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Estimate

_DENSITY = 40  # a row for each of this many batches, then one whenever they grow by 1/40
_WIDE_DENSITY = 8
_WIDE = 100  # variables, beyond which rows are large and so kept more rarely


@dataclass
class Journal:
    """Columns of estimates in search coordinates, with room for more rows than `phases` has."""

    phases: list[str] = field(default_factory=list)
    columns: dict[str, Floats] = field(default_factory=dict)
    tuning: dict[str, Floats] = field(default_factory=dict)
    phase: str = ""
    """The phase of the last row."""
    due: int = 0
    """The batch at which a row is next written, whether or not the phase has changed."""

    def write(self, estimate: Estimate, nfev: int, batches: int) -> None:
        row = len(self.phases)
        for name, value in _entries(estimate, nfev).items():
            _put(self.columns, name, row, value)
        for name, value in estimate.tuning.items():
            _put(self.tuning, name, row, value)
        self.phases.append(estimate.phase)
        self.phase = estimate.phase
        density = _DENSITY if len(estimate.x) <= _WIDE else _WIDE_DENSITY
        self.due = batches + 1 + batches // density

    def ending_with(self, estimate: Estimate, nfev: int) -> "Journal":
        """A copy with no spare rows, whose last row is the given one."""
        rows = len(self.phases)
        if rows and self.columns["nfev"][rows - 1] == nfev and self.phase == estimate.phase:
            rows -= 1
        copy = Journal(
            self.phases[:rows],
            {name: _resized(column[:rows], rows + 1) for name, column in self.columns.items()},
            {name: _resized(column[:rows], rows + 1) for name, column in self.tuning.items()},
        )
        copy.write(estimate, nfev, 0)
        return copy


def _entries(estimate: Estimate, nfev: int) -> dict[str, Any]:
    return {
        "nfev": nfev,
        "nit": estimate.nit,
        "x": estimate.x,
        "fun": estimate.fun,
        "fun_se": estimate.fun_se,
    }


def _put(columns: dict[str, Floats], name: str, row: int, value: Any) -> None:
    column = columns.get(name)
    if column is None:
        column = columns[name] = np.full((row + 1, *np.shape(value)), np.nan)
    elif row >= len(column):
        column = columns[name] = _resized(column, 2 * row)
    column[row] = value


def _resized(column: Floats, rows: int) -> Floats:
    resized = np.full((rows, *column.shape[1:]), np.nan)
    resized[: len(column)] = column
    return resized
