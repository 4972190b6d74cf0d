"""The scout: a search of the whole box on a Gaussian process.

Each round averages the log into sites (`sites`), refits the process (`process`) and a parametric
bowl (`bowl`), moves the answer (`answer`), and asks for a batch (`batch`). Batches grow with the
log and large ones repeat their points, so the rounds are few and the matrices small.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.scout.answer import lead_over, locate, ranked_sites, value_at
from sskw_opt._default.scout.batch import next_sites
from sskw_opt._default.scout.kernel import MARGIN, Basis
from sskw_opt._default.scout.prior import Hyper, prior
from sskw_opt._default.scout.process import Data, Process, fit
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.sites import Sites, canonical
from sskw_opt._statistics.noise import Noise, label_repeats

_MOST_VARIABLES = 100
_MOST_ASKED = 1000
_MOST_SITES = 300
_ROUNDS, _OPENING_ROUNDS = 16, 7
_FEW = 6
_LEAST_GROWTH = 0.12
_LARGEST_SHARE = 0.3
_USUAL_SITES = 160
_PICKS = 12
_FIRST_STEPS, _STEPS = 8, 2
_RESTART_FROM, _RESTART_STEPS = 35, 5
_LINEAR_REACH = 3.0  # values within this many noise deviations of the best are not compressed
_GROUP = 3  # sites a seed, when the budget is ample
_QUIET = 2e-3  # noise below this share of the values' range leaves the rest to local fits
_MATURE = 8  # evaluations a variable before the phase may end early
_SCARCE, _AMPLE = 12, 32  # evaluations a variable, between which greed gives way to thoroughness


@dataclass(frozen=True)
class Scout:
    """Fit a Gaussian process to all values, and evaluate where that best settles the answer."""

    setting: Setting
    share: float
    """The evaluations to ask for. If that is the whole budget, the phase ends the search."""

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> ScoutRecord:
        x = progress.x.copy()
        return ScoutRecord(prior(len(x), self._scarcity)[0], x, x, x[None], max(evidence.total, 1))

    def propose(
        self,
        record: ScoutRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        if (rows := self._rows(record, evidence)) is None:
            return Event.DONE
        room = left if self._is_alone else min(left, self.share - record.asked)
        if not record.seen or (room < 1 and record.seen < evidence.total):
            self._learn(record, progress, rows, evidence.total)
        if left < 1:
            return Status.MAXFEV
        if room < 1 or self._is_finished(record, progress, rows, left):
            return Event.DONE
        count, picks = self._batch_size(record, len(rows), room)
        groups = self._seed_groups(record, progress, count)
        pending = replace(evidence, centre=record.centre).open_points
        rows = self._rows(record, evidence) or rows
        process, known = fit(self._data(record, rows), record.logs, 0), self._known(rows, groups)
        last = self.setting.tuning and count == room
        points = next_sites(record, process, known, pending, picks, count / picks, last, rng)
        record.asked += count
        return Request(np.resize(points, (count, points.shape[1])), groups)

    def update(self, record: ScoutRecord, progress: Progress, evidence: Evidence) -> None:
        new = evidence.total - record.seen
        due = new >= _LEAST_GROWTH / 2 * progress.asked or not len(evidence.open_groups)
        if new and due and (rows := self._rows(record, evidence)) is not None:
            progress.nit += int(record.asked > 0)
            self._learn(record, progress, rows, evidence.total)

    @property
    def _is_alone(self) -> bool:
        return self.share >= self.setting.budget

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.setting.frame)

    @cached_property
    def _scarcity(self) -> float:
        """How greedy to be. Without shared seeds, greed chases noise and pays less."""
        each = self.setting.budget / (self.setting.frame.dimension + 1)
        return float(np.interp(each, (_SCARCE, _AMPLE), (1 if self.setting.paired else 0.4, 0)))

    def _rows(self, record: ScoutRecord, evidence: Evidence) -> Rows | None:
        """The rows in and near the unit box; None if the phase has nothing to work with."""
        frame = self.setting.frame
        inside = (np.abs(record.centre - 0.5) <= 0.5 + MARGIN) | frame.closed
        if self.share <= 0 or frame.dimension > _MOST_VARIABLES or not inside.all():
            return None
        rows = replace(evidence, centre=record.centre).rows()
        rows = rows.select(((np.abs(rows.points - 0.5) <= 0.5 + MARGIN) | frame.closed).all(1))
        return None if np.isnan(rows.values).all() else rows

    def _is_finished(
        self, record: ScoutRecord, progress: Progress, rows: Rows, left: float
    ) -> bool:
        """Whether local fits would now do better."""
        frame, x = self.setting.frame, progress.x
        if len(rows) < _MATURE * (frame.dimension + 1) or frame.categorical.all():
            return False
        leaving = ((x <= 0) & (frame.lower < 0) | (x >= 1) & (frame.upper > 1)) & ~frame.closed
        polishable = left >= 2 * _MATURE * frame.dimension and self._is_quiet(rows)
        return not self.setting.tuning and bool(
            leaving.any() or record.asked > _MOST_ASKED or polishable
        )

    def _is_quiet(self, rows: Rows) -> bool:
        """Whether repeats of a continuous function agree, so that it can be polished far."""
        if self.setting.paired or self.setting.frame.domain.integer.any():
            return False
        rows = rows.select(~np.isnan(rows.values))
        labels = label_repeats(rows.points)
        noise, values = Noise.of_repeats(rows.values, labels), np.unique(rows.values)
        if not noise.freedom or len(values) < 0.8 * (labels.max() + 1):
            return False
        return bool(noise.sd <= _QUIET * (values[len(values) // 4] - values[0]))

    def _batch_size(self, record: ScoutRecord, rows: int, room: float) -> tuple[int, int]:
        """The evaluations in the next batch, and the different points among them."""
        fewest, d = self.setting.batch_size, self.setting.frame.dimension
        planned = min(self.share, _MOST_ASKED)
        rounds = (_ROUNDS if self._is_alone else _OPENING_ROUNDS) * min(1, _FEW / d) ** 0.5
        growth = max((1 + planned / record.surveyed) ** (1 / rounds) - 1, _LEAST_GROWTH)
        wanted = max(round(min(growth * rows, planned * _LARGEST_SHARE)), fewest)
        if self.setting.tuning:  # keep the last batch for the answer, which must be evaluated
            count = int(room if room <= fewest else min(wanted, max(room - fewest, fewest)))
            return count, count
        count = int(room if room < 1.5 * wanted else wanted)
        return count, min(count, max(round(count * _USUAL_SITES / planned), _PICKS, fewest))

    def _seed_groups(self, record: ScoutRecord, progress: Progress, count: int) -> Ints:
        """A seed serves a few points running, across batches.

        Sharing cancels noise in comparisons, but only many seeds reveal the mean.
        """
        size = round(_GROUP + self._scarcity * self.setting.frame.dimension)
        if record.group < 0 or record.served >= size:
            record.group, record.served = int(progress.new_groups(1)[0]), 0
        turns = (record.served + np.arange(count)) // size
        groups = np.append(record.group, progress.new_groups(int(turns[-1])))[turns]
        record.group, record.served = int(groups[-1]), record.served + count - size * int(turns[-1])
        return groups

    def _known(self, rows: Rows, groups: Ints) -> Floats:
        """The points that are not worth evaluating again, which are some only in a paired run.

        The seed may change nothing, and a point close by tells as much if it does. Where all
        variables are whole there may be none, so other seeds are tried while they give other values.
        """
        frame = self.setting.frame
        if self.setting.paired and frame.domain.integer.all():
            noise = Noise.of_repeats(rows.values, label_repeats(canonical(frame, rows.points)))
            if noise.sd or not noise.freedom:
                return rows.points[np.isin(rows.groups, groups)]
        return rows.points if self.setting.paired else rows.points[:0]

    def _data(self, record: ScoutRecord, rows: Rows) -> Data:
        frame, scale = self.setting.frame, np.exp(record.logs[len(Hyper) :] / 2)
        sites = Sites.of(rows, frame, self.setting.paired, _MOST_SITES, scale)
        return Data.of(self._basis, sites, record.knee, record.centre, self._scarcity)

    def _learn(self, record: ScoutRecord, progress: Progress, rows: Rows, total: int) -> None:
        """Refit, and report the answer."""
        process = fit(
            self._data(record, rows), record.logs, _STEPS if record.seen else _FIRST_STEPS
        )
        if len(process.fitted) >= max(2 * record.restarted, _RESTART_FROM):
            record.restarted = len(process.fitted)
            other = fit(process.data, _as_ripples(process.logs), _RESTART_STEPS)
            process = max(process, other, key=lambda candidate: candidate.evidence)
        record.logs, record.seen = process.logs, total
        sd = float(np.sqrt(process.noise_at(process.least)))
        record.knee = process.warp.value(process.least + _LINEAR_REACH * sd)
        frame, x0 = self.setting.frame, self.setting.x0
        error = locate(record, process, np.full(frame.dimension, 0.5) if x0 is None else x0)
        x = ranked_sites(process)[0] if self.setting.tuning else record.answer
        progress.x, progress.x_se = (
            x.copy(),
            np.hypot(error, frame.nearest(x, record.answer) - record.answer),
        )
        progress.fun, progress.fun_se = value_at(process, x)
        progress.lead = np.nan if x0 is None else lead_over(record, process, x, x0)
        progress.noise = self._noise(process, rows, sd)
        progress.settled = len(rows) >= _MATURE * (len(x) + 1) and not frame.categorical.all()

    def _noise(self, process: Process, rows: Rows, sd: float) -> Noise:
        """Of one value near the minimum. Repeats that agree exactly overrule the fit."""
        repeats = Noise.of_repeats(rows.values, label_repeats(rows.points))
        if repeats.freedom and not repeats.sd and len(np.unique(rows.values)) > len(rows) / 2:
            return repeats
        offset = process.kernel.hyper[Hyper.OFFSET] if self.setting.paired else 0.0
        return Noise(float(process.warp.unit * np.sqrt(sd**2 + offset)), min(len(rows) / 8, 10))


def _as_ripples(logs: Floats) -> Floats:
    """Hyperparameters that take most of the noise for fine structure."""
    logs = logs.copy()
    logs[[Hyper.CURVES, Hyper.ROUGH]] = logs[Hyper.NOISE] - 0.7
    logs[[Hyper.CURVES_RATE, Hyper.ROUGH_RATE]] = 7.0
    logs[Hyper.NOISE] -= 2
    return logs
