"""A parametric basin fitted to all values, which locates the minimum from its sides.

The values y (n,) follow  y_i = level + size h(x_i; p) + e_i,  with h from `shape` and

    var e_i = scatter (noise_i + g (size h_i)^2),

where noise_i is the process's noise variance and g is `Bowl.growth`. High values, which the family
fits least well, so count less. Level and size are projected out (Golub and Pereyra 1973), and the
shape's parameters p take Levenberg-Marquardt steps under normal priors. The marginal likelihood
rescales each prior's spread (MacKay 1992), which switches off the parameters that the data do not
need. New points minimise the trace of the centre's covariance, weighted by the curvature.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.scout.shape import Part, Shape, parts
from sskw_opt._statistics.units import TINY

# Normal priors, one for each Part: about a round quadratic in the middle, with wide room for the
# tip's size and the skew's onset, since a kink needs both to be tiny.
_MEANS = np.array([1, 1, 0, 1.5, 0, -0.7, 0.5, 0, 0, 0, 0])
_SPREADS = np.array([0.4, 0.5, 1, 1.1, 0.1, 1.5, 0.5, 0.3, 0.2, 0.1, 0.2])
_FIXED = [Part.WEIGHT, Part.SCALE, Part.ONSET, Part.CENTRE]  # spreads that are never rescaled
_RESCALING = (0.02, 2.0)  # limits of the factor on the other spreads: nearly off, or doubled
_INERTIA = 0.03  # weight of the first guess at a spread, in parameters
_REACH = 6.0  # spreads that a parameter may stray, which keeps the powers finite
_GROWTHS = np.array([0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1])  # the choices of g

# of Levenberg-Marquardt in a round; the next round goes on from there
_STEPS = 8
_RETREATS = 5

_GAIN = 0.2  # in chi-square; a smaller one moves no parameter by half its error
_VAGUE = 1e-2  # prior precision of the size's logarithm and of the level


def fewest_values(dimension: int) -> int:
    """Enough for a centre, a scale and a skew in each variable, and for the common parameters."""
    return 3 * dimension + 10


@dataclass(frozen=True)
class BasinData:
    """Points with values of about unit spread, and the variances of their noise."""

    points: Floats
    values: Floats
    noise: Floats

    def with_points(self, points: Floats, noise: float) -> "BasinData":
        """As if these points had been evaluated too; for the design, which needs no values."""
        noises = np.append(self.noise, np.full(len(points), noise))
        return replace(self, points=np.vstack([self.points, points]), noise=noises)


@dataclass(frozen=True)
class Bowl:
    """A fitted shape, with how far the values scatter around it."""

    parameters: Floats
    spreads: Floats
    """The prior standard deviation of each `Part`, as last rescaled."""
    dimension: int
    size: float = 0.0
    """The factor from the shape's heights to values."""
    growth: float = 0.0
    """Variance of the misfit, as a share of the squared height: the g above."""
    scatter: float = 1.0
    """Variance of the residuals over that of noise and misfit."""
    signal: float = 0.0
    """The sum of squares that the shape explains, in variances of a residual."""

    @classmethod
    def around(cls, centre: Floats) -> "Bowl":
        """A round quadratic, to start a fit from."""
        kinds = parts(len(centre))
        parameters = _MEANS[kinds]
        parameters[kinds == Part.CENTRE] = centre
        return cls(parameters, _SPREADS.copy(), len(centre))

    @property
    def shape(self) -> Shape:
        return Shape.of(self.parameters, self.dimension)

    def refit(self, sample: BasinData) -> "Bowl":
        """Take Levenberg-Marquardt steps, and rescale the priors' spreads by the evidence."""
        kinds = parts(self.dimension)
        heights = self.shape.heights(sample.points)
        problem = _Problem(sample, 1 / self._variances(heights, sample.noise))
        fit = problem.at(self.parameters)
        spreads = self.spreads
        n = len(sample.values)
        freedom = 0.8 * n
        damping = 1e-3
        for step in range(_STEPS):
            jacobian = problem.jacobian(fit)
            precision = spreads[kinds] ** -2
            scatter = float(fit.residuals @ fit.residuals + 1e-6) / freedom
            normal = jacobian.T @ jacobian / scatter + np.diag(precision)
            slope = jacobian.T @ fit.residuals / scatter - precision * fit.departures
            # MacKay's gamma: the degree of freedom that each parameter takes from the data.
            used = np.clip(1 - precision * np.linalg.inv(_steady(normal)).diagonal(), 0, 1)
            before = fit.cost(scatter, precision)
            fit, damping = problem.improve(fit, normal, slope, damping, (scatter, precision))
            freedom = max(n - 2 - used.sum(), n / 4)
            settled = before - fit.cost(scatter, precision) < _GAIN
            if settled or step % 4 == 3:
                spreads = _rescaled(fit.departures, used, kinds)
            if settled and step:
                break
        growth = _best_growth(fit, sample.noise, problem.weights)
        signal = float(problem.values @ problem.values - fit.residuals @ fit.residuals) / scatter
        found = replace(self, parameters=fit.parameters, spreads=spreads, size=fit.size)
        return replace(found, growth=growth, scatter=scatter, signal=signal)

    def choose(self, sample: BasinData, points: Floats, noise: Floats, count: int) -> Ints:
        """Rows of `points` that, one after another, most cut the centre's expected regret."""
        rows, variances = self._linearised(points, noise)
        influence = np.linalg.solve(self._information(sample), rows.T).T
        centre = np.flatnonzero(parts(self.dimension) == Part.CENTRE)
        metric = self.shape.metric
        chosen: list[int] = []
        for _ in range(min(count, len(points))):
            total = np.maximum((influence * rows).sum(1), 0) + variances
            # The fall in tr(M' Cov(centre) M) from one more value, where M is the shape's metric.
            worth = ((influence[:, centre] @ metric) ** 2).sum(1) / total
            worth[chosen] = -1
            chosen.append(row := int(worth.argmax()))
            influence -= np.outer(rows @ influence[row], influence[row] / total[row])
        return np.array(chosen, np.int64)

    def centre_covariance(self, sample: BasinData) -> Floats:
        """Shape (d, d), if the family of shapes holds the function."""
        centre = np.flatnonzero(parts(self.dimension) == Part.CENTRE)
        return np.asarray(np.linalg.inv(self._information(sample))[np.ix_(centre, centre)], float)

    def _information(self, sample: BasinData) -> Floats:
        """The posterior precision of the parameters, size and level."""
        rows, variances = self._linearised(sample.points, sample.noise)
        precision = np.append(self.spreads[parts(self.dimension)] ** -2, [_VAGUE, _VAGUE])
        return _steady(rows.T / variances @ rows + np.diag(precision))

    def _variances(self, heights: Floats, noise: Floats) -> Floats:
        return noise + self.growth * (self.size * heights) ** 2

    def _linearised(self, points: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Derivatives of the values by the parameters, size and level; and their variances."""
        heights = self.shape.heights(points)
        jacobian = self.shape.jacobian(points)
        rows = np.column_stack([self.size * jacobian, self.size * heights, np.ones(len(points))])
        return rows, self.scatter * self._variances(heights, noise)


@dataclass(frozen=True)
class _Projection:
    """A shape with its best size and level."""

    parameters: Floats
    departures: Floats
    """The parameters less their prior means."""
    heights: Floats
    size: float
    residuals: Floats

    def cost(self, scatter: float, precision: Floats) -> float:
        return float(self.residuals @ self.residuals / scatter + precision @ self.departures**2)


class _Problem:
    """Weighted least squares in the shape's parameters, with size and level projected out."""

    def __init__(self, sample: BasinData, weights: Floats) -> None:
        self.points = sample.points
        self.weights = weights
        self.dimension = sample.points.shape[1]
        self.values, kinds = self._whiten(sample.values), parts(self.dimension)
        self.means = _MEANS[kinds]
        self.spreads = _SPREADS[kinds]

    def _whiten(self, columns: Floats) -> Floats:
        """Less the weighted mean, which removes the level, and times the weights' roots."""
        centred = columns - self.weights @ columns / self.weights.sum()
        return (centred.T * np.sqrt(self.weights)).T

    def at(self, parameters: Floats) -> _Projection:
        departures = np.clip(parameters - self.means, -_REACH * self.spreads, _REACH * self.spreads)
        parameters = self.means + departures
        heights = Shape.of(parameters, self.dimension).heights(self.points)
        basis = self._whiten(heights)
        norm = basis @ basis + TINY
        size = max(basis @ self.values / norm, 1e-3 * np.sqrt(self.values @ self.values / norm))
        return _Projection(parameters, departures, heights, float(size), self.values - size * basis)

    def jacobian(self, fit: _Projection) -> Floats:
        columns = Shape.of(fit.parameters, self.dimension).jacobian(self.points)
        columns = self._whiten(fit.size * columns)
        basis = self._whiten(fit.heights)
        return columns - np.outer(basis, basis @ columns / (basis @ basis + TINY))

    def improve(
        self,
        fit: _Projection,
        normal: Floats,
        slope: Floats,
        damping: float,
        terms: tuple[float, Floats],
    ) -> tuple[_Projection, float]:
        """A step that lowers the cost, if there is one, and the damping for the next."""
        for _ in range(_RETREATS):
            step = np.linalg.solve(_steady(normal) + np.diag(damping / self.spreads**2), slope)
            trial = self.at(fit.parameters + step)
            if trial.cost(*terms) < fit.cost(*terms):
                return trial, damping / 5
            damping = max(8 * damping, 1)
        return fit, damping


def _steady(normal: Floats) -> Floats:
    """A normal matrix that rounding cannot make singular."""
    return normal + np.diag(1e-12 * normal.diagonal())


def _rescaled(departures: Floats, used: Floats, kinds: Ints) -> Floats:
    """The spreads under which each kind's departures are as large as they should be."""
    squares = np.bincount(kinds, departures**2, len(Part)) + 0.3 * _INERTIA * _SPREADS**2
    spreads = np.sqrt(squares / (np.bincount(kinds, used, len(Part)) + _INERTIA))
    spreads = np.clip(spreads, *np.outer(_RESCALING, _SPREADS))
    spreads[_FIXED] = _SPREADS[_FIXED]
    return spreads


def _best_growth(fit: _Projection, noise: Floats, weights: Floats) -> float:
    """The likeliest growth of the misfit with height."""
    variances = noise + _GROWTHS[:, None] * (fit.size * fit.heights) ** 2
    scatters = (fit.residuals**2 / weights / variances).mean(1) + TINY
    # With the scatter profiled out; a growth above zero is charged one unit, as by Akaike.
    likelihoods = -(len(noise) * np.log(scatters) + np.log(variances).sum(1)) / 2 - (_GROWTHS > 0)
    return float(_GROWTHS[likelihoods.argmax()])
