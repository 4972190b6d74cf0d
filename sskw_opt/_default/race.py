"""The search for a better basin, once the first is known far more precisely than the noise.

1. Sample the box afresh, and take the good points that lie furthest from any better one
   (nearest-better clustering; Preuss 2010).
2. Evaluate the line from each to the answer. Where the values rise on the way, the point is in
   another basin (the hill-valley test; Ursem 1999).
3. From each such point, best first, run a short local search, and let its end duel the answer.

On a single basin the test finds no hill, so the phase costs only its first two steps.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.duel import Trial, compare, entries
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.phase import Local, LocalRecord, Suspended
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._statistics.designs import latin_hypercube, place
from sskw_opt._statistics.noise import Noise

_SHARE = 0.6  # of what is left; the rest refines the winner
_SAMPLE_SHARE, _SAMPLE_A_VARIABLE = 0.05, 40  # of what is left; and the most, for a small run
_GOOD, _MOST_LINES = 0.2, 8  # the share of the sample that may be tested, and the most points
_STOPS = np.linspace(0, 0.8, 5)  # along a line; near the answer the values only fall
_REPEATS = 2
_HILL = 3.0  # standard errors; each line makes ten comparisons
_SEARCH_A_VARIABLE, _SEARCH_SHARE = 50, 0.08  # evaluations for one search: the larger of the two
_FIRST_WIDTH = 0.25  # of the distance to the answer, so that the probes stay in the new basin
_DUEL, _BEATEN = 16, 2.0  # evaluations; standard errors


@dataclass
class RaceRecord(Suspended):
    """The answer's own search, which waits, and the rival under way."""

    stage: str
    """"sample", "lines", "search", "duel" or "done"."""
    trial: Trial
    limit: float = np.inf
    """The count of evaluations at which the phase must end."""
    starts: list[Floats] = field(default_factory=list)
    minima: list[Floats] = field(default_factory=list)
    """Where searches have ended."""
    rival: LocalRecord | None = None
    rival_progress: Progress | None = None


