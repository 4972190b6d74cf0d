"""One round's design: antithetic pairs around the centre, and the repeats that measure noise."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame

_MOST_PAIRS_A_SEED = 4
_REPEATS = 0.02  # share of an unpaired round spent at the centre
FEWEST = {False: 4, True: 7}
"""The points in the smallest round, by whether the run is paired."""


@dataclass
class Probes:
    """Points with groups counted from zero, and the running totals of their values.

    Unpaired, the pairs are followed by repeats of the centre. Paired, each seed serves a few pairs
    and the centre; the last seed repeats the first pair and the centre, and visits the centre
    before this one. A long round evaluates the design several times over.
    """

    points: Floats
    groups: Ints
    paired: bool
    passes_left: int
    first: Floats
    """The values of the first pass."""
    totals: Floats
    counts: Floats

    @classmethod
    def lay_out(
        cls,
        frame: Frame,
        centre: Floats,
        before: Floats,
        offsets: Floats,
        paired: bool,
        passes: int,
    ) -> "Probes":
        pairs, d = offsets.shape
        points = np.stack([centre + offsets, centre - offsets], axis=1).reshape(-1, d)
        if paired:
            starts = np.arange(0, 2 * pairs, 2 * min(d, _MOST_PAIRS_A_SEED))
            points = np.insert(points, starts, centre, axis=0)
            points = np.vstack([points, before, points[:3]])
            sizes = np.append(np.diff(starts, append=2 * pairs) + 1, 4)
            groups = np.repeat(np.arange(len(sizes)), sizes)
        else:
            points = np.vstack([points, np.tile(centre, (_repeats(pairs), 1))])
            groups = np.append(np.arange(2 * pairs) // 2, pairs + np.arange(_repeats(pairs)))
        zeros = np.zeros(len(points))
        return cls(frame.snap(points), groups, paired, passes, zeros[:0], zeros, zeros.copy())

    def add(self, values: Floats) -> None:
        """Take in the values of one pass."""
        usable = np.isfinite(values)
        if not len(self.first):
            self.first = values.copy()
        self.totals += np.where(usable, values, 0)
        self.counts += usable
        self.passes_left -= 1

    @property
    def means(self) -> Floats:
        return np.where(self.counts > 0, self.totals / np.maximum(self.counts, 1), np.nan)

    @property
    def level(self) -> float:
        """The mean value at the centre; NaN if it always failed."""
        count = self.at_centre(self.counts).sum()
        return float(self.at_centre(self.totals).sum() / count) if count else np.nan

    @property
    def paired_fall(self) -> float:
        """The fall from the centre before to this one, on one seed."""
        return float(self.means[-4] - self.means[-3])

    def readings(self, values: Floats) -> Floats:
        """The values; in a paired run, each less the centre's on its seed."""
        return values - self.at_centre(values)[self.groups] if self.paired else values

    @property
    def second_reading(self) -> float:
        """The first probe's value; in a paired run, less that of the centre before this one."""
        return float(self.means[-2] - self.means[-4] if self.paired else self.means[0])

    @property
    def failure_rate(self) -> float:
        return float(np.mean(self.counts == 0))

    def archive(self, first_group: int) -> Archive:
        return Archive(self.points, self.means, first_group + self.groups)

    def at_centre(self, values: Floats) -> Floats:
        """Those of the values that were taken at the centre, each with its own seed."""
        sizes = np.bincount(self.groups)
        if not self.paired:
            return values[sizes[self.groups] == 1]
        return values[np.append(np.cumsum(sizes[:-1]) - sizes[:-1], -3)]

    @property
    def contrasts(self) -> Floats:
        """Pure noise, as far as it bears on comparisons, scaled to one evaluation's variance."""
        if self.paired:
            return differences(self.first[:3] - self.first[-3:]) / np.sqrt(2)
        return differences(self.at_centre(self.first))


def differences(values: Floats) -> Floats:
    """Differences of neighbours among the values that did not fail, with one value's variance."""
    return np.diff(values[np.isfinite(values)]) / np.sqrt(2)


def pairs_within(points: float, d: int, paired: bool) -> int:
    """The most pairs that a round of so many points can hold."""
    if paired:
        each = min(d, _MOST_PAIRS_A_SEED)
        seeds, rest = divmod(int(points) - 4, 2 * each + 1)
        return seeds * each + max(rest - 1, 0) // 2
    return int(points - _repeats(int(points) // 2)) // 2


def _repeats(pairs: int) -> int:
    return max(2, round(2 * pairs * _REPEATS))
