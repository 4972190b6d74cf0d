"""Telling a kink from a smooth minimum, by how the curvature changed as the stencil narrowed."""

from dataclasses import dataclass, field

import numpy as np

_KEPT = 60
_SPAN = 2.5  # sizes closer than this ratio tell too little


@dataclass
class Zoom:
    """Logarithms, round by round, of the stencil's size and of the function's bend across it."""

    size: float = 0.0
    sizes: list[float] = field(default_factory=list)
    bends: list[float] = field(default_factory=list)

    def observe(self, bend: float) -> None:
        if bend > 0:
            self.sizes = [*self.sizes[-_KEPT:], self.size]
            self.bends = [*self.bends[-_KEPT:], float(np.log(bend))]

    def expect(self, ratio: float) -> None:
        """Note a new stencil, across which a quadratic would bend so many times as much."""
        self.size += float(np.log(ratio)) / 2

    @property
    def kink(self) -> float:
        """Zero if the bend goes as the square of the size, one if in proportion to it."""
        for size, bend in zip(reversed(self.sizes), reversed(self.bends), strict=True):
            if size > self.sizes[-1] + np.log(_SPAN):
                return max(2 - (bend - self.bends[-1]) / (size - self.sizes[-1]), 0.0)
        return 0.0
