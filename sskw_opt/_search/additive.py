"""The additive model of a table of scores in which some splits were not run.

    y[i, k] = level[i] + effect[k] + e[i, k],    sum(effect) = 0

for candidate i on split k, fitted by weighted least squares as for an incomplete block design
(Yates 1936). A level is the mean that the candidate is expected to have over all the splits; for a
complete row it is the plain mean.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats

_WORSE_HALF = 0.01  # weight of poor candidates, whose scores follow the splits less closely
_BEST = 0.75  # the quantile from which rows show how much the splits usually differ
_ERRATIC = 3.0  # times that, beyond which a row's weight falls with its variance


@dataclass(frozen=True)
class Additive:
    levels: Floats
    """Shape (rows,); NaN for a row without a score."""
    effects: Floats
    """Shape (splits,)."""
    counts: Floats
    """The number of scores in each row."""
    scatter: float
    """The standard deviation of e; infinite while no residual can show it."""

    @classmethod
    def of(cls, scores: Floats) -> "Additive":
        """Fit to the finite entries of a table of shape (rows, splits)."""
        known = np.isfinite(scores)
        counts, scores = known.sum(1), np.where(known, scores, 0.0)
        means, linking = scores.sum(1) / np.maximum(counts, 1), counts > 1
        effects, scatter = np.zeros(scores.shape[1]), np.inf
        if linking.any():
            shares = known / np.maximum(counts, 1)[:, None]
            weights = np.where(means >= np.median(means[linking]), 1.0, _WORSE_HALF) * linking
            weights *= _steadiness(np.abs(known * (scores - means[:, None])).max(1), means, linking)
            normal = np.diag(weights @ known) - (known.T * weights) @ shares
            centred = known * (scores - means[:, None])
            effects, _, rank, _ = np.linalg.lstsq(normal, weights @ centred, rcond=1e-9)
            means = means - shares @ effects
            if (counts - 1)[linking].sum() > rank:
                residuals = known * (scores - means[:, None] - effects)
                freedom = weights @ (counts - 1) * (1 - rank / (counts - 1)[linking].sum())
                scatter = float(np.sqrt(weights @ (residuals**2).sum(1) / freedom))
        return cls(np.where(counts > 0, means, np.nan), effects, counts, scatter)


def _steadiness(spreads: Floats, means: Floats, linking: Bools) -> Floats:
    """Weights that keep a model that diverged, with scores of -1e21, out of the splits' effects."""
    best = linking & (means >= np.quantile(means[linking], _BEST, method="higher"))
    if not spreads[best].any():
        return (spreads == 0) * 1.0
    limit = _ERRATIC * np.median(spreads[best & (spreads > 0)])
    return np.asarray((limit / np.maximum(spreads, limit)) ** 2)
