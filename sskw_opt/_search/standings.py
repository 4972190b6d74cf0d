"""How the rows of a search stand: their estimated scores, and which may be the best."""

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._search.additive import Additive
from sskw_opt._search.observations import Observations
from sskw_opt._search.process import Process

_REACH = 2.0  # standard errors by which the process may move a row from its own level


class Standings:
    """The process fitted to a table of scores, of which at least one is finite."""

    def __init__(
        self, points: Floats, categorical: Bools, scores: Floats, logs: Floats | None, steps: int
    ) -> None:
        self.additive = additive = Additive.of(scores)
        data = Observations.of(points, scores, additive)
        self.process = Process(data, categorical, logs)
        if steps:
            self.process.learn(steps)
        self._fitted = self.process.predict(data.points)
        self.values = np.full(len(scores), -np.inf)
        """The posterior mean of each row, on the process's scale; -inf if it is out of the race."""
        self.values[data.rows] = self._fitted.mean + self.process.fine
        self.values[np.isnan(additive.levels)] = -np.inf
        # Where the splits agree, differences between rows are real, whatever the process expects.
        reach = _REACH * additive.scatter / np.sqrt(np.maximum(additive.counts, 1))
        modelled = np.isfinite(self.values)
        estimates = np.where(modelled, data.scores(np.where(modelled, self.values, 0)), np.nan)
        self.levels = np.clip(estimates, additive.levels - reach, additive.levels + reach)
        """The estimated score of each row; NaN if it is out of the race."""
        self.leader = int(np.nanargmax(self.levels))

    def spread_from(self, row: int) -> Floats:
        """The standard deviation of each row's difference from this one, on the scale of values."""
        rows, fitted = self.process.data.rows, self._fitted
        index = int(np.searchsorted(rows, row))
        together = self.process.covariance(fitted, index)
        variance = np.maximum(fitted.variance + fitted.variance[index] - 2 * together, 0)
        spread = np.zeros(len(self.values))
        spread[rows] = np.sqrt(variance + 2 * self.process.variances.fine)
        return spread

    def standard_error(self, row: int) -> float:
        """Of a row's estimate, as one of its score on further splits."""
        data, effects = self.process.data, self.additive.effects
        if len(effects) < 2:
            return np.nan
        sd = np.sqrt(self._fitted.variance[np.searchsorted(data.rows, row)])
        own = float(np.ptp(data.scores(self.values[row] + np.array([0, sd]))))
        own = min(own, _REACH * self.additive.scatter)
        return float(np.hypot(own, effects.std(ddof=1) / np.sqrt(len(effects))))
