"""The box as a method sees it."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Bools, Floats


@dataclass(frozen=True)
class Domain:
    """The free variables in search coordinates: the user's own, or their natural logarithm.

    Fixed variables are absent. Limits may be infinite. The limits of an integer variable are its
    first and last whole number.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    log: Bools
    periodic: Bools = field(default_factory=lambda: np.zeros(1, bool))
    """The variables whose two limits, both finite, are one and the same point."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "periodic", np.broadcast_to(self.periodic, self.lower.shape))

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def snap(self, points: Floats) -> Floats:
        """Move points, shaped (..., d), to where they would be evaluated: inside, and whole."""
        points = np.clip(points, self.lower, self.upper)
        if self.integer.any():
            plain, logged = self.integer & ~self.log, self.integer & self.log
            points[..., plain] = np.rint(points[..., plain])
            points[..., logged] = np.log(np.rint(np.exp(points[..., logged])))
        return points

    def spacing(self, x: Floats) -> Floats:
        """Distance from x to the next whole number up; zero for continuous variables."""
        gap = np.where(self.log, np.logaddexp(0.0, -x), 1.0)
        return np.where(self.integer, gap, 0.0)
