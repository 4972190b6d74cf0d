"""The end of a round: fit the values, move the centre, and rescale the stencil."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.polynomial.fence import Fence, fails_outwards
from sskw_opt._default.polynomial.finding import Finding, is_exact, standard_errors
from sskw_opt._default.polynomial.fit import Fit, fit_locally
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._default.polynomial.probes import Probes
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.record import Local
from sskw_opt._default.polynomial.rescale import (
    LEAP,
    NARROW,
    WIDEN,
    Bias,
    Progress,
    growth_factor,
)
from sskw_opt._default.polynomial.stencil import extent, narrowest, widest
from sskw_opt._default.polynomial.step import Step

_GROWTH, _STEADY_GROWTH = 0.12, 0.35  # a round adds this share to the evaluations in use
_CROWDED = 0.12  # the share of failed probes from which the stencil shies away
_SQUEEZE = 0.6
_STRAYING = 4.0  # standard errors
_QUIET = 20  # repeats that must agree before a function counts as free of noise
_LOST = 0.85  # with this share of the variance unexplained, open variables are probed wider


@dataclass(frozen=True)
class Round:
    """Updates the record from the probes that it has just absorbed."""

    frame: Frame
    local: Local
    probes: Probes

    def advance(self) -> Finding | None:
        """Move on; None if the round gave nothing to report."""
        local, level = self.local, self.probes.level
        near = Nearby.find(local.window.points, local.centre, local.stencil)
        failed = np.isnan(local.window.values[near.rows])
        fit = fit_locally(
            local.window, near, local.stencil, local.lessons, local.noise, self.probes.paired
        )
        fence = Fence.fit(near, failed)
        if np.isnan(level) and (local.centre != local.before).any():
            chance = failed.mean() ** self.probes.at_centre(self.probes.counts).size
            if fence or fit is None or chance < 0.01:  # not just bad luck: take the step back
                local.centre, local.promised = local.before, 0.0
                self._resize(NARROW)
                return None
        if fit is None:
            return self._look_further()
        local.lessons.shocks.single_out(self.probes, local.window)
        crowded = self.probes.failure_rate > _CROWDED
        hemmed = crowded and not fence and fails_outwards(near, failed)
        return self._move(Step(self.frame, local.centre, fit, Quadratic.of(fit), fence), hemmed)

    def _look_further(self) -> Finding | None:
        """Widen over a constant stretch, or narrow among failures around a sound centre."""
        widths = self.local.stencil.widths
        cornered = self.probes.failure_rate > 0.3 and np.isfinite(self.probes.level)
        self._resize(1 / LEAP if cornered else LEAP)
        if np.allclose(widths, self.local.stencil.widths, rtol=0.01, atol=0):
            return Finding(widths, barren=True)
        return None

    def _move(self, step: Step, hemmed: bool) -> Finding:
        local, fit, model, x = self.local, step.fit, step.model, step.target()
        u, back = step.offset(x), step.offset(local.before)
        turned = bool(back @ fit.stencil.metric @ u > 0)
        progress = Progress(step.length(x), turned, self._delivered())
        local.zoom.observe(model.bend * fit.unit)
        bias = Bias.of(fit, model, local.zoom.kink)
        factor = NARROW if hemmed else growth_factor(fit, model, bias, progress)
        local.stuck = local.stuck + 1 if self._integers_stuck(fit, x) else 0
        local.batch = fit.weight * self._batch_share(fit, factor, max(progress.length, model.blur))
        if np.isfinite(self.probes.level):
            local.before, local.level = local.centre, self.probes.level
        local.centre, local.promised = x, model.fall(u) * fit.unit
        push = step.push(x)
        self._reshape(step, factor, push)

        covariance = model.position_covariance(fit, bias.left, push > 0)
        errors = standard_errors(fit, covariance, local.zoom.kink if local.noise else 0.0)
        # A step far beyond those errors shows that the fit's minimum is still on the move.
        errors = np.maximum(errors, np.abs(x - step.centre) - _STRAYING * errors)
        anywhere = extent(self.frame, x, local.reach) / np.sqrt(12)  # as if placed at random
        measured = len(local.contrasts) >= _QUIET and local.lessons.shocks.suspect is None
        return Finding(
            x_se=np.where(push > 0, 0.0, np.minimum(errors, anywhere)),
            settled=progress.arrived and fit.weight > 3 * fit.ridge.used.sum() + 10,
            exact=measured and is_exact(fit, model, model.fall(u), covariance, local.noise),
        )

    def _delivered(self) -> float:
        local, probes = self.local, self.probes
        if not local.promised > 6 * local.noise:
            return np.nan
        return (
            probes.paired_fall if probes.paired else local.level - probes.level
        ) / local.promised

    def _integers_stuck(self, fit: Fit, x: Floats) -> bool:
        """Whether they stay put, can be probed no closer, and still keep the fit from closing."""
        integer, floor = self.frame.domain.integer, narrowest(self.frame, x)
        held = (fit.stencil.widths <= 1.2 * floor) & (x == self.local.centre)
        return bool(integer.any() and held[integer].all() and (fit.misfits or not self.local.noise))

    def _batch_share(self, fit: Fit, factor: float, unrest: float) -> float:
        """Small rounds on the way, or without noise; large ones at rest at the widest stencil."""
        if factor >= LEAP or (fit.is_rounding(self.local.noise) and not fit.misfits):
            return 0.0
        full = (self.local.stencil.widths > 0.9 * self._widest()).all()
        return _STEADY_GROWTH if full and factor > 1 and unrest < 0.08 else _GROWTH

    def _reshape(self, step: Step, factor: float, push: Floats) -> None:
        """Rescale, narrowing most where the function bends, a limit holds, or probes fail."""
        local, model, old = self.local, step.model, step.fit.stencil
        if step.fence and self.probes.failure_rate > _CROWDED:
            local.stencil = old.squeezed(step.fence.normal, _SQUEEZE / max(factor, 1))
        if (factor * old.widths > self._widest())[~self.frame.closed].any():
            if step.fit.residual > _LOST:
                local.reach *= WIDEN
            elif factor >= LEAP:
                local.reach = max(local.reach, LEAP * factor * np.abs(local.centre).max())
        self._resize(factor, model.curvature + (old.matrix.T * push) @ old.matrix)
        carry = old.inverse @ local.stencil.matrix
        change = carry.T @ model.change @ carry
        if np.trace(change) > 0:
            local.stencil = local.stencil.measuring(change)
            local.zoom.expect(np.trace(change) / np.trace(model.change))

    def _widest(self) -> Floats:
        return widest(self.frame, self.local.centre, self.local.reach)

    def _resize(self, factor: float, curvature: Floats | None = None) -> None:
        local = self.local
        shape = np.eye(len(local.centre)) if curvature is None else curvature
        limits = narrowest(self.frame, local.centre), self._widest()
        local.stencil = local.stencil.rescaled(factor, shape, *limits)
