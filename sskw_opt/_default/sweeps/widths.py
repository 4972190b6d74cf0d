"""How widely to probe: as widely as the function allows, since noise falls with the width."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.reading import Measured, Variance
from sskw_opt._statistics.levels import Levels
from sskw_opt._statistics.units import TINY

NARROW = 0.6  # a check's width, relative to the round's
_FIRST, _WIDEST, _NARROWEST, _WIDEST_OPEN = 0.2, 0.35, 1e-9, 1e6
_GROWTH, _SHRINKAGE = 1.15, 0.25
_ROOM = 0.85  # of the distance to a limit
_TOLERANCE = 2.0  # squared bias over variance; above 1 because most of it is subtracted
_USUAL_SKEW = 0.25  # relative to the curvature
_SHARP = 10.0  # errors that a width should span at least
_LEAST = 2.0  # errors below which narrower probes resolve nothing more
_LEVELLING, _CURVING = 1.4, 1.7  # powers of the width with which the probes' rise grows


def room(frame: Frame, x: Floats) -> tuple[Floats, Floats]:
    """How far down and up to probe: short of the limits, where functions often blow up."""
    share = np.where(frame.domain.integer, 1.0, _ROOM)
    return share * (frame.lower - x), share * (frame.upper - x)


def off_limits(frame: Frame, x: Floats, width: Floats, rng: np.random.Generator) -> Levels:
    """Levels about x, moved inwards as far as it takes to stay within `room`.

    Integers are dithered, so that their levels are centred on x on average.
    """
    down, up = room(frame, x)
    dither = frame.spacing(x) * (rng.random(len(x)) - 0.5)
    return Levels.around(frame, x + np.minimum(np.maximum(down + width, dither), up - width), width)


@dataclass
class Widths:
    """Half-widths, and the evidence from checks at two widths that they are too large."""

    value: Floats
    error: Floats
    """What noise will leave of the error in x at the end of the run, at these widths."""
    rises: Floats = field(default_factory=lambda: np.zeros(2))
    """Sums of the probes' rise above the iterate, wide and narrow."""
    rise_variance: float = 0.0
    wide_noise: Variance = field(default_factory=Variance)
    narrow_noise: Variance = field(default_factory=Variance)
    narrowed: bool = False

    @classmethod
    def first(cls, dimension: int) -> "Widths":
        return cls(np.full(dimension, _FIRST), np.zeros(dimension))

    def at(self, frame: Frame, x: Floats, answer: Floats) -> Floats:
        """Less near a limit, where probes are off centre, but no less than the noise demands."""
        down, up = room(frame, x)
        held = (answer <= frame.lower) | (answer >= frame.upper)
        needed = np.sqrt(np.where(held, 1.0, _SHARP) * self.error * self.value)
        width = np.maximum(np.minimum(-down, up), needed)
        return np.clip(width, self.value / 10, self.value)

    def widen(self, frame: Frame, factor: Floats | float) -> bool:
        """Look further, for want of any signal. Tell whether there was room to."""
        widest = np.minimum(_WIDEST * (frame.upper - frame.lower), _WIDEST_OPEN)
        before, self.value = self.value, np.minimum(factor * self.value, widest)
        return bool((self.value > before).any())

    def suit_noise(self, frame: Frame) -> Floats:
        """Until a check objects, grow until a usual skew would matter; return the factors."""
        before = self.value
        if not self.narrowed:
            blur = self.error / self.value
            wanted = np.median(np.maximum(np.cbrt(blur / self.value / _USUAL_SKEW), _SHARP * blur))
            self.widen(frame, float(np.clip(wanted, 1, _GROWTH**2)))
        return self.value / before

    def narrow(self, factors: Floats) -> None:
        """Draw back from where the function fails."""
        self.value = np.maximum(self.value * factors, _NARROWEST)
        self.narrowed |= bool(factors.min() < 1)

    def compare(self, wide: Measured, narrow: Measured, memory: float) -> None:
        """Take in a check's rises and noise."""
        rises = np.array([wide.rise, narrow.rise])
        if not np.isnan(rises).any():
            self.rises = memory * self.rises + rises
            self.rise_variance = memory**2 * self.rise_variance + wide.rise_variance
        self.wide_noise.add(wide.noise, memory)
        self.narrow_noise.add(narrow.noise, memory)

    def balance(
        self, x: Floats, used: Floats, bias: Floats, error: Floats, noise: Variance
    ) -> Floats:
        """Move towards the widths at which bias and error balance; return the factors."""
        factor = np.cbrt(np.sqrt(_TOLERANCE) * error / (np.abs(bias) + TINY))
        most = min(self._signal_allows(), self._noise_allows(noise))
        factor = np.clip(factor, _SHRINKAGE, most)
        self._forget(min(float(np.median(factor)), 1.0) ** 3)
        self.narrowed |= bool(np.median(factor) < 1 or most < 1)
        start = np.where(factor < 1, np.minimum(self.value, used / np.sqrt(factor)), self.value)
        widest = np.maximum(_WIDEST * np.maximum(np.abs(x), 1), self.value)
        self.value = np.clip(
            start * factor, np.minimum(self.value, _LEAST * self.error) + _NARROWEST, widest
        )
        return factor

    def _forget(self, memory: float) -> None:
        self.rises, self.rise_variance = memory * self.rises, memory**2 * self.rise_variance
        self.wide_noise.add(Variance(), memory)
        self.narrow_noise.add(Variance(), memory)

    def _signal_allows(self) -> float:
        """Wider probes are no use once the function levels off, so that its rise grows slowly."""
        (wide, narrow), error = self.rises, np.sqrt(self.rise_variance)
        if narrow <= 3 * error:
            return _GROWTH
        if wide < narrow / NARROW**_LEVELLING - 2 * error:
            return 0.8
        return _GROWTH if wide > narrow / NARROW**_CURVING else 1.0

    def _noise_allows(self, centre: Variance) -> float:
        """Nor are they when the probes themselves make the noise, given that of a single value."""
        wide, narrow = self.wide_noise, self.narrow_noise
        if min(wide.freedom, narrow.freedom) < 3:
            return _GROWTH
        own = wide.exceeds(centre, 2.0) and NARROW * wide.value > narrow.value
        return NARROW if own or wide.exceeds(narrow, 1 / NARROW) else _GROWTH
