"""The choice of the next stencil's size: widen while noise dominates, narrow once bias shows."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.terms import Family

WIDEN, NARROW, LEAP = 1.15, 0.75, 2.0
_SIGNIFICANT = 1.5  # as a z-score; a false alarm costs little, since the stencil widens again
_FLARING, _FLARING_FAST = 1.5, 1.8  # outer over inner residual variance
_PLACED, _ROOMY = 0.02, 0.2  # standard errors of the minimiser, in stencil widths
_FAITHFUL = 1e-4  # the share of the variance that a fit this good leaves unexplained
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
        bowl = np.trace(model.change) * fit.radius / (2 * np.sqrt(fit.stencil.rank))
        smooth = 1.0 if fit.skew >= bowl else (fit.skew / bowl) ** 2
        decay = max(smooth, min(5 * model.peak, 1), min(1.3 * kink, 1.5))
        # Alone, the few axial terms show a bias that drowns among all the cubic ones.
        shifts = shift, fit.ridge.unshrunk(span(Family.AXIAL_3), fit.variance)[1]
        left = max((each[span(Family.LINEAR)] for each in shifts), key=lambda each: each @ each)
        return cls(max(third * decay**2, fifth - 0.5) > _SIGNIFICANT, left)


@dataclass(frozen=True)
class Progress:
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


def growth_factor(fit: Fit, model: Quadratic, bias: Bias, progress: Progress) -> float:
    """The factor on the stencil's size.

    Residuals beyond the noise that do not grow outwards are ruggedness. They average out like
    noise, so the stencil narrows for them only once the minimum is placed. Noise that grows
    outwards, as with common random numbers, makes width needless: it adds bias and no precision.
    """
    if progress.delivered < 0.1:
        return NARROW
    misfit = fit.misfits and (fit.flare > _FLARING or model.blur < _PLACED)
    needless = fit.flare > _FLARING_FAST and model.blur < _ROOMY
    too_wide = misfit or needless or bias.significant or model.peak > _SATURATED
    proven = progress.delivered > 0.7
    if progress.length > 0.5:
        if proven:
            return LEAP**2 if fit.residual < _FAITHFUL else WIDEN if too_wide else LEAP
        return WIDEN if not too_wide else NARROW if progress.turned else 1.0
    if misfit and proven and progress.length < 0.2:
        return 1 / LEAP
    return NARROW if too_wide else WIDEN
