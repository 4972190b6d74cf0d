"""Averaged stochastic gradient descent, for when a full curvature would cost too much.

    x <- x - a * m,    log a_j <- log a_j + r (z + t) + r_j (z_j - z),    z_j = m_j m'_j / E m_j^2.

Here m and m' are the mean gradients of this round and the last, and z is the mean of the z_j. The
gain a grows while successive gradients agree and falls while they alternate (Kesten 1958; for each
variable, Jacobs 1988). Under noise it settles where a H = 2 t. The answer is the mean of the later
iterates (Polyak and Juditsky 1992), from the block that the MSER rule picks (White 1997), and the
spread of the blocks gives its error. Everything costs in proportion to the number of variables.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.local.strategy import LocalModel
from sskw_opt._statistics.units import TINY

_GROWTH = 1 / 200  # a round's size over all before it, so that the iterates close in

_RATE = 0.3  # r
_OWN_RATE = 0.1  # r_j

_MOST_TARGET = 0.05  # t
_STABLE = 0.25  # t over (round size / d): noise that grows with the distance diverges at 1
_SMOOTHING = 0.2  # the weight of the last round in E m^2
_MOST_AGREEMENT = 3.0  # a larger |z_j| is an outlier
_REACH = 3.0  # a step may be so many times as long as recent ones
_BLOCKS = 16
_FEWEST_BLOCKS = 4
_DRIFTING = 0.5  # the correlation of successive moves of the blocks; a random walk has 0.25
_MOST_CORRELATION = 0.9  # of successive blocks, which keeps their effective number above zero
_PICKED = 1.3  # on the error: the blocks are few, and were picked for their small spread


@dataclass
class Averaging:
    """The iterate, its gains, and the means of its past in blocks of equal weight."""

    centre: Floats
    lengths: Floats
    """The root mean square step of each variable: a sqrt(E m^2)."""
    sizes: Floats | None = None
    """sqrt(E m^2)."""
    last: Floats | None = None
    """m' / sqrt(E m^2)."""
    used: int = 0
    blocks: list[Floats] = field(default_factory=list)
    block_size: int = 1
    filled: int = 0
    """The gradients behind the last block."""

    def count(self) -> int:
        """The gradients of the next round."""
        fewest = 1 if self.last is not None and self.last.any() else 2  # after a failure or zeros
        return max(fewest, len(self.centre) // 20, int(_GROWTH * self.used))

    def fit(self, gradients: Floats) -> LocalModel | None:
        """The step as a model; None if every gradient failed, and the centre has retreated."""
        worked = gradients[~np.isnan(gradients).any(1)]
        if not len(worked):
            if self.last is not None:
                self.centre = self.centre + self.lengths * self.last
                self.lengths = self.lengths / _REACH
                self.last = None
            return None
        self.used += len(worked)
        mean = worked.mean(0)
        d = len(self.centre)
        if self.sizes is None:
            self.sizes = np.hypot.reduce(worked) / np.sqrt(len(worked))
        old = np.where(self.sizes > 0, self.sizes, np.abs(mean))
        self.sizes = np.hypot(np.sqrt(1 - _SMOOTHING) * old, np.sqrt(_SMOOTHING) * mean)
        live = self.sizes > 0
        growth = np.divide(self.sizes, old, out=np.ones(d), where=live)
        scaled = np.divide(mean, self.sizes, out=np.zeros(d), where=live)
        stencil = self.lengths * growth
        self.lengths = stencil
        if self.last is not None and live.any():
            agreement = np.clip(scaled * self.last / growth, -_MOST_AGREEMENT, _MOST_AGREEMENT)
            common = agreement[live].mean()
            target = min(_MOST_TARGET, _STABLE * len(worked) / d)
            self.lengths = stencil * np.exp(
                live * (_RATE * (common + target) + _OWN_RATE * (agreement - common))
            )
        self.last = scaled
        self._record(len(worked))
        weights = stencil * self.sizes
        weights = np.maximum(weights / (weights.max() or 1.0), TINY)
        return LocalModel(
            self.centre, stencil, 1 / stencil, weights * scaled, weights, np.zeros(d), _REACH
        )

    def move(self, x: Floats, widest: Floats) -> None:
        """Go to the step's end. What a bound or a constraint took from the step is no gradient."""
        self.last = (self.centre - x) / self.lengths
        self.centre, self.lengths = x, np.clip(self.lengths, TINY, widest)

    def _record(self, count: int) -> None:
        if not self.blocks or self.filled >= self.block_size:
            if len(self.blocks) == _BLOCKS:
                pairs = zip(self.blocks[::2], self.blocks[1::2], strict=True)
                self.blocks = [(a + b) / 2 for a, b in pairs]
                self.block_size = 2 * self.filled
            self.blocks = [*self.blocks, self.centre]
            self.filled = 0
        self.filled += count
        self.blocks[-1] = self.blocks[-1] + count / self.filled * (self.centre - self.blocks[-1])

    def answer(self) -> tuple[Floats, Floats, bool]:
        """The average, its standard error, and whether the iterates have stopped drifting."""
        blocks = np.array(self.blocks)
        if len(blocks) <= _FEWEST_BLOCKS:
            return self.centre, np.full_like(self.centre, np.nan), False
        unit = np.maximum(blocks[-_FEWEST_BLOCKS:].std(0), self.lengths * 1e-9)
        scores = [
            (blocks[i:] / unit).var(0).sum() / (len(blocks) - i)
            for i in range(len(blocks) - _FEWEST_BLOCKS + 1)
        ]
        tail = blocks[int(np.argmin(scores)) :]
        moves = np.diff(tail, axis=0) / unit
        correlation = np.mean(moves[1:] * moves[:-1]) / (np.mean(moves**2) + TINY)
        if correlation > _DRIFTING * np.mean(moves[1:] ** 2) / (np.mean(moves**2) + TINY):
            return self.centre, np.hypot(self.centre - tail[0], self.lengths), False
        weights = np.append(np.ones(len(tail) - 1), min(self.filled / self.block_size, 1.0))
        phi = float(np.clip(1 + 2 * correlation, 0, _MOST_CORRELATION))
        worth = max(weights.sum() * (1 - phi) / (1 + phi) - 1, 0.5)
        return weights @ tail / weights.sum(), _PICKED * tail.std(0, ddof=1) / np.sqrt(worth), True
