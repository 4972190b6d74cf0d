"""How the rows of a search stand: their estimated scores, and which may be the best.

The default method's Gaussian process judges them, with the splits as its seeds. Each row is a site
whose value is minus its level in the additive model, and that model's scatter is its stated error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.kernel import Basis
from sskw_opt._default.scout.prior import prior
from sskw_opt._default.scout.process import Data, Prediction, fit
from sskw_opt._default.scout.sites import Sites
from sskw_opt._search.additive import Additive

FIRST_STEPS = 8
"""On the hyperparameters, from their prior."""
_REACH = 2.0  # standard errors by which the process may move a row from its own level
_MOST_ROWS = 300  # the cost of a fit grows with the cube of this
_DRAWS = 64  # from the posterior, to see where the best row may lie
_RIM = 1.0  # of the prior mean; ranges for tuning are wide, and their ends tend to be bad
_SCARCITY = 1.0  # the process's prior for few values a variable


@dataclass(frozen=True)
class Cube:
    """The unit cube of a search, in which each category has an equal slice."""

    sizes: Ints
    """The number of categories of each variable; zero if it has an order."""

    @cached_property
    def basis(self) -> Basis:
        unordered = self.sizes > 0
        upper = np.where(unordered, np.maximum(self.sizes - 1, 1), 1.0)
        domain = Domain(0 * upper, upper, unordered, np.zeros(len(upper), bool))
        return Basis(Frame(domain, 0 * upper, upper, unordered, {}), _RIM)

    def to_frame(self, points: Floats) -> Floats:
        levels = np.floor(points * self.sizes) / np.maximum(self.sizes - 1, 1)
        return np.where(self.sizes > 0, levels, points)


class Standings:
    """The process fitted to a table of scores, of which at least one is finite."""

    def __init__(
        self, points: Floats, cube: Cube, scores: Floats, logs: Floats | None, steps: int
    ) -> None:
        self.additive = additive = Additive.of(scores)
        self.rows = rows = _thinned(additive.levels)
        """Those that the process knows, at `points` of the cube."""
        self.points = points[rows]
        self._cube = cube
        sites = _sites(cube.to_frame(self.points), additive, rows)
        best = sites.points[np.nanargmin(sites.values)]
        data = Data.of(cube.basis, sites, -np.inf, best, _SCARCITY)
        first = prior(len(best), _SCARCITY)[0]
        self.process = process = fit(data, first if logs is None else logs, steps)
        self._fitted = self.predict(self.points)
        self.values = np.full(len(scores), -np.inf)
        """The posterior mean of each row, on the process's scale; -inf if it is out of the race."""
        self.values[rows] = -self._fitted.mean
        self.values[np.isnan(additive.levels)] = -np.inf
        estimates = np.full(len(scores), np.nan)
        estimates[rows] = [-process.warp.value(each) for each in self._fitted.mean]
        # Where the splits agree, differences between rows are real, whatever the process expects.
        reach = _REACH * additive.scatter / np.sqrt(additive.counts)
        self.levels = np.clip(estimates, additive.levels - reach, additive.levels + reach)
        """The estimated score of each row; NaN if it is out of the race."""
        self.leader = int(np.nanargmax(self.levels))

    def predict(self, points: Floats) -> Prediction:
        """At points of the cube; lower is better."""
        return self.process.predict(self._cube.to_frame(points))

    def spread_from(self, row: int) -> Floats:
        """The standard deviation of each row's difference from this one, on the scale of values."""
        fitted = self._fitted
        index = np.searchsorted(self.rows, [row])
        together = fitted.covariance(fitted.select(index))[:, 0]
        variance = np.maximum(fitted.variance + fitted.variance[index] - 2 * together, 0)
        spread = np.zeros(len(self.values))
        spread[self.rows] = np.sqrt(variance)
        return spread

    def rivals(self, rng: np.random.Generator) -> Ints:
        """The best row in each of some draws from the posterior."""
        fitted = self._fitted
        draws = fitted.mean[:, None] + self.process.draw(fitted.covariance(fitted), _DRAWS, rng)
        return np.asarray(self.rows[draws.argmin(0)])

    def standard_error(self, row: int) -> float:
        """Of a row's estimate, as one of its score on further splits."""
        scores = self.additive.expected(self.additive.levels[[row]])[0]
        if len(scores) < 2:
            return np.nan
        sd = np.sqrt(self._fitted.variance[np.searchsorted(self.rows, row)])
        own = min(float(sd * self.process.warp.unit), _REACH * self.additive.scatter)
        return float(np.hypot(own, scores.std(ddof=1) / np.sqrt(len(scores))))


def _sites(points: Floats, additive: Additive, rows: Ints) -> Sites:
    counts = additive.counts[rows]
    shares = additive.shares[rows]
    scatter = additive.scatter if np.isfinite(additive.scatter) else np.nan
    errors = np.where(shares.any(1), scatter / np.sqrt(counts), np.nan)
    return Sites(points, points, -additive.levels[rows], counts, errors, shares @ shares.T)


def _thinned(levels: Floats) -> Ints:
    """Half of the room goes to the best rows, and the rest evenly to the others."""
    if len(levels) <= _MOST_ROWS:
        return np.arange(len(levels))
    best, others = np.split(np.argsort(-levels, kind="stable"), [_MOST_ROWS // 2])
    picks = np.linspace(0, len(others) - 1, _MOST_ROWS // 2).astype(np.int64)
    return np.sort(np.append(best, others[picks]))
