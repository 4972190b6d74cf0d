"""Where a function begins to fail, by logistic regression of failure on position.

An evaluation at u fails with probability e + (1 - e) expit(z(u)), where z is linear or quadratic
and e is the rate of failures that strike anywhere. The coefficients of z maximise the weighted
likelihood less a faint ridge penalty, by Newton's method, and e follows by expectation-maximisation
(Dempster, Laird and Rubin 1977). Where failures are certain, z grows steeper as points come to lie
closer to the boundary on both sides, so a margin in z shrinks to nothing in u.

scikit-learn's logistic regression has no e, and would more than double the import time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._statistics.moments import weighted_mean

# they only keep a perfect separation finite, and prefer a plane
_RIDGE = 1e-4
_CURVED_RIDGE = 1e-3

_MOST_STEPS = 40  # of Newton's method
_GAIN = 1e-2  # in log likelihood

_FIRST_RATE = 0.01  # of failures anywhere; the iteration cannot leave zero
_SIGNIFICANT = 4.0  # standard deviations of chi^2, since the test is repeated in every round
_MOST_FOR_PRODUCTS = 8  # variables; with more, the products outnumber the failures
_PROJECTIONS = 6


@dataclass(frozen=True)
class Boundary:
    """The log odds of failure, z(u) = level + slope'u + u' curvature u / 2."""

    level: float
    slope: Floats
    curvature: Floats

    @classmethod
    def fit(cls, u: Floats, failed: Bools, weights: Floats) -> "Boundary | None":
        """From positions (n, d); None if failures strike anywhere alike."""
        d = u.shape[1]
        i, j = np.triu_indices(d) if d <= _MOST_FOR_PRODUCTS else np.diag_indices(d)
        table = np.vstack([np.ones(len(u)), u.T, u.T[i] * u.T[j]])
        ridge = np.repeat([_RIDGE, _CURVED_RIDGE], [1 + d, len(i)])
        if (theta := logistic_regression(table, failed, weights, ridge)) is None:
            return None
        curvature = np.zeros((d, d))
        curvature[i, j] = theta[1 + d :]
        return cls(float(theta[0]), theta[1 : 1 + d], curvature + curvature.T)

    def log_odds(self, u: Floats) -> Floats:
        """At points shaped (..., d)."""
        return self.level + ((self.slope + u @ self.curvature / 2) * u).sum(-1)

    def gradient(self, u: Floats) -> Floats:
        return self.slope + u @ self.curvature

    def project(self, u: Floats, most: float, *, inwards_only: bool = True) -> Floats:
        """Move points (..., d) along the gradient, at most 1 a step, to the given log odds."""
        for _ in range(_PROJECTIONS):
            excess = (self.log_odds(u) - most)[..., None]
            gradient = self.gradient(u)
            steepness = np.linalg.norm(gradient, axis=-1, keepdims=True) + 1e-300
            distance = np.clip(excess / steepness, 0 if inwards_only else -1, 1)
            u = u - distance * gradient / steepness
        return u


def logistic_regression(
    table: Floats, failed: Bools, weights: Floats, ridge: Floats
) -> Floats | None:
    """The coefficients of terms (p, n); None if they explain no more than chance would."""
    if failed.all() or not failed.any():
        return None
    theta = np.zeros(len(table))
    rate = _FIRST_RATE

    def likelihood(theta: Floats) -> float:
        z = theta @ table
        logs = np.where(
            failed, np.log(rate + (1 - rate) * expit(z)), np.log1p(-rate) + log_expit(-z)
        )
        return float(weights @ logs - ridge @ theta**2 / 2)

    for _ in range(_MOST_STEPS):
        chance = expit(theta @ table)
        before = likelihood(theta)
        by_wall = failed * chance / (rate + (1 - rate) * chance)
        hessian = (table * (weights * chance * (1 - chance))) @ table.T + np.diag(ridge)
        step = np.linalg.solve(hessian, table @ (weights * (by_wall - chance)) - ridge * theta)
        theta = max((theta + length * step for length in (0.2, 1, 3)), key=likelihood)
        rate = float(np.clip(weights @ (failed - by_wall) / (weights @ (1 - by_wall)), 1e-9, 0.99))
        if abs(likelihood(theta) - before) < _GAIN:
            break
    overall = weighted_mean(failed.astype(float), weights)
    freedom = len(table) - 1
    anywhere = weights @ np.log(np.where(failed, overall, 1 - overall))
    significant = 2 * (likelihood(theta) - anywhere) > freedom + _SIGNIFICANT * np.sqrt(2 * freedom)
    return theta if significant else None
