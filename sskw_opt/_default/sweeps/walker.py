"""The iterate, and what each measurement does to it."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.line import Plane, Stiffness
from sskw_opt._default.sweeps.model import Model
from sskw_opt._default.sweeps.pooling import signal_share
from sskw_opt._default.sweeps.reading import Measured, Reading
from sskw_opt._statistics.units import TINY

_JITTER = 0.35  # the most that noise may shake the iterate, in widths
_DECAY = 0.4  # the gain falls as this power of the window; Polyak's averaging does the rest
_TRAVEL_AGE = 3.0  # a shorter window means that the iterate is still on its way
_BOLD = 3.0  # how much softer than the diagonal model the lines may prove the function


@dataclass
class Walker:
    """An iterate that takes bold steps, and the model that averages their noise away."""

    x: Floats
    model: Model | None = None
    stiffness: Stiffness = field(default_factory=Stiffness)
    """Along the lines of descent."""
    softness: Stiffness = field(default_factory=Stiffness)
    """Along the drift."""

    @property
    def age(self) -> float:
        return 1.0 if self.model is None else self.model.age

    @property
    def slack(self) -> float:
        """How many times further noise moves the optimum than the diagonal model says.

        Noisy descent feels the arithmetic mean of the Hessian's eigenvalues and the drift their
        harmonic mean. The root mean square of their inverses follows, if they are log-normal.
        """
        stiff, soft = self.stiffness.safe, self.softness.safe
        return max(float(np.sqrt(max(stiff / soft, 1.0))) / soft, 1.0)

    def learn(self, measured: Measured, frame: Frame) -> Plane:
        """Add the round's gradient to the model, and choose the lines to probe."""
        reading, drift = measured.reading, np.zeros_like(self.x)
        if self.model is None:
            bowl = np.nan_to_num(2 * abs(measured.rise) / (measured.width**2).sum())
            slope = np.sqrt(np.mean(reading.gradient**2) * measured.coverage)
            self.model = Model.first(reading, self.x, max(bowl, 2 * slope, 1e-20))
        elif measured.hasty:
            self.model.restart(reading, self.x)
        else:
            drift = self.x - self.model.x
            self.model.absorb(reading, self.x, frame)
        return self._plane(self.model, reading, drift, frame)

    def _plane(self, model: Model, reading: Reading, drift: Floats, frame: Frame) -> Plane:
        gradient, variance = model.at(reading, self.x), 1 / reading.weight
        held = np.where(gradient > 0, self.x <= frame.lower, self.x >= frame.upper)
        share = np.zeros_like(gradient)
        if not held.all():
            share[~held] = signal_share(gradient[~held], variance[~held])
        share *= np.minimum(model.mean.weight / reading.weight, self.age) < _TRAVEL_AGE
        metric = model.curvature.safe
        descent = -gradient / metric * ~held * (share + 0.1)
        return Plane.spanning(gradient, variance, share, metric, (descent, drift * ~held))

    def feel(self, plane: Plane, curvatures: Floats, variances: Floats) -> None:
        """Learn from the curvatures measured along the plane's axes."""
        curvature, variance = curvatures[0], variances[0]
        if len(curvatures) > 1 and not np.isnan(curvatures[1]):
            self.softness.learn(curvatures[1], variances[1] + 1e-12, self.age)
        if self.model is not None and not np.isnan(curvature):
            self.stiffness.learn(curvature, variance + 1e-12, self.age)
            if curvature > 3 * np.sqrt(variance):
                self.model.curvature.credit(plane.axes[0] ** 2 * plane.metric, curvature, variance)

    def gain(self, plane: Plane, width: Floats, coverage: float) -> Floats:
        """Follow the signal fully while travelling, and the rest as far as jitter allows."""
        reach = 1 / self.stiffness.safe
        calm = 2 * (_JITTER * width * plane.metric) ** 2 / plane.variance
        stiff = plane.metric > 2 * np.median(plane.metric)
        # A line through many variables says too little about a stiff one to embolden it.
        bold = np.where(stiff, 1.0, np.clip(reach, 1, _BOLD)) * self.age**-_DECAY
        gain = coverage * np.minimum(np.minimum(reach, bold), calm)
        full = np.where(stiff & (self.age >= _TRAVEL_AGE), min(reach, 1.0), reach)
        return np.maximum(gain, plane.share * full) / plane.metric

    def answer(self, model: Model, width: Floats, fresh: Floats, frame: Frame) -> Floats:
        """Newton's step from the mean iterate; the iterate itself, where the window is short."""
        step = np.clip(model.at(model.mean, model.x) / model.curvature.safe, -width, width)
        mean = np.clip(model.x - step / max(self.stiffness.safe, 1.0), frame.lower, frame.upper)
        lean = np.minimum(fresh / (model.mean.weight + TINY), 1.0) ** 2
        on_limit = (mean == frame.lower) | (mean == frame.upper)
        lean = np.where(on_limit, lean > 0.25, lean)  # a blend would just miss the limit
        return np.clip(lean * self.x + (1 - lean) * mean, frame.lower, frame.upper)
