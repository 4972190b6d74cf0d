"""The size of the next stencil: widen while noise dominates, and narrow once bias shows.

The slope from probes of width w has an error of order sigma / w from noise, and a bias of order w^2
from the cubic terms. The fit removes that bias, which leaves the one from terms of order five. The
best w balances the two errors, so the stencil grows by a fixed factor in each round, and shrinks by
one when a test sees bias (Broadie, Cicek and Zeevi 2011 scale their difference width likewise).
While the centre travels, the ratio of the real fall to the promised one governs the size instead,
as in a trust-region method (Nocedal and Wright 2006, chapter 4).
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.terms import Family

# one narrowing undoes two widenings
WIDEN = 1.15
NARROW = 0.75
LEAP = 2.0

# Bias
_SIGNIFICANT = 1.5  # as a z-score; a false alarm costs little, since the stencil widens again
_SECOND_TEST = 0.5  # what each further test must exceed that by
_POINTED = 0.2  # the share of the curvature gone across the stencil at which a minimum is a kink

_KINK_WEIGHT = 1.3  # `Zoom.kink` underestimates, as noise rounds a kink off
_MOST_DECAY = 1.5

# The allowance for unseen bias. Each pair is for a minimum that looks smooth, and one that may be
# pointed; they were chosen for the coverage on quadratics, lopsided bowls and kinks together.
_SUSPECT = 0.02, 0.07  # the share of the curvature gone across the stencil
_BAR = 1.5, -1.0  # the cubic terms' z-score, from which their chi^2 counts as excess
_UNSEEN = 6.0, 24.0  # the squared bias for each unit of excess, in variances
_SEEN = 10.0  # the excess from which the test of order five would show a kink
# Residuals
# outer over inner variance
_GROWING = 1.5
_GROWING_FAST = 1.8

_AT_A_KINK = 0.3  # the power of the latter that suffices there; zero, but for its sampling error

# standard errors of the minimiser, in widths
_PLACED = 0.02
_ROOMY = 0.2

_SURE = 4.5  # standard errors of the mean curvature, which error bars divide by
_FAITHFUL = 1e-4  # the share of the variance that a fit this good leaves unexplained
# Steps: the real fall over the promised one, and lengths in widths
_BROKEN = 0.1
_KEPT = 0.7
_EXCEEDED = 1.25
_LONG = 0.5
# Saturation
_FAR = 6.0  # the squared distance at which a cone has risen 2.5 times
_FAR_ROWS = 40  # rows averaged

_AT_CENTRE = 0.1  # squared distance
_HALFWAY = 0.5  # on a Gaussian well, about where the slope's signal is largest
_DEEP = 3.0  # standard errors
# Kinks
_SIZES_KEPT = 60  # rounds
_SPAN = 2.5  # sizes closer than this ratio tell too little


@dataclass(frozen=True)
class Bias:
    """What the odd terms say of the slope's bias."""

    significant: bool
    """Whether terms beyond the fit's reach are likely to exceed the slope's noise."""
    inflation: float
    """The factor on the slope's variance for such terms while they are too small to see."""

    @classmethod
    def of(cls, fit: Fit, model: Quadratic, kink: float) -> "Bias":
        """Test the terms of order five, and extrapolate to them from the cubic ones."""

        def score(*families: Family) -> float:
            return fit.ridge.score(fit.terms.span(*families), fit.variance)

        third = score(Family.RADIAL_3, Family.AXIAL_3)
        axial = score(Family.AXIAL_3)  # alone, these few show a bias that drowns among the others
        fifth = score(Family.RADIAL_5, Family.AXIAL_5)
        extrapolated = max(third, axial - _SECOND_TEST) * _decay(fit, model, kink) ** 2
        significant = max(extrapolated, fifth - _SECOND_TEST) > _SIGNIFICANT
        return cls(significant, _unseen_bias(max(third, axial), model))


def _decay(fit: Fit, model: Quadratic, kink: float) -> float:
    """The size of the terms of order five over that of the cubic ones.

    In a smooth function it is the square of the cubic part's ratio to the quadratic one. At a kink,
    which a peaked curvature or the rise over earlier stencils shows, it is about one.
    """
    quadratic = np.trace(model.absolute) * fit.radius / (2 * np.sqrt(fit.stencil.rank))
    smooth = 1.0 if fit.cubic >= quadratic else (fit.cubic / quadratic) ** 2
    peaked = min(model.peak / _POINTED, 1.0)
    return float(max(smooth, peaked, min(_KINK_WEIGHT * kink, _MOST_DECAY)))


