"""Where to probe: the stencil A, with probes x +- A'u for the design's rows u.

    A'A = r^2 inv(C / c^2 + D)

C is the Hessian's shape and c the size. The diagonal D keeps each variable within its bounds. The
factor r is 1 in wide rounds and 0.45 in the narrow ones between, which show what width does.

With the noise sigma in an odd part and the scale h, the error that a round leaves in x is in
proportion to E(c) = sigma / (c h). Its elasticity e = d log E / d log c is -1 for a quadratic with
constant noise. It is 0 at a kink, and more where the function levels off or the probes themselves
make the noise. So e + 1 measures the misfit, and the size moves towards where that balances the
error, in widths, that noise will leave at the end of the run. A measured bias narrows it further.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.hessian import Level
from sskw_opt._default.sweeps.matrices import diagonal, inverse_root, inverse_within, plus
from sskw_opt._statistics.noise import Noise

NARROW = 0.45  # r: a lever long enough to show bias, at two fifths of the information

_WIDEST = 0.35  # of a range
_OPEN_RANGE = 1e6  # what counts as the range if a side is open

_FINEST = 1e-12  # of a variable's size; rounding would swallow a narrower difference
_WHOLE = 0.7  # of the gap between whole numbers, so that most probes round to a neighbour
_ROOM = 0.85  # of the distance to a bound, since functions often blow up there
_LEAST_SHARE = 0.1  # of its width, that a variable keeps on a bound
_MISFIT = 0.25  # the e + 1 to accept when no error is left
_MISFIT_PER_ERROR = 4.0  # and for each width of error
_RATE = 0.35  # of log c for each unit of e; noise in e then shakes c by about a fifth
_CALM = 4.0  # sweeps at rest after which the rate falls

_DOUBT_NOISE = 6.0  # the degrees of freedom that halve the noise's evidence
_DOUBT_SCALE = 0.1  # the relative variance that halves the scale's

_CHANGED = 16.0  # a variance of the noise so many times the old one, or less, replaces it
_TOLERANCE = 1.5  # the bias over the error at which the size is right; the ratio varies as c^3
_MOST_NARROWING = 0.5  # of log c at a time, since the bias is extrapolated
_SHARP = 1e-7  # an error in widths at which a narrower stencil loses nothing


@dataclass(frozen=True)
class Stencil:
    """A, with each variable's width away from bounds in a wide round, and its largest offset."""

    matrix: Floats
    widths: Floats
    limit: Floats
    coarse: bool
    """Every integer variable is probed more widely than the size calls for."""

    def as_probed(self, half: Floats) -> Floats:
        """A, with each variable's width as bounds and rounding have left it in offsets (m, d)."""
        own = np.linalg.norm(self.matrix, axis=0) if self.matrix.ndim == 2 else self.matrix
        shares = np.sqrt(np.mean(half**2, axis=0)) / own
        return self.matrix * np.maximum(shares, _LEAST_SHARE)


@dataclass
class Size:
    """c, and what the wide rounds and the narrow ones have shown."""

    value: float = 1.0
    narrow: bool = False
    blur: float = 1.0
    """The error of one wide round's Newton step, in widths."""
    change: float = 0.0
    """The last change in log c."""
    scales: list[Level] = field(default_factory=lambda: [Level(), Level()])
    noises: list[Noise] = field(default_factory=lambda: [Noise(), Noise()])

    @property
    def factor(self) -> float:
        return NARROW if self.narrow else 1.0

    @property
    def noise(self) -> Noise:
        """In one odd part, at this round's width."""
        return self.noises[self.narrow]

    def stencil(self, shape: Floats, frame: Frame, x: Floats, caps: Floats) -> Stencil:
        """The stencil about x, with widths of at most `caps`."""
        most = np.minimum(widest(frame), caps)
        self.value = min(self.value, float(np.max(most * np.sqrt(diagonal(shape)))) / NARROW)
        precision = shape / self.value**2
        free = np.sqrt(diagonal(inverse_within(precision, np.ones(len(x), bool))))
        usual = np.minimum(free, most)
        room = _ROOM * np.minimum(x - frame.lower, frame.upper - x)
        # Off-centre probes are biased, and narrow ones shake x by the blur over their share.
        least = np.clip(np.sqrt(self.blur), _LEAST_SHARE, 1) * usual
        near = np.clip(room, least, usual)
        matrix = self.factor * inverse_root(plus(precision, near**-2 - free**-2))
        own = np.linalg.norm(matrix, axis=0) if matrix.ndim == 2 else matrix
        rounding = _FINEST * (1 + np.abs(x) + np.abs(frame.origin / frame.scale))
        finest = np.maximum(_WHOLE * frame.spacing(x), rounding)
        integer = frame.domain.integer
        actual = np.maximum(own, finest)
        return Stencil(
            matrix * (actual / own),
            np.maximum(own / self.factor * usual / near, finest),
            np.maximum(room, np.sqrt(2) * np.maximum(own * least / near, finest)),
            bool(integer.any() and (own / self.factor < finest)[integer].all()),
        )

    def pool(self, noise: Noise, memory: float) -> Noise:
        """Take in this round's noise, and return the estimate for its width."""
        old = self.noise
        # At rest, a quiet round is only one without a rare cost.
        changed = noise.exceeds(old, _CHANGED) or (memory < 1 / 2 and old.exceeds(noise, _CHANGED))
        self.noises[self.narrow] = old.pooled(noise, 0 if changed else memory)
        return self.noise

    def adapt(self, sweeps: float, final: float, bias: float) -> None:
        """Change c after a narrow round, and so many sweeps at rest.

        `final` is the error that noise will leave, in widths; `bias` is relative to the error.
        """
        (wide, narrow) = self.scales
        (loud, quiet) = self.noises
        misfit = 0.0
        if loud.sd and quiet.sd:
            misfit += np.log(loud.sd / quiet.sd) / (1 + _DOUBT_NOISE / quiet.freedom)
        if wide.mean and narrow.mean:
            ratio = np.clip(narrow.mean / wide.mean, NARROW**2, NARROW**-2)
            doubt = (wide.variance * ratio**2 + narrow.variance) / wide.safe**2
            misfit += np.log(ratio) / (1 + doubt / _DOUBT_SCALE)
        accepted = _MISFIT + _MISFIT_PER_ERROR * final
        most = max(np.log(_TOLERANCE / bias) / 3, -_MOST_NARROWING) if bias else np.inf
        excess = 2 if self.blur < _SHARP else misfit / np.log(1 / NARROW) - accepted
        rate = _RATE / np.sqrt(max(sweeps / _CALM, 1))
        self.change = float(min(-rate * np.clip(excess, -1, 2), most))
        self.value *= float(np.exp(self.change))


def widest(frame: Frame) -> Floats:
    """The largest width of each variable."""
    return _WIDEST * np.where(frame.closed, 1.0, np.minimum(frame.upper - frame.lower, _OPEN_RANGE))
