"""The whole log, grouped by point.

There are n rows at P different points. Each has q outputs: the value, and then the constraints.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._default.evidence import Evidence
from sskw_opt._statistics.moments import typical_size
from sskw_opt._statistics.noise import Noise, Repeats, label_repeats, relative_precision

_NEARBY = 20  # degrees of freedom that are pooled around a point
_NEIGHBOURS = 4  # points whose values stand in for repeats, if there are none
_AGREEING = 5  # repeats that must agree before an outcome of two values counts as free of noise


@dataclass(frozen=True)
class Tally:
    """Rows, and for each output the means and the scatter at each point."""

    evidence: Evidence
    rows: Rows
    labels: Ints
    """Each row's point."""
    first: Ints
    """Each point's first row."""
    distinct: Bools
    """False for a row that only repeats another's point, seed and outputs."""
    outputs: list[Repeats]

    @classmethod
    def of(cls, evidence: Evidence, paired: bool) -> "Tally":
        rows = evidence.rows()
        labels = label_repeats(rows.asked)
        distinct = np.ones(len(rows), bool)
        if paired:
            copies = label_repeats(np.column_stack([labels, rows.seeds, rows.outputs]))
            distinct = np.diff(np.maximum.accumulate(copies), prepend=-1) > 0
        table = np.where(distinct[:, None], rows.outputs, np.nan)
        weights = relative_precision(rows.se)
        outputs = [Repeats.of(table[:, 0], labels, weights)]
        outputs += [Repeats.of(column, labels) for column in table.T[1:]]
        first = np.unique(labels, return_index=True)[1]
        return cls(evidence, rows, labels, first, distinct, outputs)

    def point(self, label: int) -> Floats:
        return np.array(self.rows.asked[self.first[label]])

    def at(self, x: Floats) -> Bools:
        """The rows at x."""
        close = self.distances(x) <= 1e-12 * (1 + x @ x)
        rows = np.flatnonzero(close[self.labels] & self.distinct)
        here = np.zeros(len(self.rows), bool)
        here[rows] = self.evidence.at(self.rows.select(rows), x)
        return here

    def distances(self, x: Floats) -> Floats:
        """Squared, from x to each point. Another category is as far off as a range is long."""
        if (known := self._distances.get(x.tobytes())) is None:
            frame = self.evidence.frame
            offsets = frame.nearest(self.rows.asked[self.first], x)
            offsets -= x
            offsets[:, frame.categorical] = np.abs(offsets[:, frame.categorical]) > 1e-9
            known = self._distances[x.tobytes()] = np.einsum("ij,ij->i", offsets, offsets)
        return known

    @cached_property
    def _distances(self) -> dict[bytes, Floats]:
        return {}

    @cached_property
    def exact(self) -> list[bool]:
        """For each output, whether repeats show that it has no noise."""
        return [_is_exact(repeats) for repeats in self.outputs]

    def noise_near(self, x: Floats, output: int) -> Noise:
        """From the repeats at the nearest other points, going on until they show some noise."""
        repeats = self.outputs[output]
        if self.exact[output]:
            return Noise(0.0, repeats.freedom.sum())
        distances = self.distances(x)
        repeated = np.flatnonzero((repeats.freedom > 0) & (distances > 0))
        repeated = repeated[np.argsort(distances[repeated], kind="stable")]
        enough = (repeats.freedom[repeated].cumsum() >= _NEARBY) & (
            np.maximum.accumulate(repeats.sds[repeated]) > 0
        )
        return repeats.noise(repeated[: np.append(enough, True).argmax() + 1])

    def scatter_near(self, x: Floats, output: int) -> Noise:
        """Of the means at the nearest points: more than the noise, but known without repeats."""
        means = self.outputs[output].means
        nearest = np.argsort(self.distances(x), kind="stable")
        return Noise.of_repeats(means[nearest[~np.isnan(means[nearest])][:_NEIGHBOURS]])

    @cached_property
    def units(self) -> Floats:
        """A typical size of each constraint."""
        return np.array([typical_size(each.means) for each in self.outputs[1:]])

    @cached_property
    def as_often(self) -> Floats:
        """For each point, the number of points that were evaluated at least as often."""
        counts = np.bincount(self.labels, self.distinct)
        return len(counts) - np.searchsorted(np.sort(counts), counts).astype(float)


def _is_exact(repeats: Repeats) -> bool:
    if repeats.sds.any() or not repeats.freedom.any():
        return False
    levels = np.unique(repeats.means[~np.isnan(repeats.means)])
    return len(levels) != 2 or bool(repeats.freedom.sum() >= _AGREEING)