def _unseen_bias(cubic_score: float, model: Quadratic) -> float:
    """1 + w e / (1 + (e / E)^2), for the cubic terms' excess chi^2 e, per variable, above a bar.

    It fades from E on, where the test of order five takes over. The weight w rises, and the bar
    falls, as the minimum looks more pointed.
    """
    bar = np.interp(model.peak, _SUSPECT, _BAR)
    weight = np.interp(model.peak, _SUSPECT, _UNSEEN)
    excess = max(cubic_score - bar, 0) * np.sqrt(2 / len(model.slope))
    return float(1 + weight * excess / (1 + (excess / _SEEN) ** 2))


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
        return self.length < _LONG and not self.delivered > _EXCEEDED


def growth_factor(
    fit: Fit, model: Quadratic, bias: Bias, stride: Stride, kink: float, paired: bool
) -> float:
    """The factor on the stencil's size.

    Lack of fit that does not grow outwards is roughness. It averages out like noise, so the stencil
    narrows for it only once the minimum is placed. Noise that grows outwards, as it does with
    common random numbers, makes width needless: it adds bias and no precision. If the function
    rises as w^p and the noise as w^a, the minimiser's error goes as w^(1 + a - p), so at a kink,
    where p = 1, any growth of the noise does that.
    """
    if stride.delivered < _BROKEN:
        return NARROW
    misfit = fit.lacks_fit and (fit.variance_ratio > _GROWING or model.error < _PLACED)
    limit = _GROWING_FAST ** np.interp(kink, (0, 1), (1, _AT_A_KINK))
    needless = fit.variance_ratio > limit and model.error < _ROOMY
    if paired:  # a seed's slope does not fade with the width, and would drown the curvature
        needless &= model.trace > _SURE * len(model.slope) * np.sqrt(model.variance)
    too_wide = misfit or needless or bias.significant
    proven = stride.delivered > _KEPT
    if stride.length > _LONG:
        if proven:
            return LEAP**2 if fit.residual < _FAITHFUL else WIDEN if too_wide else LEAP
        return WIDEN if not too_wide else NARROW if stride.turned else 1.0
    return NARROW if too_wide else WIDEN


def saturates(rows: Rows, centre: Floats, fit: Fit, noise: float, paired: bool) -> bool:
    """Whether the probes have risen halfway to the level of the furthest rows.

    Wider probes then tell less, not more: the function levels off there, or repeats.
    """
    sample = fit.sample
    radius = fit.stencil.radius(fit.stencil.inverse @ (rows.points - centre).T)
    far = np.flatnonzero((radius > _FAR) & ~np.isnan(rows.values))
    here = sample.radius < _AT_CENTRE
    outer = sample.kernel * ~sample.inner
    if len(far) < _FAR_ROWS / 4 or not here.any() or not outer.any():
        return False
    far = far[np.argsort(radius[far])[-_FAR_ROWS:]]
    level = np.average(sample.values[here], weights=sample.counts[here])
    rise = np.average(sample.values, weights=outer) - level
    depth = rows.values[far].mean() - level
    draws = len(np.unique(rows.groups[far])) if paired else len(far)
    error = noise / np.sqrt(min(sample.counts[here].sum(), draws))
    return bool(depth > _DEEP * error and rise > _HALFWAY * depth)


@dataclass
class Zoom:
    """Logarithms, round by round, of the stencil's size and of the function's rise across it."""

    size: float = 0.0
    sizes: list[float] = field(default_factory=list)
    rises: list[float] = field(default_factory=list)

    def observe(self, rise: float) -> None:
        if rise > 0:
            self.sizes = [*self.sizes[-_SIZES_KEPT:], self.size]
            self.rises = [*self.rises[-_SIZES_KEPT:], float(np.log(rise))]

    def expect(self, ratio: float) -> None:
        """Note a new stencil, across which a quadratic would rise so many times as much."""
        self.size += float(np.log(ratio)) / 2

    @property
    def kink(self) -> float:
        """Zero if the rise goes as the square of the size, one if in proportion to it."""
        for size, rise in zip(reversed(self.sizes), reversed(self.rises), strict=True):
            if size > self.sizes[-1] + np.log(_SPAN):
                return max(2 - (rise - self.rises[-1]) / (size - self.sizes[-1]), 0.0)
        return 0.0
