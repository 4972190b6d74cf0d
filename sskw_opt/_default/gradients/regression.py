"""Newton steps on a regression of noisy gradients on position.

This is the adaptive Robbins-Monro scheme of Lai and Robbins (1979), in rounds, with the slopes from
probes of its own as in Wei (1987). The next centre is where the fitted gradient vanishes, and
nothing depends on the units of x or of the function.

The stencil takes the shape inv(sqrt(H)) along whatever constraints bind. Its size is the least
that measures H well enough, which shrinks like the standard error of x, so the bias of the probes
fades faster than the noise. It shrinks further if the probes are much noisier than the centre, or
show that the gradient is far from linear.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._default.gradients.moments import Groups, Level, Slopes
from sskw_opt._default.local.curvature import floored, spectrum, split
from sskw_opt._default.local.limits import Limits
from sskw_opt._default.local.strategy import LocalModel, Step
from sskw_opt._statistics.designs import mirrored, orthogonal_directions
from sskw_opt._statistics.failures import Wall
from sskw_opt._statistics.moments import root_mean_square
from sskw_opt._statistics.units import TINY

_GROWTH = 0.12  # a round's size over all before it; some six rounds for each doubling

_PROBING = 2 / 3  # the share of a round in pairs
_PROBING_PAIRED = 0.2  # on one seed they need fewer

_SIGNAL = 1.7  # the curvature over its error from one round, which the stencil's size aims at
_MOST_NOISE = 2.0  # the probes' variance over the centre's, at which they stop widening
_MOST_BEND = 0.2  # the part of the probes' gradients that is not linear, over the part that is
_FARTHEST = 25.0  # in squared widths: rows further off lie beyond the last ring
_MOST_FAILED = 0.7  # of a round; with more, the centre is likely beyond a wall
_FASTEST = 2.5  # the most by which a width changes in a round
_RECOVERY = 1.5  # the growth of that factor in a round, after the probes were found too wide
_SHAPING = 0.35  # below the exponent 1/2 that would follow every error of H

# of the frame's unit; on an open side, of the distance gone too
_WIDEST = 0.25
_NARROWEST = 1e-9

_LEAST_REACH = 2.0  # stencil widths
_OVERSHOOT = 3.0  # standard errors by which a step must have gone uphill to be taken back

# the shares of such a step that are kept
_SHORTEST = 0.1
_LONGEST = 0.5

_PASSED = 0.2  # of the slope down at a step's start: a slope up at its end that is far too large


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
    previous: Floats | None = None
    """The centre before this one."""
    descent: float = 0.0
    """The slope that was expected at the start of the last step, times its length."""
    resize: float = _FASTEST
    """The factor on the stencil that the last round calls for."""

    def design(
        self, fewest: int, left: float, paired: bool, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """The points of a round, and their groups counted from 0.

        The centre comes first: it judges the last step, and the end of a round may come too late.
        """
        d = len(self.centre)
        pairs, singles = smallest_round(d)
        count = max(2 * pairs + singles, int(_GROWTH * self.used), fewest)
        count = int(left if left < 2 * count else count)
        share = _PROBING_PAIRED if paired else _PROBING
        pairs = min(max(pairs, int(share * count / 2)), count // 2)
        offsets = orthogonal_directions(pairs, d, rng) @ self.stencil.T
        singles = count - 2 * pairs
        points = np.vstack([np.tile(self.centre, (singles, 1)), mirrored(self.centre, offsets)])
        return points, np.append(np.arange(singles), singles + np.arange(pairs).repeat(2))

    def fit(self, rows: Rows, since: int, paired: bool) -> LocalModel | None:
        """The model after the round that began at `since`; None if that round was of no use."""
        inverse = np.asarray(np.linalg.inv(self.stencil), float)
        fresh = rows.serial >= since
        u = (rows.points - self.centre) @ inverse.T
        failed = np.isnan(rows.values[:, 0])
        near = (np.mean(u * u, axis=1) < _FARTHEST) | fresh
        wall = Wall.fit(u[near], failed[near], np.ones(near.sum()))
        kept = near & ~failed
        self.used += int(fresh.sum())
        if failed[fresh].mean() > _MOST_FAILED:
            self._retreat(_LONGEST, 1 / _FASTEST)
            return None
        g = rows.values[kept] @ self.stencil
        self.unit = self.unit or root_mean_square(g.ravel())
        groups = Groups.of(u[kept], g / (self.unit or 1.0), rows.groups[kept], fresh[kept], paired)
        latest = groups.slopes()
        slopes = latest.pooled(self.slopes) if latest and self.slopes else latest or self.slopes
        if slopes is None:
            if failed[fresh].any():
                self._retreat(1.0, 1 / _FASTEST)
            return None
        fitted, error = slopes.curvature()
        centre = groups.level(groups.fresh & (groups.rings == 0), fitted)
        probes = groups.level(groups.fresh & (groups.rings > 0), fitted)
        level = groups.pooled(fitted)
        if level is None or (centre and self._overshot(centre, slopes, inverse)):
            return None
        curvature = floored(fitted, error)[0]
        self.slopes = slopes
        widest = _widest(centre, probes, latest, curvature) if centre and probes and latest else 1.0
        self.resize = min(widest, max(_RECOVERY * self.resize, 1.0))
        return LocalModel(
            self.centre,
            self.stencil,
            inverse,
            level.gradient,
            curvature,
            level.error + slopes.leverage(level.position) * slopes.noise,
            self.reach,
            wall=wall,
            limits=Limits.none(len(self.centre)),
            fitted=fitted,
            curvature_error=error,
        )

    def move(self, model: LocalModel, step: Step, frame: Frame) -> None:
        """Go to the step's end, with the next stencil."""
        assert self.slopes is not None
        d = len(self.centre)
        shift = model.offset(step.x)
        along, across = split(np.vstack([step.normals, np.eye(d)[step.held]]) @ self.stencil)
        size = min(self.resize, 1.0)
        change = np.zeros((d, d))
        if along.size:
            values, axes = spectrum(along.T @ step.curvature @ along)
            typical = np.exp(np.log(values).mean())
            probes = max(_GROWTH * self.used * _PROBING, 2 * smallest_round(d)[0])
            error = np.sqrt(np.trace(along.T @ self.slopes.noise @ along) / probes)
            size = float(np.clip(_SIGNAL * error / typical, 1 / _FASTEST, self.resize))
            most = self.resize if self.resize <= 1 / _FASTEST else _FASTEST
            factors = np.clip(size * (typical / values) ** _SHAPING, 1 / _FASTEST**2, most)
            change = along @ (axes * factors @ axes.T) @ along.T
        self.previous = self.centre
        self.descent = float(model.gradient @ shift)
        self._restencil(step.x, self.stencil @ (change + size * across @ across.T), frame)
        gone = float(np.sqrt(np.mean(np.linalg.solve(self.stencil, step.x - self.previous) ** 2)))
        self.reach = max(gone / _LONGEST, _LEAST_REACH)

    def _overshot(self, level: Level, slopes: Slopes, inverse: Floats) -> bool:
        """Take the last step back in part if, by the trapezoid rule, it surely went uphill.

        If it only surely passed the minimum, the next must be shorter. Where the gradient levels
        off, as that of a robust loss does, Newton steps would otherwise swing ever wider.
        """
        if self.previous is None or self.descent >= 0:
            return False
        s = inverse @ (self.centre - self.previous)
        slope = level.gradient @ s
        error = level.error + slopes.noise / level.worth
        margin = _OVERSHOOT * np.sqrt(abs(s @ error @ s))
        if slope + self.descent <= margin:
            if slope > margin and slope > -_PASSED * self.descent:
                self.reach = min(self.reach, max(_LONGEST * root_mean_square(s), 1.0))
            return False
        self._retreat(float(np.clip(self.descent / (self.descent - slope), _SHORTEST, _LONGEST)))
        return True

    def _retreat(self, share: float, resize: float = 1.0) -> None:
        previous = self.centre if self.previous is None else self.previous
        self._restencil(previous + share * (self.centre - previous), resize * self.stencil)
        self.descent *= share
        self.reach = max(share * _LONGEST * self.reach / resize, 1.0)

    def _restencil(self, centre: Floats, stencil: Floats, frame: Frame | None = None) -> None:
        widths = np.linalg.norm(stencil, axis=1)
        far = 1 + np.abs(centre)
        widest = np.inf if frame is None else _WIDEST * np.where(frame.closed, 1.0, far)
        stencil = stencil * (np.clip(widths, _NARROWEST * far, widest) / widths)[:, None]
        if self.slopes:
            self.slopes = self.slopes.moved(np.linalg.solve(self.stencil, stencil))
        self.centre = centre
        self.stencil = stencil


def _widest(centre: Level, probes: Level, slopes: Slopes, curvature: Floats) -> float:
    """The factor on the stencil at which the probes would be as noisy, or bent, as is allowed."""
    if not centre.noise:
        return _FASTEST
    added = centre.added(max(np.trace(slopes.noise), probes.noise), probes.groups)
    noisier = added / ((_MOST_NOISE - 1) * centre.noise)
    bend = np.trace(centre.shift(probes)) / (_MOST_BEND**2 * (curvature**2).sum())
    return float(np.clip(1 / np.sqrt(max(noisier, bend, TINY)), 1 / _FASTEST, _FASTEST))