@dataclass(frozen=True)
class Race:
    """Look for other basins, and hand the best one's search back to the local phase."""

    setting: Setting
    local: Local

    def begin(self, progress: Progress, evidence: Evidence, previous: LocalRecord) -> RaceRecord:
        trial = Trial.begin(progress, evidence)
        return RaceRecord(previous, "sample", trial, minima=[progress.x.copy()])

    def propose(
        self,
        record: RaceRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        planned = min(left, max(progress.asked * 10, 1000))
        record.limit = min(
            record.limit, progress.asked + _SHARE * left if record.limit == np.inf else np.inf
        )
        room, frame = min(record.limit - progress.asked, left), self.setting.frame
        if record.stage == "search":
            request = self._search(record, progress, evidence, room - _DUEL, planned, rng)
            if request is not None:
                return request
        if record.stage == "sample":
            count = int(
                min(
                    _SAMPLE_SHARE * planned,
                    max(_SAMPLE_A_VARIABLE * frame.dimension, planned / 100),
                )
            )
            points = place(frame, latin_hypercube(max(count, 1), frame.dimension, rng))
            groups = progress.new_groups(1 if self.setting.paired else len(points))
            request = Request(points, np.resize(groups, len(points)))
        elif record.stage == "lines":
            points = np.vstack([self._line(start, progress.x) for start in record.starts])
            request = entries(points, _REPEATS * len(points), progress)
        elif record.stage == "duel":
            request = entries(np.array([progress.x, record.minima[-1]]), _DUEL, progress)
        else:
            return Event.DONE
        return record.trial.ask(request) if len(request.points) <= room else Event.DONE

    def update(self, record: RaceRecord, progress: Progress, evidence: Evidence) -> None:
        if (
            record.rival is not None
            and record.rival_progress is not None
            and record.stage == "search"
        ):
            rival = record.rival_progress
            self.local.update(record.rival, rival, replace(evidence, centre=rival.x))
            progress.nit += 1
        elif record.stage != "done" and record.trial.is_over(evidence):
            rows = record.trial.rows(evidence)
            progress.nit += 1
            if record.stage == "sample":
                record.starts = list(isolated_points(rows, progress.x))
            elif record.stage == "lines":
                record.starts = self._beyond_hills(record, progress.x, evidence, rows)
            else:
                self._judge(record, progress, evidence, rows)
            record.stage = (
                "done" if not record.starts else "lines" if record.stage == "sample" else "search"
            )
            record.rival, record.trial = None, Trial.begin(progress, evidence)

    def _line(self, start: Floats, x: Floats) -> Floats:
        frame = self.setting.frame
        points = start + np.outer(_STOPS, x - frame.nearest(start, x))
        return frame.snap(np.where(frame.categorical, start, points))

    def _beyond_hills(
        self, record: RaceRecord, x: Floats, evidence: Evidence, rows: Rows
    ) -> list[Floats]:
        """The lowest point before the hill, for each line that has one; best first."""
        lines = np.array([self._line(start, x) for start in record.starts])
        labels = np.full(len(rows), -1)
        for label, point in enumerate(np.vstack(list(lines))):
            labels[evidence.at(rows, point)] = label
        values = rows.values
        if self.setting.paired:  # take out what a seed adds to all its points
            seeds = np.unique(rows.groups, return_inverse=True)[1]
            levels = [
                np.nanmedian(np.append(values[seeds == s], 0)) for s in range(seeds.max() + 1)
            ]
            values = values - np.array(levels)[seeds]
        worked = ~np.isnan(values) & (labels >= 0)
        counts = np.bincount(labels[worked], minlength=lines[..., 0].size)
        means = np.bincount(labels[worked], values[worked], len(counts)) / np.maximum(counts, 1)
        told = np.bincount(labels[labels >= 0], minlength=len(counts)) >= _REPEATS
        means = np.where(counts > 0, means, np.where(told, np.inf, np.nan)).reshape(len(lines), -1)
        noise = Noise.of_repeats(values[worked], labels[worked]).predictive_sd
        margin = _HILL * noise * np.sqrt(2 / _REPEATS)
        found = [
            (mean[i], line[i])
            for mean, line in zip(means, lines, strict=True)
            if (i := before_hill(mean, margin)) is not None
        ]
        return [point for _, point in sorted(found, key=lambda each: each[0])]

    def _search(
        self,
        record: RaceRecord,
        progress: Progress,
        evidence: Evidence,
        room: float,
        planned: float,
        rng: np.random.Generator,
    ) -> Request | None:
        """The rival's next round; or None, with the stage moved on."""
        d = len(progress.x)
        allowance = max(_SEARCH_A_VARIABLE * (d + 1), _SEARCH_SHARE * planned)
        while record.rival is not None or (record.starts and room > allowance / 2):
            if record.rival is None or record.rival_progress is None:
                start = record.starts.pop(0)
                widths = np.full(d, _FIRST_WIDTH * _distance(self.setting, start, progress.x))
                record.rival_progress = Progress(start, np.full(d, np.nan), widths=widths)
                record.rival = self.local.begin(record.rival_progress, evidence, record.stage)
                record.rival.raced = True
            rival = record.rival_progress
            reach = np.sqrt(np.mean(np.square(rival.widths if rival.widths is not None else 0)))
            if any(_distance(self.setting, rival.x, known) < reach / 2 for known in record.minima):
                record.rival = None
                continue
            rival.next_group, left = progress.next_group, max(min(allowance - rival.asked, room), 0)
            outcome = self.local.propose(
                record.rival, rival, replace(evidence, centre=rival.x), left, rng
            )
            progress.next_group = rival.next_group
            if isinstance(outcome, Request):
                rival.asked += len(outcome.points)
                return outcome
            record.minima.append(self.setting.frame.snap(rival.x.copy()))
            record.stage, record.trial = "duel", Trial.begin(progress, evidence)
            return None
        record.stage = "done"
        return None

    def _judge(
        self, record: RaceRecord, progress: Progress, evidence: Evidence, rows: Rows
    ) -> None:
        rival, paired = record.rival_progress, self.setting.paired
        if rival is None or record.rival is None:
            return
        if (
            compare(evidence, rows, record.minima[-1], progress.x, paired, progress.noise).z
            > _BEATEN
        ):
            record.search = record.rival
            progress.x, progress.x_se, progress.widths = record.minima[-1], rival.x_se, rival.widths
            progress.fun, progress.fun_se, progress.settled = rival.fun, rival.fun_se, False


def isolated_points(rows: Rows, x: Floats) -> Floats:
    """The good points that lie furthest from any better one, x being better than all."""
    order = np.argsort(rows.values, kind="stable")[: int(_GOOD * len(rows)) + 1]
    points = rows.points[order[~np.isnan(rows.values[order])]]
    distances = cdist(points, np.vstack([x, points]))
    distances[np.triu(np.ones(distances.shape, bool), 1)] = np.inf
    return points[np.argsort(-distances.min(1), kind="stable")[:_MOST_LINES]]


def before_hill(values: Floats, margin: float) -> int | None:
    """The lowest stop that a later one exceeds by the margin; None if the line has no hill."""
    later = np.append(np.fmax.accumulate(values[:0:-1])[::-1], -np.inf)
    with np.errstate(invalid="ignore"):
        stops = np.flatnonzero(later - values > margin)
    return int(stops[values[stops].argmin()]) if len(stops) else None


def _distance(setting: Setting, a: Floats, b: Floats) -> float:
    return float(np.sqrt(np.mean((setting.frame.nearest(a, b) - b) ** 2)))
