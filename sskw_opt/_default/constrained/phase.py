"""The phase that searches under noisy constraints, from their first values to the end of the run.

The scout first looks over the box on a penalised objective. Then each round evaluates the centre
several times, for the constraints' levels, and mirrored probes around it, for the slopes. A margin
of z standard errors costs the objective in proportion to the levels' errors, but only as the square
of the slopes', so the centre gets ever more of the evaluations, and the last part of the budget.

The answer is the best point that is surely feasible now, and the centre the best that should be so
by the end of the run. With integers both are evaluated, until the second is proved or ruled out.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.answer import Finding, Proven
from sskw_opt._default.constrained.choice import Chooser, Margin
from sskw_opt._default.constrained.merit import Merit, measured, outputs, units_of
from sskw_opt._default.constrained.probes import (
    FIRST_WIDTH,
    NARROW,
    NARROWEST,
    growth,
    lay_out,
    limited,
)
from sskw_opt._default.constrained.surface import Surface
from sskw_opt._default.evidence import Evidence, Slice
from sskw_opt._default.phase import UNPLACED, Event, Phase, Progress, Setting
from sskw_opt._default.scout.entry import ScoutRecord
from sskw_opt._statistics.failures import Wall

# The margin
_RISK = 0.01  # that a constraint fails at the answer; skewed noise and selection raise it to 0.04
_PLANNED, _HORIZON = 0.4, 10  # the budget's share near the answer; or so many times what is spent
_MISSED, _MOST_MISSES = 0.1, 2  # a violation in spreads; centres in a row with it, before a retreat
# Rounds
_GROWTH = 0.15  # a round's size over all before it
_FEWEST_ROUNDS, _FEWEST_POINTS = 14, 5  # in a small budget, and in one of its rounds
_LAST, _DUE = 1.5, 0.75  # in rounds: what is left when the last takes it all; what a fit waits for
_AT_CENTRE, _AT_CENTRE_CLOSING = 0.3, 0.85  # a round's share at first, and as the run closes
_CLOSING = 0.7  # the share of the budget from which it does
# Fits and steps
_EDGE, _FALL, _FAINTEST = 2.0, 0.7, 0.01  # the kernel, in squared widths; the least weight read
_MOST_READ = 2**18  # coordinates; a fit's table has up to 13 terms for each
_REACH, _CLOSING_REACH = 1.0, 0.3  # in widths; the second keeps the last repeats close together
_TRAVELLING = 0.6  # a step of this share of the reach was probably cut short


@dataclass
class ConstrainedRecord:
    """The scout's record while it runs, and then the place and size of the probes."""

    units: Floats
    """Of the merit."""
    scout: ScoutRecord | None
    centre: Floats
    widths: Floats
    multipliers: Floats
    """In the user's units."""
    before: Floats
    """The last centre whose outputs could be measured."""
    proven: Proven = field(default_factory=Proven)
    read: int = 0
    due: float = 1.0
    """The new rows that the next fit waits for."""
    used: int = 0
    closing: bool = False
    misses: int = 0
    """Centres in a row that were surely infeasible."""


