"""The default method's models and statistics, in the form that an explanation needs.

Both models are of a function to be minimised, at points (m, d) of a frame. `mean` is quick, `band`
adds the standard errors, and `draws` gives functions from the posterior, shaped (m, draws).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._core.options import Options
from sskw_opt._core.protocol import Task
from sskw_opt._default.options import setting_for
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.terms import Family, terms_at, terms_for
from sskw_opt._default.scout.kernel import Basis
from sskw_opt._default.scout.prior import Hyper
from sskw_opt._default.scout.process import Data, Process, fit
from sskw_opt._default.scout.sites import Sites
from sskw_opt._statistics.failures import Penalty
from sskw_opt._statistics.noise import Noise, earned_trust, label_repeats, relative_precision
from sskw_opt._statistics.ridge import Ridge
from sskw_opt._statistics.walls import Boundary

Z = 1.96
DRAWS = 128
_WIDER = 1.2  # on all errors, since the same data choose the hyperparameters and the answer

_STEPS = (4, 10)  # on the hyperparameters, before and after the warp's knee is placed
_LINEAR_REACH = 3.0  # noise deviations above the minimum; warping those would bias the mean
_FEWEST_REPEATS = 8  # degrees of freedom, from which the pure error is believed
_FIRM = 0.2  # the scale of the prior that says so
_HIGHEST = 1e100  # of the heights that are warped
_OFF = -20.0  # the logarithm of a variance that plays no part
_RELEVANCE = 1.7  # widens that prior, so that a variable without effect is switched off sooner
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_ABOVE_KNEE = 20 * np.linspace(0, 1, 1000) ** 2  # the scores at which the warp is tabulated

_MOST_CROSSED = 40  # variables; with more, the polynomial has no products
_MOST_QUARTIC = 100  # and with more than this it is a quadratic
_CEILINGS = 0.0, 0.01, 0.1  # on penalties, over the data's weight: the level, the slopes, the rest
_REMAINDER = 2.0  # the bias, over what the quintic terms add; it is large at a kink
_MOST_WORK = 2e10  # multiplications in the bootstrap
_CLUSTERS = 100  # of consecutive rows, at least, where no seeds group them
_LARGEST_CLUSTER = 32
_MOST_LEVERAGE = 0.99
_PASSES = 3  # at most, to find how much of the noise seeds share
_ROWS_A_SHELL = 40
_MOST_SHELLS = 10
_MOST_GROWTH = 10.0
_MOST_TRIED = 3000  # rows from which the region of failures is learnt


class Band(NamedTuple):
    """A mean, and the standard errors below and above it. A warp makes those unequal."""

    mean: Floats
    below: Floats
    above: Floats


class HeldOut(NamedTuple):
    """Values, with the error of predicting each from the others, and the variance foreseen."""

    values: Floats
    errors: Floats
    scores: Floats
    """The errors over their predicted standard deviations."""


def frame_for(task: Task) -> Frame:
    """The frame that the default method would search, with its categories and constraints."""
    return setting_for(task, Options(task.options, task.options, "auto")).frame


@dataclass(frozen=True)
class _Unweighted(Data):
    def __post_init__(self) -> None:
        """No value loses weight as an outlier: a cliff, or a rare cost, belongs to the mean."""
        object.__setattr__(self, "inflation", np.ones_like(self.inflation))


class GlobalModel:
    """The scout's Gaussian process, with its scores turned back into values.

    For the warp g and the noise e of a score, the mean value at the score f is E g^-1(f + e), which
    Gauss-Hermite quadrature gives. The errors are widened if values left out in turn call for it.
    """

    def __init__(self, rows: Rows, frame: Frame, centre: Floats) -> None:
        paired = bool((rows.groups >= 0).any())
        pure = _pure_error(rows)  # which the sites' means no longer show
        measured = pure.sd > 0 and pure.freedom >= _FEWEST_REPEATS and np.isnan(rows.se).all()
        if measured and not paired:
            rows = replace(rows, se=np.full(len(rows), pure.sd))
        sites = Sites.of(rows, frame, paired, len(rows), np.ones(frame.dimension))
        basis = Basis(frame)
        knee = -np.inf
        process = None
        for steps in _STEPS:
            data = _data(basis, sites, knee, centre)
            centres, scales = data.prior
            if measured and not paired:
                centres[Hyper.STATED] = np.log(pure.freedom)
                scales[Hyper.STATED] = _FIRM
            elif measured and process is not None:
                centres[Hyper.OFFSET] = 2 * np.log(pure.sd / process.warp.unit)
                scales[Hyper.OFFSET] = _FIRM + np.sqrt(2 / pure.freedom)
            self._process = process = fit(data, centres if process is None else process.logs, steps)
            self._noise = float(np.sqrt(process.noise_at(process.least)))
            knee = process.warp.value(process.least + _LINEAR_REACH * self._noise)
        warp = self._process.warp
        self._table = np.array([warp.value(warp.knee + each) for each in _ABOVE_KNEE])
        self.held_out = self._left_out(self._process)
        self._widening = _WIDER * max(float(np.sqrt(np.mean(self.held_out.scores**2))), 1.0)

    def shift(self, amount: float) -> None:
        """Add to the function everywhere."""
        self._table += amount

    def mean(self, points: Floats) -> Floats:
        return self._expected(self._process.mean(points))

    def band(self, points: Floats) -> Band:
        there = self._process.predict(points)
        reach = Z * self._widening * np.sqrt(there.variance)
        mean = self._expected(there.mean)
        low = self._expected(there.mean - reach)
        high = self._expected(there.mean + reach, self._process.warp.stretch.max())
        return Band(mean, (mean - low) / Z, (high - mean) / Z)

    def draws(self, points: Floats) -> Floats:
        there = self._process.predict(points)
        errors = self._process.draw(there.covariance(there), DRAWS, np.random.default_rng(0))
        return self._expected(there.mean[:, None] + self._widening * errors)

    def _expected(self, scores: Floats, slope: float = 1.0) -> Floats:
        values = self._value(scores[..., None] + self._noise * _NODES, slope)
        return np.asarray(values @ _NODE_WEIGHTS / _NODE_WEIGHTS.sum())

    def _value(self, scores: Floats, slope: float = 1.0) -> Floats:
        """`Warp.value` for arrays; but past the worst score, where it would soar, a line."""
        warp = self._process.warp
        inside = np.clip(scores, warp.knee, max(warp.scores.max(), warp.knee))
        beyond = (scores - inside) * np.where(scores > inside, slope, 1.0)
        return np.asarray(
            np.interp(inside - warp.knee, _ABOVE_KNEE, self._table) + beyond * warp.unit
        )

    def _left_out(self, process: Process) -> HeldOut:
        """Site i has the error w_i / P_ii and the variance 1 / P_ii, for the precision P."""
        precision = (process._whitener**2).sum(0)
        errors = process.weights / precision
        values = process.data.sites.values
        predicted = self._value(process.warp.scores - errors)
        return HeldOut(values, values - predicted, errors * np.sqrt(precision))


def _data(basis: Basis, sites: Sites, knee: float, centre: Floats) -> Data:
    """Without three things that help only a search.

    The round bowl would lend one variable's curvature to all, noise that grows with the value could
    explain away a cliff, and a stand-in would hide how large the values off the scale are.
    """
    data = _Unweighted.of(basis, sites, knee, centre, scarcity=0.0)
    data.prior[0][[Hyper.ROUND, Hyper.GROWTH]] = _OFF
    data.prior[1][len(Hyper) :] *= _RELEVANCE
    heights = np.minimum((sites.values - data.response.knee) / data.response.unit, _HIGHEST)
    return replace(data, response=replace(data.response, lost=heights > np.inf, heights=heights))


def _pure_error(rows: Rows) -> Noise:
    """From the repeats among the better half of the points."""
    labels = label_repeats(rows.points)
    means = np.bincount(labels, rows.values) / np.bincount(labels)
    better = (means <= np.median(means))[labels]
    return Noise.of_repeats(np.where(better, rows.values, np.nan), labels)


@dataclass(frozen=True)
class Polynomial:
    """The local polynomial's terms in u = inverse @ offset; with many variables, only powers."""

    matrix: Floats

    @cached_property
    def _stencil(self) -> Stencil:
        d = len(self.matrix)
        return Stencil(self.matrix, np.linalg.inv(self.matrix).astype(float), np.eye(d) / d)

    @cached_property
    def family(self) -> Ints:
        """0 for the level and a round curvature, 1 for the slopes, and more for other terms."""
        d = len(self.matrix)
        if d <= _MOST_CROSSED:
            return terms_for(d).family
        return np.append([0, 0], np.repeat(np.arange(1, 5 if d <= _MOST_QUARTIC else 3), d))

    def whitened(self, offsets: Floats) -> Floats:
        return offsets @ self._stencil.inverse.T

    def table(self, offsets: Floats) -> Floats:
        """Shape (m, terms)."""
        u = self.whitened(offsets)
        if u.shape[1] <= _MOST_CROSSED:
            return terms_at(self._stencil, u.T).T
        squares = u * u
        radius = squares.mean(1, keepdims=True)
        higher = [squares * u / 2, squares * squares / 4] if self.family[-1] > 2 else []
        return np.hstack([np.ones_like(radius), radius, u, squares - radius, *higher])


