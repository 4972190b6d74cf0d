"""The posterior of the Gaussian process, and the choice of its hyperparameters by evidence."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.kernel import Hyper, Kernel, Slopes, prior
from sskw_opt._default.scout.response import Response
from sskw_opt._default.scout.sites import Sites, canonical

CLOSE = 0.04
"""Points this near in every variable are taken to test each other's value."""
_JITTER = 1e-11
_LONGEST_STEP = 2.0
_OUTLIER = 2.5  # residuals beyond this many standard deviations lose weight
_GAIN = 0.5  # in log evidence; a step that promises less is the last
_TAILS = 3  # the priors are Student's t, so that the evidence can switch a component off


@dataclass(frozen=True)
class Data:
    """What is fitted: points in canonical form, their values, and how noisy each one is."""

    frame: Frame
    points: Floats
    response: Response
    sites: Sites
    excess: Floats
    """Fitted score above the least one."""
    inflation: Floats
    """The factor by which an outlier's noise variance is raised."""
    centre: Floats
    """Where the minimum was last thought to be."""
    thrift: float
    """1 when the budget has only a few evaluations for each variable, down to 0 when ample."""

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        return prior(self.frame.dimension, self.thrift)


class Process:
    """The posterior for one choice of hyperparameters, in scores."""

    def __init__(self, data: Data, logs: Floats) -> None:
        self.data, self.logs = data, logs
        self.kernel = Kernel(np.exp(logs), data.frame.categorical)
        self.damped = data.response.damp(self.kernel.hyper[Hyper.DAMPING])
        self._signal, self._shared = self._covariances(None)
        self._expected = self.kernel.mean(data.points)
        self._condition()

    def _covariances(self, slopes: Slopes | None) -> tuple[Floats, Floats | float]:
        """Covariance of the mean function, and of the noise that one seed's points share."""
        data = self.data
        signal = self.kernel(data.points, data.points, slopes)
        if data.sites.sharing is None:
            return signal, 0.0
        return signal, self.kernel.seeded(data.points, data.sites.sharing, data.centre, slopes)

    def _condition(self) -> None:
        data, hyper = self.data, self.kernel.hyper
        stated = (data.sites.stated / self.damped.unit / self.damped.stretch) ** 2
        share = np.isnan(stated) * data.inflation / data.sites.counts
        self._stated = np.nan_to_num(stated) * data.inflation
        self._noises = {
            Hyper.NOISE: hyper[Hyper.NOISE] * share,
            Hyper.GROWTH: hyper[Hyper.GROWTH] * data.excess**2 * share,
            Hyper.FAILURE: hyper[Hyper.FAILURE] * data.response.lost,
        }
        jitter, failed = _JITTER * self._signal.diagonal().max(), True
        while failed:
            self.noise = np.sum(list(self._noises.values()), axis=0) + self._stated + jitter
            covariance = self._signal + self._shared
            covariance.flat[:: len(covariance) + 1] += self.noise
            root, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
            jitter *= 100
        self._whitener = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        self.weights = self._whitener.T @ (self._whitener @ (self.damped.scores - self._expected))
        self.fitted = self._expected + self._signal @ self.weights
        self.least = self.fitted[~data.response.lost].min()

    def reweigh(self) -> None:
        """Let the noise follow the fitted heights, and take weight from outliers."""
        data, precision = self.data, (self._whitener**2).sum(0)
        # A residual from leaving one out, times the share of its variance that is noise.
        clean = 1 / precision - self.noise * (1 - 1 / data.inflation)
        clean = np.maximum(clean, self.noise / data.inflation)
        surprise = (self.weights / precision) ** 2 / clean
        inflation = np.where(data.response.lost, 1.0, np.maximum(surprise / _OUTLIER**2, 1))
        inflation[self._discoveries(inflation > 1)] = 1
        excess = np.maximum(self.fitted - self.least, 0)
        self.data = replace(data, excess=excess, inflation=inflation)
        self._condition()

    def _discoveries(self, odd: Bools) -> Ints:
        """Odd values below the whole fit that no close neighbour refutes: maybe a narrow basin."""
        points, scores = self.data.points, self.damped.scores
        rows = np.flatnonzero(odd & (scores < self.least))
        close = cdist(points[rows], points, "chebyshev") <= CLOSE
        halfway = (scores[rows, None] + self.fitted[rows, None]) / 2
        against = (close & (scores > halfway)).sum(1)
        return rows[2 * against < close.sum(1)]

    @property
    def evidence(self) -> float:
        """Logarithm of the hyperparameters' posterior density, up to a constant."""
        centre, spread = self.data.prior
        oddity = (_TAILS + 1) * np.log1p(((self.logs - centre) / spread) ** 2 / _TAILS).sum()
        misfit = (self.damped.scores - self._expected) @ self.weights + oddity
        return np.log(self._whitener.diagonal()).sum() - misfit / 2 + self.damped.log_jacobian

    def ascent(self) -> tuple[Floats, float]:
        """A Newton step on the evidence, and the gain it promises.

        The curvature is the average of the observed and the expected information.
        """
        slopes: Slopes = {}
        self._covariances(slopes)
        precision = self._whitener.T @ self._whitener
        moves, traces = np.zeros((len(self.logs), len(self.weights))), np.zeros(len(self.logs))
        for index, slope in slopes.items():
            moves[index], traces[index] = slope @ self.weights, np.vdot(slope, precision)
        for index, noise in self._noises.items():
            moves[index], traces[index] = noise * self.weights, noise @ precision.diagonal()
        moves[Hyper.DAMPING] = -2 * self.damped.slope
        traces[Hyper.DAMPING] = -2 * self.damped.jacobian_slope
        centre, spread = self.data.prior
        pull = (_TAILS + 1) / (_TAILS * spread**2 + (self.logs - centre) ** 2)
        gradient = (moves @ self.weights - traces) / 2 - pull * (self.logs - centre)
        caution = pull + np.abs(gradient) / _LONGEST_STEP
        step = np.linalg.solve(moves @ precision @ moves.T / 2 + np.diag(caution), gradient)
        return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), float(step @ gradient) / 2

    def mean(self, points: Floats) -> Floats:
        """The posterior mean at points shaped (m, d)."""
        points = canonical(self.data.frame, points)
        return self.kernel.mean(points) + self.kernel(points, self.data.points) @ self.weights

    def predict(self, points: Floats) -> "Prediction":
        """The joint posterior at points shaped (m, d)."""
        points = canonical(self.data.frame, points)
        between = self.kernel(points, self.data.points)
        explained = blas.dtrmm(1.0, self._whitener, between.T, lower=True).T
        mean = self.kernel.mean(points) + between @ self.weights
        return Prediction(self.kernel, points, mean, explained)

    @property
    def seed_effects(self) -> Floats:
        """The part of each score that is put down to its seed."""
        return np.dot(self._shared, self.weights)

    def lead(self, one: Floats, other: Floats) -> float:
        """By how many standard deviations the function is lower at one point than at the other."""
        pair, contrast = self.predict(np.stack([one, other])), np.array([-1.0, 1.0])
        variance = max(contrast @ pair.covariance(pair) @ contrast, 1e-30)
        return float(contrast @ pair.mean / np.sqrt(variance))

    def noise_at(self, mean: Floats) -> Floats:
        """Variance of one evaluation where the function has this mean, less a seed's offset."""
        hyper = self.kernel.hyper
        seeded = 0.0 if self.data.sites.sharing is None else hyper[Hyper.SEEDED]
        growth = hyper[Hyper.GROWTH] * np.maximum(mean - self.least, 0) ** 2
        stated = (self._stated * self.data.sites.counts)[self._stated > 0]
        if 2 * len(stated) > len(self._stated):
            return np.full_like(mean, np.median(stated) + seeded)
        return hyper[Hyper.NOISE] + seeded + growth + _JITTER * self._signal.diagonal().max()


@dataclass(frozen=True)
class Prediction:
    """The posterior at a set of points, whose covariances are worked out on demand."""

    kernel: Kernel
    points: Floats
    mean: Floats
    explained: Floats

    def select(self, rows: Ints) -> "Prediction":
        return Prediction(self.kernel, self.points[rows], self.mean[rows], self.explained[rows])

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(self.kernel.variance(self.points) - (self.explained**2).sum(1), 0)

    def covariance(self, other: "Prediction") -> Floats:
        return self.kernel(self.points, other.points) - self.explained @ other.explained.T


def fit(data: Data, logs: Floats, steps: int) -> Process:
    """Climb the evidence from `logs` by at most `steps` steps."""
    process = Process(data, logs)
    process.reweigh()
    length = 1.0
    for _ in range(steps):
        step, gain = process.ascent()
        trial = Process(process.data, process.logs + length * step)
        if trial.evidence > process.evidence:
            process = trial
            process.reweigh()
        else:
            length /= 3
        if gain * length < _GAIN:
            break
    return process
