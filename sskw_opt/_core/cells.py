"""One cell of a table, or one number of the user's, whatever type it comes in."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Number, Real
from typing import Any

import numpy as np

GAPS = frozenset(
    {"", "na", "n/a", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "-nan", "none", "null"}
)
"""The words, as `folded` gives them, that pandas.read_csv takes for an empty cell."""
_FLAGS = {"true": 1.0, "false": 0.0}
_WITH_COMMA = re.compile(r"[-+]?[\d. ]*,\d+(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_TYPESET = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": None, "\u200b": None})


def plain(value: Any) -> Any:
    """The Python scalar in a numpy scalar or an array or tensor of no axes; else the value."""
    if value is np.ma.masked:
        return math.nan
    return value.item() if getattr(value, "ndim", None) == 0 and hasattr(value, "item") else value


def is_number(value: Any) -> bool:
    """Whether this is a real number, and not a flag."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_missing(value: Any) -> bool:
    """Whether this is what a table holds for a gap: None, NaN or pandas' NA."""
    if isinstance(value, Number):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def is_blank(cell: Any) -> bool:
    """Whether a cell is missing, or holds nothing but spaces."""
    return not folded(cell) if isinstance(cell, str) else is_missing(plain(cell))


def folded(text: str) -> str:
    """Text without what differs between two people's typing of it: letter case and spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPESET)
    return " ".join(text.split()).casefold()


def number_in(cell: Any) -> float | None:
    """The number that a cell holds, also as text; NaN for a gap, and None if it holds no number."""
    cell = plain(cell)
    if not isinstance(cell, str):
        if is_missing(cell):
            return math.nan
        return float(cell) if isinstance(cell, Real | Decimal) else None
    text = folded(cell)
    if text in GAPS:
        return math.nan
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return _FLAGS.get(text)


def comma_remedy(cell: Any) -> str:
    """What to do about a number that is written with a comma; empty for any other cell."""
    text = folded(cell) if isinstance(cell, str) else ""
    remedies = []
    if _WITH_COMMA.fullmatch(text):
        marks = [f", thousands={mark!r}" for mark in ". " if mark in text]
        remedies.append(f"decimal=','{''.join(marks[:1])} for a decimal comma")
    if _GROUPED.fullmatch(text):
        remedies.append("thousands=',' if commas group the digits")
    return f"pass read_csv {', or '.join(remedies)}" if remedies else ""
