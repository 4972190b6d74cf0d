"""Empirical Bayes over variables: each is measured badly, but there are many of them."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.units import TINY

_NORMAL_MEDIAN = 0.455  # of a squared standard normal


def signal_share(scores: Floats, caution: float = 0.0) -> Floats:
    """The share of each z-score that is not noise, under a prior centred on zero."""
    squares, d = scores**2 + TINY, len(scores)
    bar = 2 * np.log(d) + 2
    typical = max(float(np.median(squares)) / _NORMAL_MEDIAN, 1.0)
    common = squares[squares <= bar * typical].mean() - caution * np.sqrt(2 / d)
    return np.maximum(1 - 1 / max(common, 1.0), 1 - bar / squares)


def shrink(scores: Floats, caution: float) -> tuple[Floats, Floats]:
    """Posterior means and variances of z-scores that may also share a mean."""
    mean, d = scores.mean(), len(scores)
    mean *= max(1 - (1 + caution) ** 2 * max(scores.var(), 1) / (d * mean**2 + TINY), 0)
    share = signal_share(scores - mean, caution)
    return mean + share * (scores - mean), share
