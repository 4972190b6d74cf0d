"""The recent steps, summed, as in the evolution path of Hansen and Ostermeier (2001).

With a memory m, each step s updates the path p <- m p + s and the sum q <- m^2 q + |s|^2. Steps
that are only noise add up like a random walk, so that |p|^2 is about q, and less around a minimum.
A longer path shows a valley whose curvature the model overrates, so that the steps are held back.
"""

from dataclasses import dataclass

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.units import TINY


@dataclass
class Path:
    """p, in the frame's coordinates, and q."""

    total: Floats
    squares: float = 0.0

    def add(self, step: Floats, metric: Floats, memory: float) -> float:
        """Take in a step, and return |p|^2 / q for the length |s|^2 = s' metric s."""
        self.total = memory * self.total + step
        self.squares = memory**2 * self.squares + float(step @ metric @ step)
        return float(self.total @ metric @ self.total) / (self.squares + TINY)