@dataclass(frozen=True)
class Constrained:
    """A `Phase`. It makes its own last check, so none follows it."""

    setting: Setting
    scout: Phase[Any] | None

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> ConstrainedRecord:
        rows, frame = measured(evidence.rows()), self.setting.frame
        count = rows.constraints.shape[1]
        merit = Merit.of(evidence, units_of(rows))
        merits = np.where(frame.feasible(rows.points), merit.rows().values, np.nan)
        resumed = progress.widths is not None and previous is None
        if not (resumed or np.isnan(merits).all()):
            progress.x = frame.snap(rows.points[np.nanargmin(merits)])
        widths = progress.widths if resumed else np.full_like(progress.x, FIRST_WIDTH)
        assert widths is not None
        scout = self.scout.begin(progress, merit, None) if self.scout and not resumed else None
        x = progress.x.copy()
        Finding.nearest(progress.x, evidence).report(progress)
        return ConstrainedRecord(
            merit.units, scout, x, limited(frame, widths, x), np.zeros(count), x
        )

    def propose(
        self,
        record: ConstrainedRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        frame = self.setting.frame
        if record.scout is not None and self.scout is not None and left >= 1:
            with _scouting(record, progress, evidence) as merit:
                outcome = self.scout.propose(record.scout, progress, merit, left, rng)
            if isinstance(outcome, Request):
                return outcome
            record.scout, record.before = None, record.centre.copy()
        if frame.has_run_off(progress.x):
            return Status.UNBOUNDED
        if left < 1:
            return Status.MAXFEV
        if (record.widths <= NARROWEST).all() and progress.settled:
            progress.settled = False
            return Status.CONVERGED
        return self._round(record, progress, left, rng)

    def update(self, record: ConstrainedRecord, progress: Progress, evidence: Evidence) -> None:
        if record.scout is not None and self.scout is not None:
            with _scouting(record, progress, evidence) as merit:
                self.scout.update(record.scout, progress, merit)
        elif evidence.total - record.read >= record.due:
            self._fit(record, progress, evidence)

    def _round(
        self, record: ConstrainedRecord, progress: Progress, left: float, rng: np.random.Generator
    ) -> Request:
        setting, budget = self.setting, progress.asked + left
        widths = record.widths * ~setting.frame.categorical
        whole = min(
            3 * int(np.count_nonzero(widths)) + 4, budget / _FEWEST_ROUNDS
        )  # d pairs, and repeats
        wanted = max(whole, _GROWTH * record.used, _FEWEST_POINTS, setting.batch_size)
        count, spent = int(left if left < _LAST * wanted else wanted), progress.asked / budget
        record.closing = spent >= _CLOSING and bool(record.proven.findings)
        share = _AT_CENTRE_CLOSING if record.closing else _AT_CENTRE * (1 + spent)
        only_repeats = not widths.any() or (count == left and record.used)
        pairs, sites = (
            0 if only_repeats else int((1 - share) * count / 2),
            self._sites(record, progress),
        )
        points, groups = lay_out(sites, count - 2 * pairs, pairs, widths, setting.paired, rng)
        record.used, record.due = record.used + count, _DUE * count
        return Request(setting.frame.snap(points), progress.new_groups(groups.max() + 1)[groups])

    def _fit(self, record: ConstrainedRecord, progress: Progress, evidence: Evidence) -> None:
        frame, moving = self.setting.frame, ~self.setting.frame.categorical
        since, record.read = record.read, evidence.total
        progress.nit += 1
        if not moving.any():
            return Finding.nearest(record.centre, evidence).report(progress)
        part = evidence if moving.all() else Slice.through(evidence, record.centre, moving)
        centre, widths = record.centre[moving], record.widths[moving]
        rows = measured(part.rows(max(evidence.total - _MOST_READ // len(centre), 0)))
        u, table = (part.frame.nearest(rows.points, centre) - centre) / widths, outputs(rows)
        weights = np.exp(-np.maximum(np.mean(u * u, axis=1) - _EDGE, 0) / _FALL)
        near, failed = weights > _FAINTEST, np.isnan(table[:, 0])
        here, kept = part.at(rows, centre) & (rows.serial >= since), near & ~failed
        if kept.sum() < 3 or (here.any() and failed[here].all()):
            record.centre = frame.snap((record.centre + record.before) / 2)
            record.widths = limited(frame, record.widths * NARROW, record.centre)
            return None
        seeds = None
        if self.setting.paired:
            own = np.where(rows.groups < 0, -1 - rows.serial, rows.groups)[kept]
            seeds = np.unique(own, return_inverse=True)[1]
        surface = Surface.fit(u[kept], table[kept], weights[kept], seeds)
        wall = Wall.fit(u[near], failed[near], weights[near])
        chooser = Chooser(
            surface, part.frame, centre, widths, _CLOSING_REACH if record.closing else _REACH, wall
        )
        return self._move(record, progress, chooser)

    def _move(self, record: ConstrainedRecord, progress: Progress, chooser: Chooser) -> None:
        """The centre keeps the margin that the rest of the budget should allow."""
        frame, surface = self.setting.frame, chooser.surface
        moving, units = ~frame.categorical, surface.units
        z = float(-ndtri(_RISK / max(int(np.count_nonzero(record.multipliers)), 1)))
        planned = _PLANNED * min(self.setting.budget, _HORIZON * progress.asked + 1)
        hoped = Margin(z, np.sqrt(surface.residuals.noise[1:] / planned))
        step = chooser.solve(hoped, record.multipliers * units[1:] / units[0])
        record.multipliers = step.multipliers * units[0] / units[1:]
        answer, centre = record.centre.copy(), record.centre.copy()
        centre[moving] = chooser.whole(step, hoped, chooser.centre)
        careful = chooser.solve(Margin(z), step.multipliers)
        answer[moving] = chooser.whole(careful, Margin(z), progress.x[moving], chooser.centre)
        self._answer(record, progress, chooser, answer)
        progress.settled &= step.length < _TRAVELLING * chooser.reach

        x_se, factors = np.zeros_like(answer), np.ones_like(answer)
        x_se[moving] = np.hypot(careful.x_se, step.x - progress.x[moving])
        progress.x_se = np.where(frame.closed, np.minimum(x_se, 2 * UNPLACED), x_se)
        mean, se = chooser.predict(chooser.centre)
        factors[moving] = growth(surface, step, mean, step.length > _TRAVELLING * _REACH)
        if chooser.wall and chooser.wall.holds((step.x - chooser.centre) / chooser.widths):
            factors = np.minimum(factors, NARROW)  # its berth is measured in widths
        record.misses = (record.misses + 1) * bool((mean - z * se > _MISSED)[1:].any())
        if record.misses >= _MOST_MISSES and record.proven.findings:
            centre, record.misses = record.proven.findings[0].x, 0
            factors = np.minimum(factors, NARROW)
        record.before, record.centre = record.centre, centre
        record.widths = limited(frame, record.widths * factors, centre)
        progress.widths = record.widths * moving

    def _answer(
        self, record: ConstrainedRecord, progress: Progress, chooser: Chooser, x: Floats
    ) -> None:
        frame, units = self.setting.frame, chooser.surface.units

        def at(point: Floats) -> Finding:
            mean, se = chooser.predict(point[~frame.categorical])
            return Finding(point, mean * units, se * units)

        repeated = [at(point) for point in np.unique(self._sites(record, progress), axis=0)]
        record.proven.revise([at(each.x) for each in record.proven.findings], repeated)
        proposed = at(x)
        progress.settled = proposed.sure
        record.proven.best(proposed).report(progress)

    def _sites(self, record: ConstrainedRecord, progress: Progress) -> Floats:
        """The points that a round repeats."""
        whole = self.setting.frame.domain.integer.any()
        return np.array([progress.x, record.centre] if whole else [record.centre])


@contextmanager
def _scouting(record: ConstrainedRecord, progress: Progress, evidence: Evidence) -> Iterator[Merit]:
    """The scout moves the centre. It models no constraint, so the answer is an evaluated point."""
    progress.x = record.centre.copy()
    yield Merit.of(replace(evidence, centre=progress.x), record.units)
    record.centre = progress.x.copy()
    Finding.nearest(progress.x, evidence).report(progress)
