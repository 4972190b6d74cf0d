"""What the evaluations of one variable show without a model: noise, levels, and changes of sign.

The noise comes from the differences of neighbours that all but repeat a point (Rice 1984), and is
taken near the centre c, since it may vary. Bins are equal steps of asinh((x - c) / s), for the
scale s. A bracket lies between two bins whose means are clearly of opposite signs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._default.root.level import KNOWN_FREEDOM, LARGEST, clear, least_variance
from sskw_opt._default.root.sigmoid import Bins
from sskw_opt._statistics.noise import Noise, moderated_variances
from sskw_opt._statistics.units import in_units

_BIN = 0.35  # a far bin spans a third of its distance, over which the curve is nearly straight
_REPEAT = 1 / 8  # of the scale: so near, the slope adds under 1% to the noise's variance
_NEAREST = 6  # the fewest values that stand for the neighbourhood of c
_FIRST_PAIRS = 4  # or the nearest quarter: with fewer, one outlier or a lull ends the pooling
_ALIKE = 2.0  # differences further out are pooled, until their variance is clearly so far off
_LOUDER = 9.0  # a bin's variance over the centre's, from which it is used; seldom by chance
_ROUNDING = 1e-7  # in the unit; sums of squares lose a relative precision beyond this


@dataclass(frozen=True)
class Bracket:
    """The interval to search, and the bins on which the function may be monotone."""

    low: float
    high: float
    sign: float
    """That of the slope; 0 if no change of sign is clear, so that there may be no root."""
    bins: Bins


@dataclass(frozen=True)
class Profile:
    """The evaluations that worked, in rising order of x and in a unit of their own."""

    x: Floats
    y: Floats
    variance: Floats
    unit: float
    noise: Noise
    bins: Bins

    @classmethod
    def of(cls, rows: Rows, centre: float, scale: float) -> "Profile":
        order = np.argsort(rows.points[:, 0], kind="stable")
        x = rows.points[order, 0]
        y = rows.values[order, 0]
        se = rows.se[order, 0]
        nearest = _nearest(x, centre, _NEAREST)
        unit = float(np.abs(y[nearest]).max() or np.abs(y).max() or 1.0)
        y = in_units(y, unit, LARGEST)
        se = in_units(se, unit, LARGEST)
        label = np.round(np.arcsinh((x - centre) / scale) / _BIN)
        label = np.append(0, np.diff(label).astype(bool).cumsum())
        # For a function with only two values, `no` is the negative one and `yes` the positive.
        no = float(y.min())
        yes = float(y.max())
        stated = ~np.isnan(se)
        floor = float(least_variance(x[:, None], y[:, None])[0])
        binary = floor > 0 and ((y == no) | (y == yes)).all() and not stated.any()
        if binary or (~stated).sum() < 2:
            noise = Noise((-no * yes) ** 0.5 if binary else 1.0, KNOWN_FREEDOM)
            variance = np.full(len(x), noise.sd**2)
        else:
            noise, variance = _noise(x, y, ~stated, label, centre, scale)
        variance = np.maximum(variance, floor)
        if stated.any():
            variance[stated] = moderated_variances(se[stated])
        variance += _ROUNDING**2 * (y**2 + _ROUNDING**2)
        # Each end is a bin of its own, since it may be all that lies off a plateau.
        label = np.unique(label + (x == x[-1]) - (x == x[0]), return_inverse=True)[1]
        weight = np.bincount(label, 1 / variance)
        place, mean = (np.bincount(label, each / variance) / weight for each in (x - centre, y))
        place *= np.abs(place) > _ROUNDING * scale  # or rounding would pick a side of the centre
        bins = Bins(
            np.clip(centre + place, x[0], x[-1]), mean, 1 / weight, (no, yes) if binary else None
        )
        return cls(x, y, variance, unit, noise, bins)

    def clear(self, mean: Floats, variance: Floats) -> Bools:
        """Which means are clearly not zero; for yes or no, by the binomial deviance."""
        squares = mean**2
        if self.bins.outcomes is not None:
            no, yes = self.bins.outcomes
            mean = np.clip(mean, no, yes)
            squares = (rel_entr(mean - no, -no) + rel_entr(yes - mean, yes)) / (yes - no)
            squares *= -2 * no * yes
        return np.asarray(squares > clear(self.noise.freedom) ** 2 * variance)

    @property
    def deterministic(self) -> bool:
        """Whether enough points were repeated, and always gave the same value."""
        repeats = np.diff(self.x) == 0
        exact = not np.diff(self.y)[repeats].any() and self.variance.min() < _ROUNDING
        return bool(repeats.sum() >= _NEAREST and exact)

    def near(self, centre: float, radius: float) -> tuple[float, float]:
        """The mean of the values within `radius`, or else of the nearest; and its error."""
        distance = np.abs(self.x - centre)
        within = distance <= max(radius, distance.min())
        weight = 1 / self.variance[within]
        return float(weight @ self.y[within] / weight.sum()), float(weight.sum() ** -0.5)

    @property
    def lowest(self) -> int:
        """The bin whose level is most surely small."""
        return int(np.argmin(np.abs(self.bins.y) + 2 * np.sqrt(self.bins.variance)))

    def bracket(self, low: float, high: float, centre: float) -> Bracket | None:
        """The change of sign nearest the centre; failing that, the stretch that may reach zero.

        None if every bin is clearly on the same side of zero.
        """
        bins = self.bins
        sure = self.clear(bins.y, bins.variance)
        ends = np.concatenate([[low], bins.x[sure], [high]])
        signs = np.concatenate([[0], np.sign(bins.y[sure]), [0]])
        changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        if len(changes):
            i = changes[np.argmin(np.maximum(ends[changes] - centre, centre - ends[changes + 1]))]
            # The fit may use the bins as far as the next change of sign on either side.
            first = ends[changes[changes < i].max(initial=-1) + 1]
            last = ends[changes[changes > i].min(initial=len(ends) - 1)]
            bins = bins.select((first <= bins.x) & (bins.x <= last))
            # One outlier can make a bin look clear, so the stretch around the centre is kept
            # if it lies just beyond, and the fit decides.
            low = ends[i - (max(ends[i - 1], first) < centre < ends[i])]
            high = ends[i + 1 + (ends[i + 1] < centre < min(ends[i + 2], last))]
            return Bracket(low, high, signs[i + 1], bins)
        if sure.all():
            return None
        # Of the bins that may be zero, take the one that is most surely near it or across.
        toward = bins.y * signs.sum() / max(sure.sum(), 1) + np.sqrt(bins.variance)
        i = sure[: np.argmin(np.where(sure, np.inf, toward))].sum()
        return Bracket(ends[i], ends[i + 1], 0.0, bins)


def _nearest(x: Floats, centre: float, count: int) -> Ints:
    return np.argsort(np.abs(x - centre), kind="stable")[:count]


def _noise(
    x: Floats, y: Floats, unknown: Bools, label: Ints, centre: float, scale: float
) -> tuple[Noise, Floats]:
    """The noise near the centre, and each value's variance, for those with no stated error."""
    gaps = np.diff(x[unknown])
    residuals = np.diff(y[unknown]) / np.sqrt(2)
    close = gaps <= max(_REPEAT * scale, gaps.min())
    places = x[unknown][1:][close]
    residuals = residuals[close]
    owner = label[unknown][1:][close]
    order = _nearest(places, centre, len(places))
    nearest = residuals[order]
    noise = Noise.of_residuals(first := nearest[: max(len(nearest) // 4, _FIRST_PAIRS)], len(first))
    while len(further := nearest[int(noise.freedom) : 2 * int(noise.freedom)]):
        other = Noise.of_residuals(further, len(further))
        differ = other.exceeds(noise, _ALIKE) or noise.exceeds(other, _ALIKE)
        if differ and noise.sd:  # ties near the centre prove nothing
            break
        noise = noise.pooled(other)
    squares = np.bincount(owner, residuals**2, label[-1] + 1)
    own = squares / np.maximum(np.bincount(owner, minlength=len(squares)), 1)
    own[owner[order[: int(noise.freedom)]]] = 0.0  # or an outlier would lower its own weight
    return noise, np.where(own > _LOUDER * noise.sd**2, own, noise.sd**2)[label]
