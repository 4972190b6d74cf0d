"""The posterior of the Gaussian process, and the choice of its hyperparameters by evidence.

The scores y (n,) of the sites are f(x) + seed effects + noise, with f ~ GP(m, k). Site i, the mean
of n_i values at a height e_i above the minimum, has the noise variance

    t_i ((NOISE + GROWTH e_i^2) / n_i + trust se_i^2),      trust = STATED / (1 + STATED),

where se_i is the error that the user stated, if any, and t_i >= 1 takes weight from an outlier.
With K the covariance of y and w = K^-1 (y - m), the
posterior has the mean m(x) + k(x, X) w and the covariance k(x, x') - k(x, X) K^-1 k(X, x')
(Rasmussen and Williams 2006, section 2.2). The hyperparameters climb their posterior density by
Newton steps on the average information w' K_h K^-1 K_g w / 2, where K_h is the derivative of K by
logarithm h (Gilmour, Thompson and Cullis 1995). A step or two suffice from the last round's values.

Here "evidence" is that density in MacKay's sense, and not the log's `Evidence`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._default.scout.kernel import Basis, Gram, Inputs, Kernel
from sskw_opt._default.scout.prior import TAILS, Hyper, prior
from sskw_opt._default.scout.response import Response, Warp
from sskw_opt._default.scout.sites import Sites
from sskw_opt._statistics.units import TINY

CLOSE = 0.04
"""Points this near in every variable are taken to test each other's value."""
_JITTER = 1e-11  # of the largest prior variance; raised while the factorisation fails
_LONGEST_STEP = 2.0  # in a logarithm; the quadratic model of the evidence holds no further
_OUTLIER = 2.5  # residuals beyond this many standard deviations lose weight
_GAIN = 0.5  # in log evidence; a step that promises less is not worth its time


@dataclass(frozen=True)
class Data:
    """What is fitted."""

    basis: Basis
    sites: Sites
    inputs: Inputs
    response: Response
    pivot: Inputs
    """Where the minimum was last thought to be."""
    scarcity: float
    """1 when the budget has only a few evaluations for each variable, down to 0 when ample."""
    prior: tuple[Floats, Floats]
    """The centres and scales of the priors on the hyperparameters' logarithms."""
    excess: Floats
    """Each site's height e_i above the minimum, from the last fit."""
    inflation: Floats
    """The factor t_i on each site's noise variance, from the last fit."""

    @classmethod
    def of(cls, basis: Basis, sites: Sites, knee: float, centre: Floats, scarcity: float) -> "Data":
        response = Response.of(sites.values, knee)
        n = len(sites.values)
        fixed = basis, sites, basis(sites.points), response, basis(centre[None]), scarcity
        excess = np.log1p(np.maximum(response.heights, 0))
        return cls(*fixed, prior(len(centre), scarcity), excess, np.ones(n))


