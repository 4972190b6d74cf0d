"""The rule that judges one of our figures against the paper's."""

import math
from decimal import Decimal
from enum import Enum

from _papers.study import Figure

STANDARD_ERRORS = 3
WIDEST_TOLERANCE = 0.25  # of the printed value; agreement within more than this shows little
FEWEST_TO_JUDGE = 5  # replications, below which a standard error is itself too uncertain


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
    ours : (float, float)
        Our value and its standard error.
    share : float
        Our replications over the paper's. Where it prints no error, ours is scaled by this.
    rule : {"rounded", "cut", "period"}
        The last digit is rounded, or may also be cut off. A period is a whole number: ours is the
        index of the iterate that a crossing reaches, the paper's that or the one before.
    """
    value, error = ours
    if not (math.isfinite(value) and math.isfinite(error)):
        return Verdict.INCONCLUSIVE
    text, _, given = printed.rstrip(")").partition("(")
    unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    rounding = unit if rule == "cut" else unit / 2
    if rule == "period":
        value, rounding = max(value - 0.5, 0), 0.5
    sampling = STANDARD_ERRORS * math.hypot(error, float(given or error * math.sqrt(share)))
    if abs(value - float(text)) > sampling + rounding:
        return Verdict.MISMATCH
    if sampling and sampling + rounding > WIDEST_TOLERANCE * abs(float(text)):
        return Verdict.INCONCLUSIVE
    return Verdict.MATCH
