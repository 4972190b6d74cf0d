"""Gauss-Newton steps on the regression of the residuals.

With the coefficients C and the covariance sigma^2 S of `fit`, the step minimises

    t(u)'(C C' + k sigma^2 S) t(u) / 2.

For k = 1 that is the expected cost. A smaller k still keeps the step from where the fit is unsure,
without holding it back along a gentle valley. The polynomial is minimised in full, so the step
follows a bend as far as the fit shows one.

Only the level at the answer limits the precision, and probes near it measure that best. So along
each singular vector of the Jacobian J, the probes are just wide enough to know the slope and to
cover the step, and never so wide that they bend by much more than the noise.

The gradient J'r has the error J'dr + dJ'r, from which the standard errors of x follow.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.curvature import spectrum
from sskw_opt._default.local.strategy import LocalModel, Report, Solver, Step
from sskw_opt._default.phase import ResidualEstimate
from sskw_opt._default.polynomial.rounds import Rounds, RoundsRecord, on_lattice
from sskw_opt._default.polynomial.sample import Sample
from sskw_opt._default.polynomial.stencil import Stencil, extent
from sskw_opt._default.polynomial.wall import FailingRegion
from sskw_opt._default.residuals.fit import Carried, VectorFit, fit_differences, fit_vectors
from sskw_opt._default.residuals.trust import TrustRegion
from sskw_opt._statistics.moments import root_mean_square
from sskw_opt._statistics.noise import Noise

_MOST_READ = 2**24  # numbers that a fit reads from the log
_FIRST_WIDTH = 0.5  # of what a scalar's probes begin with; many outputs show a slope sooner
_GROWTH = 0.15  # a round's size over the evaluations in use
_NOISE_MEMORY = 0.7
_PENALTY = 100.0  # times the median cost, from which one that repeats exactly means "not allowed"
# The step
_CAUTION = 0.05  # k
_REACH = 2.0  # widths
_ITERATIONS = 6
_SHARES = 0.5 ** np.arange(6)  # of a step, tried on the polynomial
_SHORT = 0.5  # widths
_PROBED = 3.0  # the squared distance within which a row counts as a probe
# The widths
_SIGNAL = 4.0  # the slope over its error
_BEND = 1.5  # the most that probes bend, in norms of the noise
_BEND_FAR = 0.5  # or in norms of the residual, while that is larger
_FACTORS = 0.6, 1.3  # the limits on a change in one round
# The end
_SURE = 2.0  # times its noise, by which J'J must exceed it for a direction to be determined
_SINGULAR = 1e-12  # of the largest eigenvalue of J'J
_UNSEEN = 1.3  # the factor on standard errors for the bias that the fit cannot see
_NEGLIGIBLE = 0.1  # a cost below this share of the noise's leaves another basin nothing to gain


@dataclass
class ResidualRecord(RoundsRecord):
    """What else is kept from one round to the next."""

    carried: Carried = field(default_factory=Carried)
    pure: Noise = field(default_factory=Noise)
    """The norm of the noise at the centre, from repeats."""
    trust: TrustRegion = field(default_factory=TrustRegion)

    @property
    def is_exact(self) -> bool:
        return bool(self.pure.freedom) and not self.pure.sd


@dataclass(frozen=True, kw_only=True)
class _Model(LocalModel):
    """The Gauss-Newton model at the polynomial's minimum."""

    fit: VectorFit
    gram: Floats
    """C C' + k sigma^2 S."""

    def costs(self, u: Floats) -> Floats:
        """At points (d, n)."""
        table = self.fit.table(u)
        return np.asarray((self.gram @ table * table).sum(0)) / 2

    def linearised(self, u: Floats) -> "_Model":
        t, slopes = self.fit.terms_and_slopes(u)
        weighted = self.gram @ slopes
        curvature = slopes.T @ weighted
        curvature = curvature + _SINGULAR * np.trace(curvature) / 100 * np.eye(len(u))
        return replace(self, gradient=t @ weighted - curvature @ u, curvature=curvature)


