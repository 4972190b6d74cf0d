"""Empirical Bayes over variables: each is measured badly, but there are many of them."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.units import TINY

_OUTLYING = 9.0  # squared standard deviations; no variable counts for more in the common spread
NORMAL_MEDIAN = 0.455  # of a squared standard normal


def standing_out(count: int) -> float:
    """The squared z-score that the largest of so many noise terms seldom exceeds."""
    return 2 * float(np.log(count)) + 2


@dataclass(frozen=True)
class Pool:
    """What the variables have in common, and how far to believe each one's departure from it."""

    mean: float
    variance: float
    """Of the mean."""
    belief: Floats
    """Between 0 and 1."""

    @classmethod
    def of(cls, estimates: Floats, variances: Floats, *, sceptical: bool = False) -> "Pool":
        """Fit a normal prior by moments, with a heavy tail for the few that stand apart.

        A sceptical fit believes only what noise would seldom produce, in the mean too.
        """
        spread, capped = 0.0, np.maximum(variances, np.quantile(variances, 0.1))
        for _ in range(4):
            total = capped + spread  # no variable is precise enough to speak for the others
            weights = total.min() / total
            mean = float(weights @ estimates / weights.sum())
            squares = (estimates - mean) ** 2
            excess = np.minimum(squares, _OUTLYING * total) - variances
            spread = max(float(weights**2 @ excess / (weights @ weights)), 0.0)
        variance = float(total.min() / weights.sum())
        doubt = total.min() * np.sqrt(2 / (weights @ weights))
        if sceptical:
            spread, bar = max(spread - 1.5 * doubt, 0.0), standing_out(len(estimates))
            mean *= max(1 - 3 * variance / (mean**2 + TINY), 0.0)
        else:
            spread, bar = spread + doubt / 3, 6.0
        own = np.maximum(spread, squares - bar * variances)
        return cls(mean, variance, own / (own + variances))


def signal_share(estimates: Floats, variances: Floats) -> Floats:
    """The share of each estimate that is not noise, under a prior centred on zero."""
    scores = estimates**2 / variances + TINY
    bar = standing_out(len(scores))
    typical = max(float(np.median(scores)) / NORMAL_MEDIAN, 1.0)
    common = scores[scores <= bar * typical].mean()
    return np.maximum(1 - 1 / max(common, 1.0), 1 - bar / scores)
