"""Rows that a run has already, as when a whole sheet is given again.

Equal values at one point may also be honest repeats, of a count or of a pass and a fail. But then
other repeats would differ, and there would be few different values.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.caution import warn
from sskw_opt._core.log import NO_SEED, Columns
from sskw_opt._core.space import Space
from sskw_opt._run.loop import Loop
from sskw_opt._run.matching import UNASKED

_MOST_ROWS = 0.75  # of those at known points; in a sheet told again, a few may have been corrected
_TELLING = 3  # different values that repeat, beyond which it is no coincidence


@dataclass(frozen=True)
class Repeats:
    """How some told rows compare with those that the run has."""

    rows: Bools
    """The same in point, value and seed. Each of the run's rows accounts for one."""
    known: Bools
    """At a point that has a value."""
    answered: Bools
    """At a point that the method had asked for."""
    x: Floats
    values: Floats

    @classmethod
    def among(cls, loop: Loop, told: Columns) -> "Repeats":
        space = loop.settings.space
        x = space.parked(told["x"])
        held = [_beside(loop.log.columns(), x, space)]
        if (batch := loop.ledger.batch) is not None and batch.stored:
            held.append(_beside(loop.stored_rows(batch), x, space))
        seeded = bool((told["seed"] != NO_SEED).all())
        repeated = ~_are_new(
            _keys(told, space, seeded), [k for p in held for k in _keys(p, space, seeded)]
        )
        places: dict[bytes, bool] = {}
        for part in held:
            for key, group in zip(_rounded(space.parked(part["x"])), part["group"], strict=True):
                places[bytes(key)] = places.get(bytes(key), False) or group >= 0
        found = [places.get(bytes(key)) for key in _rounded(x)]
        known = np.array([each is not None for each in found], bool)
        return cls(repeated, known, np.array(list(map(bool, found))), x, _first_values(told))

    def told_again(self, found: Ints) -> bool:
        """Whether the repeats are to be left out, given each row's open point. Warns of doubt."""
        unasked = found == UNASKED
        stray = self.rows & unasked
        values = np.unique(self.values[self.rows & ~np.isnan(self.values)])
        if not stray.any():  # the method may have asked again, and a function may have no noise
            if self.rows.all() and len(values) >= _TELLING:
                _warn_of_doubt(self.rows)
            return False
        if stray.sum() < _MOST_ROWS * (self.known & unasked).sum():
            return False
        spread = len(values) >= _TELLING and len(np.unique(self.x[stray], axis=0)) > 1
        if spread or np.count_nonzero(values % 1) > 1:
            warn(
                f"{self.rows.sum()} of the {len(found)} rows of x have been told before, with the "
                "same values, and are left out; tell only the rows that are new."
            )
            return True
        if stray.sum() > 1 or (stray & (self.answered | (self.values % 1 > 0))).any():
            _warn_of_doubt(stray)
        return False


def _warn_of_doubt(rows: Bools) -> None:
    warn(
        f"{rows.sum()} of the {len(rows)} rows of x have been told before, with the same values, "
        "and count again, as they may be fresh repeats; tell each evaluation once."
    )


def identities(rows: Columns) -> Any:
    """Points and values in single precision, as they may have been through a text file."""
    unknown = np.full(len(rows["x"]), np.nan)
    first_output = rows["vector"][:, 0] if "vector" in rows else unknown
    return _rounded(np.column_stack([rows["x"], rows.get("fun", unknown), first_output]))


def new_rows(rows: Columns, held: Columns, space: Space) -> Bools:
    """The rows that are not among those held."""
    return _are_new(_keys(rows, space, False), _keys(held, space, False))


def _are_new(keys: list[bytes], held: list[bytes]) -> Bools:
    present = Counter(held)
    new = np.ones(len(keys), bool)
    for row, key in enumerate(keys):
        present[key] -= 1
        new[row] = present[key] < 0
    return new


def _keys(rows: Columns, space: Space, seeded: bool) -> list[bytes]:
    keys = map(bytes, identities(rows | {"x": space.parked(rows["x"])}))
    seeds = rows["seed"].tolist()
    return [b"%b%d" % (key, seed * seeded) for key, seed in zip(keys, seeds, strict=True)]


def _beside(rows: Columns, x: Floats, space: Space) -> Columns:
    """A quick first cut: the rows that agree with one of the points in one variable."""
    always = [j for j in range(space.size) if j not in space.conditions]
    j = min(always, key=lambda j: space.gaps[j] > 0 or not space.free[j])
    with np.errstate(over="ignore", under="ignore"):
        near = np.isin(rows["x"][:, j].astype(np.float32), x[:, j].astype(np.float32))
    return {name: column[near] for name, column in rows.items()}


def _first_values(rows: Columns) -> Floats:
    values = rows.get("fun", np.full(len(rows["x"]), np.nan))
    return np.where(np.isnan(values), rows["vector"][:, 0], values) if "vector" in rows else values


def _rounded(table: Floats) -> Any:
    mantissa, exponent = np.frexp(np.nan_to_num(table + 0.0))
    return np.ascontiguousarray(np.hstack([mantissa, exponent]), np.float32)
