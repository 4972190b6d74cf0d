"""The scout: a search of the whole box on a Gaussian process.

Each round averages the log into sites (`sites`), refits the process (`process`) and a parametric
bowl (`bowl`), moves the answer (`answer`), and asks for a batch (`schedule`, `batch`).

Terms used throughout the folder:

- score: a value after the warp of `response`, standardised. The process is fitted to scores.
- centre: the minimiser of the posterior mean. The answer is that, or the centre of the bowl.
- rivals: the minimisers of functions drawn from the posterior.
- scarcity: from 0 for an ample budget up to 1 for a dozen evaluations a variable. It moves the
  priors from smooth to rough functions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.objectives import readings_near
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.scale import LEAST_BUDGET
from sskw_opt._default.scout import schedule
from sskw_opt._default.scout.answer import report
from sskw_opt._default.scout.batch import next_sites
from sskw_opt._default.scout.feasibility import modelled, readings_of
from sskw_opt._default.scout.kernel import MARGIN, Basis
from sskw_opt._default.scout.prior import Hyper, prior
from sskw_opt._default.scout.process import CLOSE, Data, Feasibility, Process, fit
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.sites import Sites
from sskw_opt._statistics.noise import Noise, Repeats, label_repeats

_MOST_VARIABLES = 100  # a few hundred sites say little about more
_MOST_SITES = 300  # a round then takes about a tenth of a second

_FIRST_STEPS = 8  # on the hyperparameters, from the prior
_STEPS = 2  # from the last round's

_LINEAR_REACH = 3.0  # noise deviations above the minimum; warping those would bias the mean
_QUIET = 2e-3  # noise below this share of the better values' spread is left to local fits
_DISTINCT = 0.8  # share of points with a value of their own, below which f is a step function
_MATURE = 8  # evaluations a variable from which the fit may end the phase or the run

# evaluations a variable, between which the scarcity falls to zero
_SCARCE = 12
_AMPLE = 32

# `Plan.ei_share` and `Plan.temper`, at so many evaluations a variable. A process that is fitted to
# few values is too sure of itself.
_EXPLORING = 10, 20
_EXPLORATION = (1.0, 0.3), (1.5, 1.0)

# of the budget, before a binding constraint goes to local fits; without and with categories
_UNDER_CONSTRAINTS = 0.1, 0.4
_IF_OPEN = 1.0, 2.5  # added to two logarithms of the prior
_SLIDING = 6  # evaluations a variable that those need
_UNPAIRED = 0.4  # the most scarcity without shared seeds, where a rough prior fits noise


@dataclass(frozen=True)
class Scout:
    """Fit a Gaussian process to all values, and evaluate where that best settles the answer."""

    setting: Setting
    share: float
    """The evaluations to ask for. If that is the whole budget, the phase ends the search."""

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> ScoutRecord:
        x = progress.x.copy()
        return ScoutRecord(self._prior[0], x, x, x[None], max(evidence.total, 1))

    def propose(
        self,
        record: ScoutRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        setting = self.setting
        alone = self.share >= self.setting.budget
        room = left if alone else min(left, self.share - record.asked)
        if not record.seen or room < 1:
            self._learn(record, progress, evidence)
        if (rows := self._rows(record, evidence)) is None:
            return Event.DONE
        if left < 1:
            return Status.MAXFEV
        if progress.binding and self._hands_over(record, left):
            return Event.DONE
        if room < 1 or self._is_finished(record, rows, left):
            return Event.DONE
        count, picks = schedule.batch_size(setting, record, len(rows), room, alone)
        groups = schedule.seed_groups(record, progress, count, picks, self._scarcity)
        repeat = not (setting.paired or _shows_noise(rows))
        plan = schedule.Plan(groups, picks, repeat, *self._exploration)
        barred = pending = replace(evidence, centre=record.centre).open_points
        if setting.paired:
            barred = np.vstack([pending, schedule.spent_points(setting.frame, rows, groups)])
        process = fit(self._data(record, rows), record.logs, steps=0)
        process.limits = self._limits(record, rows, steps=0)
        points = next_sites(record, process, plan, pending, barred, rng)
        record.asked += count
        return Request(np.resize(points, (count, points.shape[1])), groups)

    def update(self, record: ScoutRecord, progress: Progress, evidence: Evidence) -> None:
        """Refit once no point is out, or half a batch's worth of values has come."""
        due = evidence.total - record.seen >= schedule.LEAST_GROWTH / 2 * progress.asked
        if due or not len(evidence.open_groups):
            self._learn(record, progress, evidence)

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.setting.frame)

    @property
    def _prior(self) -> tuple[Floats, Floats]:
        """Rougher for a small budget on a guessed box, which may be several times too wide."""
        centre, scale = prior(self.setting.frame.dimension, self._scarcity)
        if self.share >= self.setting.budget and not self.setting.frame.closed.all():
            centre[[Hyper.ROUGH, Hyper.ROUGH_RATE]] += _IF_OPEN
        return centre, scale

    @cached_property
    def _scarcity(self) -> float:
        """Up to 1 for a budget so small that the prior is rough."""
        most = 1.0 if self.setting.paired else _UNPAIRED
        return float(np.interp(self._per_variable, (_SCARCE, _AMPLE), (most, 0)))

    @cached_property
    def _exploration(self) -> list[float]:
        return [float(np.interp(self._per_variable, _EXPLORING, ends)) for ends in _EXPLORATION]

    @property
    def _per_variable(self) -> float:
        return self.setting.budget / (self.setting.frame.dimension + 1)

    def _rows(self, record: ScoutRecord, evidence: Evidence) -> Rows | None:
        """The rows in and near the unit box; None if the phase has nothing to work with."""
        frame = self.setting.frame
        reach = np.where(self.setting.frame.closed, np.inf, 0.5 + MARGIN)
        outside = (np.abs(record.centre - 0.5) > reach).any()
        if self.share <= 0 or frame.dimension > _MOST_VARIABLES or outside:
            return None
        rows = replace(evidence, centre=record.centre).rows()
        rows = rows.select(np.asarray((np.abs(rows.points - 0.5) <= reach).all(1)))
        return None if np.isnan(rows.values).all() else rows

    def _data(self, record: ScoutRecord, rows: Rows) -> Data:
        sites = self._sites(rows, record.logs)
        data = Data.of(self._basis, sites, record.knee, record.centre, self._scarcity)
        return replace(data, prior=self._prior)

    def _sites(self, rows: Rows, logs: Floats) -> Sites:
        scale = np.exp(logs[len(Hyper) :] / 2)
        return Sites.of(rows, self.setting.frame, self.setting.paired, _MOST_SITES, scale)

    def _limits(self, record: ScoutRecord, rows: Rows, steps: int) -> Feasibility | None:
        processes = {}
        for j in modelled(rows):
            logs = record.limits.get(str(j))
            sites = self._sites(readings_of(rows, j), record.logs if logs is None else logs)
            # The warp begins above the limit, so that the mean is not bent where it matters.
            knee = max(0.0, -float(np.min(sites.values)))
            data = Data.of(self._basis, sites, knee, record.centre, self._scarcity)
            first = self._prior[0]
            processes[j] = (
                fit(data, first, _FIRST_STEPS) if logs is None else fit(data, logs, steps)
            )
            record.limits[str(j)] = processes[j].logs
        return Feasibility(processes) if processes else None

    def _hands_over(self, record: ScoutRecord, left: float) -> bool:
        """Whether to leave a constraint that binds to local fits, which can slide along it."""
        frame = self.setting.frame
        share = _UNDER_CONSTRAINTS[bool(frame.categorical.any())]
        has_looked = record.asked >= min(share * self.setting.budget, schedule.MOST_ASKED * share)
        return (
            has_looked and left >= _SLIDING * (frame.dimension + 1) and not frame.categorical.all()
        )

    def _learn(self, record: ScoutRecord, progress: Progress, evidence: Evidence) -> None:
        """If any row is new, refit and report the answer."""
        if record.seen == evidence.total or (rows := self._rows(record, evidence)) is None:
            return
        steps = _STEPS if record.seen else _FIRST_STEPS
        process = fit(self._data(record, rows), record.logs, steps)
        record.logs = process.logs
        record.seen = evidence.total
        reach = _LINEAR_REACH * float(np.sqrt(process.noise_at(process.least)))
        record.knee = process.warp.value(process.least + reach)
        process.limits = self._limits(record, rows, _STEPS)
        report(record, process, self.setting, progress)
        if rows.constraints.shape[1]:
            _report_constraints(process, rows, progress)
        if not self.setting.paired and self._noise_share(rows) == 0:
            progress.noise = replace(progress.noise, sd=0.0)  # what the fit took for it is misfit
            if process.data.response.lost.any() and process.limits is None:
                best = rows.points[np.nanargmin(rows.values)]  # and failures blur its ranking
                progress.x = self.setting.frame.snap(best.copy())
        progress.settled = self._is_mature(rows)
        progress.nit += int(record.asked > 0)

    def _is_mature(self, rows: Rows) -> bool:
        """Whether there are rows enough for the fit to end the phase, or `tol` the run."""
        frame = self.setting.frame
        return len(rows) >= _MATURE * (frame.dimension + 1) and not frame.categorical.all()

    def _is_finished(self, record: ScoutRecord, rows: Rows, left: float) -> bool:
        """Whether local fits would do better: in a wrongly guessed box, or with faint noise."""
        frame = self.setting.frame
        x = record.answer
        if not self._is_mature(rows):
            return False
        leaving = (x <= CLOSE) & (frame.lower < 0) | (x >= 1 - CLOSE) & (frame.upper > 1)
        leaving &= ~frame.closed
        # On a plateau the answer touches an open end by chance, so a mere opening is played out.
        opening = self.share < self.setting.budget and not frame.categorical.any()
        if (leaving.any() and not opening) or record.asked > schedule.MOST_ASKED:
            return True
        if not frame.closed.all() and left >= LEAST_BUDGET and self._overlooks_start(rows):
            return True
        smooth = not (self.setting.paired or frame.domain.integer.any())
        return smooth and left >= 2 * _MATURE * len(x) and self._noise_share(rows) <= _QUIET

    def _overlooks_start(self, rows: Rows) -> bool:
        """Whether a guessed box is far too wide: nothing away from the start is nearly as good."""
        x0 = self.setting.x0
        rows = rows.select(~np.isnan(rows.values))
        if x0 is None or (near := np.abs(rows.points - x0).max(1) < CLOSE / 4).all():
            return False
        noise = Noise.of_repeats(rows.values, label_repeats(rows.points)).predictive_sd
        return bool(rows.values[~near].min() - rows.values[near].min(initial=np.inf) > 3 * noise)

    @staticmethod
    def _noise_share(rows: Rows) -> float:
        """The pure error over the spread of the best quarter; infinite if repeats cannot tell."""
        rows = rows.select(~np.isnan(rows.values))
        labels = label_repeats(rows.points)
        noise = Noise.of_repeats(rows.values, labels)
        values = np.unique(rows.values)
        if not _shows_noise(rows) or len(values) < max(_DISTINCT * (labels.max() + 1), 4):
            return np.inf
        return noise.sd / (float(values[len(values) // 4]) - float(values[0]))


def _shows_noise(rows: Rows) -> bool:
    """Whether repeats tell if there is any. It may vanish at one point, such as zero stock."""
    repeats = Repeats.of(rows.values, label_repeats(rows.points))
    return bool(repeats.sds.any() or np.count_nonzero(repeats.freedom) > 1)


def _report_constraints(process: Process, rows: Rows, progress: Progress) -> None:
    """Their levels at the answer, and whether they keep it from a better point."""
    levels = readings_near(rows, progress.x)
    errors = np.full_like(levels, np.nan)
    progress.binding = False
    if process.limits is not None:
        for j, each in process.limits.processes.items():
            there = each.predict(progress.x[None])
            levels[j] = each.warp.value(there.mean[0])
            errors[j] = each.warp.value(there.mean[0] + np.sqrt(there.variance[0])) - levels[j]
        sites = process.data.sites.points
        better = sites[process.fitted < process.mean(progress.x[None])[0]]
        progress.binding = bool((process.limits.risk(np.vstack([progress.x, better])) > 0.5).any())
    progress.constraints = levels
    progress.constraints_se = errors
