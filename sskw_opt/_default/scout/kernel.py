"""The covariance function: a quadratic trend, a curve in each variable, and two joint surfaces.

A point of d variables is embedded as u (e,): a number as its offset from the middle, an angle on a
circle, a category as an indicator. With v = u sqrt(relevance), a prime for transposition, and
D = |v_1 - v_2|^2 / sqrt(d), two points have the covariance

    k(x_1, x_2) = constant + phi(x_1)' diag(s) phi(x_2) + CROSS (4 v_1'v_2)^2 / d
                  + SMOOTH exp(-SMOOTH_RATE D / 6) + ROUGH matern(ROUGH_RATE D).

The features phi (F,) hold the trend's terms and, for each variable, cosines whose variances s
follow a Matern spectrum (Solin and Sarkka 2020). That makes the additive part (Duvenaud, Nickisch
and Rasmussen 2011) one matrix product, for any d. The noise that a seed causes has the covariance

    OFFSET + TILT (u_1 - c)'(u_2 - c) + SEEDED matern(SEEDED_RATE D)

between points that share it, where c is the centre (after Pearce, Poloczek and Branke 2022).
Capitals are the hyperparameters of `prior.Hyper`, and matern(r^2) = (1 + r + r^2 / 3) exp(-r).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.prior import Hyper
from sskw_opt._default.scout.sites import canonical

MARGIN = 0.25
"""How far beyond the unit box the cosines reach, so that a curve may slope at a bound."""
_LENGTH = 1 + 2 * MARGIN
_COSINES = 200  # in all; they set the cost of a covariance matrix

# a variable; 32 resolve a twentieth of its range
_FEWEST_COSINES = 4
_MOST_COSINES = 32

_CATEGORY_GAP = 0.4  # two categories are as unlike as two numbers this far apart
_CATEGORY_FREQUENCY = 5.0  # their effects are as large as a wave of about one period in the box
_MOST_CATEGORIES = 256  # further ones share indicators, which bounds the memory
_RADIUS = 0.25  # of an angle's circle: opposite angles are half a box apart
_LEVEL = 4.0  # variance of the constant; vague for scores of unit variance

_NU = 2.5  # the curves' Matern smoothness
_NORM = 16 / 3  # the constant of its spectrum


@dataclass(frozen=True)
class Inputs:
    """Points (..., n, d) in the forms that no hyperparameter changes."""

    embedded: Floats
    """u, shaped (..., n, e)."""
    features: Floats
    """phi, shaped (..., n, F): |u|^2, u, u again, u^2 (each scaled), and then the curves."""

    def select(self, rows: Ints) -> "Inputs":
        return Inputs(self.embedded[rows], self.features[rows])


class Basis:
    """The embedding and the features of a frame."""

    def __init__(self, frame: Frame, rim: float = 0.0) -> None:
        self.frame = frame
        self._rim = rim
        d = frame.dimension
        periodic = frame.domain.periodic
        categorical = frame.categorical
        self._ordered = np.flatnonzero(~periodic & ~categorical)
        self._angles = np.flatnonzero(periodic & ~categorical)
        self._steps = np.where(categorical, frame.scale, 0).astype(np.int64)
        sizes = np.minimum(self._steps + 1, _MOST_CATEGORIES) * categorical
        self._of_level = np.repeat(np.arange(d), sizes)
        self._level = np.concatenate([np.arange(size) for size in sizes])
        owner = np.concatenate([self._ordered, self._angles, self._angles, self._of_level])
        self.owner = np.eye(d)[owner]
        """Shape (e, d): which variable each embedded coordinate belongs to."""

        self._count = int(np.clip(_COSINES // d, _FEWEST_COSINES, _MOST_COSINES))
        k = np.arange(1, self._count + 1)
        waved = np.append(self._ordered, self._angles)
        wraps = periodic[waved, None]  # an angle has a cosine and a sine at each frequency
        length = np.where(wraps, 1.0, _LENGTH) * np.ones(self._count)
        omega = np.where(wraps, k + k % 2, k) * np.pi / length
        self.omega = np.append(omega, np.full(sizes.sum(), _CATEGORY_FREQUENCY))
        self.density = np.append(2 / length, np.full(sizes.sum(), 2.0)) / d
        """A feature's variance over the spectral density at its frequency `omega`."""
        self.of_curve = np.append(np.repeat(waved, self._count), self._of_level)
        """The variable that each of these features belongs to."""

    def __call__(self, points: Floats) -> Inputs:
        x = canonical(self.frame, points)
        root = np.sqrt(self.frame.dimension)
        u = x[..., self._ordered] - 0.5
        ring = 4 / root * (u * u).sum(-1, keepdims=True)
        curves = [self._harmonics(np.pi * (u / _LENGTH + 0.5)).real]
        if len(self._angles):
            waves = self._harmonics(2 * np.pi * x[..., self._angles])
            curves.append(waves.view(float)[..., : self._count])
            u = np.concatenate([u, _RADIUS * waves[..., 0].real, _RADIUS * waves[..., 0].imag], -1)
        curves = [curve.reshape(*x.shape[:-1], curve.shape[-2] * self._count) for curve in curves]
        if len(self._level):
            levels = np.rint(x * self._steps)[..., self._of_level]
            curves.append(np.fmod(levels, _MOST_CATEGORIES) == self._level)
            u = np.concatenate([u, _CATEGORY_GAP / np.sqrt(2) * curves[-1]], -1)
        linear = 2 / root * u
        return Inputs(u, np.concatenate([ring, linear, linear, 2 * u * linear, *curves], -1))

    def prior_mean(self, inputs: Inputs) -> Floats:
        """It rises as |u|^2, by `rim` sqrt(d) from the middle to a corner."""
        return self._rim * inputs.features[..., 0]

    def _harmonics(self, angles: Floats) -> NDArray[np.complex128]:
        """exp(i k angle) for k = 1, 2, ... in a new last axis; products are faster than cosines."""
        return np.exp(1j * angles)[..., None].repeat(self._count, -1).cumprod(-1)


