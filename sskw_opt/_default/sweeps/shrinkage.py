"""Empirical Bayes over variables: each is measured badly, but there are many of them.

The prior of the d estimates is normal, with a mean and a variance that are fitted
by moments (Efron and Morris 1973), and a heavy tail for the few that stand out from the rest.
"""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.robust import robust_sd
from sskw_opt._statistics.units import TINY


def shrink(estimates: Floats, sd: Floats, caution: float) -> tuple[Floats, Floats]:
    """Posterior means and variances. The prior is cut by `caution` of its standard errors."""
    scores = estimates / sd
    d = len(sd)
    common = sd.min() / sd  # the z-scores of equal estimates
    common /= np.linalg.norm(common)
    along = scores @ common
    doubt = (1 + caution) ** 2 * max(np.mean((scores - along * common) ** 2), 1)
    mean = along * max(1 - doubt / (along**2 + TINY), 0) * common
    squares = (scores - mean) ** 2 + TINY
    largest = 2 * (np.log(d) + 1 + caution)  # the largest of d squares seldom exceeds this
    usual = squares[squares <= largest * max(robust_sd(scores - mean), 1) ** 2]
    variance = max(usual.mean() - caution * np.sqrt(2 / d), 1)
    share = np.maximum(1 - 1 / variance, 1 - largest / squares)
    return (mean + share * (scores - mean)) * sd, share * sd**2
