"""Rows of results as text, as a DataFrame and as CSV."""

import csv
import math
import os
from abc import ABC, abstractmethod
from numbers import Number
from typing import Any

Row = dict[str, Any]

_NOT_PRINTED = ("_se", "_p5", "_p95")
_FORMULA_STARTS = ("=", "+", "-", "@")


class Tabular(ABC):
    """A result that can be shown as a table."""

    @abstractmethod
    def rows(self, *, curves: bool = False) -> list[Row]:
        """The table as plain dicts: a row an experiment, or with `curves` one a recorded point."""

    def to_frame(self, *, curves: bool = False) -> Any:
        """The `rows` as a ``pandas.DataFrame``.

        Parameters
        ----------
        curves : bool, default False
            Give a row for each recorded point, and not one for each experiment.

        Raises
        ------
        ImportError
            Without pandas, which the ``pandas`` extra installs.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas; install sskw_opt[pandas], or use rows or to_csv."
            ) from error
        rows = self.rows(curves=curves)
        return pandas.DataFrame(rows, columns=_columns(rows))

    def to_csv(self, path: str | os.PathLike[str], *, curves: bool = False) -> None:
        """Write the `rows` to a CSV file with a header, at full precision.

        Parameters
        ----------
        path : str or path-like
            The file, which is overwritten.
        curves : bool, default False
            Write a row for each recorded point, and not one for each experiment.

        Notes
        -----
        Text that starts with ``=``, ``+``, ``-`` or ``@`` gets an apostrophe in front, so that a
        spreadsheet does not take it for a formula. `rows` and `to_frame` leave it as it is.
        """
        rows = self.rows(curves=curves)
        columns = _columns(rows)
        lines = [columns, *([row.get(name, "") for name in columns] for row in rows)]
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(map(_as_text, line) for line in lines)

    def __repr__(self) -> str:
        """The main columns that have something to say, with standard errors in brackets."""
        rows = self.rows()
        columns = [
            [name, *(_cell(row, name) for row in rows)]
            for name in _columns(rows)
            if not name.endswith(_NOT_PRINTED) and any(_says_something(row, name) for row in rows)
        ]
        padded = [[cell.ljust(max(map(len, cells))) for cell in cells] for cells in columns]
        return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _columns(rows: list[Row]) -> list[str]:
    """Every name once, with the parameters that only some rows have before the figures."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    shared = [name for name in names if all(name in row for row in rows)]
    return [*shared[:2], *(name for name in names if name not in shared), *shared[2:]]


def _as_text(cell: Any) -> Any:
    """Numbers as they are, and other cells so that no spreadsheet evaluates them."""
    if isinstance(cell, Number) or not str(cell).lstrip().startswith(_FORMULA_STARTS):
        return cell
    return f"'{cell}"


def _says_something(row: Row, name: str) -> bool:
    if name == "fun" and not math.isnan(row["regret"]):
        return False
    return row[name] > 0 if name == "n_failed" else _cell(row, name) != "-"


def _cell(row: Row, name: str) -> str:
    value, error = row.get(name, math.nan), row.get(f"{name}_se", math.nan)
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    text = f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"
    return text if math.isnan(error) else f"{text} ({error:.2g})"
