"""The level b and the Jacobian J of d noisy outputs at a centre c, by local linear regression.

With the offsets u_i = (x_i - c) / width, rows i with weights w_i are fitted by least squares to

    y_i = b + J u_i + e_i,        Var e_ij = s_j^2 / w_i.

J has shape (d, d), a row an output. Or it has shape (d,), when output j is taken to answer to
variable j alone; that costs O(d) a row, and the pull of the other variables acts as noise.

The neighbourhood is chosen by Lepski's method (Lepski, Mammen and Spokoiny 1997): its radius
doubles for as long as the fit agrees, within the noise, with that of every smaller one. This is
done once for J and again for b, the mean of y_i - J u_i, which curvature biases sooner. Near a
root, b is thus the mean of all values, and Newton's step is Robbins-Monro's with the best gain.

A shell is the set of rows that one doubling adds, and z_i below is y_i - J u_i.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import fdtri

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._default.root.level import KNOWN_FREEDOM, TRUSTED_FREEDOM, least_variance
from sskw_opt._statistics.ridge import Ridge
from sskw_opt._statistics.units import TINY

_SHELLS = -3, 40  # shell k reaches 2^(k + 1/2) widths, so that the probes lie well within shell 0
_DISAGREE = 0.002  # the chance that noise alone ends the growth of a neighbourhood, at each test
_MISFIT = 0.99  # the quantile of F from which residuals hold more than noise
_FEWEST_REPEATS = 6  # degrees of freedom that an F test assumes, so that it has some power
_RIDGE = 1e-10  # keeps a system solvable where the rows, or the outputs, leave a direction open


@dataclass(frozen=True)
class Slope:
    """The least-squares plane through some rows."""

    matrix: Floats
    gram: Floats
    """Of the centred offsets, and shaped like `matrix`."""
    inverse: Floats
    residual: Floats
    """Each output's residual variance, with `freedom` degrees of freedom."""
    freedom: int

    @classmethod
    def fit(cls, u: Floats, y: Floats, w: Floats, *, dense: bool) -> "Slope":
        u = u - w @ u / w.sum()
        y = y - w @ y / w.sum()
        if dense:
            gram = (u.T * w) @ u
            ridge = Ridge.solve(gram, (u.T * w) @ y, _RIDGE * (np.diag(gram) + 1))
            inverse = ridge.covariance()
            matrix = ridge.coefficients.T
        else:
            gram = w @ u**2
            inverse = 1 / (gram + _RIDGE)
            matrix = w @ (u * y) * inverse
        freedom = max(len(w) - 1 - (u.shape[1] if dense else 1), 0)
        return cls(
            matrix, gram, inverse, w @ (y - _apply(matrix, u)) ** 2 / max(freedom, 1), freedom
        )

    def noise(self, pure: Floats, freedom: int) -> tuple[Floats, int]:
        """The residuals know the noise better than the pure error, unless they show misfit.

        Their degrees of freedom count only if every output uses them.
        """
        if self.freedom <= freedom:
            return pure, freedom
        fits = not freedom or self.residual <= pure * fdtri(self.freedom, freedom, _MISFIT)
        return np.where(fits, self.residual, pure), self.freedom if np.all(fits) else freedom

    def variance(self, u: Floats) -> Floats:
        """That of the change J u, for outputs with noise of variance 1."""
        return _quadratic(self.inverse, u)


