"""A round of the polynomial strategy: probe, fit, step, and rescale the stencil."""

from dataclasses import dataclass, field, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.log import Rows
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.strategy import LocalModel, Report, Solver, Step
from sskw_opt._default.polynomial.fieller import least_curvature
from sskw_opt._default.polynomial.fit import Fit, Weighting, fit_locally
from sskw_opt._default.polynomial.pure_error import less_anchor
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.rescale import (
    LEAP,
    NARROW,
    WIDEN,
    Bias,
    Stride,
    Zoom,
    growth_factor,
    saturates,
)
from sskw_opt._default.polynomial.rounds import Rounds, RoundsRecord, on_lattice
from sskw_opt._default.polynomial.sample import Sample
from sskw_opt._default.polynomial.stencil import extent, narrowest
from sskw_opt._default.polynomial.wall import FailingRegion
from sskw_opt._statistics.means import Mean

# The size of a round
_GROWTH = 0.12  # the share added to the evaluations in use
_STEADY_GROWTH = 0.35  # the same, at rest

_AT_REST = 0.08  # a step and a standard error of at most so many widths
_MOST_READ = 2**22  # coordinates that a fit reads from the log
# Failures
_CROWDED = 0.12  # the share of failed probes from which the stencil shies away
_CORNERED = 0.3  # and from which it narrows though nothing can be fitted
_BLURRED = 0.5  # widths; a wall that is known no better than this is not quadratic at this scale
# Errors and stopping
_TELLING = 6.0  # noise deviations that a promised fall must exceed for one round to check it
_STRAYING = 4.0  # standard errors; a longer step shows that the minimum is still on the move

# a kink is placed only to this share of the stencil's width
_KINKED = 0.4
_KINK_ERROR = 0.35

_PROBED = 2.0  # the squared distance within which the polynomial is more than extrapolation
_FIRST_PART = 0.3  # of the way from the start to the answer, over which its slope is taken
_QUIET = 15  # degrees of freedom without noise, before a function counts as free of it
_PRECISION = 1e-9  # in the frame's units, at which a run without noise stops
_LEAST_CURVATURE = 1e-4  # of the spread, so that a linear problem under constraints has a step too
_UNEXPLAINED = 0.85  # with this share of the variance left, open variables are probed wider


@dataclass(kw_only=True)
class PolynomialRecord(RoundsRecord):
    """What else is kept from one round to the next."""

    weighting: Weighting = field(default_factory=Weighting)
    zoom: Zoom = field(default_factory=Zoom)
    level: float = np.nan
    """The mean value seen at `before`."""
    promised: float = 0.0
    """The fall from `before` to the centre that the last fit expected."""


@dataclass(frozen=True, kw_only=True)
class _Model(LocalModel):
    """The local model, with what the rest of the round needs from the fit and the new rows."""

    fit: Fit
    quadratic: Quadratic
    bias: Bias
    level: float
    repeats: int
    """The mean value at the centre, and the number of values in it."""
    delivered: float
    too_wide: bool
    """Whether probes fail on all sides, or reach where the function levels off."""


