"""The gradient from the odd parts of a sweep."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.pairs import outlier_limit
from sskw_opt._default.sweeps.shrinkage import signal_share
from sskw_opt._statistics.noise import Noise
from sskw_opt._statistics.units import TINY

_LEAST_COVER = 0.25


@dataclass
class Tails:
    """Clips outlying differences, for as long as what is clipped off holds no gradient."""

    lost: Floats
    variance: float = 0.0

    def clip(self, u: Floats, odd: Floats) -> Floats:
        limit = outlier_limit(odd)
        kept = np.clip(odd, -limit, limit)
        off = (odd - kept) / limit
        self.lost, self.variance = self.lost + off @ u, self.variance + float(off @ off)
        scores = self.lost / np.sqrt(self.variance + TINY)
        return odd if signal_share(scores, 5).max() > 0 else kept


def regress(u: Floats, odd: Floats) -> tuple[Floats, Noise, int]:
    """The shortest least-squares slope, the residual noise, and the rank."""
    tall = len(u) >= u.shape[1]
    values, axes = np.linalg.eigh(u.T @ u if tall else u @ u.T)
    seen = values > 1e-9 * values[-1]
    values, axes = values[seen], axes[:, seen]
    if not len(values):
        return np.zeros(u.shape[1]), Noise.of_residuals(odd, len(odd)), 0
    parts = (odd @ u if tall else odd) @ axes
    slopes = (parts / np.array([values, np.maximum(values, _LEAST_COVER * values.mean())])) @ axes.T
    exact, slope = slopes if tall else slopes @ u
    return slope, Noise.of_residuals(odd - u @ exact, len(odd) - len(values)), len(values)
