"""Standard errors of the answer and of its value."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.model import Model
from sskw_opt._default.sweeps.pooling import standing_out
from sskw_opt._default.sweeps.reading import Variance
from sskw_opt._statistics.units import TINY


@dataclass(frozen=True)
class Snapshot:
    """An earlier answer, and the weight behind it."""

    x: Floats
    weight: Floats
    age: float


@dataclass
class Precision:
    """The diagonal model's errors, inflated by as much as the answer has moved beyond them.

    Coupled variables are less certain than their own curvatures say. How far the answer has moved
    since the window was half as long shows that, once it is pooled over the variables.
    """

    snapshots: list[Snapshot] = field(default_factory=list)

    def errors(self, model: Model, x: Floats, slack: float, frame: Frame) -> Floats:
        """The standard errors of the round's answer, at most half of each range."""
        weight, curvature = model.mean.weight, model.curvature
        slope = np.maximum(curvature.value**2 / curvature.safe, 1e-3 * curvature.safe)
        slope, inflation = slope / slack, np.ones_like(x)
        if self.snapshots:
            old = self.snapshots[0]
            expected = np.maximum(1 / old.weight - 1 / weight, 0.5 / weight)
            scores = ((x - old.x) * slope) ** 2 / expected
            bar = standing_out(len(x)) * max(float(np.median(scores)), 1.0)
            inflation = np.maximum(max(np.minimum(scores, bar).mean(), 1.0), scores / bar)
        last = self.snapshots[-1].age if self.snapshots else 0.0
        if not last <= model.age < 1.5 * last or model.age < 2:
            keep = self.snapshots[-1:] if model.age > max(last, 2) else []
            self.snapshots = [*keep, Snapshot(x, weight, model.age)]
        bias = 0.5 * model.skew.value * model.mean.square
        errors = np.sqrt(inflation / weight + bias**2) / (slope + TINY)
        return np.minimum(errors, (frame.upper - frame.lower) / 2)


@dataclass
class Value:
    """The mean of the values at the recent answers, one a round."""

    mean: float = np.nan
    count: float = 0.0
    noise: Variance = field(default_factory=Variance)

    @property
    def error(self) -> float:
        return float(np.sqrt(self.noise.value / self.count)) if self.count else np.nan

    def add(self, value: float, repeats: Floats, age: float) -> None:
        """Take in the value at the answer, and two at the iterate, which show the noise."""
        if not np.isnan(repeats).any():
            self.noise.add(Variance(float(np.diff(repeats)[0] ** 2 / 2), 1), 1 - 1 / (age + 3))
        if not np.isnan(value):
            self.count = min(self.count + 1, max(age / 2, 1.0))
            self.mean = value if self.count == 1 else self.mean + (value - self.mean) / self.count
