"""A logarithmic scale for values whose noise is a large share of their height.

If sd(y) = k (y - c), then log(y - c) has a constant variance (Bartlett 1947), and a cost that
explodes no longer drowns the others. The repeats show k: their scatter is compared between the
higher and the lower half of the repeated points. Where k is small, a quadratic serves better as it
is, so the values are left alone.

The mean of a logarithm is least at the same x as the mean only while the noise keeps its shape. So
the warp is linear below a knee,

    g(y) = log(y - c) above it,      log(knee - c) + (y - knee) / (knee - c) below,

and the longer the search rests, the higher the knee rises through the values at its centre. In the
end only the probes that explode are compressed.
"""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._statistics.noise import Noise, label_repeats

_FEWEST_POINTS = 6  # that were repeated
_LOUDER = 4.0  # the higher half's scatter over the lower half's
_LARGE_SHARE = 0.25  # k
_DEPTH = 0.25  # of c below the least value, as a share of the median's height above it
_FADING = (0.15, 0.45)  # shares of the run spent at rest, between which the knee rises
_HIGHEST_RISE = 3.0  # a probe's height over the centre's


@dataclass
class Warp:
    """g, with c = least - depth."""

    least: float
    depth: float
    knee: float
    read: int
    rested: int = 0
    """The length of the log when it was last followed, and the rows that were drawn at rest."""
    faded: bool = False
    too_wide: bool = False
    """Whether the probes rise so high that the logarithm hides the minimum from them."""

    @classmethod
    def of(cls, rows: Rows) -> "Warp | None":
        """The warp that these rows call for, if any."""
        rows = rows.select(~np.isnan(rows.values))
        if not _noise_is_a_share(rows):
            return None
        least = float(rows.values.min())
        warp = cls(least, np.inf, least, int(rows.serial[-1]))
        warp.follow(rows, at_rest=False)
        return warp if warp.depth < np.inf else None

    def __call__(self, rows: Rows) -> Rows:
        above = np.maximum(rows.values, self.knee)
        height = above - self.least + self.depth
        values = np.log(height) + (rows.values - above) / height
        return replace(rows, values=values, se=rows.se / height)

    def follow(self, recent: Rows, *, at_rest: bool) -> None:
        """Move c and the knee with the latest rows."""
        recent = recent.select(~np.isnan(recent.values))
        if not len(recent):
            return
        total = int(recent.serial[-1]) + 1
        self.least = min(self.least, float(recent.values.min()))
        if (height := np.median(recent.values) - self.least) > 0:
            self.depth = min(self.depth, float(_DEPTH * height))
        self.rested += at_rest * max(total - self.read, 0)
        self.read = total
        fade = np.interp(self.rested / total, _FADING, (0, 1))
        labels = label_repeats(recent.asked)
        counts = np.bincount(labels)[labels]
        central = recent.values[2 * counts > counts.max()]
        self.faded = bool(fade == 1)
        self.knee = float(np.quantile(central, fade)) if fade else self.least
        origin = self.least - self.depth
        self.too_wide = bool(
            np.median(recent.values) - origin > _HIGHEST_RISE * (np.median(central) - origin)
        )

    def restored(self, level: float, se: float, noise: Noise) -> tuple[float, float, Noise]:
        """A warped level, its error and the noise there, in the function's units."""
        at_knee = self.knee - self.least + self.depth
        rise = level - np.log(at_knee)
        height = at_knee * np.exp(np.fmin(np.fmax(rise, 0), 500))
        value = self.least - self.depth + height + at_knee * np.minimum(rise, 0)
        return float(value), float(se * height), replace(noise, sd=float(noise.sd * height))


def _noise_is_a_share(rows: Rows) -> bool:
    """From the first two values at each point. The lower one ranks it, as an outlier would not."""
    labels = label_repeats(rows.asked)
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    starts = starts[np.bincount(labels)[labels[order[starts]]] > 1]
    if len(starts) < _FEWEST_POINTS:
        return False
    pairs = np.sort(rows.values[order[starts[:, None] + np.arange(2)]] / 2, axis=1)
    low, high = np.array_split(pairs[np.argsort(pairs[:, 0])], 2)
    quiet = _scatter(low)
    loud = _scatter(high)
    rise = np.median(high[:, 0]) - np.median(low[:, 0])
    return bool(loud / _LOUDER > quiet > 0 and loud - quiet > _LARGE_SHARE * rise)


def _scatter(pairs: Floats) -> float:
    return float(np.median(pairs[:, 1] - pairs[:, 0]))
