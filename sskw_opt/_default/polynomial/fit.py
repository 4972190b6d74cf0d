"""A robust, locally weighted regression of the values on the polynomial's terms.

With p terms (see `terms`) and the value y_i at each of n rows, the coefficients are

    theta = inv(T W T' + diag(penalty)) T W y,
    W_i = kernel_i precision_i robust_i / (1 + b r_i^2),

where T is (p, n), the penalties come from the evidence (see `penalties`), and b lets the residual
variance grow with the squared distance r. In a paired run, T and y are first centred within each
seed, which gives each seed a level of its own. The robust weights follow the residuals from fit to
fit. The slope's covariance is the cluster-robust sandwich over groups (Liang and Zeger 1986),
shrunk towards the model's own while groups are few.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.polynomial.penalties import first_penalties, next_penalties
from sskw_opt._default.polynomial.sample import Sample, centred, group_starts
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.terms import Family, Terms, terms_at, terms_for
from sskw_opt._statistics.moments import weighted_mean
from sskw_opt._statistics.noise import LEAST_TRUST, Noise, earned_trust, relative_precision
from sskw_opt._statistics.ridge import Ridge
from sskw_opt._statistics.robust import robust_weights, sandwich_factor

_MOST_FITS = 4  # in one round, when new outliers change the weights
_STEADY = 0.6  # the share of the residual sum of squares that new weights must leave, to end that
_CHEAP = 100  # with fewer terms than this, a second update of the prior costs next to nothing
_ROUNDING = 4 * np.finfo(float).eps
_EXACT = 1e-8  # residuals this small come from the fit's own rounding
_MISFIT = 3.0  # residual variance over pure error; less does the slope no harm worth a narrowing
_PRIOR_BIAS = 0.15  # of the bias that the priors allow for; with all, quadratics are over-covered
_MOST_GROWTH = 8.0  # outer over inner variance, so that outer rows keep some say

# at which the sandwich has half the weight
_GROUPS_A_VARIABLE = 4
_FEWEST_GROUPS = 20

_ONE_WAY = 9.0  # z^2 beyond the largest of d; high, since the test is repeated in every round


@dataclass
class Weighting:
    """What one fit hands on to the next."""

    penalties: Floats = field(default_factory=first_penalties)
    """Noise variance over prior variance, for each family of terms."""
    growth: float = 0.0
    """The b above."""
    trust: float = LEAST_TRUST
    """In the stated errors."""
    robust: bool = True
    """False once the outliers have been shown to bear on the slope of the mean."""
    outliers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Serial numbers, rising, of the rows whose robust weight is below 1."""
    outlier_weights: Floats = field(default_factory=lambda: np.empty(0))

    def recall(self, serial: Ints) -> Floats:
        place = np.searchsorted(self.outliers, serial)
        known = np.append(self.outliers, -1)[place] == serial
        return np.where(known, np.append(self.outlier_weights, 1.0)[place], 1.0)

    def remember(self, serial: Ints, weights: Floats) -> None:
        rows = np.flatnonzero(weights < 1)
        rows = rows[np.argsort(serial[rows])]
        self.outliers = serial[rows]
        self.outlier_weights = weights[rows]


@dataclass(frozen=True)
class Fit:
    """The fitted polynomial. Values are in units of `unit`, positions in the stencil's."""

    terms: Terms
    stencil: Stencil
    ridge: Ridge
    sample: Sample
    errors: Floats
    """The residuals, in the function's units."""
    robust: Floats
    """The robust weights that they call for."""
    unit: float
    """The spread of the values."""
    resolution: float
    """The smallest difference that they can show."""
    weight: float
    """The effective number of evaluations in use."""
    radius: float
    """Their mean squared distance."""
    variance: float
    """The factor that turns the ridge's covariances into real ones."""
    even_variance: float
    """The same for the curvature. What a seed adds to the slope cancels there."""
    slope_covariance: Floats
    cubic: float
    """The root mean square of the cubic part."""
    residual: float
    """The mean squared residual."""
    lacks_fit: bool
    """Whether that is clearly more than the pure error."""
    variance_ratio: float
    """The mean squared residual of the outer rows over that of the inner ones."""

    def is_rounding(self, noise: float) -> bool:
        """Whether a noise of this size, in the function's units, is no more than rounding."""
        return noise <= 2 * self.resolution * self.unit

    def fall_score(self, u: Floats, v: Floats) -> float:
        """By how many standard errors the polynomial falls from the point u to v."""
        contrast = terms_at(self.stencil, np.column_stack([u, v])) @ [1.0, -1.0]
        error = np.sqrt(self.variance) * np.linalg.norm(self.ridge.root @ contrast)
        return float(self.ridge.coefficients @ contrast / error) if error else 0.0

    def table(self, u: Floats) -> Floats:
        """The terms at points shaped (d, n)."""
        return terms_at(self.stencil, u)

    def predict(self, u: Floats) -> Floats:
        """The polynomial at points shaped (d, n)."""
        return self.ridge.coefficients @ terms_at(self.stencil, u)