@dataclass(frozen=True)
class Polynomial(Rounds):
    """Gradient and curvature from a local regression on all nearby values."""

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> PolynomialRecord:
        stencil = self._first_stencil(x, widths)
        return PolynomialRecord(x, x, stencil, evidence.total)

    def fit(self, record: PolynomialRecord, evidence: Evidence, solve: Solver) -> LocalModel | None:
        if not record.is_due(evidence):
            return None
        paired = self.setting.paired
        error = record.error
        stencil = record.stencil
        rows = evidence.rows(max(evidence.total - _MOST_READ // len(record.centre), 0))
        fresh = rows.select(slice(np.searchsorted(rows.serial, record.read), None))
        record.read = evidence.total
        record.design = None
        trust = record.weighting.trust
        error.read(evidence, fresh, record.centre, record.before, paired, trust)
        seedless = max(error.compared.sd / (error.single.sd or 1), 1e-3) ** 2 if paired else None
        sample = Sample.near(rows, record.centre, stencil, seedless, trust)
        fit = fit_locally(sample, stencil, record.weighting, error.compared, error.shocks, paired)
        failed = np.isnan(sample.values)
        failing = record.failing = FailingRegion.fit(rows, record.centre, stencil)
        at_centre = evidence.at(fresh, record.centre)
        values = fresh.values[at_centre & ~np.isnan(fresh.values)]
        rate = 0.0 if fit is None else 1.0 if failing else float(failed.mean())
        if not len(values) and self._retreats(record, int(at_centre.sum()), rate):
            record.promised = 0.0
            return None
        failures = float(np.isnan(fresh.values).sum() / max(len(fresh), 1))
        if fit is None:
            self._look_further(record, cornered=failures > _CORNERED and len(values) > 0)
            return None
        if paired and error.compared.exceeds(error.single):
            # Residuals are centred within a seed, which hides that the probes are the noisier.
            ratio = 2 * (error.compared.sd / max(error.single.sd, error.compared.sd / 10)) ** 2 - 1
            fit = replace(fit, variance_ratio=max(fit.variance_ratio, ratio))
        error.inspect(fit, fresh, at_centre, paired)
        level = float(values[0] + (values - values[0]).mean()) if len(values) else np.nan
        quadratic = Quadratic.of(fit, free=not isinstance(self.setting.frame, Region))
        record.zoom.observe(quadratic.trace * fit.unit)
        bias = Bias.of(fit, quadratic, record.zoom.kink)
        slope_error = bias.inflation * fit.slope_covariance
        wall, bend = failing.tangent(quadratic.slope) if failing else (None, 0.0)
        blurred = (
            failing is not None and failures > _CROWDED and (not wall or wall.margin > _BLURRED)
        )
        doubt = np.sqrt(quadratic.variance) + _LEAST_CURVATURE
        return _Model(
            centre=record.centre,
            stencil=stencil.matrix,
            inverse=stencil.inverse,
            gradient=quadratic.slope,
            curvature=quadratic.curvature + bend,
            least_curvature=least_curvature(quadratic, stencil, slope_error) + bend,
            gradient_error=slope_error,
            metric=stencil.metric,
            wall=wall,
            unit=fit.unit,
            fitted=quadratic.broad,
            curvature_error=doubt * np.eye(len(record.centre)),
            fit=fit,
            quadratic=quadratic,
            bias=bias,
            level=level,
            repeats=len(values),
            delivered=self._delivered(record, evidence, rows, fresh, level),
            too_wide=blurred
            or saturates(rows, record.centre, fit, max(error.single.sd, error.sd), paired),
        )

    def move(self, record: PolynomialRecord, model: LocalModel, step: Step) -> Report:
        assert isinstance(model, _Model)
        frame = self.setting.frame
        fit = model.fit
        quadratic = model.quadratic
        x = frame.snap(record.failing.safe(step.x)) if record.failing else step.x
        x = (
            on_lattice(model, fit.stencil, fit.predict, frame, x)
            if frame.domain.integer.any() and not step.whole
            else x
        )
        u = model.offset(x)
        back = model.offset(record.before)
        stride = Stride(model.length(x), bool(back @ fit.stencil.metric @ u > 0), model.delivered)
        factor = (
            NARROW
            if model.too_wide or step.too_wide
            else growth_factor(
                fit, quadratic, model.bias, stride, record.zoom.kink, self.setting.paired
            )
        )
        stuck = self._integers_stuck(record, fit, x)
        record.batch = fit.weight * self._growth(record, fit, factor, stride, quadratic)
        if model.repeats:
            record.before = record.centre
            record.level = model.level
        record.centre = x
        record.promised = quadratic.fall(u) * fit.unit
        self._reshape(record, model, factor, np.where(x == step.x, step.push, 0.0))

        regret = quadratic.regret(fit.slope_covariance)
        error = record.error
        return Report(
            x=x,
            x_se=self._standard_errors(record, model, step),
            widths=record.stencil.widths,
            settled=stride.arrived and fit.weight > 3 * fit.ridge.used.sum() + 10,
            exact=self._is_exact(record, model, step),
            stuck=stuck,
            lead=self._lead(model, x),
            fun=record.level - record.promised,
            fun_se=np.hypot(error.single.sd / np.sqrt(max(model.repeats, 1)), record.promised),
            noise=error.single,
            regret=regret * fit.unit + abs(record.promised),
        )

    def _delivered(
        self, record: PolynomialRecord, evidence: Evidence, rows: Rows, fresh: Rows, level: float
    ) -> float:
        if not record.promised > _TELLING * record.error.sd:
            return np.nan
        fall = record.level - level
        if evidence.objective is not None:  # it has changed since that level was noted
            fall = Mean.of(rows.values[evidence.at(rows, record.before)]).value - level
        if self.setting.paired:
            rises = less_anchor(fresh, evidence.at(fresh, record.centre))
            fall = Mean.of(rises[evidence.at(fresh, record.before) & ~np.isnan(rises)]).value
        return fall / record.promised

    def _integers_stuck(self, record: PolynomialRecord, fit: Fit, x: Floats) -> bool:
        """Whether they stay put, can be probed no closer, and still keep the fit from closing."""
        integer = self.setting.frame.domain.integer
        held = (fit.stencil.widths <= 1.2 * narrowest(self.setting.frame, x)) & (x == record.centre)
        return bool(
            integer.any() and held[integer].all() and (fit.lacks_fit or not record.error.sd)
        )

    def _growth(
        self, record: PolynomialRecord, fit: Fit, factor: float, stride: Stride, model: Quadratic
    ) -> float:
        """Small rounds on the way, or without noise; large ones at rest at the widest stencil."""
        if factor >= LEAP or (fit.is_rounding(record.error.sd) and not fit.lacks_fit):
            return 0.0
        full = factor > 1 and (record.stencil.widths > 0.9 * self._widest(record)).all()
        return _STEADY_GROWTH if full and max(stride.length, model.error) < _AT_REST else _GROWTH

    def _reshape(
        self, record: PolynomialRecord, model: _Model, factor: float, push: Floats
    ) -> None:
        """Rescale, narrowing most where the function bends, a limit holds, or probes fail."""
        frame = self.setting.frame
        old = model.fit.stencil
        quadratic = model.quadratic
        if (factor * old.widths > self._widest(record))[~frame.closed].any():
            if model.fit.residual > _UNEXPLAINED:
                record.reach *= WIDEN
            elif factor >= LEAP:
                record.reach = max(record.reach, LEAP * factor * np.abs(record.centre).max())
        held = push / old.widths
        self._resize(record, factor, quadratic.curvature + (old.matrix.T * held) @ old.matrix)
        carry = old.inverse @ record.stencil.matrix
        change = carry.T @ quadratic.absolute @ carry
        if np.trace(change) > 0:
            record.stencil = record.stencil.measuring(change)
            record.zoom.expect(np.trace(change) / np.trace(quadratic.absolute))

    def _standard_errors(self, record: PolynomialRecord, model: _Model, step: Step) -> Floats:
        """The step's, with what a kink, a wall and a minimum still on the move add to them."""
        errors = step.x_se
        if record.error.sd and record.zoom.kink > _KINKED:
            errors = np.hypot(errors, _KINK_ERROR * model.widths)
        if model.wall and model.wall.holds(model.offset(step.x)):
            errors = np.maximum(
                errors, np.abs(model.wall.margin * model.stencil @ model.wall.normal)
            )
        errors = np.maximum(errors, np.abs(record.centre - model.centre) - _STRAYING * errors)
        anywhere = extent(self.setting.frame, record.centre, record.reach) / 2
        return np.where(step.held, 0.0, np.minimum(errors, anywhere))

    def _lead(self, model: _Model, x: Floats) -> float:
        """The score test that the start is no minimum: its slope towards x, in standard errors.

        The direction was chosen from the same data, which is worth about sqrt(d) - 1 of them.
        """
        if (x0 := self.setting.x0) is None:
            return np.nan
        start = model.offset(self.setting.frame.nearest(x0, x))
        end = model.offset(x)
        if model.fit.stencil.radius(start) > _PROBED:
            return np.nan
        score = model.fit.fall_score(start, start + _FIRST_PART * (end - start))
        return score - float(np.sqrt(len(x)) - 1)

    def _is_exact(self, record: PolynomialRecord, model: _Model, step: Step) -> bool:
        """Whether there is no noise, and what is left to gain is too small to matter or to see."""
        error = record.error
        fit = model.fit
        measured = error.compared.freedom >= _QUIET and error.suspect is None
        if not (measured and fit.is_rounding(error.sd)):
            return False
        curvature = model.inverse.T @ model.quadratic.absolute @ model.inverse
        left = abs(record.promised) / fit.unit + model.quadratic.regret(model.gradient_error) * (
            not step.held.all()
        )
        steepest = np.linalg.norm(curvature, 2)
        return bool(left < max(_PRECISION**2 * steepest, 4 * fit.resolution, 1e-14))
