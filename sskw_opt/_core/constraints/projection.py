"""Moves points onto the feasible region by the Gauss-Newton method.

Each step goes to the nearest point at which the linearised constraints and the bounds hold, so
linear constraints take one step. The step is made in the user's units, where they are linear
whatever the scale of the search, and distance is measured in the frame's. Points come and go in
search coordinates, and are judged exactly as the user's function would get them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.known import TOLERANCE, Constraints
from sskw_opt._core.constraints.lattice import nearest_whole
from sskw_opt._core.constraints.levels import Rows, choose_levels
from sskw_opt._core.constraints.polytope import Polytopes, implied, nearest

_MOST_STEPS = 60  # far from a small ball, each step only halves the distance
_PATIENCE = 3  # steps in a row that may fail to lower the violation
_MOST_NUMBERS = 2_000_000  # in the Jacobians of one batch
_MARGIN = 1e-12  # in units of the frame: how far inside an inequality a step aims
_CLOSE = 1e-10  # in the same units: an equality is met at least so well, however small its terms
ROUNDING = 8 * np.finfo(float).eps  # of the sum of the sizes of a row's terms


@dataclass(frozen=True)
class Linearised:
    """The constraints near p points x, as functions of v = (x' - x) / units."""

    x: Floats
    """Shape (p, d): the free variables, in the user's units."""
    units: Floats
    values: Floats
    """Shape (p, m)."""
    slopes: Floats
    """Shape (p, m, d)."""

    @cached_property
    def lengths(self) -> Floats:
        return np.asarray(np.hypot.reduce(self.slopes, axis=2, initial=0.0))

    @cached_property
    def rounding(self) -> Floats:
        """A bound on the rounding error of each value."""
        terms = (np.abs(self.slopes) @ np.abs(self.x / self.units)[..., None])[..., 0]
        return ROUNDING * (terms + np.abs(self.values))

    @property
    def tolerance(self) -> Floats:
        """By how much each row may be missed if it is an equality."""
        return np.maximum(np.minimum(TOLERANCE / 10, _CLOSE * self.lengths), self.rounding)


@dataclass(frozen=True)
class Projector:
    """The constraints, with a metric and a tolerance."""

    constraints: Constraints
    scale: Floats
    """Shape (d,): the unit of distance in each search coordinate."""
    tolerance: Floats
    """Shape (m,): the violation that each row may have; zero for an inequality with an interior."""
    limits: tuple[Floats, Floats] | None = None
    """If given, the steps aim at these: inequalities that leave no interior are equalities here."""

    def feasible(self, points: Floats) -> Bools:
        """Which of the points (p, d) satisfy every constraint."""
        return np.asarray(~self.excess(self.values(points)).any(1))

    def values(self, points: Floats) -> Floats:
        return self.constraints.values(self.constraints.space.leave(points))

    def excess(self, values: Floats) -> Floats:
        return np.maximum(self.constraints.violations(values) - self.tolerance, 0.0)

    def linearise(self, points: Floats, values: Floats | None = None) -> Linearised:
        """At the points, with their integer variables rounded. An undefined slope counts as 0."""
        space = self.constraints.space
        x = space.leave(points)
        values = self.constraints.values(x) if values is None else values
        units = self.scale * space.stretch(x)
        jacobians = self.constraints.jacobians(x, values, space.spread(units, 1.0))
        slopes = np.nan_to_num(jacobians[..., space.free] * units[:, None], posinf=0, neginf=0)
        return Linearised(x[:, space.free], units, values, slopes)

    def polytopes(self, local: Linearised, start: Floats) -> Polytopes:
        """Where v - start may lie.

        An equality that others imply is left out. Its differenced slope is not quite in their
        span, so it would take away a direction that is really free.
        """
        space = self.constraints.space
        lower, upper = self.limits or (self.constraints.lower, self.constraints.upper)
        live = (local.lengths > 0) & np.isfinite(local.values)
        lengths = np.where(live, local.lengths, 1.0)
        normals = local.slopes / lengths[..., None]
        if self.constraints.functions:
            live &= ~implied(normals, lower == upper)
        values = np.where(live, local.values + (local.slopes @ start[..., None])[..., 0], 0.0)
        return Polytopes(
            normals,
            np.where(live, (lower - values) / lengths, -np.inf),
            np.where(live, (upper - values) / lengths, np.inf),
            (space.lower[space.free] - local.x) / local.units - start,
            (space.upper[space.free] - local.x) / local.units - start,
        )

    def project(self, targets: Floats, held: Bools | None = None) -> tuple[Floats, Bools]:
        """Points near the targets (p, d), and which of them are feasible.

        The targets lie within the bounds, but need not be whole. Entries that are `held` stay.
        """
        held = np.zeros(targets.shape, bool) if held is None else held
        pieces = min(-(-targets.size * len(self.tolerance) // _MOST_NUMBERS), len(targets))
        if pieces > 1:
            parts = map(self.project, np.array_split(targets, pieces), np.array_split(held, pieces))
            points, feasible = map(np.concatenate, zip(*parts, strict=True))
            return points, feasible
        points = self.constraints.space.domain.snap(targets)
        feasible, going = np.zeros(len(points), bool), np.arange(len(points))
        least, strikes = np.full(len(points), np.inf), np.zeros(len(points))
        for count in range(_MOST_STEPS):
            values = self.values(points[going])
            excess = self.excess(values)
            feasible[going], total = ~excess.any(1), excess.sum(1)
            strikes[going] = np.where(total < least[going], 0, strikes[going] + 1)
            least[going] = np.minimum(least[going], total)
            hopeful = (total > 0) & (total < np.inf) & (strikes[going] < _PATIENCE)
            if not len(going := going[hopeful]):
                break
            local = self.linearise(points[going], values[hopeful])
            if held.any():
                local = replace(local, slopes=local.slopes * ~held[going, None])
            step = self._step_on_levels if self.constraints.uneven else self._step
            moved = step(local, points[going] if count else targets[going])
            solved = ~np.isnan(moved).any(1)
            going = going[solved]
            points[going] = np.where(held[going], points[going], moved[solved])
        return points, feasible

    def _step_on_levels(self, local: Linearised, targets: Floats) -> Floats:
        """Choose the uneven levels, and then move the other variables with those held."""
        constraints = self.constraints
        space = constraints.space
        uneven = np.isin(np.arange(space.size), constraints.uneven)[space.free]
        levels = [constraints.levels[j] for j in constraints.uneven]
        points = space.domain.snap(targets)
        rows = self._rows_in_levels(local, uneven)
        points[:, uneven] = choose_levels(levels, local.x[:, uneven], rows)
        rest = np.flatnonzero(~np.isnan(points).any(1))
        rest = rest[~self.feasible(points[rest])]
        if len(rest) and not uneven.all():
            aims = np.where(uneven, points[rest], targets[rest])
            points[rest] = self._step(self.linearise(points[rest]), aims, held=uneven)
        return points

    def _rows_in_levels(self, local: Linearised, uneven: Bools) -> Rows:
        """The matrix is exact in them. A function is taken as linear between neighbours."""
        constraints = self.constraints
        columns = constraints.uneven
        positions = local.x[:, uneven]
        secants = [constraints.levels[j].slope(positions[:, i]) for i, j in enumerate(columns)]
        rises = (np.column_stack(secants) * local.units[:, uneven])[:, None]
        slopes = local.slopes[..., uneven] / np.where(rises == 0, np.inf, rises)
        slopes[:, : len(constraints.matrix)] = constraints.matrix[:, columns]
        least, most = self.polytopes(local, np.zeros_like(local.x)).extremes(~uneven)
        sizes = np.abs(slopes) @ [np.abs(constraints.levels[j].limits).max() for j in columns]
        slack = self.tolerance + local.rounding + ROUNDING * sizes
        return Rows(
            slopes,
            low=constraints.lower - local.values - slack,
            high=constraints.upper - local.values + slack,
            least=least * local.lengths,
            most=most * local.lengths,
            ease=(local.slopes[..., ~uneven] ** 2).sum(2),
        )

    def _step(self, local: Linearised, targets: Floats, held: Bools | None = None) -> Floats:
        if held is not None:
            local = replace(local, slopes=local.slopes * ~held)
        space, domain = self.constraints.space, self.constraints.space.domain
        exact = np.exp(targets, out=targets.copy(), where=domain.log)
        start = np.where(domain.integer, (exact - local.x) / local.units, 0.0)
        polytopes = self.polytopes(local, start)
        margin = _MARGIN + local.rounding / np.where(local.lengths > 0, local.lengths, 1.0)
        margin *= local.slopes[..., ~domain.integer].any(2) & (self.tolerance == 0)
        if domain.integer.any():
            steps = np.where(domain.integer, domain.gaps, 1.0) / local.units
            v = nearest_whole(polytopes, -start, steps, domain.integer, margin)
        else:
            v = nearest(polytopes.narrowed(margin))[0]
        lower, upper = space.lower[space.free], space.upper[space.free]
        x = np.clip(local.x + local.units * (start + v), lower, upper)
        near = _MARGIN / 4
        x = np.select([v <= polytopes.below + near, v >= polytopes.above - near], [lower, upper], x)
        with np.errstate(divide="ignore"):
            points = np.log(x, out=x, where=domain.log)
        return domain.snap(np.where(np.isinf(points), targets - 1, points))  # part way to a log's 0
