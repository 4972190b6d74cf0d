"""The one solver of linear regressions: ridge regression, for any number of outputs.

The p coefficients theta of an output have independent normal priors of variance sigma^2 / penalty.
With the Gram matrix G (p, p) and the moments m, (p,) or (p, q), their posterior is

    theta = S m,   Cov = sigma^2 S,   S = inv(G + diag(penalty)),

and term j takes gamma_j = 1 - penalty_j S_jj degrees of freedom from the data. Terms of one family
share a penalty. It can follow the fixed point of the evidence approximation (MacKay 1992),
penalty = sigma^2 sum(gamma) / sum(theta^2).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sskw_opt._core.arrays import Floats, Ints

LEAST_PENALTY = 1e-15
_REGULAR = 1e-10  # of a term's weight: a penalty that only keeps a system solvable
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
        guard = LEAST_PENALTY * (np.diag(gram) + 1e-3 * gram.trace() / len(gram))
        failed = True
        while failed:  # rounding can spoil a nearly singular matrix; a larger guard mends it
            matrix = gram.copy()
            matrix.flat[:: len(gram) + 1] += penalty + guard
            factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1, overwrite_a=1)
            guard = 100 * guard + LEAST_PENALTY
            if not np.isfinite(guard).all():
                raise FloatingPointError("The local fit met values that are not finite.")
        root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        scores = root @ moment
        return cls(penalty, root, scores, root.T @ scores, np.einsum("ij,ij->j", root, root))

    @classmethod
    def plain(cls, table: Floats, y: Floats) -> "Ridge":
        """Least squares on a table (n, p), for outputs (n,) or (n, q)."""
        gram = table.T @ table
        weights = np.diag(gram)
        return cls.solve(gram, table.T @ y, _REGULAR * np.where(weights > 0, weights, 1.0))

    def evidence_penalties(self, family: Ints, count: int, variance: float) -> Floats:
        """One step towards that fixed point for `count` families, given the summed variances."""
        squares = (self.coefficients**2).reshape(len(family), -1).sum(1)
        used = np.bincount(family, self.used, count)
        return np.asarray(
            variance * (used + _LEAST_USED) / (np.bincount(family, squares, count) + 1e-30)
        )

    @property
    def used(self) -> Floats:
        """The degree of freedom, from 0 to 1, that each term takes from the data."""
        return np.maximum(1 - self.penalty * self.variances, 0)

    def covariance(self, span: slice = slice(0, None)) -> Floats:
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
        values = np.maximum(values, 0)
        moments = precision @ self.coefficients[span] / root @ axes
        chi2 = moments**2 @ (1 / (values + 1))
        freedom = max((values / (values + 1)).sum(), 1)
        return float((chi2 / variance - freedom) / np.sqrt(2 * freedom))