class Regression:
    """The polynomial, fitted to outputs (n, q) by the ridge solver, with penalties by evidence.

    Rows that share a seed are partly centred, which is generalised least squares for a random
    effect of each seed (Fuller and Battese 1973). The errors come from a wild cluster bootstrap
    (Cameron, Gelbach and Miller 2008), so the noise may vary from place to place, and be correlated
    between outputs and within a seed. A draw from the prior is added, and for the bias a multiple
    of the highest terms.
    """

    def __init__(self, terms: Polynomial, offsets: Floats, outputs: Floats, rows: Rows) -> None:
        self.terms = terms
        self._offsets = offsets
        self._groups = groups = np.unique(rows.seeds, return_inverse=True)[1]
        self._sizes = np.bincount(groups)
        self._means = csr_array((1 / self._sizes[groups], (groups, np.arange(len(rows)))))
        self._root = np.sqrt(relative_precision(rows.se))[:, None]
        self._level = outputs.mean(0)
        self._unit = float(np.abs(outputs - self._level).mean()) or 1.0
        table = terms.table(offsets)
        y = (outputs - self._level) / self._unit
        paired = len(self._sizes) < len(rows)
        self._ratio = 100.0 * paired
        """The variance between seeds over that within one."""
        self._solve(table, y)
        for _ in range(2 * bool((rows.se > 0).any())):
            squares = ((self._residuals / self._root) ** 2).sum(1)
            trust = earned_trust(rows.se, squares, np.ones(len(y)))
            self._root = np.sqrt(relative_precision(rows.se, trust))[:, None]
            self._solve(table, y)
        for _ in range(_PASSES if paired else 0):
            before = self._ratio
            self._ratio = self._variance_ratio(y - table @ self._ridge.coefficients)
            self._solve(table, y)
            if self._ratio <= 10 * before:
                break
        if not paired:
            self._root = self._root / _growth(self._residuals, terms.whitened(offsets))[:, None]
            self._solve(table, y)
        leverages = ((self.decorrelated(table) @ self._ridge.root.T) ** 2).sum(1, keepdims=True)
        self._left = 1 - np.minimum(leverages, _MOST_LEVERAGE)
        self.errors = self._unit * (y - table @ self._ridge.coefficients) / self._left
        """Of predicting each row from the others."""

    def decorrelated(self, columns: Floats) -> Floats:
        """Columns (n, k), transformed so that their noise is independent and alike."""
        if self._ratio:
            share = 1 - 1 / np.sqrt(1 + self._sizes * self._ratio)
            columns = columns - (share[:, None] * (self._means @ columns))[self._groups]
        return columns * self._root

    @property
    def scores(self) -> Floats:
        """The errors of the rows left out, over their predicted standard deviations."""
        return self._residuals / np.sqrt(self._left * self._variances + 1e-300)

    @property
    def noise(self) -> float:
        """The variance of one evaluation, summed over the outputs."""
        return float((self.errors**2 * self._left).sum(1).mean())

    def mean(self, offsets: Floats) -> Floats:
        """Shape (m, q)."""
        return self._level + self._unit * self.terms.table(offsets) @ self._ridge.coefficients

    def variance(self, offsets: Floats) -> Floats:
        """Of that mean, summed over the outputs, if the noise is alike everywhere."""
        leverage = ((self.terms.table(offsets) @ self._ridge.root.T) ** 2).sum(1)
        return np.asarray(leverage * self._variances.sum() * self._unit * self._unit)

    def deviations(self, offsets: Floats) -> Floats:
        """Draws of the error of that mean, shaped (m, q, draws)."""
        return self._unit * np.tensordot(self.terms.table(offsets), self._bootstrap, 1)

    def _solve(self, table: Floats, y: Floats) -> None:
        family = self.terms.family
        table = self.decorrelated(table)
        y = self.decorrelated(y)
        gram = table.T @ table
        moment = table.T @ y
        weights = np.bincount(family, np.diag(gram)) / np.maximum(np.bincount(family), 1)
        ceilings = weights * np.take(_CEILINGS, np.arange(len(weights)), mode="clip")
        penalties = ceilings / len(y)
        for _ in range(4):
            self._ridge = ridge = Ridge.solve(gram, moment, penalties[family])
            self._residuals = y - table @ ridge.coefficients
            self._variances = (self._residuals**2).sum(0) / max(len(y) - ridge.used.sum(), 1)
            wanted = ridge.evidence_penalties(family, len(weights), self._variances.sum())
            penalties = np.minimum(wanted, ceilings)

    def _variance_ratio(self, residuals: Floats) -> float:
        means = self._means @ residuals
        freedom = float(len(residuals) - len(means))
        freedom = max(freedom - self._ridge.used.sum(), freedom / 10)
        within = ((residuals - means[self._groups]) ** 2).sum() / freedom + 1e-20
        between = (means**2).sum(1).mean() - within * np.mean(1 / self._sizes)
        return float(np.clip(between / within, 0, 1e10))

    @cached_property
    def _bootstrap(self) -> Floats:
        """Errors of the coefficients, shaped (terms, q, draws)."""
        rng = np.random.default_rng(0)
        n, q = self._residuals.shape
        ridge = self._ridge
        covariance = ridge.covariance()
        table = self.decorrelated(self.terms.table(self._offsets))
        size = np.clip(n // _CLUSTERS, 1, _LARGEST_CLUSTER)
        clusters = self._groups if len(self._sizes) < n else np.arange(n) // size
        residuals = self._residuals / np.sqrt(self._left)
        prior = np.sqrt(np.outer(ridge.penalty, self._variances))
        draws = []
        for _ in range(int(np.clip(_MOST_WORK / table.size / q, 4, DRAWS // 2))):
            signs = rng.choice([-1.0, 1.0], clusters.max() + 1)[clusters, None]
            draws.append(residuals * signs)
        moments = np.tensordot(table.T, np.stack(draws, -1), 1)
        moments += prior[..., None] * rng.standard_normal(moments.shape)
        errors = np.tensordot(covariance, moments, 1) * _WIDER
        first = int(np.searchsorted(self.terms.family, Family.RADIAL_5))
        remainder = ridge.coefficients - ridge.without(first, slice(None))
        errors += _REMAINDER * remainder[..., None] * rng.choice([-1.0, 1.0], len(draws))
        errors = errors[..., np.arange(DRAWS // 2) % len(draws)]
        return np.concatenate([errors, -errors], -1)


def _growth(residuals: Floats, u: Floats) -> Floats:
    """The noise's deviation in each row over that in the innermost rows; it may only rise."""
    radii = (u * u).sum(1)
    shells = np.array_split(np.argsort(radii), np.clip(len(u) // _ROWS_A_SHELL, 1, _MOST_SHELLS))
    sizes = np.maximum.accumulate([np.sqrt((residuals[each] ** 2).mean()) for each in shells])
    ratios = np.clip(sizes / (sizes[0] + 1e-300), 1, _MOST_GROWTH)
    return np.asarray(np.interp(radii, [np.median(radii[each]) for each in shells], ratios))


def failure_odds(worked: Floats, failed: Floats, frame: Frame) -> Callable[[Floats], Floats] | None:
    """The log odds of a failure at points (m, d); None if failures strike anywhere alike."""
    every = -(-(len(worked) + len(failed)) // _MOST_TRIED)
    basis = Basis(frame)
    u = basis(np.vstack([worked[::every], failed[::every]])).embedded
    lost = np.arange(len(u)) >= len(worked[::every])
    middle = u.mean(0)
    unit = u.std(0) + 1e-9
    boundary = Boundary.fit((u - middle) / unit, lost, np.ones(len(u)))
    return None if boundary is None else partial(_log_odds, basis, boundary, middle, unit)


def _log_odds(basis: Basis, wall: Boundary, middle: Floats, unit: Floats, points: Floats) -> Floats:
    return wall.log_odds((basis(points).embedded - middle) / unit)


def penalised(rows: Rows) -> Bools:
    """Which values stand for "not allowed": absurdly large ones, or one large one over and over."""
    penalty = Penalty()
    penalty.learn(rows.points, rows.values)
    large = rows.values >= penalty.level
    repeated = large.sum() > 1 and not np.ptp(rows.values[large])
    return large & bool(penalty.is_certain or repeated)