class Process:
    """The posterior for one choice of hyperparameters, in scores."""

    def __init__(self, data: Data, logs: Floats) -> None:
        self.data = data
        self.logs = logs
        self.frame = data.basis.frame
        self.kernel = Kernel(data.basis, logs)
        self.warp = Warp(data.response, self.kernel.hyper[Hyper.WARP])
        self._gram = Gram(self.kernel, data.inputs, data.inputs)
        sharing = data.sites.sharing
        self._shared = 0.0 if sharing is None else self._gram.seeded(sharing, data.pivot)
        self._stated = (data.sites.stated / self.warp.unit / self.warp.stretch) ** 2
        self._trust = 1 - 1 / (1 + self.kernel.hyper[Hyper.STATED])
        self._prior_mean = data.basis.prior_mean(data.inputs)
        self._residuals = self.warp.scores - self._prior_mean
        self.limits: Feasibility | None = None
        """The noisy constraints, if this is the objective and any of them has been violated."""
        self._condition()

    def _condition(self) -> None:
        """Factorise K = L L'. Set the whitener L^-1, the weights w, and the fit at the sites."""
        data = self.data
        hyper = self.kernel.hyper
        signal = self._gram.signal
        share = data.inflation / data.sites.counts
        self._noises = {
            Hyper.NOISE: hyper[Hyper.NOISE] * share,
            Hyper.GROWTH: hyper[Hyper.GROWTH] * data.excess**2 * share,
            Hyper.FAILURE: hyper[Hyper.FAILURE] * data.response.lost,
            Hyper.STATED: self._trust * np.nan_to_num(self._stated) * data.inflation,
        }
        noise = sum(self._noises.values(), np.zeros(len(share)))
        self._jitter = _JITTER * signal.diagonal().max() / 100
        failed = True
        while failed:
            self._jitter = _raised(self._jitter)
            self.noise = noise + self._jitter
            covariance = signal + self._shared
            covariance.flat[:: len(covariance) + 1] += self.noise
            root, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        self._whitener = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        self.weights = self._whitener.T @ (self._whitener @ self._residuals)
        self.fitted = self._prior_mean + signal @ self.weights
        self.least = float(self.fitted[~data.response.lost].min())

    def reweigh(self) -> None:
        """Update e from the fit, and t from the residuals of leaving one site out."""
        data = self.data
        precision = np.einsum("ij,ij->j", self._whitener, self._whitener)
        # Left out, site i has the residual w_i / P_ii and the variance 1 / P_ii, for P = K^-1.
        # `clean` is that variance without the site's own inflation.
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
        points = self.data.inputs.embedded
        scores = self.warp.scores
        rows = np.flatnonzero(odd & (scores < self.least))
        close = cdist(points[rows], points, "chebyshev") <= CLOSE
        halfway = (scores[rows, None] + self.fitted[rows, None]) / 2
        against = (close & (scores > halfway)).sum(1)
        return rows[2 * against < close.sum(1)]

    @property
    def evidence(self) -> float:
        """Logarithm of the hyperparameters' posterior density, up to a constant."""
        centre, scale = self.data.prior
        oddity = (TAILS + 1) * np.log1p(((self.logs - centre) / scale) ** 2 / TAILS).sum()
        misfit = self._residuals @ self.weights + oddity
        return float(np.log(self._whitener.diagonal()).sum() - misfit / 2 + self.warp.log_jacobian)

    def slope(self) -> tuple[Floats, Floats]:
        """The gradient of the evidence by the logarithms, and the information about them."""
        precision = self._whitener.T @ self._whitener
        # Row h of `moves` is K_h w, and traces[h] is tr(K_h K^-1).
        moves, traces = self._gram.derivatives(self.weights, precision)
        for index, noise in self._noises.items():
            moves[index] = noise * self.weights
            traces[index] = noise @ precision.diagonal()
        moves[Hyper.STATED] *= 1 - self._trust
        traces[Hyper.STATED] *= 1 - self._trust
        # The warp changes y and not K; these entries give its gradient by the same formula.
        moves[Hyper.WARP] = -2 * self.warp.slope
        traces[Hyper.WARP] = -2 * self.warp.jacobian_slope
        centre, scale = self.data.prior
        pull = (TAILS + 1) / (TAILS * scale**2 + (self.logs - centre) ** 2)
        gradient = (moves @ self.weights - traces) / 2 - pull * (self.logs - centre)
        return gradient, moves @ precision @ moves.T / 2 + np.diag(pull)

    def mean(self, points: Floats) -> Floats:
        """The posterior mean at points shaped (m, d)."""
        inputs = self.data.basis(points)
        between = self.kernel(inputs, self.data.inputs)
        return self.data.basis.prior_mean(inputs) + between @ self.weights

    def predict(self, points: Floats) -> "Prediction":
        """The joint posterior at points shaped (..., m, d)."""
        inputs = self.data.basis(points)
        between = self.kernel(inputs, self.data.inputs)
        mean = self.data.basis.prior_mean(inputs) + between @ self.weights
        return Prediction(self.kernel, inputs, mean, between @ self._whitener.T)

    def draw(self, covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Antithetic normal draws (..., m, count) with a posterior covariance (..., m, m)."""
        size = covariance.shape[-1]
        jitter = self._jitter
        normal = rng.standard_normal((size, count // 2))
        while True:
            try:
                half = np.linalg.cholesky(covariance + jitter * np.eye(size)) @ normal
            except np.linalg.LinAlgError:
                jitter = _raised(jitter)
            else:
                return np.concatenate([half, -half], axis=-1)

    @property
    def seed_effects(self) -> Floats:
        """The part of each score that is put down to its seeds."""
        return np.dot(self._shared, self.weights)

    def lead(self, one: Floats, other: Floats) -> float:
        """By how many standard deviations the function is lower at one point than at the other."""
        pair = self.predict(np.stack([one, other]))
        contrast = np.array([-1.0, 1.0])
        variance = max(contrast @ pair.covariance(pair) @ contrast, self._jitter)
        return float(contrast @ pair.mean / np.sqrt(variance))

    def noise_at(self, mean: Floats | float) -> Floats:
        """Variance of one evaluation where the function has this mean, less a seed's offset."""
        hyper = self.kernel.hyper
        sites = self.data.sites
        excess = np.maximum(mean - self.least, 0)
        floor = self._jitter + (0.0 if sites.sharing is None else hyper[Hyper.SEEDED])
        stated = (self._stated * sites.counts)[~np.isnan(self._stated)]
        if 2 * len(stated) > len(sites.counts):
            floor += self._trust * np.median(stated)
        return np.asarray(floor + hyper[Hyper.NOISE] + hyper[Hyper.GROWTH] * excess**2)


@dataclass(frozen=True)
class Prediction:
    """The posterior at a set of points, whose covariances are worked out on demand."""

    kernel: Kernel
    inputs: Inputs
    mean: Floats
    explained: Floats
    """k(x, X) L^-T, where L L' = K."""

    def select(self, rows: Ints) -> "Prediction":
        inputs = self.inputs.select(rows)
        return Prediction(self.kernel, inputs, self.mean[rows], self.explained[rows])

    @cached_property
    def variance(self) -> Floats:
        return np.maximum(self.kernel.variance(self.inputs) - (self.explained**2).sum(-1), TINY)

    def covariance(self, other: "Prediction") -> Floats:
        explained = self.explained @ other.explained.swapaxes(-1, -2)
        return self.kernel(self.inputs, other.inputs) - explained


@dataclass(frozen=True)
class Feasibility:
    """A process for each of some noisy constraints, by its index."""

    processes: dict[int, Process]

    def risk(self, points: Floats) -> Floats:
        """The chance that some constraint's mean is above zero, at each of the points (m, d)."""
        safe = np.ones(len(points))
        for process in self.processes.values():
            there = process.predict(points)
            safe *= ndtr((process.warp.score(0.0) - there.mean) / np.sqrt(there.variance))
        return 1 - safe


def _raised(jitter: float) -> float:
    """The next jitter to try. No amount of it mends a matrix that is not finite."""
    if not 0 < jitter < 1 / TINY:
        raise FloatingPointError("The Gaussian process met values that are not finite.")
    return 100 * jitter


def fit(data: Data, logs: Floats, steps: int) -> Process:
    """Climb the evidence from `logs` by at most `steps` steps."""
    process = Process(data, logs)
    process.reweigh()
    length = 1.0
    step = None
    for _ in range(steps):
        if step is None:
            gradient, information = process.slope()
            damping = np.diag(np.abs(gradient) / _LONGEST_STEP)
            step = np.linalg.solve(information + damping, gradient)
        gain = length * step @ gradient / 2
        move = length * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        trial = Process(process.data, process.logs + move)
        if trial.evidence > process.evidence:
            process = trial
            step = None
            process.reweigh()
        else:
            length /= 3
        if gain < _GAIN:
            break
    return process
