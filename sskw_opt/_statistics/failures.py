"""Evaluations that fail: penalties that stand for failure, and the wall where failures begin."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._statistics.moments import weighted_mean

_RIDGE = 0.02
_MARGIN = 2.5  # in log odds: steps stop where about one evaluation in thirteen fails
_BERTH = 0.25  # and this many stencil widths before that
_GAP = 10.0
_FEWEST_SOUND, _LEAST_SHARE = 4, 0.1


def penalty_level(surveyed: Floats) -> float:
    """The value from which an evaluation counts as failed; infinite if the survey shows none.

    A penalty is a fair share of the survey lying far above the whole spread of the rest.
    """
    values = np.sort(surveyed[np.isfinite(surveyed)])
    heights = (values - values[:1])[: int((1 - _LEAST_SHARE) * len(values)) + 1]
    below, above = heights[_FEWEST_SOUND - 1 : -1], heights[_FEWEST_SOUND:]
    gaps = np.flatnonzero((above / _GAP > below) & (below > 0))
    return float(values[0] + above[gaps[0]] / 2) if len(gaps) else np.inf


@dataclass(frozen=True)
class Wall:
    """Steps u should keep ``normal @ u <= room``. Negative room means: back away."""

    normal: Floats
    room: float

    @classmethod
    def fit(cls, u: Floats, failed: Bools, weights: Floats) -> "Wall | None":
        """Logistic regression of failure on positions (n, d); None if failures strike anywhere."""
        if failed.all() or not failed.any():
            return None
        rate, d = weighted_mean(failed.astype(float), weights), u.shape[1]
        table = np.vstack([np.ones(len(failed)), u.T])
        theta = np.zeros(len(table))
        for _ in range(10):
            odds = expit(theta @ table)
            hessian = (table * (weights * odds * (1 - odds))) @ table.T
            slope = table @ (weights * (failed - odds)) - _RIDGE * theta
            theta += np.linalg.solve(hessian + _RIDGE * np.eye(len(table)), slope)
        likelihood = weights @ log_expit(np.where(failed, 1, -1) * (theta @ table))
        anywhere = weights @ np.log(np.where(failed, rate, 1 - rate))
        if 2 * (likelihood - anywhere) < d + 4 * np.sqrt(2 * d):
            return None
        steepness = np.linalg.norm(theta[1:])
        return cls(theta[1:] / steepness, max(-(theta[0] + _MARGIN) / steepness - _BERTH, -0.5))