def fit_locally(
    sample: Sample,
    stencil: Stencil,
    weighting: Weighting,
    noise: Noise,
    shocks: float,
    paired: bool,
) -> Fit | None:
    """Fit the values, and update the weighting; None if they are too few or all alike.

    `noise` is the pure error, and `shocks` a floor on it from rare, large values.
    """
    if np.isnan(sample.values).any():
        sample = sample.select(~np.isnan(sample.values))
    if len(sample) < 3:
        return None
    robust = weighting.recall(sample.serial)
    for _ in range(_MOST_FITS):
        problem = _LeastSquares(sample, stencil, weighting, robust, paired)
        if not problem.varies:
            return None
        problem.solve(weighting, max(noise.sd, shocks))
        kept = (
            problem.errors**2
            @ (problem.robust / robust)
            / (problem.errors @ problem.errors + 1e-300)
        )
        robust = problem.robust
        if kept >= _STEADY or not weighting.robust:
            break
    weighting.remember(sample.serial, robust)
    return problem.appraise(weighting, noise, shocks)


class _LeastSquares:
    """One weighted problem, with values scaled to unit spread."""

    def __init__(
        self, sample: Sample, stencil: Stencil, weighting: Weighting, robust: Floats, paired: bool
    ) -> None:
        self.sample = sample
        self.stencil = stencil
        self.terms = terms_for(len(sample.u), stencil.curved)
        self.paired = paired
        self.used = robust if weighting.robust else np.ones(len(sample))
        self.share = sample.kernel * self.used  # of an observation, for each row
        self.weights = self.share * sample.precision / (1 + weighting.growth * sample.radius**2)
        size = np.abs(sample.values).max() or 1.0
        y = centred(sample.values / size, self.weights, sample.groups * paired)
        spread = np.sqrt(weighted_mean(y * y, sample.kernel))
        rounding = _ROUNDING * weighted_mean(np.abs(sample.values / size), self.weights)
        self.varies = bool(spread > rounding)
        if not self.varies:
            return
        self.unit = spread * size
        self.resolution = rounding / spread
        table = terms_at(stencil, sample.u)
        root = np.sqrt(self.weights)
        self.table = centred(table, self.weights, sample.groups) if paired else table
        self.table *= root
        self.y = y * root / spread
        self.gram = self.table @ self.table.T
        self.count = self.share.sum()
        if paired:  # each seed's level takes a degree of freedom
            sums = np.add.reduceat([self.share**2, self.share], group_starts(sample.groups), axis=1)
            self.count -= (sums[0] / sums[1]).sum()
        self.softening = sandwich_factor(self.used, sample.kernel)

    def solve(self, weighting: Weighting, noise: float) -> None:
        """Fit, update the penalties, and find the robust weights for the residuals."""
        moment = self.table @ self.y
        size = len(self.gram)
        noise = min(noise, 1e3 * self.unit) / self.unit
        for _ in range(2 if size < _CHEAP or len(self.y) < 3 * size else 1):
            self.ridge = Ridge.solve(self.gram, moment, weighting.penalties[self.terms.family])
            self.errors = self.y - self.ridge.coefficients @ self.table
            self.freedom = max(self.count - float(self.ridge.used.sum()), 0) + 1
            self.variance = max((float(self.errors @ self.errors) + noise**2) / self.freedom, 1e-30)
            noisy = self.variance * self.softening
            weighting.penalties = next_penalties(
                self.terms, self.ridge, noisy, np.diag(self.gram), self.stencil.coupling
            )
        self.robust = robust_weights(self.errors**2 / self.used / self.variance)

    def appraise(self, weighting: Weighting, noise: Noise, shocks: float) -> Fit:
        """Read the residuals for lack of fit, growth of the variance, and the slope's error."""
        sample = self.sample
        ridge = self.ridge
        terms = self.terms
        variance = self.variance
        leverage = max(self.count / self.freedom, 1)  # residuals understate the errors
        squares = self.errors**2 * sample.precision / self.weights
        share = sample.kernel * (self.robust if weighting.robust else 1.0)
        ratio, weighting.growth = _variance_growth(squares, sample, share, variance)
        if weighting.trust > LEAST_TRUST:  # noise that grows outwards does so though it is stated
            hidden = relative_precision(sample.se) / relative_precision(sample.se, weighting.trust)
            ratio = _variance_growth(squares * hidden, sample, share, variance)[0]
        if (stated := ~np.isnan(sample.se)).sum() > _FEWEST_GROUPS:
            # Studentised, since a row with much weight draws the fit to itself.
            left = 1 - np.minimum(((ridge.root @ self.table[:, stated]) ** 2).sum(0), 0.9)
            raw = self.errors[stated] ** 2 / self.weights[stated] / left
            weighting.trust = earned_trust(sample.se[stated], raw, sample.kernel[stated])
        residual = weighted_mean(squares, share) * leverage
        pure = max(noise.sd, shocks, _EXACT * self.unit)
        seen = Noise(np.sqrt(residual) * self.unit, self.freedom)
        lacks_fit = seen.sd > np.sqrt(_MISFIT) * pure and seen.exceeds(Noise(pure, noise.freedom))

        linear = terms.span(Family.LINEAR)
        cubic = terms.span(Family.RADIAL_3, Family.AXIAL_3)
        influence = (ridge.root[:, linear].T @ ridge.root) @ self.table
        assumed = variance * influence @ influence.T
        pulls = leverage**0.5 * influence * self.errors
        sampling, inflation = _sandwich(assumed, pulls, sample.groups)
        if weighting.robust and not lacks_fit:
            weighting.robust = not _pull_one_way(pulls * (1 / self.used - 1), sample.groups)
        # Until shocks are known not to move the mean's slope, claim no more than if they did.
        factor = self.softening * max((shocks / self.unit) ** 2 / (variance * inflation), 1)
        even = self._even_inflation(leverage) if self.paired else inflation
        shrinkage = variance * ridge.covariance(linear) - assumed
        odd = ridge.coefficients[cubic] @ self.gram[cubic, cubic] @ ridge.coefficients[cubic]
        return Fit(
            terms=terms,
            stencil=self.stencil,
            ridge=ridge,
            sample=sample,
            errors=self.unit * self.errors / np.sqrt(self.weights),
            robust=self.robust,
            unit=self.unit,
            resolution=self.resolution,
            weight=float(share @ sample.counts),
            radius=weighted_mean(sample.radius, share),
            variance=variance * factor * inflation,
            even_variance=variance * factor * even,
            slope_covariance=factor * (sampling + _PRIOR_BIAS * shrinkage),
            cubic=float(np.sqrt(abs(odd) / self.weights.sum())),
            residual=residual,
            lacks_fit=bool(lacks_fit),
            variance_ratio=ratio,
        )

    def _even_inflation(self, leverage: float) -> float:
        """The sandwich's variance of the curvatures along the axes, over the model's own."""
        ridge = self.ridge
        terms = self.terms
        even = np.r_[1, np.arange(len(terms.family))[terms.span(Family.SQUARE)]]
        influence = (ridge.root[:, even].T @ ridge.root) @ self.table
        scores = np.add.reduceat(influence * self.errors, group_starts(self.sample.groups), axis=1)
        ratio = leverage * (scores**2).sum() / (self.variance * (influence**2).sum() + 1e-300)
        return float((scores.shape[1] * ratio + 2) / (scores.shape[1] + 2))


