"""Newton steps on a regression of noisy gradients on position.

This is the adaptive Robbins-Monro scheme of Lai and Robbins (1979), in rounds, with the slopes from
probes of its own as in Wei (1987). The next centre is where the fitted gradient vanishes, and
nothing depends on the units of x or of the function.

The stencil takes the shape inv(sqrt(H)) along whatever constraints bind. Its size is the least
that measures H well enough, which shrinks like the standard error of x, so the bias of the probes
fades faster than the noise. It shrinks further if the probes are much noisier than the centre.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._default.gradients.moments import (
    LENIENT,
    Level,
    Slopes,
    added,
    combined,
    excess,
    group_means,
)
from sskw_opt._default.local.curvature import floored, spectrum, split
from sskw_opt._default.local.limits import ConstrainedModel
from sskw_opt._default.local.program import ConstrainedStep
from sskw_opt._statistics.failures import Wall
from sskw_opt._statistics.moments import root_mean_square
from sskw_opt._statistics.units import TINY

_GROWTH = 0.12  # a round's size over all before it; some six rounds for each doubling
_PROBING, _PROBING_PAIRED = 2 / 3, 0.2  # the share of a round in pairs; on one seed they need fewer
_SIGNAL = 3.0  # the curvature over its error from one round, which the stencil's size aims at
_MOST_NOISE = 2.0  # the probes' variance over the centre's, at which they stop widening
_FASTEST = 2.5  # the most by which a width changes in a round
_SHAPING = 0.35  # below the exponent 1/2 that would follow every error of H
_WIDEST, _NARROWEST = 0.25, 1e-9  # of the frame's unit; on an open side, of the distance gone too
_LEAST_REACH = 2.0  # stencil widths
_OVERSHOOT = 3.0  # standard errors by which a step must have gone uphill to be taken back
_SHORTEST, _LONGEST = 0.1, 0.5  # the shares of such a step that are kept


def smallest_round(d: int) -> tuple[int, int]:
    """The pairs, twice as many as H has columns so that residuals are left; and single points."""
    return 2 * d + 3, d + 4


@dataclass
class Regression:
    """The stencil, and the pooled rounds in its coordinates."""

    centre: Floats
    stencil: Floats
    reach: float = _LEAST_REACH
    unit: float = 0.0
    """Of the gradients: the size of the first."""
    used: int = 0
    slopes: Slopes | None = None
    epochs: list[Level] = field(default_factory=list)
    previous: Floats | None = None
    """The centre before this one."""
    descent: float = 0.0
    """The slope that was expected at the start of the last step, times its length."""
    resize: float = 1.0
    """The factor on the stencil that the last round calls for."""

    def design(
        self, fewest: int, left: float, paired: bool, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """The points of a round, and their groups counted from 0."""
        d = len(self.centre)
        pairs, singles = smallest_round(d)
        count = max(2 * pairs + singles, int(_GROWTH * self.used), fewest)
        count = int(left if left < 2 * count else count)
        pairs = min(
            max(pairs, int((_PROBING_PAIRED if paired else _PROBING) * count / 2)), count // 2
        )
        turn = np.linalg.qr(rng.standard_normal((-(-pairs // d), d, d)))[0]
        offsets = np.sqrt(d) * turn.reshape(-1, d)[:pairs] @ self.stencil.T
        mirrored = np.stack([offsets, -offsets], axis=1).reshape(-1, d)
        points = self.centre + np.vstack([mirrored, np.zeros((count - 2 * pairs, d))])
        return points, np.append(np.arange(pairs).repeat(2), np.arange(pairs, count - pairs))

    def fit(
        self, points: Floats, gradients: Floats, groups: Ints, paired: bool
    ) -> ConstrainedModel | None:
        """The model after a round; None if the round was of no use, and the centre has retreated."""
        inverse, failed = np.linalg.inv(self.stencil), np.isnan(gradients).any(1)
        u = (points - self.centre) @ inverse.T
        wall = Wall.fit(u, failed, np.ones(len(u)))
        labels = np.unique(groups[~failed], return_inverse=True)[1]
        sizes = np.bincount(labels)
        self.used += len(points)
        if (
            len(labels) - len(sizes) <= (len(self.centre) if self.slopes is None else 0)
            or len(sizes) < 2
        ):
            if failed.any():
                self._retreat(_LONGEST, 1 / _FASTEST)
            return None
        self.unit = (
            self.unit or root_mean_square((gradients[~failed] @ self.stencil).ravel()) or 1.0
        )
        u, g = u[~failed], gradients[~failed] @ self.stencil / self.unit
        mean_u, mean_g = group_means(u, labels), group_means(g, labels)
        fresh = Slopes.of(u - mean_u[labels], g - mean_g[labels], len(labels) - len(sizes))
        whole = len(labels) - len(sizes) > len(self.centre) + 1
        slopes = (
            self.slopes
            if self.slopes and not whole
            else fresh.pooled(self.slopes)
            if self.slopes
            else fresh
        )
        fitted, error = slopes.curvature()

        single = sizes == 1
        parts = [
            Level.of(mean_u[each], mean_g[each], fitted, 1.0 if paired else sizes[each].mean())
            for each in (single, ~single)
            if each.sum() > 1
        ]
        if not parts:
            return None
        level = parts[0].pooled(parts[1], fitted, slopes) if len(parts) > 1 else parts[0]
        if self._overshot(level, fitted, inverse):
            return None
        self.slopes = slopes
        self.epochs = added(self.epochs, level, fitted, slopes)
        level = combined(self.epochs, fitted, slopes)
        self.resize = self._widest(fresh, parts)
        return ConstrainedModel(
            self.centre,
            self.stencil,
            inverse,
            level.gradient - fitted @ level.position,
            floored(fitted, error)[0],
            level.error + slopes.leverage(level.position) * slopes.noise,
            self.reach,
            wall=wall,
            fitted=fitted,
            curvature_error=error,
        )

    def move(self, model: ConstrainedModel, step: ConstrainedStep, frame: Frame) -> None:
        """Go to the step's end, with the next stencil."""
        assert self.slopes is not None
        d, shift = len(self.centre), model.offset(step.x)
        along, across = split(np.vstack([step.normals, np.eye(d)[step.held]]) @ self.stencil)
        size, change = min(self.resize, 1.0), across @ across.T
        if along.size:
            values, axes = spectrum(along.T @ step.curvature @ along)
            typical = np.exp(np.log(values).mean())
            probes = max(_GROWTH * self.used * _PROBING, 2 * smallest_round(d)[0])
            error = np.sqrt(np.trace(along.T @ self.slopes.noise @ along) / probes)
            size = min(_SIGNAL * error / typical, self.resize)
            shape = np.clip((typical / values) ** _SHAPING, 1 / _FASTEST, _FASTEST)
            change = change + along @ (axes * shape @ axes.T) @ along.T
        self.previous, self.descent = self.centre, float(model.gradient @ shift)
        self._restencil(
            step.x, self.stencil @ change * np.clip(size, 1 / _FASTEST, _FASTEST), frame
        )
        gone = root_mean_square(np.linalg.solve(self.stencil, step.x - self.previous))
        self.reach = max(gone / _LONGEST, _LEAST_REACH)

    def _widest(self, fresh: Slopes, parts: list[Level]) -> float:
        """The factor on the stencil at which the probes would reach the most noise allowed."""
        if len(parts) < 2 or not (centre := np.trace(parts[0].error) * parts[0].count):
            return _FASTEST
        probes = max(np.trace(fresh.noise), np.trace(parts[1].error) * parts[1].count)
        counts = np.array([parts[1].count, parts[0].count]) * np.sqrt(len(self.centre))
        more = excess(probes / centre, counts[0], counts[1], LENIENT)
        return float(np.sqrt((_MOST_NOISE - 1) / (more + TINY)))

    def _overshot(self, level: Level, curvature: Floats, inverse: Floats) -> bool:
        """Take the last step back in part if, by the trapezoid rule, it surely went uphill."""
        if self.previous is None or self.descent >= 0:
            return False
        s = inverse @ (self.centre - self.previous)
        slope = (level.gradient - curvature @ level.position) @ s
        if slope + self.descent <= _OVERSHOOT * np.sqrt(abs(s @ level.error @ s)):
            return False
        self._retreat(float(np.clip(self.descent / (self.descent - slope), _SHORTEST, _LONGEST)))
        return True

    def _retreat(self, share: float, resize: float = 1.0) -> None:
        previous = self.centre if self.previous is None else self.previous
        self._restencil(previous + share * (self.centre - previous), resize * self.stencil)
        self.descent *= share
        self.reach = max(share * _LONGEST * self.reach / resize, 1.0)

    def _restencil(self, centre: Floats, stencil: Floats, frame: Frame | None = None) -> None:
        widths, far = np.linalg.norm(stencil, axis=1), 1 + np.abs(centre)
        widest = np.inf if frame is None else _WIDEST * np.where(frame.closed, 1.0, far)
        stencil = stencil * (np.clip(widths, _NARROWEST * far, widest) / widths)[:, None]
        change = np.linalg.solve(self.stencil, stencil)
        shift, inverse = np.linalg.solve(self.stencil, centre - self.centre), np.linalg.inv(change)
        if self.slopes:
            self.slopes = self.slopes.moved(change, inverse)
            self.epochs = [level.moved(shift, change, inverse) for level in self.epochs]
        self.centre, self.stencil = centre, stencil
