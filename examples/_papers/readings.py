"""Every choice that the reproduction makes where a paper is silent, or its figures contradict it.

A *fitted* reading was chosen because the figures agree with it, so their agreement is weaker
evidence. A *guessed* one fills a gap in the text, and was not tuned.
"""

from enum import Enum


class Reading(Enum):
    """Each value is the kind of reading, and its description."""

    EVERY_FIFTH = (
        "fitted",
        "2009, TKWB on the quartic: the rate is fitted to every fifth iterate. The other 2009 "
        "rates use the same points, and do not depend on them.",
    )
    SHARED_SEQUENCES = (
        "fitted",
        "SSKW-1: the larger of the two variables' demands wins, the number of shifts has no "
        "limit, and the period is that of either variable.",
    )
    NEWSVENDOR_MARGINS = (
        "fitted",
        "Newsvendor: the margins are twice the printed ones, and demand is cut off at zero. Only "
        "then do the printed optimum and profit appear.",
    )
    LOWER_CORNER = (
        "fitted",
        "Newsvendor, plain KW: the start is the lower corner plus U(0, 1), without common random "
        "numbers. From the uniform starts of the text, the MSE is about seven times the printed.",
    )
    HELD_INDEX = (
        "fitted",
        "2011, SSKW: the index is held within a scaling oscillation, as in 2009, and widening "
        "stops at its cap, as in 2014. The printed algorithm does neither.",
    )
    NEXT_WIDTH = (
        "fitted",
        "2011 and Chau et al., tables of plain KW and Kesten's rule: iteration n has the width "
        "c(n + 1).",
    )
    FIT_RANGE = (
        "guessed",
        "2011, Figure 2: the rate is fitted from iteration 5,000, as in Figure 1.",
    )
    UNHALVED_DIFFERENCE = (
        "fitted",
        "2014, SPSA, and the simulations of Chau et al.: a two-sided difference is divided by c, "
        "as in 2011, and not by the printed 2c.",
    )
    STEEP_BUDGET = (
        "fitted",
        "2014, quadratic 2: the budget is 50,000 evaluations. The text says 20,000 and the "
        "caption 150,000.",
    )
    PAIRED = (
        "fitted",
        "2014, applications: the evaluations of one gradient share their random numbers.",
    )
    AMBULANCE_ROUTE = (
        "guessed",
        "Ambulance: the way home runs north-south first, and a run has exactly 300 calls.",
    )
    STAGE_COSTS = (
        "fitted",
        "Multiechelon: production is a minimum, and each of three stages pays for its stock once.",
    )
    SWAPPED_HEADINGS = (
        "fitted",
        "Chau et al., Table 1: the headings of the two 0.15 x² cases are swapped.",
    )
    DOUBLED_VARIANCE = (
        "fitted",
        "Chau et al., Table 1: the bound has twice the noise variance of the exact error.",
    )
    CURVATURE_LIMIT = (
        "fitted",
        "Lim, Newton's method: the curvature is limited to [0.1, 1]. The paper gives no limits.",
    )
    STEPPED_GAIN = (
        "guessed",
        "Lim: the gain steps through 1, 1/2, ..., 1/10, and Newton's method has the fewer "
        "iterations, as in the text; the table's heading has them the other way round.",
    )

    def __init__(self, kind: str, description: str) -> None:
        self.kind, self.description = kind, description