@dataclass(frozen=True)
class GaussNewton(Rounds):
    """A `Strategy` for least squares."""

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> ResidualRecord:
        stencil = self._first_stencil(x, _FIRST_WIDTH * widths)
        return ResidualRecord(x, x, stencil, evidence.total)

    def fit(self, record: ResidualRecord, evidence: Evidence, solve: Solver) -> LocalModel | None:
        if not record.is_due(evidence):
            return None
        paired = self.setting.paired
        d = len(record.centre)
        most = max(_MOST_READ // (d + evidence.log.outputs), 10 * d)
        rows = evidence.rows(max(evidence.total - most, 0))
        rows = replace(rows, values=np.where(_are_penalties(rows), np.nan, rows.values))
        failed = np.isnan(rows.values)
        fresh = rows.serial >= record.read
        here = fresh & evidence.at(rows, record.centre)
        record.read = evidence.total
        record.design = None
        record.error.read(evidence, rows.select(fresh), record.centre, record.before, paired, 0.0)
        failing = record.failing = FailingRegion.fit(rows, record.centre, record.stencil)
        rate = 1.0 if failing else float(failed[~here].mean()) if (~here).any() else 0.0
        if failed[here].all() and self._retreats(record, int(here.sum()), rate):
            return None

        rows = rows.select(~failed)
        residuals, se = evidence.log.residuals(rows.serial)
        here = here[~failed]
        record.pure = record.pure.pooled(_scatter(residuals[here]), _NOISE_MEMORY)
        reach = _REACH
        caution = _CAUTION
        if record.is_exact:
            record.batch = 3 * d + 5 if paired else 2 * d + 2  # a pair for every variable
            if not self._judge(record, rows, evidence):
                return None
            reach = record.trust.radius / root_mean_square(record.stencil.widths)
            caution = 0.0
        stencil = replace(record.stencil, curved=not record.is_exact)
        vectors = replace(rows, values=residuals.T, se=se)
        sample = Sample.near(vectors, record.centre, stencil, 1.0 if paired else None)
        if record.is_exact:
            fit = fit_differences(sample, stencil)
        else:
            fit = fit_vectors(sample, stencil, record.carried, record.pure.sd, paired)
        if fit is None:
            self._look_further(record, cornered=bool(failed[fresh].any() and here.any()))
            return None
        coefficients = fit.ridge.coefficients
        zeros = np.zeros((d, d))
        model = _Model(
            centre=record.centre,
            stencil=record.stencil.matrix,
            inverse=record.stencil.inverse,
            gradient=zeros[0],
            curvature=zeros,
            gradient_error=zeros,
            reach=reach,
            fit=fit,
            gram=coefficients @ coefficients.T + caution * fit.variance * fit.ridge.covariance(),
        )
        if failing:
            model = replace(model, wall=failing.tangent(model.linearised(zeros[0]).gradient)[0])
        return _with_errors(*_descend(model, solve))

    def move(self, record: ResidualRecord, model: LocalModel, step: Step) -> Report:
        assert isinstance(model, _Model)
        frame = self.setting.frame
        fit = model.fit
        x = self._next_centre(record, model, step)
        u = model.offset(x)
        local = fit.at(u)
        signal, axes = spectrum(local.jacobian.T @ local.jacobian)
        doubt = (axes * (local.doubt @ axes)).sum(0)
        determined = signal > np.maximum(_SURE * doubt, _SINGULAR * signal[-1])

        cost = local.cost * fit.unit**2
        lowest = cost <= _NEGLIGIBLE * record.pure.sd**2 / 2
        exact = stuck = False
        if record.is_exact:
            width = root_mean_square(model.widths[~frame.domain.integer])
            before, after = model.costs(np.column_stack([0 * u, u])) * fit.unit**2
            wanted = record.trust.take(root_mean_square(x - model.centre), before - after, width)
            record.stencil = Stencil.along_axes(np.full(len(x), wanted))
            exact = record.trust.has_converged(width)
            lowest = record.trust.fits_well
            integer = frame.domain.integer
            stuck = bool(integer.any() and (x == model.centre)[integer].all())
        else:
            factors = _factors(fit, u, axes, doubt / signal)
            record.stencil = replace(record.stencil, matrix=model.stencil @ (axes * factors))
        record.before = record.centre
        record.centre = x
        record.batch = record.batch if record.is_exact else _GROWTH * fit.weight
        self._resize(record, 1.0)
        if step.length > model.reach / 2:
            record.reach = max(record.reach, 2 * float(np.abs(x).max()))

        ranges = extent(frame, x, record.reach)
        flat = model.stencil @ axes[:, ~determined] * ~step.held[:, None]
        flat /= np.maximum(np.abs(flat).max(0, initial=0.0), 1e-300)
        x_se = np.hypot(_UNSEEN * step.x_se, np.abs(flat).max(1, initial=0.0) * ranges / 2)
        estimate = ResidualEstimate(
            mean=local.level * fit.unit,
            se=local.level_se * fit.unit,
            jacobian=local.jacobian @ model.inverse * fit.unit,
            undetermined=flat[:, 0] if flat.any() else None,
        )
        return Report(
            x=x,
            x_se=np.minimum(x_se, ranges / 2),
            widths=record.stencil.widths,
            settled=step.length < _SHORT and bool(fit.weight > 6 * len(x) + 10 or exact),
            exact=bool(exact),
            stuck=bool(stuck),
            fun=local.cost * fit.unit**2,
            noise=record.error.single,
            regret=local.regret * fit.unit**2,
            lowest=lowest,
            residuals=estimate,
        )

    @staticmethod
    def _judge(record: ResidualRecord, rows: Rows, evidence: Evidence) -> bool:
        """Without noise: refuse a step that went up. Tell whether the centre has probes enough."""
        here = evidence.at(rows, record.centre)
        u = record.stencil.inverse @ (rows.points - record.centre).T
        probes = (record.stencil.radius(u) < _PROBED) & ~here
        if not here.any():
            return False
        cost = float(rows.values[here].min())
        if cost <= record.trust.cost and probes.sum() <= len(u):
            return False
        if not record.trust.accepts(cost, record.stencil) and record.trust.stencil:
            record.centre = record.before
            record.stencil = record.trust.stencil
        return True

    def _next_centre(self, record: ResidualRecord, model: _Model, step: Step) -> Floats:
        frame = self.setting.frame
        if record.is_exact and model.reach < 1:  # the differences are too wide for so short a step
            return model.centre
        x = frame.snap(record.failing.safe(step.x)) if record.failing else step.x
        if frame.domain.integer.any():
            return on_lattice(model, model.fit.stencil, model.costs, frame, x)
        options = np.vstack([x, frame.snap(model.centre + np.outer(_SHARES[1:], x - model.centre))])
        return np.asarray(options[model.costs(model.offset(options).T).argmin()])


def _factors(fit: VectorFit, u: Floats, axes: Floats, noise_share: Floats) -> Floats:
    """On the width along each of the axes, of whose J'J this share is noise, after the step u."""
    to_see = _SIGNAL * np.sqrt(noise_share / np.maximum(1 - noise_share, noise_share / 10))
    wanted = np.maximum(to_see, np.abs(u @ axes))
    lines = np.sqrt(len(u)) * axes
    table = fit.table(np.hstack([np.zeros((len(u), 1)), lines, -lines]))
    up, down = np.split(table[:, 1:], 2, axis=1)
    even = np.column_stack([table[:, 0], (up + down) / 2 - table[:, :1]])
    sizes = np.linalg.norm(fit.ridge.coefficients.T @ even, axis=0)
    allowed = max(_BEND * np.sqrt(fit.noise), _BEND_FAR * sizes[0])
    wanted = np.minimum(wanted, np.sqrt(allowed / (sizes[1:] + 1e-300)))
    return np.clip(np.sqrt(wanted), *_FACTORS)


def _descend(model: _Model, solve: Solver) -> tuple[_Model, Floats]:
    """The model at the polynomial's minimum, and that point, by damped Gauss-Newton steps."""
    u = np.zeros(len(model.centre))
    for _ in range(_ITERATIONS):
        direction = model.offset(solve(model.linearised(u)).x) - u
        options = u[:, None] + np.outer(direction, np.append(0, _SHARES))
        best = model.costs(options).argmin()
        u = options[:, best]
        if not best or np.abs(direction).max() < 1e-2 * np.abs(u).max():
            break
    return model.linearised(u), u


def _with_errors(model: _Model, u: Floats) -> _Model:
    local = model.fit.at(u)
    signal, axes = spectrum(local.jacobian.T @ local.jacobian)
    doubt = (axes * (local.doubt @ axes)).sum(0)
    sure = np.maximum(signal - doubt, doubt)
    return replace(model, gradient_error=local.gradient_error, least_curvature=axes * sure @ axes.T)


def _scatter(repeats: Floats) -> Noise:
    """The norm of the noise, in the outputs that all the repeats (m, q) have."""
    whole = repeats[:, ~np.isnan(repeats).any(0)]
    if len(whole) < 2 or not whole.size:
        return Noise()
    shifted = whole - whole[0]
    return Noise.of_residuals((shifted - shifted.mean(0)).ravel(), len(whole) - 1)


def _are_penalties(rows: Rows) -> Bools:
    """A huge cost that is the same at several points."""
    costs = rows.values[~np.isnan(rows.values)]
    highest = rows.values == costs.max(initial=-np.inf)
    others = costs[costs < costs.max(initial=-np.inf)]
    several = highest.any() and np.ptp(rows.points[highest], axis=0).any()
    return highest & bool(several and len(others) and costs.max() > _PENALTY * np.median(others))
