"""Differences on the whole numbers: Lim's estimators, and rounding for all others."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.domain import Domain
from sskw_opt._published.differences import along_axes, secants


def _natural(domain: Domain, x: Floats) -> Floats:
    return np.exp(x, out=x.copy(), where=domain.log)


def _neighbour(domain: Domain, whole: Floats, steps: float | Floats) -> Floats:
    """The whole numbers so many steps from these, stopping at the bounds."""
    moved = _natural(domain, whole) + steps
    return domain.snap(np.log(np.maximum(moved, 0.5), out=moved, where=domain.log))


def _cell(domain: Domain, x: Floats) -> tuple[Floats, Floats]:
    """The two ends of the unit interval that holds x: the nearest whole number, and the other."""
    nearest = domain.snap(x)
    top = _neighbour(domain, nearest, 1) == nearest
    return nearest, _neighbour(domain, nearest, np.where((x < nearest) | top, -1.0, 1.0))


def round_apart(domain: Domain, x: Floats, probes: Floats) -> Floats:
    """Snap the probes around x to the domain, and keep them 1 apart in each integer variable.

    Where rounding would merge them, they span the unit interval that holds x instead: those that
    lean to its far end go there, or, if none does, all that differ from x.
    """
    points = domain.snap(probes)
    if not domain.integer.any():
        return points
    merged = domain.integer & (points.min(axis=0) == points.max(axis=0))
    nearest, other = _cell(domain, x)
    leaning = (probes - x) * (other - nearest) > 0
    moved = np.where(leaning.any(axis=0), leaning, probes != x)
    return np.where(merged & moved, other, points)


@dataclass(frozen=True)
class UnitDifference:
    """f(floor(x) + 1) - f(floor(x)) for each variable, the others at their nearest integers."""

    domain: Domain
    reach = (0.0, 0.0)

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        nearest, other = _cell(self.domain, x)
        return along_axes(nearest, np.maximum(nearest, other), np.minimum(nearest, other))

    def gradient(self, points: Floats, values: Floats) -> Floats:
        slope_probes = 2 * self.domain.dimension
        return secants(points[:slope_probes], values[:slope_probes])


@dataclass(frozen=True)
class UnitCurvature(UnitDifference):
    """The unit difference, and a second difference from three more evaluations a variable."""

    def probe(self, x: Floats, width: Floats, rng: np.random.Generator) -> Floats:
        domain, nearest = self.domain, self.domain.snap(x)
        # At a bound the three points move inward together.
        below = _neighbour(domain, _neighbour(domain, nearest, 1), -2)
        triple = along_axes(nearest, *(_neighbour(domain, below, steps) for steps in range(3)))
        return np.concatenate([super().probe(x, width, rng), triple])

    def curvature(self, points: Floats, values: Floats) -> Floats:
        """The second difference; not finite for a variable with only two values."""
        d = self.domain.dimension
        left, right = slice(2 * d, 4 * d), slice(3 * d, 5 * d)
        bend = secants(points[right], values[right]) - secants(points[left], values[left])
        return 2 * bend / (points[4 * d :] - points[2 * d : 3 * d]).sum(axis=0)
