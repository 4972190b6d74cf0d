"""All that the strategy remembers."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.gradient import HartleyRows, Tails
from sskw_opt._default.sweeps.hessian import Level, Shape
from sskw_opt._default.sweeps.pairs import Batch
from sskw_opt._default.sweeps.plane import Plane, Softness
from sskw_opt._default.sweeps.safeguards import Failures, Watch
from sskw_opt._default.sweeps.stencil import Size, Stencil
from sskw_opt._default.sweeps.window import Window
from sskw_opt._statistics.noise import Noise

_LEAST_MEMORY = 0.3  # one round alone measures the noise too roughly


@dataclass
class SweepRecord:
    """The iterate, what has been learnt, and the round under way."""

    x: Floats
    shape: Shape
    stencil: Stencil
    window: Window
    tails: Tails
    watch: Watch
    failures: Failures
    size: Size = field(default_factory=Size)
    scale: Level = field(default_factory=Level)
    softness: Softness = field(default_factory=Softness)
    noise: Noise = field(default_factory=Noise)
    """Of one value at the iterate."""
    unit: float = 0.0
    """Of all values in the record."""
    length: float = 0.0
    """The longest move of a variable in the last step, in widths."""
    cover: float = 1.0
    """The share of all directions that the last sweep measured."""
    lead: float = np.nan
    """The highest z-score of chi^2 by which the start has lain outside the errors from noise."""
    rounds_left: float = 0.0
    design: HartleyRows | None = None
    batch: Batch | None = None
    plane: Plane | None = None
    """Set between a round's two batches."""
    lost: bool = False

    @classmethod
    def at(cls, x: Floats, widths: Floats, *, dense: bool) -> "SweepRecord":
        shape = np.diag(widths**-2) if dense else widths**-2
        return cls(
            x,
            Shape(shape),
            Stencil(widths, widths, widths, coarse=False),
            Window.empty(x, shape),
            Tails(0 * x),
            Watch(x),
            Failures(0 * x, 0 * x, np.full(len(x), np.inf)),
        )

    @property
    def hessian(self) -> Floats:
        return self.scale.safe * self.shape.matrix

    @property
    def sweeps(self) -> float:
        """The length of the window, in whole sweeps."""
        return self.window.age * self.cover

    @property
    def memory(self) -> float:
        """How much of the last round still holds: less in travel, or while the size changes."""
        still = 1 - 1 / max(self.window.age, 1)
        return float(max(still * np.exp(-abs(self.size.change)), _LEAST_MEMORY))

    @property
    def stride(self) -> float:
        """The length, in widths, over which the last step has tried the function."""
        return max(self.length / 2, 1.0)

    @property
    def pressure(self) -> Floats:
        """The gradient of the variables that rest on bounds, once whole sweeps have measured it."""
        known = max(self.cover, self.sweeps) > 1 / 2
        return self.window.mean.gradient * self.window.landed * known
