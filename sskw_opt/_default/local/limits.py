"""What limits a step: the trust region, and constraints that are made linear at the centre."""

from dataclasses import dataclass, fields

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.region import Region
from sskw_opt._default.local.strategy import LocalModel

_DIFFERENCE = 1e-4  # of the frame's unit: the fourth root of the rounding error, as is usual


@dataclass(frozen=True)
class Limits:
    """The m conditions low <= normals @ (x - centre) <= high, in the frame's coordinates."""

    normals: Floats
    low: Floats
    high: Floats
    se: Floats
    """The standard error of each row's level; zero for a known constraint."""
    soft: Bools
    """The rows that a step may meet in part, when the trust region allows no more."""

    @classmethod
    def upper(cls, normals: Floats, high: Floats, se: Floats) -> "Limits":
        """Soft rows with an upper limit only."""
        return cls(normals, np.full_like(high, -np.inf), high, se, np.ones(len(high), bool))

    @classmethod
    def joined(cls, parts: "list[Limits]") -> "Limits":
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True)
class ConstrainedModel(LocalModel):
    """A model that leaves it to the step to make its curvature positive where that matters.

    With noisy constraints, the curvatures and the gradient's error are those of their Lagrangian.
    """

    limits: Limits | None = None
    """The noisy constraints."""
    fitted: Floats | None = None
    """The curvature as it was fitted, dense and of any sign."""
    curvature_error: Floats | None = None
    """E, positive definite: the fitted curvature along u is uncertain by about u'Eu."""


def length(model: LocalModel, x: Floats) -> float:
    """The distance from the centre, in stencil widths."""
    u = model.offset(x)
    return float(np.sqrt(max(np.mean(u * u), 0 if model.metric is None else u @ model.metric @ u)))


def known_limits(region: Region, centre: Floats) -> Limits:
    """The known constraints, linearised at the whole point nearest the centre."""
    point = region.boxed(centre)[None]
    local = region.projector.linearise(point)
    polytope = region.projector.polytopes(
        local, centre - region.nearest(region.enter(point), centre)
    )
    count = polytope.low.shape[1]
    return Limits(
        polytope.normals[0],
        polytope.low[0],
        polytope.high[0],
        np.zeros(count),
        np.zeros(count, bool),
    )


def bending(region: Region, centre: Floats, multipliers: Floats, dense: bool) -> Floats:
    """The Hessian of multipliers @ c, or its diagonal, for the rows of `known_limits`.

    It is what a curved constraint adds to the curvature of the function along it. A linear one
    curves too, where a variable has a log scale.
    """
    d, projector = region.dimension, region.projector
    linear = len(projector.constraints.matrix)
    if not (multipliers[linear:].any() or (multipliers.any() and region.domain.log.any())):
        return np.zeros((d, d) if dense else d)
    lengths = projector.linearise(region.boxed(centre)[None]).lengths[0]
    weights = np.divide(multipliers, lengths, out=np.zeros_like(lengths), where=multipliers != 0)
    step = np.maximum(_DIFFERENCE, region.spacing(centre))
    step = np.where(centre + 2 * step > region.upper, -step, step)
    usable = centre + 2 * step >= region.lower
    first, second = np.triu_indices(d) if dense else (np.arange(d), np.arange(d))
    moves = np.diag(step)
    points = np.vstack([np.zeros(d), moves, moves[first] + moves[second]]) + centre
    values = np.nan_to_num(projector.values(region.boxed(points)), posinf=0, neginf=0) @ weights
    here, single, double = values[0], values[1 : d + 1], values[d + 1 :]
    entries = (double - single[first] - single[second] + here) / (step[first] * step[second])
    entries *= usable[first] & usable[second]
    if not dense:
        return np.asarray(entries)
    hessian = np.zeros((d, d))
    hessian[first, second] = hessian[second, first] = entries
    return hessian
