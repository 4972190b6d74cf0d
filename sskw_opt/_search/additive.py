"""The additive model of a table of scores in which some splits were not run.

    y[i, k] = effect[k] + scale[k] (level[i] + e[i, k]),    mean(effect) = 0,  mean(scale) = 1

for candidate i on split k (Finlay and Wilkinson 1963). The scales are all 1 unless the table shows
otherwise, as squared errors do along a growing time series. Given them, the rest is fitted by
weighted least squares as for an incomplete block design (Yates 1936). A level is the mean that the
candidate is expected to have over all the splits; for a complete row it is the plain mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from sskw_opt._core.arrays import Bools, Floats

_WORSE_HALF = 0.01  # weight of poor candidates, whose scores follow the splits less closely
_BEST = 0.75  # the quantile from which rows show how much the splits usually differ
_ERRATIC = 3.0  # times that, beyond which a row's weight falls with its variance
_MOST_COMPARED = 200  # scores of a split, to which the distance of each is taken
_WITHIN_ROWS = 0.25  # the variance of a log distance within a row, over that between rows
_LEAST_RATIO = 2.5  # of the scales; less arises among poor rows alone, and misleads about good ones
_CLEARLY_BETTER = 8.0  # in chi^2, by which scales that follow the losses must beat equal ones
_SIGNIFICANT = 1e-3  # the chance of moving scales that were right


@dataclass(frozen=True)
class Additive:
    levels: Floats
    """Shape (rows,); NaN for a row without a score."""
    effects: Floats
    """Shape (splits,)."""
    scales: Floats
    """Shape (splits,)."""
    shares: Floats
    """The weight of each split's e in each level, shape (rows, splits)."""
    scatter: float
    """The standard deviation of e; infinite while no residual can show it."""

    @classmethod
    def of(cls, scores: Floats) -> "Additive":
        """Fit to the finite entries of a table of shape (rows, splits)."""
        known = np.isfinite(scores)
        scales = _scales(scores, known)
        # Without rows that link them, splits of different scale are taken to have equal best rows.
        origins = _best_of(scores, known) if np.ptp(scales) else np.zeros(len(scales))
        scaled = np.where(known, scores - origins, 0.0) / scales
        offsets, scatter = _block_effects(scaled, known)
        offsets -= offsets @ scales / len(scales)
        shares = known * scales
        shares /= np.where(known.any(1), shares.sum(1), np.inf)[:, None]
        levels = origins.mean() + (shares * (scaled - offsets)).sum(1)
        effects = origins + scales * (offsets - origins.mean())
        return cls(np.where(known.any(1), levels, np.nan), effects, scales, shares, scatter)

    @property
    def counts(self) -> Floats:
        """The number of equally weighted scores that each level is as good as; at least 1."""
        squares = (self.shares**2).sum(1)
        return 1 / np.where(squares > 0, squares, 1.0)

    def expected(self, levels: Floats) -> Floats:
        """The score on each split of rows with these levels, shape (rows, splits)."""
        return np.asarray(self.effects + self.scales * levels[:, None])


def _block_effects(scores: Floats, known: Bools) -> tuple[Floats, float]:
    """The effects of splits of one scale, and the scatter that they leave."""
    counts = known.sum(1)
    linking = counts > 1
    if not linking.any():
        return np.zeros(scores.shape[1]), np.inf
    shares = known / np.maximum(counts, 1)[:, None]
    means = (shares * scores).sum(1)
    centred = known * (scores - means[:, None])
    weights = np.where(means >= np.median(means[linking]), 1.0, _WORSE_HALF) * linking
    weights *= _steadiness(np.abs(centred).max(1), means, linking)
    normal = np.diag(weights @ known) - (known.T * weights) @ shares
    effects, _, rank, _ = np.linalg.lstsq(normal, weights @ centred, rcond=1e-9)
    links = (counts - 1)[linking].sum()
    if links <= rank:
        return effects, np.inf
    residuals = centred - known * (effects - (shares @ effects)[:, None])
    freedom = weights @ (counts - 1) * (1 - rank / links)
    return effects, float(np.sqrt(weights @ (residuals**2).sum(1) / freedom))


