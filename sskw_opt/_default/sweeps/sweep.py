"""One measurement of the gradient: mirrored pairs along the rows of a two-level design."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._statistics.hadamard import Design
from sskw_opt._statistics.levels import Levels

SINGLES = 3
_MOST_ENTRIES = 2**18  # in one batch, so that memory does not grow as the square of the variables


@dataclass
class Sweep:
    """The points of a measurement, made a batch at a time, and their values so far.

    The iterate comes twice, on the seeds of the first two pairs; then the answer; then the pairs.
    """

    design: Design
    rows: Ints
    repeats: int
    """The last so many rows are the first ones again, to measure the noise."""
    levels: Levels
    singles: Floats
    groups: Ints
    """One for each row, and a last one for the answer."""
    values: Floats

    @property
    def left(self) -> int:
        return SINGLES + 2 * len(self.rows) - len(self.values)

    @property
    def pairs(self) -> Floats:
        """Values shaped (rows, 2)."""
        return self.values[SINGLES:].reshape(-1, 2)

    @property
    def at_iterate(self) -> Floats:
        return self.values[: SINGLES - 1]

    @property
    def at_answer(self) -> float:
        return float(self.values[SINGLES - 1])

    @property
    def whole(self) -> bool:
        """Whether it has every row of the design."""
        return self.distinct >= self.design.size

    @property
    def distinct(self) -> int:
        return len(self.rows) - self.repeats

    def batch(self, left: float, batch_size: int) -> tuple[Floats, Ints]:
        """The next points, at most `left`, and their seed groups."""
        singles = SINGLES - min(len(self.values), SINGLES)
        most = max(_MOST_ENTRIES // self.singles.shape[1], batch_size, 8)
        start = max(len(self.values) - SINGLES, 0) // 2
        chosen = slice(start, min(len(self.rows), start + int(min(most, left - singles)) // 2))
        points = self.levels.pairs(self.design.rows(self.rows[chosen]))
        groups = np.repeat(self.groups[chosen], 2)
        if singles:
            return np.vstack([self.singles, points]), np.append(self.groups[[0, 1, -1]], groups)
        return points, groups

    def rises(self, *, paired: bool) -> Floats:
        """By how much pairs exceed the iterate on average, once for each value of the iterate."""
        means = self.pairs.mean(1)
        rises = (means[:2] if paired else np.nanmean(means)) - self.at_iterate
        return rises[~np.isnan(rises)]

    def flat(self, *, paired: bool) -> bool:
        """Whether nothing but the seed made a difference."""
        if (np.abs(self.pairs[:, 0] - self.pairs[:, 1]) > 0).any():
            return False
        if paired:
            return not (np.abs(self.pairs[:2, 0] - self.at_iterate) > 0).any()
        return bool(np.nanmax(self.values) == np.nanmin(self.values))
