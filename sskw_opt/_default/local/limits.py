"""What limits a step: constraints, which are made linear at the centre."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.region import Region

_DIFFERENCE = 1e-4  # of the frame's unit: the fourth root of the rounding error, as is usual
_MOST_COUPLED = 50  # variables; the calls for a whole Hessian go with their square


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
    def none(cls, d: int) -> "Limits":
        return cls.upper(np.empty((0, d)), np.empty(0), np.empty(0))

    @classmethod
    def joined(cls, parts: "list[Limits]") -> "Limits":
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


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


class Bending:
    """The Hessians of the rows of `known_limits`, by differences that are taken when first needed.

    They are what a curved constraint adds to the curvature of the function along it. A linear one
    curves too, where a variable has a log scale.
    """

    def __init__(self, region: Region, centre: Floats, dense: bool) -> None:
        self._region = region
        self._centre = centre
        self._dense = dense
        d = region.dimension
        self._entries = np.triu_indices(d) if dense and d <= _MOST_COUPLED else np.diag_indices(d)

    def __call__(self, multipliers: Floats) -> Floats:
        """The sum with these weights, or its diagonal."""
        region = self._region
        d = self._region.dimension
        linear = 0 if region.domain.log.any() else len(region.projector.constraints.matrix)
        if not multipliers[linear:].any():
            return np.zeros((d, d) if self._dense else d)
        if not self._dense:
            return self._table @ multipliers
        hessian = np.zeros((d, d))
        hessian[self._entries] = hessian[self._entries[::-1]] = self._table @ multipliers
        return hessian

    @cached_property
    def _table(self) -> Floats:
        """Shape (entries, rows); zero where a range is too short or a constraint undefined."""
        region = self._region
        centre = self._centre
        (first, second) = self._entries
        step = np.maximum(_DIFFERENCE, region.spacing(centre))
        d = len(centre)
        step = np.where(centre + 2 * step > region.upper, -step, step)
        usable = centre + 2 * step >= region.lower
        moves = np.diag(step)
        points = region.boxed(
            centre + np.vstack([np.zeros(d), moves, moves[first] + moves[second]])
        )
        values = region.projector.values(points)
        lengths = region.projector.linearise(points[:1]).lengths
        with np.errstate(all="ignore"):
            single, double = np.split((values[1:] - values[0]) / lengths, [d])
            table = (double - single[first] - single[second]) / (step[first] * step[second])[
                :, None
            ]
        return np.where(np.isfinite(table) & (usable[first] & usable[second])[:, None], table, 0.0)