@dataclass(frozen=True)
class LinearModel:
    """The linear model at the centre. Offsets and steps are in widths."""

    level: Floats
    slope: Slope
    noise: Floats
    """The variance of each output, with `freedom` degrees of freedom."""
    freedom: float
    correlation: Floats | None
    """Between the outputs' noise; None for a diagonal Jacobian."""
    used: Bools
    """The rows behind the level, which have the total weight `count` and mean offset `middle`."""
    count: float
    middle: Floats
    bias: Floats
    """What curvature may hide in each output, as a standard deviation."""

    @classmethod
    def of(
        cls,
        u: Floats,
        y: Floats,
        w: Floats,
        shared: Floats,
        stated: Floats | None = None,
        *,
        dense: bool,
    ) -> "LinearModel":
        """Fit n rows. `shared` is 1 over the number of rows that have a row's seed.

        `stated` is each output's variance at weight 1, if the user gave it.
        """
        radius = np.sqrt((u**2).mean(1))
        shell = np.clip(np.ceil(np.log2(radius + TINY) - 0.5), *_SHELLS).astype(np.int64)
        floor = least_variance(u, y)
        noise, freedom = _pure_error(u, y, w, shell) if stated is None else (stated, KNOWN_FREEDOM)
        noise = np.maximum(noise, floor)
        slope, last = _widest_slope(u, y, w, shell, noise, freedom, dense=dense)
        noise, freedom = slope.noise(noise, freedom)
        noise = np.maximum(noise, floor)
        z = y - _apply(slope.matrix, u)
        w = w * shared
        used = _widest_level(u, z, w, shell, last, slope, noise, freedom)
        count = float(w[used].sum())
        level = w[used] @ z[used] / count
        correlation = None
        if dense:  # shrunk toward none, as by d more rows
            residuals = (z[used] - level) * np.sqrt(w / shared)[used, None]
            residuals /= np.sqrt((residuals**2).mean(0) + TINY)
            correlation = residuals.T @ residuals / (len(residuals) + len(level))
            np.fill_diagonal(correlation, 1.0)
        bias = _bias(z, w, shell, used, noise)
        middle = w[used] @ u[used] / count
        return cls(level, slope, noise, freedom, correlation, used, count, middle, bias)

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """The outputs at an offset, and their standard errors."""
        variance = self.noise * (1 / self.count + self.slope.variance(u - self.middle))
        return self.level + _apply(self.slope.matrix, u), np.sqrt(variance)

    def span(self, reach: Floats) -> Floats:
        """The most that each output changes when each variable moves within its reach."""
        return _apply(np.abs(self.slope.matrix), reach)

    def step(self, low: Floats, high: Floats) -> Floats:
        """The u between the limits that minimises the expected |b + J u|^2, given J's errors.

        They act as Levenberg-Marquardt damping, which halves a step along a slope of one error.
        """
        unit = self._unit
        matrix = self.slope.matrix
        inverse = self.slope.inverse
        noise = self.noise / unit**2
        level = self.level / unit
        if matrix.ndim == 1:
            power = (matrix / unit) ** 2 + noise * inverse + _RIDGE**2
            return np.clip(-level * matrix / unit / power, low, high)
        variances, axes = np.linalg.eigh(noise.mean() * inverse)
        damping = (np.sqrt(np.abs(variances)) + _RIDGE)[:, None] * axes.T
        system = np.vstack([matrix / unit[:, None], damping])
        return lsq_linear(system, np.append(-level, 0 * level), (low, high), "bvls", 1e-14).x

    def spread(self, errors: Floats) -> Floats:
        """How far the root moves, as a standard deviation, for these errors in the outputs."""
        unit = self._unit
        matrix = self.slope.matrix
        if self.correlation is None:
            return errors / np.hypot(matrix, _RIDGE * unit)
        left, gains, right = np.linalg.svd(matrix / unit[:, None])
        inverse = (right.T / np.maximum(gains, _RIDGE)) @ left.T * (errors / unit)
        return np.sqrt(np.abs((inverse @ self.correlation * inverse).sum(1)))

    @property
    def _unit(self) -> Floats:
        """A unit for each output, so that its own does not matter."""
        size = np.hypot(self.span(np.ones(len(self.level))), np.sqrt(self.noise))
        return np.maximum(size, 100 * _RIDGE * np.abs(self.level) + TINY**0.5)


def _apply(matrix: Floats, u: Floats) -> Floats:
    return u @ matrix.T if matrix.ndim == 2 else u * matrix


def _quadratic(matrix: Floats, u: Floats) -> Floats:
    return np.abs((u @ matrix * u).sum(-1)) if matrix.ndim == 2 else matrix * u**2


