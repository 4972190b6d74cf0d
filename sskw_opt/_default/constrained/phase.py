"""The phase that searches under noisy constraints, from their first values to the end of the run.

The scout first looks over the box on a penalised objective. Then each round evaluates the centre
several times, for the constraints' levels, and mirrored probes around it, for the slopes. A margin
of z standard errors costs the objective in proportion to the levels' errors, but only as the square
of the slopes', so the centre gets ever more of the evaluations, and the last part of the budget.

The answer is the best point that is surely feasible now, and the centre the best that should be so
by the end of the run. With integers both are evaluated, until the second is proved or ruled out.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.answer import Finding, Proven
from sskw_opt._default.constrained.choice import Chooser, Margin
from sskw_opt._default.constrained.merit import Merit, outputs, units_of
from sskw_opt._default.constrained.surface import Surface
from sskw_opt._default.evidence import Evidence, Slice
from sskw_opt._default.local.program import ConstrainedStep
from sskw_opt._default.phase import UNPLACED, Event, Phase, Progress, Setting
from sskw_opt._default.scout.entry import ScoutRecord
from sskw_opt._statistics.failures import Wall

# The margin
_RISK = (
    0.025  # that some constraint fails at the answer; model errors and luck take it towards 0.05
)
_PLANNED, _HORIZON = 0.4, 10  # the budget's share near the answer; or so many times what is spent
_MISSED, _MOST_MISSES = 0.1, 2  # a violation in spreads; centres in a row with it, before a retreat
# Rounds
_GROWTH, _FEWEST_ROUNDS = 0.15, 14  # a round's size over all before it; and for a small budget
_AT_CENTRE, _CLOSING = 0.3, 0.7  # a round's share at first; the budget's from which the run closes
_AT_CENTRE_CLOSING, _CLOSING_REACH = 0.85, 0.3  # then, with a trust region that keeps them close
_PAIRS_A_SEED = 2  # in a paired run
_EDGE, _FALL, _FAINTEST = 2.0, 0.7, 0.01  # the kernel, in squared widths; the least weight read
_MOST_READ = 2**22  # numbers in the table of a fit
# Widths, in units of the frame
_FIRST_WIDTH, _WIDEST, _NARROWEST = 0.12, 0.25, 1e-6
_WHOLE_STEP = 0.8  # an integer variable's least width, in steps
_WIDEN, _NARROW, _LEAP = 1.15, 0.7, 1.6
_REACH, _TRAVELLING = 1.0, 0.6  # the trust region in widths; a longer share of it was cut short
_MATTERS, _FAITHFUL = 0.02, 0.01  # the misfit's variance over that of the noise, and of the outputs
_BENT, _SIGNIFICANT = 0.5, 2.0  # a third derivative over the first two; standard errors
_SHAPING = 0.1  # the exponent by which widths lean towards equal curvature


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
        rows, frame = evidence.rows(), self.setting.frame
        count = rows.constraints.shape[1]
        merit = Merit.of(evidence, units_of(rows))
        merits = np.where(frame.feasible(rows.points), merit.rows().values, np.nan)
        resumed = progress.widths is not None and previous is None
        if not (resumed or np.isnan(merits).all()):
            progress.x = frame.snap(rows.points[np.nanargmin(merits)])
        widths = progress.widths if resumed else np.full_like(progress.x, _FIRST_WIDTH)
        assert widths is not None
        scout = self.scout.begin(progress, merit, None) if self.scout and not resumed else None
        x = progress.x.copy()
        Finding.nearest(progress.x, evidence).report(progress)
        return ConstrainedRecord(
            merit.units, scout, x, self._limited(widths, x), np.zeros(count), x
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
            merit = Merit.of(evidence, record.units)
            outcome = self.scout.propose(record.scout, progress, merit, left, rng)
            if isinstance(outcome, Request):
                return outcome
            record.scout, record.centre, record.before = None, progress.x.copy(), progress.x.copy()
            Finding.nearest(progress.x, evidence).report(progress)
        if frame.has_run_off(progress.x):
            return Status.UNBOUNDED
        if left < 1:
            return Status.MAXFEV
        if (record.widths <= _NARROWEST).all() and progress.settled:
            progress.settled = False
            return Status.CONVERGED
        request = self._round(record, progress, left, rng)
        record.due = 0.75 * len(request.points)
        return request

    def update(self, record: ConstrainedRecord, progress: Progress, evidence: Evidence) -> None:
        if record.scout is not None and self.scout is not None:
            self.scout.update(record.scout, progress, Merit.of(evidence, record.units))
            Finding.nearest(progress.x, evidence).report(progress)
        elif evidence.total - record.read >= record.due:
            self._fit(record, progress, evidence)

    def _round(
        self, record: ConstrainedRecord, progress: Progress, left: float, rng: np.random.Generator
    ) -> Request:
        frame, paired, budget = self.setting.frame, self.setting.paired, progress.asked + left
        moving = ~frame.categorical
        d = int(moving.sum())
        wanted = max(
            min(3 * d + 4, budget / _FEWEST_ROUNDS),
            _GROWTH * record.used,
            5,
            self.setting.batch_size,
        )
        count = int(left if left < 1.5 * wanted else wanted)
        spent = progress.asked / budget
        record.closing = spent >= _CLOSING and bool(record.proven.findings)
        share = _AT_CENTRE_CLOSING if record.closing else _AT_CENTRE * (1 + spent)
        share = 1.0 if not d or (count == left and record.used) else share
        pairs = int((1 - share) * count / 2)
        offsets = np.zeros((pairs, frame.dimension))
        if pairs:
            turns = np.linalg.qr(rng.standard_normal((-(-pairs // d), d, d)))[0].reshape(-1, d)
            lengths = np.sqrt(d) * np.where(np.arange(pairs) % 3 == 2, 0.6, 1.0)
            offsets[:, moving] = turns[:pairs] * lengths[:, None] * record.widths[moving]
        probes = record.centre + np.stack([offsets, -offsets], axis=1).reshape(-1, frame.dimension)
        repeats = np.resize(self._sites(record, progress), (count - 2 * pairs, frame.dimension))
        seeds = np.arange(pairs).repeat(2) // (_PAIRS_A_SEED if paired else 1)
        groups = np.append(np.arange(len(repeats)), seeds + (0 if paired else len(repeats)))
        points = frame.snap(np.vstack([repeats, probes]))
        record.used += count
        return Request(points, progress.new_groups(groups.max() + 1)[groups])

    def _fit(self, record: ConstrainedRecord, progress: Progress, evidence: Evidence) -> None:
        frame, moving = self.setting.frame, ~self.setting.frame.categorical
        since, record.read = record.read, evidence.total
        progress.nit += 1
        if not moving.any():
            return Finding.nearest(progress.x, evidence).report(progress)
        part = evidence if moving.all() else Slice.through(evidence, record.centre, moving)
        centre, widths = record.centre[moving], record.widths[moving]
        rows = part.rows(
            max(evidence.total - _MOST_READ // (len(centre) * min(len(centre) + 6, 16)), 0)
        )
        u, table = (part.frame.nearest(rows.points, centre) - centre) / widths, outputs(rows)
        weights = np.exp(-np.maximum(np.mean(u * u, axis=1) - _EDGE, 0) / _FALL)
        near, failed = weights > _FAINTEST, np.isnan(table[:, 0])
        here, kept = part.at(rows, centre) & (rows.serial >= since), near & ~failed
        if kept.sum() < 3 or (here.any() and failed[here].all()):
            record.centre = frame.snap((record.centre + record.before) / 2)
            record.widths = self._limited(record.widths * _NARROW, record.centre)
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
        z = float(-ndtri(_RISK / max(np.count_nonzero(record.multipliers), 1)))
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
        factors[moving] = _factors(surface, step, mean)
        if chooser.wall and chooser.wall.holds((step.x - chooser.centre) / chooser.widths):
            factors = np.minimum(factors, _NARROW)  # its berth is measured in widths
        record.misses = (record.misses + 1) * bool((mean - z * se > _MISSED)[1:].any())
        if record.misses >= _MOST_MISSES and record.proven.findings:
            centre, factors, record.misses = (
                record.proven.findings[0].x,
                np.minimum(factors, _NARROW),
                0,
            )
        record.before, record.centre = record.centre, centre
        record.widths = self._limited(record.widths * factors, centre)
        progress.widths = record.widths * moving

    def _answer(
        self, record: ConstrainedRecord, progress: Progress, chooser: Chooser, x: Floats
    ) -> None:
        frame, units = self.setting.frame, chooser.surface.units

        def at(point: Floats) -> Finding:
            mean, se = chooser.predict(point[~frame.categorical])
            return Finding(point, mean * units, se * units)

        measured = [at(point) for point in np.unique(self._sites(record, progress), axis=0)]
        record.proven.revise([at(each.x) for each in record.proven.findings], measured)
        proposed = at(x)
        progress.settled = proposed.sure
        record.proven.best(proposed).report(progress)

    def _sites(self, record: ConstrainedRecord, progress: Progress) -> Floats:
        """The points that a round repeats."""
        whole = self.setting.frame.domain.integer.any()
        return np.array([progress.x, record.centre] if whole else [record.centre])

    def _limited(self, widths: Floats, x: Floats) -> Floats:
        frame = self.setting.frame
        widest = _WIDEST * np.where(frame.closed, 1.0, np.maximum(2 * np.abs(x - 0.5), 1.0))
        return np.maximum(np.clip(widths, _NARROWEST, widest), _WHOLE_STEP * frame.spacing(x))


def _factors(surface: Surface, step: ConstrainedStep, mean: Floats) -> Floats:
    """On each width: narrow if the polynomial of the Lagrangian fits badly, and otherwise widen."""
    weights = np.append(
        1.0, np.where(mean[1:] > 0, np.maximum(step.multipliers, 1), step.multipliers)
    )
    left = surface.residuals
    matters = weights**2 * left.misfit > _MATTERS * (weights**2 @ left.noise)
    misfit = (left.lacks_fit & matters).any()
    if step.length > _TRAVELLING * _REACH:
        faithful = weights**2 @ left.misfit < _FAITHFUL * weights @ weights
        factor = _LEAP if faithful else _NARROW if misfit else _WIDEN
    else:
        factor = _NARROW if misfit else _WIDEN
    cubes, cube_errors = surface.cubes(weights)
    bends = np.abs(np.diag(surface.curvature(weights)[0]))
    signal = weights @ np.abs(surface.slopes) + bends
    bent = np.abs(cubes) - _SIGNIFICANT * cube_errors > _BENT * signal
    stiffness = np.log(
        np.abs(cubes) + (np.diag(step.curvature) if step.curvature.ndim > 1 else step.curvature)
    )
    shape = np.exp(-_SHAPING * np.clip(stiffness - stiffness.mean(), -2, 2))
    return np.asarray(np.where(bent, min(factor, _NARROW), factor * shape))
