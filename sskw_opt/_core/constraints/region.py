"""A frame whose points all satisfy the known constraints."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Bools, Floats, even_shares
from sskw_opt._core.constraints.anchor import find_anchor, scattered
from sskw_opt._core.constraints.known import Constraints
from sskw_opt._core.constraints.projection import Projector
from sskw_opt._core.constraints.thresholding import threshold
from sskw_opt._core.frame import Frame

_RETREATS = (0.5, 0.25, 0.1, 0.01)  # shares of the way from a feasible point at which to try again
_TRIED_COORDINATES = 4000  # in the random points from which those are taken
_SAMPLES = 48  # points whose projections show how far the region extends
_MOST_MEASURED = 50  # variables; with more, a few projections say little about the extent
_SMALL = 0.25  # a variable that can use less of its unit than this gets a smaller unit
_PINNED = 1e-7  # and with less than this it is fixed by an equality, and needs no unit


@dataclass(frozen=True)
class Region(Frame):
    """`snap` and `leave` also project onto the constraints, and never fail to."""

    projector: Projector
    anchor: Floats
    """A feasible point near the start, in search coordinates."""

    @classmethod
    def of(cls, frame: Frame, constraints: Constraints, x0: Floats | None) -> "Region":
        """The feasible part of a frame; ValueError if none is found."""
        start = frame.leave(np.full(frame.dimension, 0.5)) if x0 is None else x0
        projector, anchor = find_anchor(constraints, frame, start)
        if x0 is not None:  # an open variable takes its unit from the start, which may have moved
            moved = Frame.around(frame.domain, anchor)
            frame = replace(frame, origin=moved.origin, scale=moved.scale, start=anchor)
        region = _region(frame, replace(projector, scale=frame.scale), anchor)
        return region._fitted() if frame.dimension <= _MOST_MEASURED else region

    def part(self, variables: Bools, x: Floats | None = None) -> Frame:
        frame = super().part(variables)
        if x is None or variables.all():
            return frame
        constraints, anchor = self.projector.constraints, self.leave(x)
        space = constraints.space
        held, point = space.spread((~variables).astype(float), 0.0) > 0, space.leave(anchor)
        constraints = replace(constraints, space=space.holding(held, point))
        projector = replace(self.projector, constraints=constraints, scale=frame.scale)
        return _region(frame, projector, anchor[variables])

    def boxed(self, points: Floats) -> Floats:
        """As `leave`, with no regard for the constraints."""
        return super().leave(points)

    def feasible(self, points: Floats) -> Bools:
        flat = self.boxed(points).reshape(-1, self.dimension)
        return self.projector.feasible(flat).reshape(points.shape[:-1])

    def leave(self, points: Floats) -> Floats:
        return self._project(points)[0]

    def snap(self, points: Floats) -> Floats:
        projected, moved = self._project(points)
        if self.domain.integer.any():
            return self.enter(projected) + self.turns(points)
        inside = np.clip(points, self.lower, self.upper)
        return np.where(moved[..., None], self.enter(projected) + self.turns(points), inside)

    def spread(self, points: Floats) -> Floats:
        """Projection alone would leave every point of a small region on its boundary.

        So each is then drawn towards the middle of them all, to the radius that a point has in a
        ball that is filled evenly.
        """
        snapped, outside = self.snap(points), ~self.feasible(points)
        if outside.sum() > 1:
            shares = even_shares(outside.sum())
            radii, middle = shares[:, None] ** (1 / self.dimension), snapped.mean(0)
            radii = np.where(self.categorical, 1.0, radii)
            snapped[outside] = self.snap(middle + radii * (snapped[outside] - middle))
        return snapped

    def _project(self, points: Floats) -> tuple[Floats, Bools]:
        """The points in search coordinates, and which of them the constraints moved."""
        boxed = self.boxed(points).reshape(-1, self.dimension)
        inside = np.clip(points - self.turns(points), self.lower, self.upper).reshape(boxed.shape)
        targets = np.where(self.domain.integer, self.origin + inside * self.scale, boxed)
        projected, feasible = self.projector.project(targets)
        if self.projector.constraints.functions and len(lost := np.flatnonzero(~feasible)):
            projected[lost], feasible[lost] = threshold(self.projector, targets[lost], self.anchor)
        for share in _RETREATS:
            if len(lost := np.flatnonzero(~feasible)):
                safe = self._nearest_of(self._known, targets[lost])
                nearer = safe + share * (targets[lost] - safe)
                projected[lost], feasible[lost] = self.projector.project(nearer)
        if not feasible.all():
            found = np.vstack([self._known, projected[feasible]])
            projected[~feasible] = self._nearest_of(found, targets[~feasible])
        moved = (projected != boxed).any(1)
        return projected.reshape(points.shape), moved.reshape(points.shape[:-1])

    @cached_property
    def _known(self) -> Floats:
        """Feasible points to retreat to, so that a region in separate parts has some in each."""
        points = self.boxed(scattered(_TRIED_COORDINATES // self.dimension + 1, self.dimension))
        return np.vstack([self.anchor, points[self.projector.feasible(points)]])

    def _nearest_of(self, found: Floats, targets: Floats) -> Floats:
        return np.asarray(found[cdist(self.enter(targets), self.enter(found)).argmin(1)])

    def _fitted(self) -> "Region":
        """With [0, 1] as the range that the constraints leave to a variable, if it is small."""
        d, centre = self.dimension, self.enter(self.anchor)
        corners = np.vstack([np.eye(d), 1 - np.eye(d)])
        axes = np.where(np.tile(np.eye(d, dtype=bool), (2, 1)), corners, centre)
        reached = self.snap(np.vstack([centre, corners, axes, scattered(_SAMPLES, d)]))
        low, extent = reached.min(0), np.ptp(reached, axis=0)
        small = (extent < _SMALL) & (extent > _PINNED) & ~self.categorical & ~self.domain.periodic
        scale = np.where(small, extent * self.scale, self.scale)
        origin = np.where(small, self.origin + low * self.scale, self.origin)
        return replace(
            self, origin=origin, scale=scale, projector=replace(self.projector, scale=scale)
        )


def _region(frame: Frame, projector: Projector, anchor: Floats) -> Region:
    parts = {field.name: getattr(frame, field.name) for field in fields(Frame)}
    return Region(**parts, projector=projector, anchor=anchor)
