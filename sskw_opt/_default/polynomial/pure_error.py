"""The noise as repeats show it, with rare shocks counted in full.

Robust weights discount every outlier. That is right for a cliff and for noise with two heavy tails.
But rare costs raise the mean, and a fit that took them for lack of fit would narrow its stencil and
close in on the wrong point. So a round's worst outlier is evaluated again: if it does not repeat,
the noise has shocks in it, and the unweighted residuals become a floor on the pure error.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.log import Rows
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.polynomial.fit import Fit
from sskw_opt._statistics.moments import weighted_mean
from sskw_opt._statistics.noise import Noise, label_repeats, relative_precision

# the noise is pooled over the longer of the two
_FREEDOM_KEPT = 30
_ROUNDS_KEPT = 6

_GROSS = 0.2  # a robust weight: about 5 standard deviations
_ODD = 0.3  # about 4

_ONE_SIDED = 0.6  # the least excess of one sign among the outliers that marks a rare cost
_FADING = 0.9  # of the floor, in each round: shocks may be absent from the rows in use by luck


@dataclass
class PureError:
    """Running estimates near the centre."""

    single: Noise = field(default_factory=Noise)
    """Of one value."""
    compared: Noise = field(default_factory=Noise)
    """Of one value as it bears on comparisons; in a paired run, the smaller."""
    suspect: Floats | None = None
    """The outlier that the next round evaluates again."""
    reading: float = 0.0
    """Its value; in a paired run, less the centre's on the same seed."""
    excess: float = 0.0
    """How far that was from the fit."""
    has_shocks: bool = False
    shocks: float = 0.0
    """The standard deviation with one-sided shocks counted in full; zero without them."""

    @property
    def sd(self) -> float:
        return max(self.compared.sd, self.shocks)

    def read(
        self,
        evidence: Evidence,
        fresh: Rows,
        centre: Floats,
        before: Floats,
        paired: bool,
        trust: float,
    ) -> None:
        """Take in the repeats among the new rows."""
        here = evidence.at(fresh, centre)
        there = evidence.at(fresh, before)
        repeats = here if paired else here | there
        weights = relative_precision(fresh.se, trust)
        labels = label_repeats(fresh.asked[repeats])
        single = compared = Noise.of_repeats(fresh.values[repeats], labels, weights[repeats])
        if paired:
            rises = less_anchor(fresh, here)[~here]
            contrast = Noise.of_repeats(rises, label_repeats(fresh.asked[~here]))
            compared = Noise(contrast.sd / np.sqrt(2), contrast.freedom)
        self.single, self.compared = _pooled(self.single, single), _pooled(self.compared, compared)
        if self.suspect is not None and (again := evidence.at(fresh, self.suspect)).any():
            readings = less_anchor(fresh, there) if paired else fresh.values
            if (np.abs(readings[again] - self.reading) > self.excess / 2).any():
                self.has_shocks = True
                self.shocks = max(self.shocks, self.excess / np.sqrt(len(fresh)))
        self.suspect = None

    def inspect(self, fit: Fit, fresh: Rows, at_centre: Bools, paired: bool) -> None:
        """Name the worst new outlier; or, once shocks are known, update the floor."""
        sample = fit.sample
        size = np.abs(fit.errors).max()
        self.shocks *= _FADING
        if self.has_shocks:
            signs = np.sign(fit.errors[fit.robust < _ODD])
            inner = sample.kernel * sample.inner
            # In a paired run a shock shows as a difference, whose sign tells nothing.
            if (paired or abs(signs.sum()) >= _ONE_SIDED * len(signs)) and size and inner.any():
                squares = (fit.errors / size) ** 2 * sample.precision
                self.shocks = max(self.shocks, size * np.sqrt(weighted_mean(squares, inner)))
            return
        new = np.isin(sample.serial, fresh.serial[~at_centre] if paired else fresh.serial)
        excess = np.abs(fit.errors) * (new & (fit.robust < _GROSS))
        if excess.any():
            row = np.searchsorted(fresh.serial, sample.serial[excess.argmax()])
            self.suspect = fresh.asked[row].copy()
            self.excess = float(excess.max())
            self.reading = float((less_anchor(fresh, at_centre) if paired else fresh.values)[row])


def _pooled(old: Noise, new: Noise) -> Noise:
    room = max(_FREEDOM_KEPT, _ROUNDS_KEPT * new.freedom) - new.freedom
    return old.pooled(new, min(room / max(old.freedom, 1), 1))


def less_anchor(rows: Rows, anchor: Bools) -> Floats:
    """Each value less that of the anchor row in its group; NaN where the group has none."""
    order = np.argsort(rows.groups[anchor])
    groups = rows.groups[anchor][order]
    values = rows.values[anchor][order]
    place = np.searchsorted(groups, rows.groups)
    known = (np.append(groups, -1)[place] == rows.groups) & (rows.groups >= 0)
    return rows.values - np.where(known, np.append(values, np.nan)[place], np.nan)
