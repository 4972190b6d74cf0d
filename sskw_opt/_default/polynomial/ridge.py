"""Ridge regression in which the evidence decides how far each family of terms is shrunk.

The p coefficients theta have independent normal priors of variance sigma^2 / penalty. With the Gram
matrix G (p, p) and the moments m (p,), their posterior is

    theta = S m,   Cov = sigma^2 S,   S = inv(G + diag(penalty)),

and term j takes gamma_j = 1 - penalty_j S_jj degrees of freedom from the data. The terms of a
family share a penalty. It follows the fixed point of the evidence approximation (MacKay 1992),
penalty = sigma^2 sum(gamma) / sum(theta^2), by one step in each fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.terms import Family, Terms

# The largest penalty of a family, as a share of the data's weight on its terms. Slopes and squares
# are never shrunk far, or a weak one could not be learnt again. Nor are the axial quartics: they
# cost the slope little, and shield it where a limit makes the design lopsided. Nor the axial cubics
# (times sqrt(d)): a bias too small for any test is then partly removed, and in the error bars.
_LOW_CEILINGS = {
    Family.LEVEL: 0.0,
    Family.LINEAR: 0.007,
    Family.SQUARE: 0.1,
    Family.AXIAL_4: 0.1,
    Family.AXIAL_3: 0.06,
}
_CEILINGS = np.array([_LOW_CEILINGS.get(family, 100.0) for family in Family])
# Without noise, the floor gives the slope the first claim on what odd terms could also explain.
_FLOORS = np.array([1e-10 * (family >= Family.RADIAL_3) for family in Family])
_MOST_UNEQUAL = 1.0  # the curvatures of a bowl, being positive, seldom spread more than their mean
_LEAST_PENALTY = 1e-15
_REDUNDANT = 1e-7  # a combination of terms with less of its information left is not tested
_LEAST_USED = 1e-3  # degrees of freedom, so that a family which has none can gain some again


@dataclass(frozen=True)
class Ridge:
    """The posterior of the coefficients, with covariances in units of the noise variance."""

    penalty: Floats
    root: Floats
    """Lower triangular; ``root.T @ root`` is the covariance."""
    scores: Floats
    coefficients: Floats
    variances: Floats

    @classmethod
    def solve(cls, gram: Floats, moment: Floats, penalty: Floats) -> "Ridge":
        guard = _LEAST_PENALTY * (np.diag(gram) + 1e-3 * gram.trace() / len(gram))
        failed = True
        while failed:  # rounding can spoil a nearly singular matrix; a larger guard mends it
            matrix = gram.copy()
            matrix.flat[:: len(gram) + 1] += penalty + guard
            factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1, overwrite_a=1)
            guard = 100 * guard + _LEAST_PENALTY
            if not np.isfinite(guard).all():
                raise FloatingPointError("The local fit met values that are not finite.")
        root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        scores = root @ moment
        return cls(penalty, root, scores, root.T @ scores, np.einsum("ij,ij->j", root, root))

    @property
    def used(self) -> Floats:
        """The degree of freedom, from 0 to 1, that each term takes from the data."""
        return np.maximum(1 - self.penalty * self.variances, 0)

    def covariance(self, span: slice) -> Floats:
        columns = self.root[span.start :, span]
        return columns.T @ columns

    def without(self, first: int, span: slice) -> Floats:
        """The coefficients in a span, had the terms from `first` on been left out."""
        return self.root[:first, span].T @ self.scores[:first]

    def score(self, span: slice, variance: float) -> float:
        """How far a span of terms would stand out of the noise without its penalty, as a z-score.

        This is (chi^2 - k) / sqrt(2 k) for the test that its k independent terms are all zero.
        """
        precision = np.linalg.pinv(self.covariance(span), hermitian=True)
        root = np.sqrt(_REDUNDANT * (np.diag(precision) + self.penalty[span]))
        information = (precision - np.diag(self.penalty[span])) / np.outer(root, root)
        values, axes = np.linalg.eigh(information)
        values, moments = np.maximum(values, 0), precision @ self.coefficients[span] / root @ axes
        chi2, freedom = moments**2 @ (1 / (values + 1)), max((values / (values + 1)).sum(), 1)
        return float((chi2 / variance - freedom) / np.sqrt(2 * freedom))


def first_penalties() -> Floats:
    """One for each family, before any evidence: the higher the order, the larger."""
    return np.array([1e-8, 1e-2, 1.0, 10.0] + [30.0] * (len(Family) - 4))


def next_penalties(
    terms: Terms, ridge: Ridge, variance: float, weights: Floats, coupling: float
) -> Floats:
    """One step of the evidence approximation; `weights` is the diagonal of the Gram matrix.

    The stencil is turned to cancel the fitted cross terms, so their evidence would fall to zero
    whatever is left of them. Their prior therefore keeps the curvatures as unequal as the stencil's
    `coupling` shows that they were.
    """
    used, size, weight = (
        np.bincount(terms.family, each, len(Family))
        for each in (ridge.used, ridge.coefficients**2, weights)
    )
    counts = np.maximum(np.diff(terms.starts), 1)
    wanted, mean = variance * (used + _LEAST_USED) / (size + 1e-30), weight / counts
    # An odd term inflates the slope's error, so it must clear the noise by a margin.
    wanted[Family.RADIAL_3 :] *= 1 + np.sqrt(2 / counts[Family.RADIAL_3 :])
    d = counts[Family.LINEAR]
    unequal = min(coupling, _MOST_UNEQUAL) * 2 * ridge.coefficients[1] / d  # of the mean curvature
    wanted[Family.CROSS] = min(wanted[Family.CROSS], variance * d / (unequal**2 + 1e-30))
    ceilings = _CEILINGS.copy()
    ceilings[Family.AXIAL_3] *= np.sqrt(counts[Family.AXIAL_3])
    return np.clip(wanted, _FLOORS * mean, ceilings * mean) + _LEAST_PENALTY
