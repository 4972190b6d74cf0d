"""Tables as pandas, polars and the csv module read what people save, and finding their columns."""

import re
import reprlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.caution import warn
from sskw_opt._core.cells import comma_remedy, folded, is_blank, is_number, number_in

_SEPARATORS = ";\t|,"
_ROWS_SEARCHED = 20  # for the header, under a title
_MOST_SHOWN = 5
_INDEX = re.compile(r"|unnamed: \d+|index|level_0")
_COPY = re.compile(r"(.*)(\.1|_duplicated_0)")  # how pandas and polars rename a repeated header


@dataclass(frozen=True)
class Table:
    """Columns of any type under their headers, which may repeat."""

    headers: list[Any]
    columns: list[Any]
    index: list[Any] = field(default_factory=list)
    """The unnamed levels of a DataFrame's index, where pandas puts cells that have no header."""
    named_levels: int = 0
    """How many of the last columns are the named levels of that index."""

    @classmethod
    def of(cls, given: Any) -> "Table | None":
        """From a DataFrame or a structured array; None for anything else."""
        if isinstance(given, np.ndarray) and given.dtype.names:
            rows = np.atleast_1d(given)
            return cls(list(given.dtype.names), [rows[name].tolist() for name in given.dtype.names])
        if not hasattr(given, "columns"):
            return None
        headers = list(
            given.column_names if hasattr(type(given), "column_names") else given.columns
        )
        if not hasattr(given, "iloc"):
            return cls(headers, [given[header] for header in headers])
        columns = [column for _, column in given.items()]
        index = []
        for level, name in enumerate(given.index.names):
            if name is None or name in headers:
                index.append(given.index.get_level_values(level))
            else:
                headers.append(name)
                columns.append(given.index.get_level_values(level))
        return cls(headers, columns, index, named_levels=len(headers) - given.shape[1])

    @classmethod
    def of_records(cls, records: Sequence[Mapping[Any, Any]]) -> "Table":
        headers = list({key: None for record in records for key in record})
        return cls(headers, [[record.get(key) for record in records] for key in headers])

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def without(self, places: Sequence[int]) -> "Table":
        kept = [place for place in range(len(self.headers)) if place not in places]
        levels = sum(place >= len(self.headers) - self.named_levels for place in kept)
        headers = [self.headers[place] for place in kept]
        return Table(headers, [self.columns[place] for place in kept], self.index, levels)

    def own_columns(self) -> list[int]:
        """The places of the columns, less any index, saved or not, and nameless empty ones."""
        places = []
        for place, header in enumerate(self.headers[: len(self.headers) - self.named_levels]):
            if isinstance(header, str) and _INDEX.fullmatch(folded(header)):
                numbers = [number_in(c) for c in cells_of(self.columns[place]) if not is_blank(c)]
                whole = all(number is not None and number % 1 == 0 for number in numbers)
                if whole and len(set(numbers)) == len(numbers):
                    continue
            places.append(place)
        return places

    def check_alignment(self, name: str) -> None:
        """Notice a table that has the right headers, although its file was misread.

        A separator at the end of each row makes pandas shift all the columns by one.
        """
        if not len(self) and any("\r" in str(header).strip() for header in self.headers):
            raise ValueError(
                f"{name} must have its rows below its header, but has them within it; the lines "
                "of the file end in a carriage return, so pass read_csv eol_char='\\r'."
            )
        if len(self.index) != 1 or self.named_levels or not len(self):
            return
        index = cells_of(self.index[0])
        if index == list(range(len(self))) or not all(map(is_blank, cells_of(self.columns[-1]))):
            return
        # A frame that was sorted or filtered has such an index too, and may have no notes.
        values = [self.columns[place] for place in locate(self.headers, ["fun"], None).values()]
        no_values = any(all(map(is_blank, cells_of(column))) for column in values)
        if no_values or any(isinstance(each, float) for each in index):
            warn(
                f"The last column of {name}, {self.headers[-1]!r}, is empty, and its index holds "
                f"{reprlib.repr(index)}, so its columns may have shifted; if the file's rows end "
                "in a separator, pass read_csv index_col=False."
            )

    def refuse(self, name: str, wanted: str, labels: Sequence[str], remedy: str) -> NoReturn:
        """Raise the error for columns that are missing, with the likely cause."""
        if keywords := self._misread(labels):
            remedy = f"the file seems to have been misread, so pass read_csv {keywords}"
        raise ValueError(
            f"{name} must have the columns {wanted}, but has {reprlib.repr(self.headers)}; "
            f"{remedy}."
        )

    def _misread(self, labels: Sequence[str]) -> str:
        """The keywords with which the file would show one of the labels in its header."""
        columns = [cells_of(column[:_ROWS_SEARCHED]) for column in (*self.index, *self.columns)]
        lines = [self.headers, *zip(*columns, strict=True)]
        texts = [",".join(str(cell) for cell in line if not is_blank(cell)) for line in lines]
        wanted = set(map(folded, labels))
        fits = [
            (len(wanted & {folded(part.strip('" ')) for part in text.split(mark)}), -row, mark)
            for row, text in enumerate(texts)
            for mark in _SEPARATORS
        ]
        count, above, mark = max(fits, key=lambda fit: (*fit[:2], fit[2] == ","))
        if not count:
            return ""
        whole = any(isinstance(cell, str) and mark in cell for cell in lines[-above])
        below = [part for text in texts[1 - above :] for part in text.split(mark)]
        polars = type(self.columns[0]).__module__.startswith("polars")
        keywords = [
            f"{'separator' if polars else 'sep'}={mark!r}" * whole,
            ("decimal_comma=True" if polars else "decimal=','")
            * (mark != "," and any(map(comma_remedy, below))),
            f"{'skip_rows' if polars else 'skiprows'}={-above}" * (above < 0),
        ]
        note = " (the lines above the header, empty ones too)" * (above < 0)
        return ", ".join(filter(None, keywords)) + note


