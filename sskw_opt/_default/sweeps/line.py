"""How far to step. Next to a gradient, a few evaluations along a line cost nothing."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.units import TINY

_FLATTEST = 1e-3  # curvature along a line, relative to the diagonal model's
_DRIFT = 5.0  # the squared z-score of a slope worth following
_RUNGS = 2.0 ** np.arange(-4, 3)


@dataclass
class Stiffness:
    """Curvature along the recent steps, relative to the diagonal model's; a Kalman filter."""

    mean: float = 1.0
    variance: float = 1.0

    @property
    def safe(self) -> float:
        return float(np.hypot(max(self.mean, 0), np.sqrt(self.variance))) + _FLATTEST

    def learn(self, measured: float, variance: float, age: float) -> None:
        size = max(self.mean, 1.0)
        before = min(self.variance + (0.7 * max(self.mean, 0.3) / age) ** 2, size**2)
        miss, bar = measured - self.mean, 3 * np.sqrt(before + variance)
        if age > 2:
            miss = np.clip(miss, -bar, bar)
        elif abs(miss) > bar:
            before = miss**2
        self.mean += float(miss * before / (before + variance))
        self.variance = before * variance / (before + variance)


@dataclass(frozen=True)
class Plane:
    """Descent and the iterate's drift. Without noise, the best step is conjugate gradients'."""

    gradient: Floats
    variance: Floats
    share: Floats
    """Of the gradient that is signal to follow; none once a variable has settled or is held."""
    metric: Floats
    """The diagonal model's curvature."""
    axes: Floats
    """Orthonormal in the metric: descent, and the drift if it is worth measuring."""

    @classmethod
    def spanning(
        cls,
        gradient: Floats,
        variance: Floats,
        share: Floats,
        metric: Floats,
        lines: tuple[Floats, Floats],
    ) -> "Plane":
        descent, drift = (line / np.sqrt(line**2 @ metric + TINY) for line in lines)
        drift = drift - (drift @ (descent * metric)) * descent
        size = drift**2 @ metric
        axes = [descent, drift / np.sqrt(size)] if size > 1e-3 else [descent]
        return cls(gradient, variance, share, metric, np.array(axes))

    def offsets(self, width: Floats) -> Floats:
        """Mirrored pairs along each axis and between them, about as wide as the sweep's."""
        lines = np.vstack([self.axes, self.axes.sum(0)]) if len(self.axes) > 1 else self.axes
        relative = np.abs(lines / width)
        extent = np.maximum(np.sqrt((relative**2).mean(1)), relative.max(1) / 2) + TINY
        lines = lines / extent[:, None]
        return np.stack([lines, -lines], axis=1).reshape(-1, len(width))

    def curvatures(self, offsets: Floats, rises: Floats, noise: float) -> tuple[Floats, Floats]:
        """Along each probed line, with variances; `offsets` as evaluated, `noise` a value's."""
        bends = (rises - offsets @ (self.share * self.gradient)).reshape(-1, 2).sum(1)
        sizes = (offsets**2 @ self.metric).reshape(-1, 2).mean(1)
        sizes = np.where(sizes > 1e-60, sizes, np.nan)  # rounding to integers may leave no step
        return bends / sizes, 6 * noise / sizes**2

    def drift_step(self, curvatures: Floats, variances: Floats, stiffness: float) -> Floats:
        """The step along the drift, made conjugate to descent, if the slope is clear."""
        if len(self.axes) < 2 or np.isnan(curvatures).any():
            return np.zeros_like(self.gradient)
        own = max(curvatures[1], 0)
        lean = (stiffness + own - 2 * curvatures[2]) / (2 * stiffness)
        doubt = 1.5 * np.sqrt(variances[1]) * (1 + lean**2)
        curvature = np.hypot(max(own - lean**2 * stiffness, 0), doubt) + 0.02 * own + _FLATTEST
        descent, drift = self.axes
        fall = -self.gradient @ (drift + lean * self.share * descent)
        noise = drift**2 @ self.variance
        sure = fall - _DRIFT * noise / fall if fall > np.sqrt(_DRIFT * noise) else 0.0
        return (drift + lean * descent) * sure / curvature


@dataclass(frozen=True)
class Ladder:
    """Multiples of a step that goes beyond the probes, to be judged by their values."""

    foot: Floats
    step: Floats
    multiples: Floats

    @classmethod
    def beyond(cls, foot: Floats, step: Floats, trusted: float) -> "Ladder":
        """From the trusted multiple upwards, through 1 if that is within reach."""
        multiples = min(1.0, trusted / _RUNGS[0]) * _RUNGS
        return cls(foot, step, np.append(trusted, multiples[multiples > 1.01 * trusted]))

    def higher(self) -> "Ladder":
        return Ladder(self.foot, self.step, self.multiples[-1] * _RUNGS / _RUNGS[0])

    def choose(self, values: Floats, noise: float) -> int:
        """Of the rungs as good as the best, the nearest to the step itself."""
        values = np.where(np.isnan(values), np.inf, values)
        good = values <= values.min() + 2 * np.sqrt(noise)
        return int(np.where(good, np.abs(np.log(self.multiples)), np.inf).argmin())