def _variance_growth(
    squares: Floats, sample: Sample, weights: Floats, variance: float
) -> tuple[float, float]:
    """Outer over inner residual variance, and the b that this surely shows.

    The logarithm of the ratio is lowered by twice the standard error that excess kurtosis adds to
    it, so that a few huge residuals prove nothing; for b, by twice its normal-theory one too.
    """
    parts = np.stack([weights * (inner := sample.inner), weights * ~inner])
    counts = parts.sum(1) + 1
    totals = parts @ squares + variance
    kurtosis = max((parts**2 @ squares**2 / totals**2 - 3 / counts).sum(), 0)
    logarithm = np.log(totals[1] / counts[1]) - np.log(totals[0] / counts[0])
    ratio = float(np.exp(max(logarithm - 2 * np.sqrt(kurtosis), 0)))
    close, far = parts @ sample.radius**2 / counts
    sure = min(ratio * np.exp(-2 / np.sqrt(counts[0])), far / (2 * close + 1e-12), _MOST_GROWTH)
    return ratio, (sure - 1) / (far - sure * close) if sure > 1 else 0.0


def _sandwich(assumed: Floats, pulls: Floats, groups: Ints) -> tuple[Floats, float]:
    """The slope's sampling covariance as the groups really scatter, and its ratio to the assumed.

    `pulls`, shaped (d, n), is what each residual adds to the slope.
    """
    scores = np.add.reduceat(pulls, group_starts(groups), axis=1)
    seen = scores @ scores.T
    (d, count) = scores.shape
    share = count / (count + _FEWEST_GROUPS + _GROUPS_A_VARIABLE * d)
    ratio = max(float(np.trace(seen) / (np.trace(assumed) + 1e-300)), 1.0)
    return share * seen + (1 - share) * ratio * assumed, ratio


def _pull_one_way(pulls: Floats, groups: Ints) -> bool:
    """Whether what the robust weights took from the residuals adds up to a slope."""
    scores = np.add.reduceat(pulls, group_starts(groups), axis=1)
    z2 = scores.sum(1) ** 2 / ((scores**2).sum(1) + 1e-300)
    return bool(z2.max() > 2 * np.log(len(z2)) + _ONE_WAY)
