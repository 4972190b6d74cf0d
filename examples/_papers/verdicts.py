"""The rule that judges one of our figures against the paper's."""

import math
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

import numpy as np

STANDARD_ERRORS = 3
WIDEST_TOLERANCE = 0.25  # of the printed value; agreement within more than this shows little
FEWEST_TO_JUDGE = 5  # replications, below which a standard error is itself too uncertain

Figure = tuple[float, ...]
"""A value and its standard error; for a percentile, then the range for the paper's."""


class Percentile(NamedTuple):
    """A percentile of the replications.

    Periods and constants pile up on a few values, so a normal error would misjudge them. The
    share of a sample that lies below a percentile is binomial whatever the distribution.
    """

    values: np.ndarray
    percent: float

    def figure(self, share: float) -> Figure:
        """`share` is our number of replications over the paper's."""
        level = self.percent / 100
        own = math.sqrt(level * (1 - level) / len(self.values))
        both = STANDARD_ERRORS * own * math.sqrt(1 + share)
        levels = np.clip(level + np.array([-both, -own, 0, own, both]), 0, 1)
        least, below, value, above, most = np.quantile(self.values, levels).tolist()
        return value, (above - below) / 2, least, most


class Verdict(Enum):
    """Each value is the mark in the tables."""

    MATCH = ""
    MISMATCH = "✗"
    INCONCLUSIVE = "?"
    MISPRINT = "‡"


def judge(printed: str, ours: Figure, share: float, *, rule: str = "rounded") -> Verdict:
    """Compare within three standard errors of the difference, plus the paper's rounding.

    Parameters
    ----------
    printed : str
        The paper's "value" or "value(standard error)".
    ours : Figure
    share : float
        Our replications over the paper's. Where it prints no error, ours is scaled by this.
    rule : {"rounded", "cut", "period"}
        The last digit is rounded, or may also be cut off. A period is a whole number: ours is the
        index of the iterate that a crossing reaches, the paper's that or the one before.
    """
    value, error, *interval = ours
    if not (math.isfinite(value) and math.isfinite(error)):
        return Verdict.INCONCLUSIVE
    text, _, given = printed.rstrip(")").partition("(")
    sampling = STANDARD_ERRORS * math.hypot(error, float(given or error * math.sqrt(share)))
    least, most = interval or (value - sampling, value + sampling)
    unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    below, above = {"rounded": (unit / 2, unit / 2), "cut": (unit, unit / 2), "period": (1, 0)}[
        rule
    ]
    if not least - below <= float(text) <= most + above:
        return Verdict.MISMATCH
    tolerance = (most + above - least + below) / 2
    if most > least and tolerance > WIDEST_TOLERANCE * abs(float(text)):
        return Verdict.INCONCLUSIVE
    return Verdict.MATCH