def locate(headers: Sequence[Any], labels: Sequence[str], name: str | None) -> dict[str, int]:
    """The place of each label that is among the headers, if need be in other case or spacing.

    What is ambiguous is blamed on `name`; without one, it passes.
    """
    wanted = set(labels)
    exact: dict[str, int] = {}
    spare = defaultdict(list)
    for place, header in enumerate(headers):
        if header in wanted and header not in exact:
            exact[header] = place
        elif isinstance(header, str):
            copy = _COPY.fullmatch(header)
            spare[_spelling(copy[1] if copy and copy[1] in headers else header)].append(place)
    if not spare:
        return exact
    unplaced = defaultdict(list)
    for label in labels:
        if label not in exact:
            unplaced[_spelling(label)].append(label)
    found = dict(exact)
    for spelling, claimants in unplaced.items():
        places = spare.pop(spelling, [])
        if places and name and len(places) + len(claimants) > 2:
            raise ValueError(
                f"{name} must have one column for each of {claimants}, but it is not clear which "
                f"of {[headers[place] for place in places]} is meant; spell the names exactly."
            )
        found.update(dict.fromkeys(claimants, places[0]) if places else {})
    for label in exact if name else ():
        if places := spare.get(_spelling(label), []):
            warn(
                f"{name} has both {label!r} and {headers[places[0]]!r}, and only the first is "
                "read; drop or rename the one that is not meant."
            )
    return found


def cells_of(column: Any) -> list[Any]:
    for method in ("to_list", "to_pylist", "tolist"):
        if hasattr(column, method):
            return list(getattr(column, method)())
    return list(column)


def numbers_of(column: Any, name: str) -> tuple[Floats, list[int]]:
    """A column's numbers, and the rows that hold something else, which get NaN.

    A comma in a number is an error, since it means that the whole file was misread.
    """
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return np.ma.filled(column.astype(float), np.nan), []
    cells = cells_of(column)
    if set(map(type, cells)) <= {float, int}:
        return np.array(cells, float), []
    numbers = list(map(number_in, cells))
    unread = [row for row, number in enumerate(numbers) if number is None]
    for row in unread:
        if remedy := comma_remedy(cells[row]):
            words = {c for c in cells if isinstance(c, str) and not any(map(str.isdigit, c))}
            if words:  # one such cell keeps a whole column as text, whatever else is passed
                remedy += f", and na_values={sorted(words)[:_MOST_SHOWN]}"
            raise ValueError(
                f"{name} must be a real number, but is {cells[row]!r}{in_row(row)}; {remedy}."
            )
    return np.array(numbers, float), unread


def counts_rows(column: Any) -> bool:
    """Whether a column of some length is 0, 1, 2, ... or 1, 2, 3, ..."""
    cells = cells_of(column)
    if len(cells) < 3 or not (is_number(cells[0]) and cells[0] in (0, 1)):
        return False
    return all(type(cell) is int and cell == cells[0] + row for row, cell in enumerate(cells))


def in_row(row: int) -> str:
    return f" in row {row} (counted from 0)"


def _spelling(header: str) -> str:
    """Spreadsheets write "Flow rate" for flow_rate."""
    return re.sub(r"(?<=[^\W_])[_ ](?=[^\W_])", " ", folded(header))
