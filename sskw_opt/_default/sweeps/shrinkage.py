"""Empirical Bayes over variables: each is measured badly, but there are many of them.

The d estimates come as z-scores. Their prior is normal, with a mean and a variance that are fitted
by moments (Efron and Morris 1973), and a heavy tail for the few that stand out from the rest.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.robust import robust_sd
from sskw_opt._statistics.units import TINY


def shrink(scores: Floats, caution: float) -> tuple[Floats, Floats]:
    """Posterior means and variances. The prior is discounted by `caution` of its standard errors."""
    mean, d = scores.mean(), len(scores)
    mean *= max(1 - (1 + caution) ** 2 * max(scores.var(), 1) / (d * mean**2 + TINY), 0)
    squares = (scores - mean) ** 2 + TINY
    largest = 2 * (np.log(d) + 1 + caution)  # the largest of d squares seldom exceeds this
    usual = squares[squares <= largest * max(robust_sd(scores - mean), 1) ** 2]
    variance = max(usual.mean() - caution * np.sqrt(2 / d), 1)
    share = np.maximum(1 - 1 / variance, 1 - largest / squares)
    return mean + share * (scores - mean), share
