"""The arguments of a `tell` with points, read and checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.cells import is_missing, plain
from sskw_opt._core.layout import is_point
from sskw_opt._core.points import Points
from sskw_opt._core.tables import cells_of
from sskw_opt._run.loop import Loop
from sskw_opt._run.matching import UNASKED, match
from sskw_opt._run.observation import Observation
from sskw_opt._run.open_points import OpenPoints
from sskw_opt._run.seeds import parse_seeds
from sskw_opt._run.sheets import is_filler, measurements
from sskw_opt._run.values import as_list


@dataclass(frozen=True)
class Told:
    """Some m evaluations. The values are as yet unchecked."""

    values: list[Any]
    x: Floats
    seeds: Ints
    asked: Floats
    """The open point that the user says each row stands for; else NaN."""
    from_table: bool

    @classmethod
    def parse(cls, loop: Loop, values: Any, x: Any, seeds: Any, asked: Any) -> "Told":
        """A single evaluation needs no list. A table's rows that cannot be read are left out."""
        space = loop.settings.space
        if is_point(space, x):
            x = [x]
            if not _is_one_entry(values) and hasattr(values, "__len__") and len(values) > 1:
                values = [values]  # a vector, or a value with its gradient
        if isinstance(values, Iterator):
            values = list(values)
        points = _read(loop, x, "x")
        count = len(points.x)
        kept = ~points.unread
        rows = np.ones(count, bool)
        if points.layout.from_table:
            rows = ~is_filler(points, [_cells(values, count)])
        if not (points.layout.from_table and kept.any()):
            points.refuse_unread(rows)
        told = cls(
            listed_values(values, count, kept, points.layout.by_name),
            points.x,
            parse_seeds(_blanked(seeds, kept), count, "seeds"),
            np.full_like(points.x, np.nan) if asked is None else _asked(loop, asked, kept),
            points.layout.from_table,
        )
        if kept.all() and not points.outside.any():
            return told
        if loop.reads_log:
            fates = {
                "those that cannot be read are left out, so tell them again": rows & ~kept,
                "those outside the space are counted and kept": points.outside,
            }
            fate = ", and ".join(words for words, which in fates.items() if which.any())
            points.announce_unusable(rows, fate)
        else:
            points.refuse_unread(rows)
        return told.select(kept)

    @property
    def says_asked(self) -> Bools:
        return ~np.isnan(self.asked[:, 0])

    def select(self, rows: Bools) -> "Told":
        values = [value for value, kept in zip(self.values, rows, strict=True) if kept]
        return Told(values, self.x[rows], self.seeds[rows], self.asked[rows], self.from_table)


def listed_values(
    values: Any, count: int, rows: Bools | None = None, as_text: bool = False
) -> list[Any]:
    """An entry for each point. A table's column may hold numbers as text in the wanted `rows`."""
    entries = _cells(values, count)
    if type(values) is list and not as_text:
        return entries
    is_column = hasattr(values, "to_list") and hasattr(values, "name")
    if not (is_column or as_text) or not any(isinstance(each, str) for each in entries):
        return [np.nan if each is None else each for each in entries] if is_column else entries
    if any(isinstance(each, Observation | Mapping) or np.ndim(each) for each in entries):
        return entries
    return list(measurements(entries, "values", rows).tolist())


def _cells(values: Any, count: int) -> list[Any]:
    return as_list([values] if _is_one_entry(values) else values, count, "values")


def _is_one_entry(values: Any) -> bool:
    """Whether what is told can only be the outcome of a single evaluation."""
    if isinstance(values, list):
        return False
    gap = values is not None and is_missing(values)
    return gap or np.isscalar(plain(values)) or isinstance(values, Observation | Mapping)


def _blanked(seeds: Any, kept: Bools) -> Any:
    """Whatever stands in a row that is left out is no seed."""
    if kept.all() or np.shape(seeds) != kept.shape:
        return seeds
    return [seed if wanted else None for seed, wanted in zip(cells_of(seeds), kept, strict=True)]


def _read(loop: Loop, given: Any, name: str) -> Points:
    """An array that may hold positions or levels holds whichever makes it open points."""
    space = loop.settings.space
    points = Points.read(space, given, name)
    if points.as_levels is None or points.unread.any():
        return points.decided()
    open_x = space.parked(OpenPoints(loop).x)
    readings = [space.parked(each) for each in (points.x, points.as_levels)]
    places = [match(space, each, open_x) for each in readings]
    near = [bool((each != UNASKED).all()) for each in places]
    if all(near):
        near = [np.array_equal(open_x[at], x) for at, x in zip(places, readings, strict=True)]
    return points.decided(near[1] if near[0] != near[1] else None)


def _asked(loop: Loop, asked: Any, kept: Bools) -> Floats:
    points = _read(loop, [asked] if is_point(loop.settings.space, asked) else asked, "asked")
    if len(points.x) != len(kept):
        raise ValueError(
            f"asked must have a point for each of the {len(kept)} of x, but has {len(points.x)}; "
            "for a point that ran as it was asked for, repeat it."
        )
    points.refuse_unread(kept & ~points.filler)
    return np.where(points.unread[:, None], np.nan, points.x)