def _bias(z: Floats, w: Floats, shell: Ints, used: Bools, noise: Floats) -> Floats:
    """A share of the amount by which the rows further out differ from those inside the probes.

    It is the share that they have in the level, and at least a third. That floor is for a root
    with no slope: for f(x) = x^3, a third of the amount, over the slope that the probes measure,
    is about the distance to the root.
    """
    inner = w * (shell < 0)
    outer = w * ((shell == 0) | (used & (shell > 0)))
    if not (inner.any() and outer.any()):
        return np.zeros_like(noise)
    bend = (outer / outer.sum() - inner / inner.sum()) @ z
    excess = np.maximum(bend**2 - 2 * noise * (1 / inner.sum() + 1 / outer.sum()), 0)
    return np.sqrt(excess) * max(outer[used].sum() / w[used].sum(), 1 / 3)


def _pure_error(u: Floats, y: Floats, w: Floats, shell: Ints) -> tuple[Floats, int]:
    """Each output's variance, from the repeats within the probes, and further if they are few."""
    key = (u * np.sin(np.arange(u.shape[1]) + 1)).sum(1)  # sorting by it brings equal rows together
    order = np.lexsort((key, shell))
    repeats = np.flatnonzero(~np.diff(u[order], axis=0).any(1))
    repeats = repeats[: max(TRUSTED_FREEDOM, np.count_nonzero(shell[order[repeats]] <= 0))]
    a = order[repeats]
    b = order[repeats + 1]
    return 1 / (1 / w[a] + 1 / w[b]) @ (y[a] - y[b]) ** 2 / max(len(a), 1), len(a)


def agree(squares: Floats, variance: Floats, terms: int, freedom: float) -> bool:
    """F tests that noise explains each output's sum of `terms` squares, and all together."""
    ratios = squares / (terms * variance + TINY)
    d = len(squares)
    freedom = max(freedom, _FEWEST_REPEATS)
    each = ratios.max() <= fdtri(terms, freedom, 1 - _DISAGREE / d)
    together = fdtri(terms * d, freedom * d, 1 - _DISAGREE) * freedom / (freedom - 2)
    return bool(each and ratios.mean() <= together)


def _widest_slope(
    u: Floats, y: Floats, w: Floats, shell: Ints, noise: Floats, freedom: int, *, dense: bool
) -> tuple[Slope, int]:
    """The plane, and the last shell that it rests on."""
    smaller: list[tuple[Slope, int]] = []
    for k in np.unique(np.maximum(shell, 0)):
        within = shell <= k
        slope = Slope.fit(u[within], y[within], w[within], dense=dense)
        for other, _ in smaller:
            squares = _quadratic(other.gram, slope.matrix - other.matrix)
            variance, known = other.noise(noise, freedom)
            variance = np.maximum(variance, 0.0 if dense else other.residual)
            if not agree(squares, variance, u.shape[1] if dense else 1, known):
                return smaller[-1]
        # It counts once the rows span every direction at least as well as one probe would.
        if (np.diag(slope.inverse) if dense else slope.inverse).max() * w[within].mean() <= 1:
            smaller.append((slope, k))
    return slope, k


def _widest_level(
    u: Floats,
    z: Floats,
    w: Floats,
    shell: Ints,
    last: int,
    slope: Slope,
    noise: Floats,
    freedom: float,
) -> Bools:
    """The rows for the level. None lies beyond those that gave the slope, which carries them."""
    smaller: list[tuple[Floats, float, Floats]] = []
    for k in np.unique(shell[shell <= last]):
        weights = w * (shell <= k)
        count = weights.sum()
        mean = weights @ z / count
        middle = weights @ u / count
        for other, fewer, place in smaller:
            variance = noise * (1 / fewer - 1 / count + slope.variance(middle - place))
            if not agree((mean - other) ** 2, variance, 1, freedom):
                return np.asarray(shell < k)
        smaller.append((mean, count, middle))
    return shell <= last
