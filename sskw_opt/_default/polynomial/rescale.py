"""The choice of the next stencil's size: widen while noise dominates, narrow once bias shows."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.terms import Family

WIDEN, NARROW, LEAP = 1.15, 0.75, 2.0
_SIGNIFICANT = 1.5  # as a z-score; a false alarm costs little, since the stencil widens again
_FLARING, _FLARING_FAST = 1.5, 1.8  # outer over inner residual variance
_PLACED, _ROOMY = 0.02, 0.2  # standard errors of the minimiser, in stencil widths
_FAITHFUL = 1e-4  # the share of the variance that a fit this good leaves unexplained
_FAR, _FAR_ROWS, _AT_CENTRE, _HALFWAY = 6.0, 40, 0.1, 0.5
_KEPT, _SPAN = 60, 2.5
_SATURATED = 0.6  # with this share of the curvature gone, wider probes tell less, not more


@dataclass(frozen=True)
class Bias:
    """What the odd terms say of the slope's bias."""

    significant: bool
    """Whether terms beyond the fit's reach are likely to exceed the slope's noise."""
    left: Floats
    """The part of the slope that the shrunken cubic terms may have left uncorrected."""

    @classmethod
    def of(cls, fit: Fit, model: Quadratic, kink: float) -> "Bias":
        """Test the fifth-order terms, and extrapolate to them from the cubic ones.

        The fit corrects for cubic terms, and in a smooth function the next are smaller by the
        square of the cubic part's ratio to the quadratic one. At a peak or a kink they are not.
        """
        span = fit.terms.span
        third, shift = fit.ridge.unshrunk(span(Family.RADIAL_3, Family.MIXED_3), fit.variance)
        fifth, _ = fit.ridge.unshrunk(span(Family.RADIAL_5, Family.AXIAL_5), fit.variance)
        bowl = np.trace(model.absolute) * fit.radius / (2 * np.sqrt(fit.stencil.rank))
        smooth = 1.0 if fit.cubic >= bowl else (fit.cubic / bowl) ** 2
        decay = max(smooth, min(5 * model.peak, 1), min(1.3 * kink, 1.5))
        # Alone, the few axial terms show a bias that drowns among all the cubic ones.
        shifts = shift, fit.ridge.unshrunk(span(Family.AXIAL_3), fit.variance)[1]
        left = max((each[span(Family.LINEAR)] for each in shifts), key=lambda each: each @ each)
        return cls(max(third * decay**2, fifth - 0.5) > _SIGNIFICANT, left)


@dataclass(frozen=True)
class Stride:
    """How the steps are going."""

    length: float
    """Of the new step, in stencil widths."""
    turned: bool
    """Whether it goes back on the last one."""
    delivered: float
    """The share of the last step's promised fall that came true; NaN if noise hides it."""

    @property
    def arrived(self) -> bool:
        """Whether the step is short, and not because steps have been falling short."""
        return self.length < 0.5 and not self.delivered > 1.25


def growth_factor(fit: Fit, model: Quadratic, bias: Bias, stride: Stride) -> float:
    """The factor on the stencil's size.

    Residuals beyond the noise that do not grow outwards are ruggedness. They average out like
    noise, so the stencil narrows for them only once the minimum is placed. Noise that grows
    outwards, as with common random numbers, makes width needless: it adds bias and no precision.
    """
    if stride.delivered < 0.1:
        return NARROW
    misfit = fit.lacks_fit and (fit.variance_ratio > _FLARING or model.error < _PLACED)
    needless = fit.variance_ratio > _FLARING_FAST and model.error < _ROOMY
    too_wide = (
        fit.heavy_outside or misfit or needless or bias.significant or model.peak > _SATURATED
    )
    proven = stride.delivered > 0.7
    if stride.length > 0.5:
        if proven:
            return LEAP**2 if fit.residual < _FAITHFUL else WIDEN if too_wide else LEAP
        return WIDEN if not too_wide else NARROW if stride.turned else 1.0
    if misfit and proven and stride.length < 0.2:
        return 1 / LEAP
    return NARROW if too_wide else WIDEN


def saturates(rows: Rows, centre: Floats, fit: Fit, noise: float) -> bool:
    """Whether the probes have risen most of the way to the level of the furthest rows."""
    sample = fit.sample
    radius = fit.stencil.radius(fit.stencil.inverse @ (rows.points - centre).T)
    far = np.flatnonzero((radius > _FAR) & ~np.isnan(rows.values))
    here, outer = sample.radius < _AT_CENTRE, sample.kernel * ~sample.inner
    if len(far) < _FAR_ROWS / 4 or not here.any() or not outer.any():
        return False
    far = far[np.argsort(radius[far])[-_FAR_ROWS:]]
    level = np.average(sample.values[here], weights=sample.counts[here])
    rise, depth = np.average(sample.values, weights=outer) - level, rows.values[far].mean() - level
    error = noise / np.sqrt(min(sample.counts[here].sum(), len(far)))
    return bool(depth > 3 * error and rise > _HALFWAY * depth)


@dataclass
class Zoom:
    """Logarithms, round by round, of the stencil's size and of the function's bend across it."""

    size: float = 0.0
    sizes: list[float] = field(default_factory=list)
    bends: list[float] = field(default_factory=list)

    def observe(self, bend: float) -> None:
        if bend > 0:
            self.sizes = [*self.sizes[-_KEPT:], self.size]
            self.bends = [*self.bends[-_KEPT:], float(np.log(bend))]

    def expect(self, ratio: float) -> None:
        """Note a new stencil, across which a quadratic would bend so many times as much."""
        self.size += float(np.log(ratio)) / 2

    @property
    def kink(self) -> float:
        """Zero if the bend goes as the square of the size, one if in proportion to it."""
        for size, bend in zip(reversed(self.sizes), reversed(self.bends), strict=True):
            if size > self.sizes[-1] + np.log(_SPAN):
                return max(2 - (bend - self.bends[-1]) / (size - self.sizes[-1]), 0.0)
        return 0.0
