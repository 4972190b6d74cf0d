"""Listed levels in linear constraints, which act on the levels and not on their positions.

Evenly spaced levels are linear in their position, and need nothing more. Among uneven ones a beam
search chooses, one variable after another. With t the wanted levels, r their ranges, and e_i the
amount by which row i would be missed if all later variables stayed where they are wanted, it keeps
the choices that can still meet every row and have the least

    sum_j ((level_j - t_j) / r_j)^2  +  sum_i e_i^2 / sum_(later j) (A_ij r_j)^2.

The second sum is the least distance at which continuous variables could mend each row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints

_EVEN = 1e-13  # of the largest level: what rounding leaves of equal gaps
_BEAM = 48
_MOST_TRIED = 64  # levels of one variable, from around the wanted one
_MOST_NUMBERS = 1_000_000  # in one step of the search


@dataclass(frozen=True)
class Levels:
    """The numbers that a variable's positions stand for."""

    categories: Sequence[Any]

    @cached_property
    def table(self) -> Floats:
        return np.array(self.categories, float)

    @cached_property
    def is_even(self) -> bool:
        if isinstance(self.categories, range) or len(self.categories) < 3:
            return True
        return bool(np.ptp(np.diff(self.table)) <= _EVEN * np.abs(self.table).max())

    @cached_property
    def limits(self) -> tuple[float, float]:
        ends = self.at(np.array([0, len(self.categories) - 1])) if self.is_even else self.table
        return float(ends.min()), float(ends.max())

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.table, kind="stable")

    def at(self, positions: Any) -> Floats:
        if isinstance(self.categories, range):
            return np.asarray(self.categories.start + self.categories.step * positions, float)
        return np.asarray(self.table[np.rint(positions).astype(np.int64)])

    def slope(self, positions: Floats) -> Floats:
        """The secant between each position's neighbours."""
        ahead = np.minimum(positions + 1, len(self.categories) - 1)
        behind = np.maximum(positions - 1, 0)
        return (self.at(ahead) - self.at(behind)) / np.maximum(ahead - behind, 1)

    def around(self, positions: Floats) -> Ints:
        """Shape (p, tried): for each position, those of the levels that are nearest in size."""
        count = min(len(self.table), _MOST_TRIED)
        rank = np.searchsorted(self.table[self.order], self.at(positions))
        first = np.clip(rank - count // 2, 0, len(self.table) - count)
        near = self.order[first[:, None] + np.arange(count)]
        if count == len(self.table):
            return near
        spread = self.order[np.linspace(0, len(self.table) - 1, count).astype(np.int64)]
        return np.hstack([near, np.tile(spread, (len(positions), 1))])


@dataclass(frozen=True)
class Rows:
    """For p points, the m rows as functions of the changes in k uneven levels."""

    slopes: Floats
    """Shape (p, m, k)."""
    low: Floats
    """Shape (p, m), like the rest: the limits on the change in each row."""
    high: Floats
    least: Floats
    """The least and the most that the other variables can add."""
    most: Floats
    ease: Floats
    """The sum of their squared slopes, each over its range."""


def choose_levels(levels: Sequence[Levels], positions: Floats, rows: Rows) -> Floats:
    """Positions (p, k) near those given, with which the rows can be met; NaN if none is found."""
    tried = min(max(len(each.table) for each in levels), 2 * _MOST_TRIED)
    size = max(_MOST_NUMBERS // (_BEAM * tried * rows.low.shape[1]), 1)
    parts = [slice(start, start + size) for start in range(0, len(positions), size)]
    return np.vstack(
        [
            _search(levels, positions[part], Rows(*(each[part] for each in vars(rows).values())))
            for part in parts
        ]
    )


def _search(levels: Sequence[Levels], positions: Floats, rows: Rows) -> Floats:
    count = len(positions)
    wanted = np.column_stack([each.at(positions[:, j]) for j, each in enumerate(levels)])
    lowest, highest = np.array([each.limits for each in levels]).T
    spans = highest - lowest
    ends = [rows.slopes * (limit - wanted)[:, None] for limit in (lowest, highest)]
    least = rows.least[..., None] + _of_later(np.minimum(*ends))
    most = rows.most[..., None] + _of_later(np.maximum(*ends))
    ease = rows.ease[..., None] + _of_later((rows.slopes * spans) ** 2)

    point = np.arange(count)[:, None]
    chosen = np.empty((count, 1, 0))
    cost = np.zeros((count, 1))
    change = np.zeros((count, 1, rows.low.shape[1]))
    for j, each in enumerate(levels):
        tried = each.around(positions[:, j])
        moves = each.table[tried] - wanted[:, j, None]
        cost = (cost[..., None] + (moves[:, None] / spans[j]) ** 2).reshape(count, -1)
        change = change[:, :, None] + moves[:, None, :, None] * rows.slopes[:, None, None, :, j]
        change = change.reshape(*cost.shape, -1)
        short = rows.low[:, None] - change
        over = change - rows.high[:, None]
        cost[((short > most[:, None, :, j]) | (over > -least[:, None, :, j])).any(2)] = np.inf
        weights = np.divide(1, ease[..., j], out=np.zeros_like(rows.low), where=ease[..., j] > 0)
        missed = np.maximum(np.maximum(short, over), 0)
        promise = cost + (missed**2 * weights[:, None]).sum(2)
        best = np.argsort(promise, axis=1, kind="stable")[:, :_BEAM]
        before, level = np.divmod(best, tried.shape[1])
        chosen = np.concatenate([chosen[point, before], tried[point, level][..., None]], axis=2)
        cost = cost[point, best]
        change = change[point, best]
    return np.where(np.isfinite(cost[:, :1]), chosen[:, 0], np.nan)


def _of_later(terms: Floats) -> Floats:
    """For each variable, in the last axis, the sum over those after it."""
    sums = np.cumsum(terms[..., :0:-1], axis=-1)[..., ::-1]
    return np.concatenate([sums, np.zeros((*terms.shape[:-1], 1))], axis=-1)
