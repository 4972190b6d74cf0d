"""The gradient, from the odd parts of pairs along orthogonal directions.

The directions u are the rows of an n by n Hartley matrix, sqrt(2) cos(2 pi j k / n + pi / 4), with
d of its columns dealt to the variables at random and given random signs. Like a Hadamard design it
is orthogonal and made a row at a time; but it has any size, and its entries vary in magnitude, so
that the even parts tell the variables' curvatures apart. The slope is the shortest least-squares
solution of U slope = odd parts. The n - d spare rows, or repeated ones, measure the noise, in
which they include what a quadratic cannot explain.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.sweeps.pairs import outlier_limit
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._statistics.noise import Noise
from sskw_opt._statistics.units import TINY

_UNSEEN = 1e-9  # of the largest eigenvalue of U'U; smaller ones are rounding
_LEAST_SEEN = 0.7  # of their mean, so that lost pairs cannot magnify the noise in a direction
_CAUTION = 2.0  # standard errors; a false alarm costs only the robustness of a few rounds


@dataclass
class HartleyRows:
    """The order of the matrix, each variable's column and sign, and the rows used so far."""

    size: int
    columns: Ints
    signs: Floats
    used: int = 0

    @classmethod
    def draw(cls, dimension: int, size: int, rng: np.random.Generator) -> "HartleyRows":
        return cls(size, rng.permutation(size)[:dimension], rng.choice([-1.0, 1.0], dimension))

    def take(self, count: int, repeats: int = 0) -> Floats:
        """The next rows, (count, d), of which the last so many repeat the first."""
        numbers = self.used + np.arange(count) % (count - repeats)
        self.used += count - repeats
        wave = np.sqrt(2) * np.cos(2 * np.pi * np.arange(self.size) / self.size + np.pi / 4)
        return np.asarray(wave[np.outer(numbers, self.columns) % self.size] * self.signs)


@dataclass
class Tails:
    """Clips outlying odd parts, for as long as what is clipped off holds no gradient.

    An odd part is symmetric even if the noise is skewed, so clipping leaves the gradient of the
    mean intact, unless the rare values themselves depend on x.
    """

    lost: Floats
    variance: float = 0.0

    def clip(self, u: Floats, odd: Floats, noise: float) -> Floats:
        limit = outlier_limit(odd, noise)
        kept = np.clip(odd, -limit, limit)
        off = (odd - kept) / limit
        self.lost, self.variance = self.lost + off @ u, self.variance + float(off @ off)
        sd = np.full(len(self.lost), np.sqrt(self.variance + TINY))
        return odd if shrink(self.lost, sd, _CAUTION)[0].any() else kept


def regress(u: Floats, odd: Floats) -> tuple[Floats, Noise, int]:
    """The slope (d,), the noise in one odd part, and the rank of u (m, d)."""
    tall = len(u) >= u.shape[1]
    values, axes = np.linalg.eigh(u.T @ u if tall else u @ u.T)  # an SVD is slower if d >> m
    seen = values > _UNSEEN * values[-1]
    values = values[seen]
    axes = axes[:, seen]
    divisors = np.array([values, np.maximum(values, _LEAST_SEEN * values.mean())])
    slopes = ((odd @ u if tall else odd) @ axes / divisors) @ axes.T
    exact, slope = slopes if tall else slopes @ u
    return slope, Noise.of_residuals(odd - u @ exact, len(odd) - len(values)), len(values)
