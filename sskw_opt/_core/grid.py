"""Evenly spaced values, each the float that a person would type: 0.3, not 0.30000000000000004.

Value k is (first + k stride) / denominator. All three are whole, so only the division rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

MOST_STEPS = 2**40
"""A float holds positions up to this exactly, with room to spare."""
_EXACT = 2**53
_SIMPLE = 10**6  # the largest denominator that is tried for a step such as 1 / 3
_ROUNDING = 1e-15  # relative
_ON_GRID = 1e-6  # of a step


def in_whole_numbers(low: float, step: float) -> tuple[float, float, float]:
    """First, stride and denominator; or low, step and 1, if no whole numbers serve."""
    first = _fraction(low)
    stride = _fraction(step)
    denominator = math.lcm(first.denominator, stride.denominator)
    if denominator * (abs(first) + stride + 1) >= _EXACT:
        return float(low), float(step), 1.0
    return float(first * denominator), float(stride * denominator), float(denominator)


@dataclass(frozen=True)
class Grid(Sequence[float]):
    """As a `range`, for real numbers."""

    first: float
    stride: float
    denominator: float
    size: int

    @classmethod
    def between(cls, low: float, high: float, step: float) -> "Grid":
        """From low, as far as high allows."""
        size = math.floor((high - low) / step + _ON_GRID) + 1
        return cls(*in_whole_numbers(low, step), size)

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, position: Any) -> Any:
        return (self.first + range(self.size)[position] * self.stride) / self.denominator

    def position(self, value: float) -> int | None:
        """Of a value on the grid, up to rounding; else None."""
        steps = (value * self.denominator - self.first) / self.stride
        on_grid = -0.5 < steps < self.size - 0.5 and abs(steps - round(steps)) <= _ON_GRID
        return round(steps) if on_grid else None


def _fraction(number: float) -> Fraction:
    typed = Fraction(repr(float(number)))
    simple = typed.limit_denominator(_SIMPLE)
    return simple if abs(simple - typed) <= _ROUNDING * abs(typed) else typed
