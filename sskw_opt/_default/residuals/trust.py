"""Least squares without noise: the trust region of Levenberg and Marquardt's method (Moré 1978).

A step is then judged by the cost that it reaches, and J comes from central differences that are
narrow beside it. They are not as narrow as rounding allows, since a simulation on fixed random
numbers is often a staircase at that scale. Lengths are root mean squares in the frame.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._default.polynomial.stencil import Stencil

# the real fall over the promised one
_POOR = 0.25
_GOOD = 0.75

_SHRINK = 0.25
_GROW = 2.5
_WIDTH = 0.1  # of the step
_NARROWEST = 1e-8
_FINE = 1e-3  # a width at which J is right enough to end the search, if it promises...
_LEAST_FALL = 1e-8  # ...less than this share of the cost, as scipy's least_squares asks
_GONE = 1e-15  # a cost of this share of the first ends it too
_GOOD_FIT = 0.02  # and one of this share calls for no other basin


@dataclass
class TrustRegion:
    """The radius, and the last point that was accepted."""

    radius: float = 0.25
    first_cost: float = np.nan
    cost: float = np.inf
    stencil: Stencil | None = None
    """Of the probes at that point."""
    step: float = 0.0
    promised: float = 0.0

    def accepts(self, cost: float, stencil: Stencil) -> bool:
        """Judge the last step by the cost at its end, and resize the region."""
        if self.step:
            delivered = (self.cost - cost) / (self.promised or np.inf)
            if not delivered > _POOR:
                self.radius = _SHRINK * self.step
            elif delivered > _GOOD:
                self.radius = max(self.radius, _GROW * self.step)
        if not cost <= self.cost:
            return False
        self.first_cost = cost if np.isnan(self.first_cost) else self.first_cost
        self.cost = cost
        self.stencil = stencil
        return True

    def take(self, step: float, promised: float, width: float) -> float:
        """Note a step from probes of this width, and give the width of the next."""
        self.step = step
        self.promised = promised
        return max(_WIDTH * (step or min(self.radius, width)), _NARROWEST)

    def has_converged(self, width: float) -> bool:
        at_rest = width < _FINE and self.promised <= _LEAST_FALL * self.cost
        return at_rest or self.cost <= _GONE * self.first_cost or self.radius < _NARROWEST

    @property
    def fits_well(self) -> bool:
        return self.cost <= _GOOD_FIT * self.first_cost
