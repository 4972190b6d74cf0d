"""Outliers: a feature of the function, or rare shocks that are part of its mean?

Robust weights discount both. That is right for a cliff and for noise with two heavy tails. But
rare costs raise the mean, and a fit that ignored them would close in on the wrong point. So a
round's worst outlier is evaluated again: if it does not repeat, the noise has shocks in it.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._default.polynomial.probes import Probes
from sskw_opt._default.polynomial.window import Window
from sskw_opt._statistics.moments import weighted_mean

_GROSS, _ODD = 0.2, 0.3  # levels of trust
_ONE_SIDED = 0.6  # the least excess of one sign among the outliers
_FADING = 0.9


@dataclass
class Shocks:
    """What is known of rare, large values in the noise."""

    suspect: Floats | None = None
    """The point with which the next round should begin."""
    reading: float = 0.0
    """Its value; in a paired run, less the centre's on the same seed."""
    excess: float = 0.0
    """How far that was from the fit."""
    proven: bool = False
    noise: float = 0.0
    """The noise's standard deviation with one-sided shocks counted in full; zero without them."""

    def single_out(self, probes: Probes, window: Window) -> None:
        """Name the worst outlier of the round just fitted, whose rows end the window."""
        rows = slice(-len(probes.points), None)
        excess = np.abs(probes.readings(window.errors[rows]))
        gross = (window.trust[rows] < _GROSS) & (excess > 0)
        if gross.any() and not self.proven:
            worst = np.where(gross, excess, 0).argmax()
            self.suspect, self.excess = probes.points[worst].copy(), excess[worst]
            self.reading = probes.readings(probes.means)[worst]

    def retry(self, probes: Probes) -> None:
        """Compare the suspect's second reading, in this round, with its first."""
        if self.suspect is not None and abs(probes.second_reading - self.reading) > self.excess / 2:
            self.proven = True
            self.noise = max(self.noise, self.excess / np.sqrt(len(probes.points)))
        self.suspect = None

    def measure(self, data: Window, near: Nearby, paired: bool) -> None:
        """Update the noise from the residuals of the rows just fitted."""
        self.noise *= _FADING
        signs, inner = np.sign(data.errors[data.trust < _ODD]), near.weights * near.inner
        # In a paired run a shock shows as a difference, whose sign tells nothing.
        one_sided = paired or abs(signs.sum()) >= _ONE_SIDED * len(signs)
        size = np.abs(data.errors).max()
        if self.proven and one_sided and size and inner.any():
            squares = (data.errors / size) ** 2 * data.counts
            self.noise = max(self.noise, size * np.sqrt(weighted_mean(squares, inner)))
