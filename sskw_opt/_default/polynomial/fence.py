"""A plane between the points that evaluate and those that fail."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._statistics.moments import weighted_mean

_PENALTY = 0.02
_MARGIN = 2.5  # in log odds: steps stop where about one evaluation in thirteen fails
_BERTH = 0.25  # and this many stencil widths before that


@dataclass(frozen=True)
class Fence:
    """Steps u should keep ``normal @ u <= room``. Negative room means: back away."""

    normal: Floats
    room: float

    @classmethod
    def fit(cls, near: Nearby, failed: Bools) -> "Fence | None":
        """Logistic regression of failure on position; None if failures strike anywhere alike."""
        if failed.all() or not failed.any():
            return None
        rate = weighted_mean(failed.astype(float), near.weights)
        table = np.vstack([np.ones(len(failed)), near.u])
        theta = np.zeros(len(table))
        for _ in range(10):
            odds = expit(theta @ table)
            hessian = (table * (near.weights * odds * (1 - odds))) @ table.T
            slope = table @ (near.weights * (failed - odds)) - _PENALTY * theta
            theta += np.linalg.solve(hessian + _PENALTY * np.eye(len(table)), slope)
        likelihood = near.weights @ log_expit(np.where(failed, 1, -1) * (theta @ table))
        anywhere = near.weights @ np.log(np.where(failed, rate, 1 - rate))
        d = len(near.u)
        if 2 * (likelihood - anywhere) < d + 4 * np.sqrt(2 * d):
            return None
        steepness = np.linalg.norm(theta[1:])
        return cls(theta[1:] / steepness, max(-(theta[0] + _MARGIN) / steepness - _BERTH, -0.5))


def fails_outwards(near: Nearby, failed: Bools) -> bool:
    """Whether probes fail significantly more often the further they are from the centre."""
    close = np.minimum(near.radius, 1.0)
    products = near.weights * (close - weighted_mean(close, near.weights))
    products *= failed - weighted_mean(failed.astype(float), near.weights)
    return bool(products.sum() > 2.5 * np.linalg.norm(products))