def _scales(scores: Floats, known: Bools) -> Floats:
    """From g[i, k], the mean logarithm of the distances from y[i, k] to the others on its split.

    g[i, k] = log scale[k] + a random effect of row i + an error, fitted by generalised least
    squares. The fit is noisy, so it serves first to choose between two patterns: equal scales, and
    scales in proportion to the best loss of each split. Only if Wald's test rejects the better one
    does the fit move them, by the share 1 - (K - 1) / chi^2 for K splits (James and Stein 1961).
    """
    splits = scores.shape[1]
    logs = np.transpose([_log_distances(column) for column in scores.T])
    used = ~np.isnan(logs)
    freedom = used.sum() - splits
    if splits < 2 or freedom < 2 * splits or not used.any(0).all():
        return np.ones(splits)
    logs = np.where(used, logs, 0.0)
    pooling = used / (used.sum(1, keepdims=True) + _WITHIN_ROWS)
    normal = np.diag(used.sum(0)) - used.T @ pooling
    fitted = np.linalg.solve(normal, logs.sum(0) - logs.sum(1) @ pooling)
    if np.ptp(fitted) < np.log(_LEAST_RATIO):
        return np.ones(splits)
    residuals = used * (logs - fitted)
    variance = ((residuals**2).sum() - residuals.sum(1) @ (pooling * residuals).sum(1)) / freedom
    # The information about differences between the splits, whatever their common level. A mean
    # over pairs has four times the variance that its rows' means suggest (Hoeffding 1948).
    information = normal - np.outer(normal.sum(0), normal.sum(0)) / normal.sum()
    information /= 4 * max(variance, np.finfo(float).eps)
    patterns = [np.zeros(splits)]
    best = _best_of(scores, known)
    losses = (best.max() > 0) - best  # a perfect score is 0 for a negated loss, and otherwise 1
    if losses.min() > 0:
        patterns.append(np.log(losses / losses.max()))
    misfits = np.array([(fitted - each) @ information @ (fitted - each) for each in patterns])
    choice = -1 if misfits[-1] + _CLEARLY_BETTER < misfits[0] else 0
    log_scales = patterns[choice]
    if chdtrc(splits - 1, misfits[choice]) < _SIGNIFICANT:
        log_scales = log_scales + (1 - (splits - 1) / misfits[choice]) * (fitted - log_scales)
    scales = np.exp(log_scales - log_scales.max())
    return np.asarray(scales / scales.mean())


def _log_distances(scores: Floats) -> Floats:
    """For each score, the mean log distance to those that differ from it; NaN if there are none."""
    rows = np.flatnonzero(np.isfinite(scores))
    distances = np.abs(scores[rows, None] - scores[rows[:: 1 + len(rows) // _MOST_COMPARED]])
    counts = (distances > 0).sum(1)
    logs = np.full(len(scores), np.nan)
    totals = np.log(np.where(distances > 0, distances, 1.0)).sum(1)
    logs[rows] = totals / np.where(counts > 0, counts, np.nan)
    return logs


def _best_of(scores: Floats, known: Bools) -> Floats:
    return np.asarray(scores.max(0, where=known, initial=-np.inf))


def _steadiness(spreads: Floats, means: Floats, linking: Bools) -> Floats:
    """Weights that keep a model that diverged, with scores of -1e21, out of the splits' effects."""
    best = linking & (means >= np.quantile(means[linking], _BEST, method="higher"))
    if not spreads[best].any():
        return (spreads == 0) * 1.0
    limit = _ERRATIC * np.median(spreads[best & (spreads > 0)])
    return np.asarray((limit / np.maximum(spreads, limit)) ** 2)
