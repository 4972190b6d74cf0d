"""An error measure along a run, and its rate of convergence."""

import math
from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Bools, Floats

_FEWEST_FOR_A_FIT = 3


def standard_error(samples: Floats) -> Floats:
    """That of the mean over the first axis; NaN from a single sample."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return samples.std(axis=0, ddof=1) / math.sqrt(len(samples))


@dataclass(frozen=True, eq=False)
class Curve:
    """Squared distance or regret at k recorded points of a run, the last of them its end.

    Attributes
    ----------
    iterations, evaluations : ndarray of shape (k,)
        The work done by each point; where that differs between replications, its mean.
    samples : ndarray of shape (n_replications, k)
        The measure in each replication.
    fitted : ndarray of bool of shape (k,)
        The points that `rate` uses: every fiftieth of the run, leaving out the longest
        oscillatory period and a further tenth of the run, as in Broadie, Cicek and Zeevi (2014).

    Examples
    --------
    >>> from sskw_opt.benchmark import replicate
    >>> from sskw_opt.problems import cosine
    >>> mse = replicate(cosine(), "rm", n_replications=500, maxiter=500, rng=0).mse
    >>> round(mse.rate, 1)
    -1.0
    >>> mse.at(iterations=100) > mse.at(iterations=500)
    True
    """

    iterations: Floats
    evaluations: Floats
    samples: Floats = field(repr=False)
    fitted: Bools = field(repr=False)

    @property
    def mean(self) -> Floats:
        """The mean over the replications, of shape (k,)."""
        return self.samples.mean(axis=0)

    @property
    def se(self) -> Floats:
        """The standard error of `mean`, of shape (k,)."""
        return standard_error(self.samples)

    @property
    def rate(self) -> float:
        """The slope of log(mean) against log(evaluations); NaN if too few points are `fitted`."""
        return self._fit(self.fitted)[0]

    @property
    def rate_se(self) -> float:
        """The standard error of `rate`, allowing for the correlation along each path."""
        return self._fit(self.fitted)[1]

    def at(
        self, *, iterations: int | None = None, evaluations: int | None = None
    ) -> tuple[float, float]:
        """The mean and its standard error at a recorded point.

        Parameters
        ----------
        iterations, evaluations : int
            The work done by that point; give exactly one.

        Raises
        ------
        ValueError
            If nothing was recorded there; see ``record`` in `replicate`.
        """
        if (iterations is None) == (evaluations is None):
            raise TypeError("Give either iterations or evaluations, as in at(iterations=100).")
        if evaluations is None:
            name, wanted, found = "iterations", iterations, self.iterations == iterations
        else:  # whole iterations seldom add up to a round number of evaluations
            name, wanted, unspent = "evaluations", evaluations, evaluations - self.evaluations
            cost = self.evaluations / np.fmax(self.iterations, 1)
            found = (unspent >= 0) & (unspent < cost)
        matches = np.flatnonzero(found)
        if not len(matches):
            raise ValueError(
                f"Nothing was recorded at {name}={wanted}. Choose one of this curve's {name}, or "
                "ask for the point with the record argument."
            )
        return float(self.mean[matches[-1]]), float(self.se[matches[-1]])

    def rate_between(self, first: float, last: float = math.inf) -> tuple[float, float]:
        """The rate and its standard error from the points between two iterations, inclusive."""
        return self._fit((first <= self.iterations) & (self.iterations <= last))

    def _fit(self, used: Bools) -> tuple[float, float]:
        mean = self.mean[used]
        if len(np.unique(self.evaluations[used])) < _FEWEST_FOR_A_FIT or not (mean > 0).all():
            return math.nan, math.nan
        time = np.log(self.evaluations[used])
        weights = (time - time.mean()) / (time.var() * len(time))
        # The delta method: to first order the slope is a mean over independent replications.
        influence = (self.samples[:, used] / mean) @ weights
        return float(weights @ np.log(mean)), float(standard_error(influence))
