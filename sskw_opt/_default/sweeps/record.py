"""Everything that the method for many variables keeps, a few numbers for each variable."""

from dataclasses import dataclass, field, replace

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.failures import Failures
from sskw_opt._default.sweeps.model import Model
from sskw_opt._default.sweeps.precision import Precision, Value
from sskw_opt._default.sweeps.reading import Fit, Measured, Tails, Variance
from sskw_opt._default.sweeps.stride import Stride
from sskw_opt._default.sweeps.sweep import Sweep
from sskw_opt._default.sweeps.walker import Walker
from sskw_opt._default.sweeps.widths import Widths
from sskw_opt._statistics.hadamard import Design
from sskw_opt._statistics.units import in_units

_LARGEST = 1e40  # in units, so that powers of values stay finite
_NEGLIGIBLE = 1e-16  # a gain, in units or relative to the value
_HORIZON = 10.0  # widths suit a run at most this many times as long as it has been
_USEFUL = 0.6  # the share of the evaluations that counts towards the final mean
_CHECK_EVERY = 3
_CALM_ROUNDS = _CHECK_EVERY + 2
_TRUST, _LONG_STEP = 2.0, 0.5  # in widths


@dataclass
class StreamRecord:
    """The lasting estimates, and the round under way."""

    walker: Walker
    widths: Widths
    tails: Tails
    noise: Variance = field(default_factory=Variance)
    """Of half the difference within a pair."""
    failures: Failures = field(default_factory=Failures)
    precision: Precision = field(default_factory=Precision)
    value: Value = field(default_factory=Value)
    unit: float = 0.0
    """Values are divided by this, half the range of the first that differed."""
    spent: int = 0
    unchecked: int = 0
    """Rounds since the widths were last checked."""
    calm: int = 0
    """Rounds in a row with nothing left to gain."""
    long_step: bool = True
    gaps: bool = False
    """Whether the last sweep lost pairs."""
    lost: bool = False
    """Whether nothing around the iterate tells which way to go."""
    design: Design | None = None
    next_row: int = 0
    sweep: Sweep | None = None
    wide: Measured | None = None
    """The round's gradient, while a narrower sweep checks it."""
    stride: Stride | None = None

    @classmethod
    def at(cls, x: Floats) -> "StreamRecord":
        return cls(Walker(x.copy()), Widths.first(len(x)), Tails(np.zeros(len(x))))

    @property
    def check_due(self) -> bool:
        return self.unchecked >= _CHECK_EVERY * (3 if self.long_step else 1)

    @property
    def converged(self) -> bool:
        return self.calm >= _CALM_ROUNDS

    def in_units(self, values: Floats) -> Floats:
        self.unit = self.unit or float(np.nanmax(values) / 2 - np.nanmin(values) / 2)
        return in_units(values, self.unit, _LARGEST)

    def read(self, sweep: Sweep, frame: Frame, *, paired: bool) -> Measured:
        """Turn a sweep into a gradient. Once settled, only its surprise is estimated."""
        model, levels, age = self.walker.model, sweep.levels, self.walker.age
        sweep = replace(sweep, values=self.in_units(sweep.values))
        self.value.add(sweep.at_answer, sweep.at_iterate, age)
        expected = np.zeros_like(levels.width)
        if model is not None and age > 1.5:
            expected = model.at(model.mean, levels.middle, levels.square)
        fit = Fit.of(sweep, expected, self.tails)
        self.gaps = fit.pairs < sweep.distinct
        hasty = not sweep.whole and age < 2
        measured = Measured.of(sweep, fit, self._pool_noise(fit), paired=paired, hasty=hasty)
        if model is None or not frame.domain.integer.any():
            return measured
        return replace(measured, reading=model.blurred(measured.reading, self.walker.x, frame))

    def _pool_noise(self, fit: Fit) -> float:
        """The noise to assume for a sweep. A narrow one's is kept out of the running estimate."""
        own, age = fit.noise, self.walker.age
        if self.wide is not None:
            pooled = replace(self.noise)
            pooled.add(own, min(1.0, own.freedom / (self.noise.freedom + 1)))
            return pooled.value
        memory = 1 - 1 / (age + 3)
        if fit.coverage < 1:
            memory = max(memory, 0.9)
        elif age < 2 and not own.value / 4 <= self.noise.value <= 4 * own.value:
            memory = 0.3
        self.noise.add(own, memory)
        return self.noise.value

    def check(self, wide: Measured, narrow: Measured) -> Measured:
        """Learn from two sweeps about one point, and merge them."""
        model, checks = self.walker.model, self.walker.age / _CHECK_EVERY
        if model is not None:
            memory = 1 - 1 / (checks + 10)
            model.skew.learn(wide.reading, narrow.reading, model.curvature.value, memory)
        self.widths.compare(wide, narrow, 1 - 1 / (checks / 2 + 3))
        return replace(wide, reading=wide.reading.merged(narrow.reading), checked=True)

    def begin_stride(self, measured: Measured, frame: Frame) -> None:
        reach = _TRUST * np.maximum(self.widths.value, measured.width)
        plane = self.walker.learn(measured, frame)
        self.stride = Stride(measured, plane, reach, 2 * self.noise.value)

    def end_stride(self, stride: Stride, x: Floats) -> None:
        size = np.sqrt(np.mean(((x - self.walker.x) / stride.measured.width) ** 2))
        self.long_step = bool(size > _LONG_STEP and np.median(stride.plane.share) > 0.5)
        self.walker.x, self.stride = x, None

    def rescale(self, model: Model, measured: Measured, frame: Frame, left: float) -> None:
        """Set the widths for the precision that the rest of the run can reach."""
        safe, weight = model.curvature.safe, model.mean.weight
        pairs = min(self.spent + left, _HORIZON * self.spent) / 2
        variance = self.noise.value / (_USEFUL * pairs * self.widths.value**2)
        self.widths.error = np.sqrt(variance) / safe
        if measured.checked:
            travel = np.mean(np.maximum(model.pull(frame) ** 2 - 1 / weight, 0) / safe) * safe
            error = np.sqrt(variance + 0.1 * travel)
            bias, noise = model.skew.value * measured.reading.square, self.value.noise
            model.outdate(self.widths.balance(self.walker.x, measured.width, bias, error, noise))
        elif not measured.hasty:
            model.skew.value = model.skew.value / self.widths.suit_noise(frame) ** 2

    def count_calm(self, model: Model, frame: Frame, unsure: Bools) -> None:
        """Is the gain that gradient, noise and bias promise negligible, and are integers sure?"""
        whole, bias = frame.domain.integer, model.skew.value * model.mean.square
        gains = (model.pull(frame) ** 2 + 1 / model.mean.weight + bias**2) / model.curvature.safe
        calm = gains[~whole].sum() < _NEGLIGIBLE * np.fmax(abs(self.value.mean), 1)
        sure = not whole.any() or not (unsure[whole].any() or self.value.noise.total)
        self.calm = self.calm + 1 if calm and sure else 0
