"""How far to step. Next to a sweep, three more pairs cost little.

They measure the curvature in the plane of the proposed step and of the iterate's drift from its
recent mean. Without noise, the minimum in that plane is the step of preconditioned conjugate
gradients. With noise, each curvature is shrunk towards the model's, and the drift is followed only
by as much as its slope is significant. The shape learns what the first two lines show: they
tend to be the directions in which it is most wrong.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.hessian import Level, Shape
from sskw_opt._default.sweeps.matrices import form, times
from sskw_opt._default.sweeps.pairs import Pairs
from sskw_opt._statistics.units import TINY

_CLEAR = 4.0  # the squared z-score from which a slope, or a miss in a curvature, is believed
_PRIOR = 0.3  # the variance of a curvature about the model's, unless the miss is clearly more
_PARALLEL = 1e-3  # the squared sine below which the drift adds no direction
_CONJUGACY = 0.02  # the relative error that is left in a curvature by a difference of three
_STRETCH = 1 / 3, 10.0  # the most that one line may change the shape; softening is the risky way

_SOFT_PRIOR = 0.02  # the softness's variance at first
_SOFT_DRIFT = 0.03  # its change in a round

# fitted to the errors on turned quadratics of condition 1 to 300
_SOFTEST = 0.45
_SOFT_POWER = 5.5


@dataclass
class Softness:
    """The curvature along the drift over the model's, which shows what is not yet learnt."""

    level: Level = field(default_factory=lambda: Level(1.0, _SOFT_PRIOR))

    def learn(self, ratio: float, variance: float) -> None:
        self.level.learn(ratio, variance + _SOFT_PRIOR / 2, _SOFT_DRIFT)

    @property
    def inflation(self) -> float:
        """Of the answer's errors, over those that the model gives."""
        ratio = np.clip(self.level.mean + 2 * _SOFT_DRIFT, _SOFTEST, 1)
        return float(ratio**-_SOFT_POWER)


@dataclass
class Plane:
    """One or two axes, orthonormal in the metric of the proposed step."""

    axes: Floats
    metric: Floats
    gradient: Floats
    slopes: Floats
    """Along the axes. The second is NaN if the sweep was partial; its pair then measures it."""
    slope_variance: float
    """Of the second."""
    gain: float
    landing: Floats
    """The move of each variable whose proposed step ends on a bound; NaN for the others."""

    @staticmethod
    def span(descent: Floats, drift: Floats, metric: Floats) -> Floats:
        """The axes."""
        descent, drift = (v / np.sqrt(form(v, metric) + TINY) for v in (descent, drift))
        drift = drift - (times(drift, metric) @ descent) * descent
        size = form(drift, metric)
        return np.array([descent, drift / np.sqrt(size)] if size > _PARALLEL else [descent])

    @property
    def lines(self) -> Floats:
        """The directions to probe: the axes, and their sum."""
        return np.vstack([self.axes, self.axes.sum(0)]) if len(self.axes) > 1 else self.axes

    def step(
        self, pairs: Pairs, shape: Shape, scale: float, noise: float, softness: Softness
    ) -> Floats:
        """The step, from pairs along the lines in turn; `noise` is the variance of an even part."""
        count = len(self.lines)
        hessian = scale * shape.matrix
        rises = pairs.rises(self.gradient, hessian)
        sizes = form(pairs.half, self.metric) / 2
        modelled = form(pairs.half, hessian) / 2
        curvatures = np.ones(count)
        variances = np.ones(count)
        slopes = np.zeros(count)
        for line in range(count):
            own = (pairs.numbers % count == line) & ~np.isnan(rises) & (modelled > 0)
            if not own.any():
                continue
            prior = modelled[own].sum()
            miss = rises[own].sum() / prior - 1
            error = noise * own.sum() / prior / prior
            share = 1 / (1 + error / max(_PRIOR, miss**2 - _CLEAR * error))
            if line == 1:
                softness.learn(1 + miss, error)
            weight = prior / sizes[own].sum()  # the rest of the metric is damping
            curvatures[line] = 1 + weight * share * miss
            variances[line] = weight**2 * share * error
            sides = np.sign(times(pairs.half[own], self.metric) @ self.lines[line])
            slopes[line] = np.mean(sides * pairs.slopes(hessian)[own] / np.sqrt(2 * sizes[own]))
            if line < len(self.axes) and miss**2 > _CLEAR * error:
                factor = np.clip(1 + miss - _CLEAR * error / miss, *_STRETCH)
                shape.stretch(pairs.half[own][0], factor)
        step = self._minimum(np.maximum(curvatures, 0), variances, slopes)
        # Most of the way to a bound is all of it; the overshoot is cut off, and beats rounding.
        return np.where(2 * step * self.landing >= self.landing**2, 2 * self.landing, step)

    def _minimum(self, curvatures: Floats, variances: Floats, slopes: Floats) -> Floats:
        first = np.hypot(curvatures[0], np.sqrt(variances[0] + TINY))
        step = -self.gain * self.slopes[0] / first * self.axes[0]
        if len(self.axes) == 1:
            return np.asarray(step)
        second = curvatures[1]
        lean = (first + second - 2 * curvatures[2]) / (2 * first)  # makes the drift conjugate
        doubt = np.sqrt(variances[1] + TINY) * (1 + lean**2)
        curvature = np.hypot(max(second - lean**2 * first, 0), doubt) + _CONJUGACY * second
        slope = slopes[1] if np.isnan(self.slopes[1]) else self.slopes[1]
        fall = -slope - lean * self.gain * self.slopes[0]
        bar = _CLEAR * self.slope_variance
        sure = fall - bar / fall if fall > np.sqrt(bar) else 0.0
        return np.asarray(step + sure / curvature * (self.axes[1] + lean * self.axes[0]))
