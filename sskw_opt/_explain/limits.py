"""Where a point may lie: the known constraints, the noisy ones, and the region of failures."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.polytope import Polytopes
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._explain.models import failure_odds
from sskw_opt._explain.study import Study
from sskw_opt._explain.surface import Surface

_MOST_MODELLED = 8  # noisy constraints; those that were violated most often
_STIFF = 1e-4  # shrinks a variable's unit, so that a projection moves the others in its place
_CLOSE = 0.005  # of the ranges: a limit that is nearer to the answer binds
_DOUBT = 3.0  # standard errors, within which a noisy one does


class Limits:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._region = study.frame if isinstance(study.frame, Region) else None
        failed = study.failed
        self._odds = failure_odds(study.rows.points, failed, study.frame) if len(failed) else None

    @cached_property
    def noisy(self) -> dict[int, Surface]:
        """The mean of each noisy constraint that some evaluation violated, by its index."""
        study = self._study
        rows = study.rows
        violations = (rows.constraints > 0).sum(0)
        surfaces = {}
        for j in np.argsort(-violations, kind="stable")[:_MOST_MODELLED].tolist():
            if violations[j]:
                own = replace(rows, values=rows.constraints[:, j], se=np.full(len(rows), np.nan))
                own = own.select(np.isfinite(own.values))
                surfaces[j] = Surface.of(own, study.frame, study.centre)
        return surfaces

    @cached_property
    def tied(self) -> Bools:
        """The variables that an equality does not let move alone."""
        if self._region is None:
            return np.zeros(self._study.frame.dimension, bool)
        return np.asarray(self.known.normals[0, self._region.projector.constraints.equal].any(0))

    @cached_property
    def known(self) -> Polytopes:
        """The known constraints, linearised in the offset from the answer."""
        assert self._region is not None
        projector = self._region.projector
        local = projector.linearise(self._study.space.enter(self._study.x)[None])
        return projector.polytopes(local, np.zeros_like(local.x))

    def moved(self, points: Floats, j: int | list[int], values: Floats) -> Floats:
        """With new values of variables j. If one is tied, the rest give way as little as may be."""
        points = np.array(np.broadcast_to(points, (len(values), points.shape[-1])))
        points[:, j] = values
        region = self._region
        if region is None or not self.tied[j].any():
            return points
        held = np.isin(np.arange(region.dimension), j)
        scale = region.scale * np.where(held, _STIFF, 1.0)
        projected = replace(region.projector, scale=scale).project(Frame.leave(region, points))[0]
        projected = region.enter(projected)
        stayed = (np.abs(projected - points)[:, held] < _STIFF).all(1, keepdims=True)
        return np.where(stayed, projected, points)

    def possible(self, points: Floats) -> Bools:
        """Which points meet the known constraints, and would probably not fail."""
        possible = self._study.frame.feasible(points)
        if self._odds is not None:
            odds = self._odds(np.vstack([self._study.centre, points]))
            possible &= odds[1:] <= max(odds[0], 0)
        return possible

    def allowed(self, points: Floats) -> Bools:
        """Which of those also meet the noisy constraints, or miss them no more than the answer."""
        allowed = self.possible(points)
        for surface in self.noisy.values():
            levels = surface.mean(np.vstack([self._study.centre, points]))
            allowed &= levels[1:] <= max(levels[0], 0)
        return allowed

    def binding(self, is_flat: Callable[[int], bool]) -> list[str]:
        """The constraints that the answer lies against, and the bounds, unless it is flat there."""
        study = self._study
        frame = study.frame
        centre = study.centre
        labels = study.space.labels
        numeric = ~frame.categorical & ~frame.inactive(centre)
        near = np.where(frame.domain.integer, 1e-9, _CLOSE) * numeric
        bounds = [
            f"the {side} bound of {name}"
            for name, j in study.variables.items()
            for side, limit in (("lower", frame.lower), ("upper", frame.upper))
            if abs(centre[j] - limit[j]) < near[j] and not is_flat(j)
        ]
        names = []
        steps = np.maximum(frame.spacing(centre) * numeric, _CLOSE)
        if self._region is not None:
            known = self.known
            slack = np.minimum(-known.low[0], known.high[0])
            for i in np.flatnonzero(slack < 0.999 * (np.abs(known.normals[0]) * steps).max(1)):
                among = np.array(labels, object)[study.space.free][known.normals[0, i] != 0]
                listed = f" (on {', '.join(among)})" if len(among) <= 4 else ""
                name = self._region.projector.constraints.names[i]
                names.append(("the constraint" if name == "constraints" else name) + listed)
        neighbours = study.snap(centre + np.vstack([np.diag(steps), -np.diag(steps)]))
        for index, surface in sorted(self.noisy.items()):
            there = surface.band(np.vstack([centre, neighbours[np.tile(numeric, 2)]]))
            if (there.mean + _DOUBT * there.above[0]).max() > 0:
                names.append(f"the noisy constraint {study.constraint_names[index]}")
        return names + bounds
