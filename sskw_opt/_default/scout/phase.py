"""The scout: a search of the whole box on a Gaussian process."""

from dataclasses import dataclass, replace

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.scout.answer import best_site, error_of_answer, locate, value_at
from sskw_opt._default.scout.batch import next_sites
from sskw_opt._default.scout.kernel import Hyper, prior
from sskw_opt._default.scout.process import Data, fit
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.response import Response
from sskw_opt._default.scout.sites import Sites, canonical, matches
from sskw_opt._statistics.noise import Noise, label_repeats

_MOST_VARIABLES = 100
_MOST_ASKED = 1000
_MOST_SITES = 300
_GROWTH = 0.15  # a batch adds this share to the sites
_FIRST_STEPS, _STEPS = 8, 3
_RESTART_FROM, _RESTART_STEPS = 35, 5
_LINEAR_REACH = 3.0  # values within this many noise deviations of the best are not compressed
_GROUP = 3  # sites a seed, when the budget is ample
_QUIET = 7e-4  # noise below this share of the values' range leaves the rest to local fits
_MATURE = 8  # sites a variable before the phase may end early
_SCARCE, _AMPLE = 12, 32  # evaluations a variable, between which greed gives way to thoroughness


@dataclass(frozen=True)
class Scout:
    """Fit a Gaussian process to all values, and evaluate where that best settles the answer."""

    setting: Setting
    share: float

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> ScoutRecord:
        x, rows = progress.x.copy(), self._rows(evidence)
        best = rows.points[np.argsort(rows.values, kind="stable")[: min(2 + len(rows) // 4, 32)]]
        logs = prior(len(x), self._thrift)[0]
        return ScoutRecord(logs, x, x, np.vstack([x, best]), self._thrift)

    def propose(
        self,
        record: ScoutRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        rows = self._rows(evidence)
        if not self._applies(progress, rows):
            return Event.DONE
        if not record.seen or (left < 1 and (record.seen < evidence.total or not record.closing)):
            record.closing = left < 1
            self._learn(record, progress, evidence)
        if left < 1:
            return Status.MAXFEV
        room = left if self._is_whole else min(left, self.share - record.asked)
        if room < 1 or self._is_finished(record, progress, rows, left):
            return Event.DONE
        fewest = self.setting.batch_size
        record.closing = self._is_whole and room <= fewest
        wanted = max(round(_GROWTH * min(len(rows), progress.asked + 20)), fewest)
        count = int(room if room <= fewest else min(wanted, max(room - fewest, fewest)))
        groups = self._seed_groups(record, progress, count)
        process = fit(self._data(record, rows), record.logs, 0)
        pending = self._window(evidence).open_points
        points = next_sites(record, process, rows, pending, count, rng)
        record.group, record.asked = int(groups[-1]), record.asked + count
        return Request(points, groups)

    def update(self, record: ScoutRecord, progress: Progress, evidence: Evidence) -> None:
        new = evidence.total - record.seen
        due = new >= _GROWTH / 2 * progress.asked or not len(evidence.open_points)
        if new and due and self._applies(progress, self._rows(evidence)):
            progress.nit += 1
            self._learn(record, progress, evidence)

    @property
    def _is_whole(self) -> bool:
        return self.share >= self.setting.budget

    @property
    def _thrift(self) -> float:
        """How greedy to be. Without shared seeds, greed chases noise and pays less."""
        each = self.setting.budget / (self.setting.frame.dimension + 1)
        return float(np.interp(each, (_SCARCE, _AMPLE), (1 if self.setting.paired else 0.4, 0)))

    def _window(self, evidence: Evidence) -> Evidence:
        return replace(evidence, centre=np.full(self.setting.frame.dimension, 0.5))

    def _rows(self, evidence: Evidence) -> Rows:
        rows = self._window(evidence).rows()
        return rows.select((np.abs(rows.points - 0.5) <= 1).all(1))

    def _applies(self, progress: Progress, rows: Rows) -> bool:
        inside = (np.abs(progress.x - 0.5) <= 0.5) | self.setting.frame.closed
        small = len(inside) <= _MOST_VARIABLES
        return bool(self.share > 0 and small and inside.all() and not np.isnan(rows.values).all())

    def _is_finished(
        self, record: ScoutRecord, progress: Progress, rows: Rows, left: float
    ) -> bool:
        """Whether local fits would now do better."""
        frame, x = self.setting.frame, progress.x
        if len(rows) < _MATURE * (frame.dimension + 1) or frame.categorical.all():
            return False
        leaving = ((x <= 0) & (frame.lower < 0)) | ((x >= 1) & (frame.upper > 1))
        polishable = left >= 2 * _MATURE * frame.dimension and self._is_quiet(rows)
        return bool(leaving.any() or record.asked > _MOST_ASKED or polishable)

    def _is_quiet(self, rows: Rows) -> bool:
        """Whether repeats of a continuous function agree, so that it can be polished far."""
        if self.setting.paired or self.setting.frame.domain.integer.any():
            return False
        rows = rows.select(~np.isnan(rows.values))
        labels = label_repeats(rows.points)
        noise, values = Noise.of_repeats(rows.values, labels), np.unique(rows.values)
        if not noise.freedom or len(values) < 0.8 * (labels.max() + 1):
            return False
        return bool(noise.sd <= _QUIET * (np.quantile(values, 0.75) - values[0]))

    def _seed_groups(self, record: ScoutRecord, progress: Progress, count: int) -> Ints:
        """A seed serves a few sites running, across batches.

        Sharing cancels noise in comparisons, but only many seeds reveal the mean.
        """
        size = round(_GROUP + record.thrift * self.setting.frame.dimension)
        if record.group < 0 or record.served >= size:
            record.group, record.served = int(progress.new_groups(1)[0]), 0
        turns = (record.served + np.arange(count)) // size
        record.served += count - size * int(turns[-1])
        return np.append(record.group, progress.new_groups(int(turns[-1])))[turns]

    def _data(self, record: ScoutRecord, rows: Rows) -> Data:
        frame, scale = self.setting.frame, np.exp(record.logs[len(Hyper) :] / 2)
        sites = Sites.of(rows, frame, self.setting.paired, _MOST_SITES, scale)
        response, n = Response.of(sites.values, record.knee), len(sites.values)
        points, excess = canonical(frame, sites.points), np.maximum(response.damp(1.0).scores, 0)
        return Data(frame, points, response, sites, excess, np.ones(n), record.centre, self._thrift)

    def _learn(self, record: ScoutRecord, progress: Progress, evidence: Evidence) -> None:
        """Refit. Once a paired run's budget is spent, the answer is an evaluated point."""
        data = self._data(record, self._rows(evidence))
        process = fit(data, record.logs, _STEPS if record.seen else _FIRST_STEPS)
        if len(data.points) >= max(2 * record.restarted, _RESTART_FROM):
            record.restarted = len(data.points)
            other = fit(process.data, _as_ripples(process.logs), _RESTART_STEPS)
            process = max(process, other, key=lambda candidate: candidate.evidence)
        record.logs, record.seen, record.thrift = process.logs, evidence.total, self._thrift
        noise = np.sqrt(process.noise_at(np.array(process.least)))
        record.knee = process.damped.value(process.least + _LINEAR_REACH * noise)
        tried, from_bowl = record.answer, record.trusted
        locate(record, process)
        x = record.answer
        if record.closing and self.setting.paired:
            x = best_site(record, process)
            evaluated = matches(data.frame, tried[None], data.points)[0]
            if from_bowl and record.trusted and (evaluated & ~data.response.lost).any():
                x = tried
        progress.x, progress.x_se = x.copy(), error_of_answer(record, process)
        progress.fun, progress.fun_se = value_at(process, x)
        mature = data.sites.counts.sum() >= _MATURE * (len(x) + 1)
        progress.settled = bool(mature and not data.frame.categorical.all())


def _as_ripples(logs: Floats) -> Floats:
    """Hyperparameters that take most of the noise for fine structure."""
    logs = logs.copy()
    logs[[Hyper.CURVES, Hyper.ROUGH]] = logs[Hyper.NOISE] - 0.7
    logs[[Hyper.CURVES_RATE, Hyper.ROUGH_RATE]] = 7.0
    logs[Hyper.NOISE] -= 2
    return logs