class Kernel:
    """The covariance function for one choice of hyperparameters."""

    def __init__(self, basis: Basis, logs: Floats) -> None:
        self.basis = basis
        self.hyper = np.exp(logs)
        d = basis.frame.dimension
        hyper = self.hyper
        self.relevance = self.hyper[len(Hyper) :]
        weights = basis.owner @ self.relevance
        self._stretch = np.sqrt(weights)
        self._cross = 16 * hyper[Hyper.CROSS] / d
        rate = hyper[Hyper.CURVES_RATE] * self.relevance[basis.of_curve]
        self._flat = rate / (rate + basis.omega**2)
        spectrum = _NORM * basis.density * self._flat ** (_NU + 0.5) / np.sqrt(rate)
        round_ = np.full(1 + len(weights), hyper[Hyper.ROUND])
        squares = hyper[Hyper.SQUARES]
        # s, in the features' order. The first copy of u moves the centre of the round quadratic.
        parts = [round_, squares * weights, squares * weights**2, hyper[Hyper.CURVES] * spectrum]
        self._variances = np.concatenate(parts)

    def __call__(self, a: Inputs, b: Inputs) -> Floats:
        """Covariance of the mean function between two sets of points."""
        return Gram(self, a, b).signal

    def variance(self, a: Inputs) -> Floats:
        """The diagonal of the covariance of `a` with itself."""
        cross = self._cross * (a.embedded**2 @ self._stretch**2) ** 2
        surfaces = self.hyper[Hyper.SMOOTH] + self.hyper[Hyper.ROUGH]
        return a.features**2 @ self._variances + cross + surfaces + _LEVEL

    def _feature_slopes(self) -> Floats:
        """Derivatives of the features' variances by the H log hyperparameters; shape (F, H)."""
        owner = self.basis.owner
        first = len(Hyper)
        table = np.zeros((len(self._variances), len(self.hyper)))
        e = len(owner)
        table[: 1 + e, Hyper.ROUND] = table[1 + e : 1 + 3 * e, Hyper.SQUARES] = 1
        table[1 + e : 1 + 3 * e, first:] = np.vstack([owner, 2 * owner])
        curves = table[1 + 3 * e :]
        by_rate = _NU - (_NU + 0.5) * self._flat
        curves[:, Hyper.CURVES], curves[:, Hyper.CURVES_RATE] = 1, by_rate
        curves[np.arange(len(curves)), first + self.basis.of_curve] = by_rate
        return table * self._variances[:, None]


