"""What both searches share: when a round is over, and when a level is clearly not zero."""

import numpy as np
from scipy.special import stdtrit

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.root.record import Round

EXACT = 1e-10  # of a variable's range: without noise, a root this well placed ends the run
TRUSTED_FREEDOM = 15  # in the noise's estimate, before tol may end the run
KNOWN_FREEDOM = 50  # for noise that the user states, or that yes or no implies
LARGEST = 1e60  # in an output's unit, so that squares of values stay finite
NEGLIGIBLE = 0.01  # of an output's usual size: what a last step may remove without a check
ANYWHERE = 0.5  # the x_se of a point that is no root: its interval of 95% spans the range
WIDE = 0.1  # of the range: from this x_se on, the message says that the root is not placed
NORMAL_95 = 1.96
_FALSE_ALARM = 5e-4  # on each side; small, since the test is made in every round
_FEWEST_FREEDOM = 4  # below this, Student's quantile would hide even a plain miss

UNPLACED = "The data cannot place the root well; x_se spans the range in which it may lie."


def clear(freedom: float, tests: int = 1, chance: float = _FALSE_ALARM) -> float:
    """The number of standard errors from which the largest of some means is clearly not zero.

    It is the quantile of Student's t for this `chance` on each side, with Bonferroni's correction.
    """
    return float(-stdtrit(max(freedom, _FEWEST_FREEDOM), chance / tests))


def least_variance(points: Floats, values: Floats) -> Floats:
    """A lower bound on each output's variance at a root, if its values (n, d) are discrete.

    A variable with mean zero and no values between a < 0 and b > 0 has a variance of at least -ab,
    and exactly that if it is yes or no. So a run of ties is not taken for a lack of noise. An
    output counts as discrete if a or b came at two different points.
    """
    below = np.where(values <= 0, values, -np.inf).max(0)
    above = np.where(values >= 0, values, np.inf).min(0)
    discrete = np.zeros(values.shape[1], bool)
    for tied in values == below, values == above:
        for j in np.flatnonzero(tied.sum(0) > 1):
            discrete[j] |= np.ptp(points[tied[:, j]], axis=0).any()
    variance = np.zeros(values.shape[1])
    for j in np.flatnonzero(discrete & np.isfinite(above - below)):
        # Finer steps elsewhere show that the gap around zero is only unexplored.
        step = np.diff(np.unique(values[:, j])).min(initial=above[j] - below[j])
        variance[j] = min(-below[j] * above[j], step**2 / 4)
    return variance


def working(rows: Rows) -> Bools:
    """Which rows have all their outputs."""
    return np.asarray(~np.isnan(rows.values).any(1))


def is_over(round_: Round, evidence: Evidence, enough: float) -> bool:
    """Whether there are new rows, with `enough` from this round or none left to wait for."""
    if evidence.total == round_.read:
        return False
    groups = evidence.rows(round_.read, "vector").groups
    arrived = np.count_nonzero((groups >= round_.first_group) | (groups < 0))
    return bool(arrived >= enough or not len(evidence.open_groups))
