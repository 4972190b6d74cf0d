"""The course of a run, as the user sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.categories import text

_COLUMNS = ("nfev", "nit", "phase", "x", "fun", "fun_se")


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """Snapshots of a run, oldest first; ``result.history`` is one.

    There is a row for the start, for every change of phase and for the end. In between, the first
    batches all have one and later batches ever more rarely, so that a run of a million evaluations
    keeps some hundreds of rows, evenly spread on a logarithmic axis.

    ``history[i]`` is a row as a dict, and ``history["x"]`` is a column.

    Attributes
    ----------
    nfev, nit : ndarray of shape (rows,)
        Evaluations and iterations so far.
    phase : ndarray of str, shape (rows,)
        The phase that the method went on with.
    x : ndarray of shape (rows, n)
        The answer so far.
    fun, fun_se : ndarray of shape (rows,), or (rows, n) for a root
        The mean at `x` and its standard error; NaN where the method had no estimate.
    tuning : dict of ndarray of shape (rows, n)
        The method's own constants, such as ``"alpha"``, ``"beta"`` and ``"gamma"``.
    names : tuple of str or None
        The variables' names, if they have any.
    categories : dict
        The labels of each categorical variable, by its index. In `x` a category is its position.
        A range of over 10,000 values stands for its own labels.
    """

    nfev: Ints
    nit: Ints
    phase: NDArray[np.str_]
    x: Floats
    fun: Floats
    fun_se: Floats
    tuning: dict[str, Floats]
    names: tuple[str, ...] | None = None
    categories: dict[int, tuple[str, ...]] = field(default_factory=dict)

    def to_frame(self) -> Any:
        """Make a pandas DataFrame, with columns ``x0``, ``x1``, ... for a per-variable value.

        Named variables give the columns ``rate``, ``width_rate``, ... instead.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("History.to_frame needs pandas; run: pip install pandas") from error
        flat, columns = {}, self._columns()
        for name, column in columns.items():
            if column.ndim == 1:
                flat[name] = column
                continue
            for i, part in enumerate(column.T):
                label = f"{name}{i}" if self.names is None else f"{name}_{self.names[i]}"
                if name == "x" and self.names is not None and self.names[i] not in columns:
                    label = self.names[i]
                if name == "x" and i in self.categories:
                    part = np.array([text(self.categories[i][int(each)]) for each in part])
                flat[label] = part
        return pd.DataFrame(flat)

    def __len__(self) -> int:
        return len(self.nfev)

    def __getitem__(self, key: int | slice | str) -> Any:
        if isinstance(key, str):
            return self._columns()[key]
        if isinstance(key, slice):
            return [self[i] for i in range(len(self))[key]]
        return {
            name: column[key].item() if column.ndim == 1 else column[key]
            for name, column in self._columns().items()
        }

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<History of {len(self)} rows: {', '.join(dict.fromkeys(self.phase))}>"

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COLUMNS} | self.tuning