class Gram:
    """A covariance matrix, with the parts from which its derivatives follow."""

    def __init__(self, kernel: Kernel, a: Inputs, b: Inputs) -> None:
        self._kernel = kernel
        self._inputs = a
        u = a.embedded * kernel._stretch
        v = b.embedded * kernel._stretch
        self._inner = u @ v.swapaxes(-1, -2)
        squared = (u**2).sum(-1)[..., None] + (v**2).sum(-1)[..., None, :]
        squared -= 2 * self._inner
        self._squared = np.abs(squared, out=squared)
        self._parts: dict[int, Floats] = {Hyper.CROSS: kernel._cross * self._inner**2}
        # For each surface, two factors whose product is its derivative by |v_1 - v_2|^2.
        self._decays: dict[Hyper, tuple[float, Floats]] = {}
        self.signal = a.features * kernel._variances @ b.features.swapaxes(-1, -2)
        for part in self._parts[Hyper.CROSS], self._gaussian(), self._matern(Hyper.ROUGH), _LEVEL:
            self.signal += part

    def seeded(self, sharing: Floats, pivot: Inputs) -> Floats:
        """Covariance of the noise that seeds cause among the points; see `Sites.sharing`."""
        hyper = self._kernel.hyper
        arms = self._inputs.embedded - pivot.embedded
        self._parts[Hyper.OFFSET] = offset = hyper[Hyper.OFFSET] * sharing
        self._parts[Hyper.TILT] = tilt = hyper[Hyper.TILT] * sharing * (arms @ arms.T)
        return offset + tilt + self._matern(Hyper.SEEDED, sharing)

    def derivatives(self, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """With K_h the derivative by logarithm h: K_h weights (H, n), and tr(K_h precision)."""
        kernel = self._kernel
        phi = self._inputs.features
        table = kernel._feature_slopes()
        moves = (table.T * (weights @ phi)) @ phi.T
        traces = (phi * (precision @ phi)).sum(0) @ table
        slopes = dict(self._parts)
        by_squared = np.zeros_like(precision)
        for name, (factor, decay) in self._decays.items():
            slope = factor * decay
            by_squared += slope
            slopes[name + 1] = slope * self._squared
        for index, slope in slopes.items():
            moves[index] += slope @ weights
            traces[index] += np.vdot(slope, precision)
        # A relevance scales its variable's terms in the inner product and in the distance.
        v = self._inputs.embedded * kernel._stretch
        by_inner = 2 * kernel._cross * self._inner
        by_inner -= 2 * by_squared
        w = weights[:, None]
        own = v * (by_inner @ (v * w)) + v**2 * (by_squared @ w) + by_squared @ (v**2 * w)
        trace = (v * ((by_inner * precision) @ v)).sum(0)
        trace += 2 * (by_squared * precision).sum(0) @ v**2
        moves[len(Hyper) :] += (own @ kernel.basis.owner).T
        traces[len(Hyper) :] += trace @ kernel.basis.owner
        return moves, traces

    def _rate(self, name: Hyper) -> float:
        """A surface's rate, which follows its variance in `Hyper`, over sqrt(d)."""
        return float(self._kernel.hyper[name + 1] / np.sqrt(len(self._kernel.relevance)))

    def _gaussian(self) -> Floats:
        factor = -self._rate(Hyper.SMOOTH) / 6  # the curvature of a Matern of the same rate
        part = np.exp(np.maximum(factor * self._squared, -100))  # subnormal numbers are slow
        part *= self._kernel.hyper[Hyper.SMOOTH]
        self._parts[Hyper.SMOOTH] = part
        self._decays[Hyper.SMOOTH] = (factor, part)
        return part

    def _matern(self, name: Hyper, mask: Floats | float = 1.0) -> Floats:
        """The variance times (1 + r + r^2 / 3) exp(-r), worked out in place."""
        rate = self._rate(name)
        r = np.sqrt(rate * self._squared)
        part = np.exp(-r)
        part *= self._kernel.hyper[name] * mask
        r += 1
        r *= part
        part *= self._squared
        part *= rate / 3
        part += r
        self._parts[name] = part
        self._decays[name] = (-rate / 6, r)
        return part
