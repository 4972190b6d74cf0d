"""What the seeds of a paired run tell about the mean at the answer.

Each of N seeds of the search has a value p_s at a point near the answer. The answer is evaluated on
n of these seeds, drawn at random, which gives y_s. The difference estimator of double sampling
(Cochran 1977, chapter 12),

    mean(p over N) + mean(y - p over n),     with a variance of about var(p) / N + var(y - p) / n,

needs no model. Where a seed moves all nearby values alike, it is as good as N values at the answer.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._default.verdict.tally import Tally
from sskw_opt._statistics.means import Mean
from sskw_opt._statistics.noise import Noise

_FEWEST_SAMPLED = 3
_LARGEST_SHARE = (
    0.5  # n / N; the answer was fitted to these seeds, which flatters it by 1 / sqrt(N)
)
_NEARER = 0.7  # the share of the seeds that is used; the others are from the way to the answer
_MOST_SEEDS = 10_000


@dataclass
class SeedPool:
    """Seed groups in random order, with their values p."""

    groups: Ints
    values: Floats
    used: int = 0

    @classmethod
    def near(
        cls, tally: Tally, x: Floats, count: float, rng: np.random.Generator
    ) -> "SeedPool | None":
        """Of the seeds that x has not had; None if they are too few to sample `count` of them."""
        rows = tally.rows
        spent = np.isin(rows.groups, rows.groups[tally.at(x)])
        free = np.flatnonzero((rows.groups >= 0) & ~np.isnan(rows.values) & ~spent)
        free = free[np.argsort(tally.distances(x)[tally.labels[free]], kind="stable")]
        nearest = free[np.sort(np.unique(rows.groups[free], return_index=True)[1])]
        nearest = rng.permutation(nearest[: min(int(_NEARER * len(nearest)), _MOST_SEEDS)])
        if count > _LARGEST_SHARE * len(nearest):
            return None
        return cls(rows.groups[nearest], rows.values[nearest])

    def take(self, count: int) -> Ints:
        """The next groups, as far as they last."""
        groups = self.groups[self.used : self.used + count]
        self.used += len(groups)
        return groups

    def sharpened(self, plain: Mean, rows: Rows, noise: Noise) -> Mean:
        """The estimate from the rows at the answer, if it is more precise than their plain mean."""
        _, here, there = np.intersect1d(rows.groups, self.groups, return_indices=True)
        if len(here) < _FEWEST_SAMPLED:
            return plain
        mean = Mean.of(self.values) - Mean.of(self.values[there] - rows.values[here])
        others = np.setdiff1d(np.arange(len(rows)), here)
        mean = mean.pooled(Mean.of(rows.values[others], rows.se[others], noise))
        return mean if mean.se < plain.se else plain
