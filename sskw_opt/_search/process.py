"""A Gaussian process over candidates and splits.

The score of the candidate at x on split k, less the split's additive effect and compressed where
it is poor, is modelled as

    z(x, k) = f(x) + u(x) + s_k(x) + o_k + e(x, k)

    f    the score on unseen rows: a parabola and a curve in each variable, plus a joint surface
    u    its structure that is too fine for f, independent between candidates
    s_k  the luck of split k, which similar candidates share, with the joint surface's correlation
    o_k  what is left of the split's effect
    e    the luck of one fit

The curves are Matern 3/2 and the surface Matern 5/2, with one inverse length for each variable.
The hyperparameters maximise their posterior density (Rasmussen and Williams 2006, section 5.4).
Splits as related tasks: Swersky, Snoek and Adams (2013).

Unlike the default method's process, this one knows that the same few splits recur, so that their
luck never averages out. Shapes: m candidates, d variables, n observations, K splits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._search.observations import Observations

# Centre and spread of the normal prior on each logarithm, for scores of unit spread.
_INVERSE_LENGTH = (1.5, 0.85)  # a curve turns about once in its range
_VARIANCES = (
    (-1.0, 1.5),  # the parabolas,
    (-1.0, 1.0),  # the curves and
    (-1.0, 1.0),  # the surface share most of the spread
    (-4.5, 1.0),  # u is small, but must be free to take over where the splits agree exactly
    (-2.5, 1.2),  # s_k and
    (-3.0, 1.5),  # e are of the size seen in small data sets
    (-2.5, 1.5),  # o_k
)
_LEVEL = 1.0  # variance of f's constant
_CATEGORY_GAP = 0.4  # two categories are as unlike as two numbers this far apart
_FIRST_STEP = 0.4  # of the ascent, in spreads of the prior
_FARTHEST = 8.0  # spreads from the prior's centre; with the jitter, it keeps the factor finite
_JITTER = 1e-8


class Variances(NamedTuple):
    trend: float
    curves: float
    surface: float
    fine: float
    split: float
    fit: float
    offset: float


@dataclass(frozen=True)
class Prediction:
    """The posterior of f at some points."""

    points: Floats
    mean: Floats
    variance: Floats
    explained: Floats
    """Shape (points, n); its Gram matrix is what the data take off the prior covariance."""


class Process:
    """The posterior for the logarithms `logs` of the hyperparameters, by default the prior's."""

    def __init__(self, data: Observations, categorical: Bools, logs: Floats | None) -> None:
        self.data, self._categorical = data, categorical
        self._centre, self._spread = np.array(
            [*[_INVERSE_LENGTH] * len(categorical), *_VARIANCES]
        ).T
        self._gaps = self._gaps_between(data.points, data.points)
        self._terms = self._terms_at(data.points)
        self._trend = self._terms @ self._terms.T
        self._members = np.eye(len(data.points))[data.owners]  # (n, m)
        self._shared = data.shares @ data.shares.T
        self._condition(self._centre if logs is None else logs)

    def _gaps_between(self, a: Floats, b: Floats) -> Floats:
        gaps = np.abs(a.T[:, :, None] - b.T[:, None, :])
        gaps[self._categorical] = _CATEGORY_GAP * (gaps[self._categorical] > 0)
        return gaps

    def _terms_at(self, points: Floats) -> Floats:
        """The linear and quadratic terms of the variables that have an order."""
        centred = (2 * points - 1)[:, ~self._categorical]
        return np.hstack([centred, centred**2]) / np.sqrt(points.shape[1])

    def _correlations(self, gaps: Floats) -> "_Correlations":
        return _Correlations(gaps * np.exp(self.logs[: len(gaps), None, None]))

    def _condition(self, logs: Floats) -> None:
        self.logs, data = logs, self.data
        self.variances = v = Variances(*np.exp(logs[len(self._gaps) :]))
        self._own = own = self._correlations(self._gaps)
        pairs = np.ix_(data.owners, data.owners)
        signal = v.trend * self._trend + v.curves * own.curves + v.surface * own.surface + _LEVEL
        covariance = (signal + v.fine * np.eye(len(signal)))[pairs]
        covariance += self._shared * (v.split * own.surface + v.offset)[pairs]
        covariance[np.diag_indices_from(covariance)] += v.fit / data.counts + _JITTER
        self._whitener = lapack.dtrtri(lapack.dpotrf(covariance, lower=True)[0], lower=True)[0]
        self._weights = self._whitener.T @ (self._whitener @ self.data.values)

    def _cost(self, logs: Floats) -> tuple[float, Floats]:
        """Minus the logarithm of the hyperparameters' posterior density, and its gradient."""
        self._condition(logs)
        own, v, members = self._own, self.variances, self._members
        residual = self._whitener.T @ self._whitener - np.outer(self._weights, self._weights)
        by_candidate = members.T @ residual @ members
        by_split = members.T @ (residual * self._shared) @ members
        on_surface = v.surface * by_candidate + v.split * by_split
        by_variance = (
            np.vdot(by_candidate, self._trend),
            np.vdot(by_candidate, own.curves),
            np.vdot(by_candidate, own.surface),
            by_candidate.trace(),
            np.vdot(by_split, own.surface),
            residual.diagonal() @ (1 / self.data.counts),
            by_split.sum(),
        )
        gradient = np.r_[
            own.slopes(v.curves * by_candidate, on_surface), np.multiply(v, by_variance)
        ]
        oddity = (logs - self._centre) / self._spread
        misfit = self.data.values @ self._weights + oddity @ oddity
        cost = misfit / 2 - np.log(self._whitener.diagonal()).sum()
        return cost, gradient / 2 + oddity / self._spread

    def learn(self, steps: int) -> None:
        """Improve the hyperparameters by about so many steps."""
        unit = _FIRST_STEP * self._spread

        def cost(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self._cost(self._centre + unit * scaled)
            return value, gradient * unit

        best = minimize(
            cost,
            (self.logs - self._centre) / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_FARTHEST / _FIRST_STEP, None)] * len(unit),
            options={"maxfun": steps, "ftol": 1e-3},
        )
        self._condition(self._centre + unit * best.x)

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        between, v = self._correlations(self._gaps_between(a, b)), self.variances
        trend = self._terms_at(a) @ self._terms_at(b).T
        return v.trend * trend + v.curves * between.curves + v.surface * between.surface + _LEVEL

    def predict(self, points: Floats) -> Prediction:
        between, v = self._kernel(points, self.data.points), self.variances
        explained = between @ (self._whitener @ self._members).T
        mean = between @ (self._weights @ self._members)
        prior = v.trend * (self._terms_at(points) ** 2).sum(1) + v.curves + v.surface + _LEVEL
        variance = prior - (explained**2).sum(1)
        return Prediction(points, mean, np.maximum(variance, 0), explained)

    def covariance(self, among: Prediction, index: int) -> Floats:
        """Of f at each point of a prediction with f at one of them."""
        prior = self._kernel(among.points, among.points[[index]])[:, 0]
        return prior - among.explained @ among.explained[index]

    @property
    def fine(self) -> Floats:
        """The posterior mean of u at each candidate."""
        return self.variances.fine * (self._weights @ self._members)


class _Correlations:
    """The curves' and the surface's, from scaled gaps of shape (d, m, m)."""

    def __init__(self, gaps: Floats) -> None:
        self._decay, self._squares = np.exp(-gaps), gaps**2
        self.curves = ((1 + gaps) * self._decay).mean(0)
        self._rate = 2 / len(gaps) ** 0.75  # so that more variables leave points about as alike
        r = np.sqrt(self._rate * self._squares.sum(0))
        decay = np.exp(-r)
        self._first = (1 + r) * decay
        self.surface = self._first + r**2 / 3 * decay

    def slopes(self, on_curves: Floats, on_surface: Floats) -> Floats:
        """Derivatives of weighted sums of the two by the logarithm of each variable's scale."""
        weights = on_curves * self._decay / len(self._decay)
        weights += on_surface * self._first * (self._rate / 3)
        return -np.einsum("dij,dij->d", self._squares, weights)
