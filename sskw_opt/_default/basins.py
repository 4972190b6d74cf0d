"""The search for a better basin, once the first is known far more precisely than the noise.

1. Sample the box afresh, and take the good points that lie furthest from any better one
   (nearest-better clustering; Preuss 2010).
2. Evaluate the line from each to the answer. Where the values rise on the way, the point is in
   another basin (the hill-valley test; Ursem 1999).
3. From each such point, best first, run a short local search, and let its end duel the answer.
4. If that found another minimum, repeat without the test, which misses low hills.

On a single basin the test finds no hill, so the phase costs only its first two steps.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.objectives import violated
from sskw_opt._default.duel import Trial, entries, lead
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.phase import Local, LocalRecord, Suspended
from sskw_opt._default.phase import HORIZON, Event, Progress, Setting
from sskw_opt._statistics.designs import latin_hypercube, place
from sskw_opt._statistics.noise import Noise, label_repeats

_SHARE = 0.6  # of what is left; the rest refines the winner
_SAMPLE_SHARE = 0.05  # of what is left, up to the larger of the next two
_SAMPLE_A_VARIABLE = 40
_LEAST_SAMPLE_SHARE = 0.01

_GOOD = 0.2  # the share of the sample that may be tested
_MOST_LINES = 8  # points that are tested

_STOPS = np.linspace(0, 0.8, 5)  # along a line; near the answer the values only fall
_REPEATS = 2
_HILL = 3.0  # standard errors; each line makes ten comparisons

# evaluations for one search: the larger of the two
_SEARCH_A_VARIABLE = 50
_SEARCH_SHARE = 0.08

_NEAR = 0.2  # of a start's distance to the answer: its first width, and where it counts as back
_MOST_RETURNS = 2  # searches that lead back show a bent valley, whose hills mean nothing
_DECIDED = 2.0  # noise deviations from the answer's value at which a search at rest can end

_DUEL = 16  # evaluations that compare two basins' answers
_BEATEN = 2.0  # standard errors


class Stage(Enum):
    """Steps 1 and 2 above, the two halves of step 3, and the end."""

    SAMPLE = auto()
    LINES = auto()
    SEARCH = auto()
    DUEL = auto()
    DONE = auto()


@dataclass
class Rival:
    """A local search from another start."""

    search: LocalRecord
    progress: Progress
    near: float
    """The distance from a known minimum at which it is given up."""
    has_settled: bool = False


@dataclass
class BasinsRecord(Suspended):
    """The answer's own search, which waits, and the stage that has been reached."""

    stage: Stage
    trial: Trial
    minima: list[Floats]
    """Where searches have ended, the first one's first."""
    planned: float = 0.0
    limit: float = 0.0
    """The evaluations that were left, and the count at which the phase must end."""
    starts: list[Floats] = field(default_factory=list)
    untested: list[Floats] = field(default_factory=list)
    """The points of the first sample, to be tried if there prove to be other basins."""
    rival: Rival | None = None
    returns: int = 0
    has_basins: bool = False
    """Whether a search has come to rest at another minimum."""


@dataclass(frozen=True)
class OtherBasins:
    """Look for other basins, and hand the best one's search back to the local phase."""

    setting: Setting
    local: Local

    def begin(self, progress: Progress, evidence: Evidence, previous: LocalRecord) -> BasinsRecord:
        return BasinsRecord(
            previous, Stage.SAMPLE, Trial.begin(progress, evidence), [progress.x.copy()]
        )

    def propose(
        self,
        record: BasinsRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        if not record.limit:
            record.planned = left if left < np.inf else HORIZON * progress.asked
            if self.setting.least_squares and not progress.noise.sd:  # it converges in a few rounds
                record.planned = min(left, HORIZON * progress.asked)
            record.limit = progress.asked + _SHARE * record.planned
        room = min(record.limit - progress.asked, left)
        while record.stage is Stage.SEARCH:
            if (request := self._search(record, progress, evidence, room - _DUEL, rng)) is not None:
                return request
        if record.stage is Stage.SAMPLE:
            request = self._sample(record, progress, rng)
        elif record.stage is Stage.LINES:
            points = self._lines(record.starts, progress.x)
            request = entries(
                points, (_REPEATS if progress.noise.sd else 1) * len(points), progress
            )
        elif record.stage is Stage.DUEL:
            request = entries(np.array([progress.x, record.minima[-1]]), _DUEL, progress)
        else:
            return Event.DONE
        return record.trial.ask(request) if len(request.points) <= room else Event.DONE

    def update(self, record: BasinsRecord, progress: Progress, evidence: Evidence) -> None:
        if record.stage is Stage.SEARCH and record.rival is not None:
            self._follow(record.rival, progress, evidence)
        elif record.stage not in (Stage.SEARCH, Stage.DONE) and record.trial.is_over(evidence):
            record.stage = self._learn(record, progress, evidence)
            record.rival = None
            record.trial = Trial.begin(progress, evidence)
            progress.nit += 1

    def _follow(self, rival: Rival, progress: Progress, evidence: Evidence) -> None:
        before = rival.progress.nit
        self.local.update(rival.search, rival.progress, replace(evidence, centre=rival.progress.x))
        progress.nit += rival.progress.nit - before
        rival.has_settled |= rival.progress.settled

    def _learn(self, record: BasinsRecord, progress: Progress, evidence: Evidence) -> Stage:
        """Read the batch of a stage that has one, and name the next stage."""
        rows = record.trial.rows(evidence)
        if record.stage is Stage.SAMPLE:
            allowed = rows.select(~violated(rows))
            record.starts = list(isolated_points(allowed, np.array(record.minima)))
            return Stage.LINES if record.starts and not record.has_basins else Stage.SEARCH
        if record.stage is Stage.LINES:
            record.untested = record.starts
            record.starts = self._beyond_hills(record.starts, progress.x, evidence, rows)
        elif record.rival is not None:
            self._judge(record, record.rival, progress, evidence, rows)
        return Stage.SEARCH

    def _sample(
        self, record: BasinsRecord, progress: Progress, rng: np.random.Generator
    ) -> Request:
        frame = self.setting.frame
        most = max(_SAMPLE_A_VARIABLE * frame.dimension, _LEAST_SAMPLE_SHARE * record.planned)
        count = int(max(min(_SAMPLE_SHARE * record.planned, most), 1))
        points = place(frame, latin_hypercube(count, frame.dimension, rng))
        groups = progress.new_groups(1 if self.setting.paired else count)
        return Request(points, np.resize(groups, count))

    def _lines(self, starts: list[Floats], x: Floats) -> Floats:
        """The stops from each start towards x, one line after another."""
        frame = self.setting.frame
        steps = [(x - frame.nearest(start, x)) * ~frame.categorical for start in starts]
        lines = [start + np.outer(_STOPS, step) for start, step in zip(starts, steps, strict=True)]
        return frame.snap(np.vstack(lines))

    def _beyond_hills(
        self, starts: list[Floats], x: Floats, evidence: Evidence, rows: Rows
    ) -> list[Floats]:
        """The lowest stop before the hill, for each line that has one; best first."""
        stops = self._lines(starts, x)
        values = rows.values.copy()
        if self.setting.paired:  # take out what a seed adds to all its points
            for group in np.unique(rows.groups[~np.isnan(values)]):
                values[rows.groups == group] -= np.nanmedian(values[rows.groups == group])
        noise = Noise.of_repeats(values, label_repeats(rows.asked))
        means = np.empty(len(stops))
        for i, stop in enumerate(stops):
            told = values[evidence.at(rows, stop)]
            failed = (
                np.inf if len(told) >= len(rows) // len(stops) > 0 else np.nan
            )  # failures are a hill too
            means[i] = failed if np.isnan(told).all() else np.nanmean(told)
        margin = _HILL * np.nan_to_num(noise.predictive_sd) * np.sqrt(2 / _REPEATS)
        lines = np.arange(len(stops)).reshape(len(starts), -1)
        found = [row[k] for row in lines if (k := before_hill(means[row], margin)) is not None]
        return [stops[i] for i in sorted(found, key=lambda i: means[i])]

    def _search(
        self,
        record: BasinsRecord,
        progress: Progress,
        evidence: Evidence,
        room: float,
        rng: np.random.Generator,
    ) -> Request | None:
        """The rival's next round; or None, after giving it up or moving on to the next stage."""
        allowance = max(_SEARCH_A_VARIABLE * (len(progress.x) + 1), _SEARCH_SHARE * record.planned)
        if record.rival is None:
            if record.has_basins and not record.starts:
                record.starts = record.untested
                record.untested = []
            valley = record.returns >= _MOST_RETURNS and not record.has_basins
            if not record.starts or room < allowance / 2 or valley:
                again = record.has_basins and room > allowance + _SAMPLE_SHARE * record.planned
                record.stage = Stage.SAMPLE if again else Stage.DONE
                record.trial = Trial.begin(progress, evidence)
                return None
            start = record.starts.pop(0)
            near = _NEAR * self._distance(start, progress.x)
            own = Progress(start, np.full_like(start, np.nan), widths=np.full_like(start, near))
            record.rival = Rival(self.local.begin(own, evidence, None), own, near)
        rival = record.rival
        own = record.rival.progress
        known = [self._distance(own.x, minimum) < rival.near for minimum in record.minima]
        if any(known):
            record.rival, record.returns = None, record.returns + known[0]
            return None
        gap = float(own.fun - progress.fun)
        decided = own.settled and abs(gap) > _DECIDED * own.noise.sd
        if decided and gap > 0:
            record.minima.append(own.x.copy())
            record.rival = None
            record.has_basins = True
            return None
        own.next_group = progress.next_group
        left = 0 if decided else max(min(allowance - own.asked, room), 0)
        outcome = self.local.propose(rival.search, own, replace(evidence, centre=own.x), left, rng)
        progress.next_group = own.next_group
        if isinstance(outcome, Request):
            own.asked += len(outcome.points)
            return outcome
        record.minima.append(self.setting.frame.snap(own.x.copy()))
        record.stage = Stage.DUEL
        record.trial = Trial.begin(progress, evidence)
        return None

    def _judge(
        self, record: BasinsRecord, rival: Rival, progress: Progress, evidence: Evidence, rows: Rows
    ) -> None:
        x = record.minima[-1]
        own = rival.progress
        paired = self.setting.paired
        feasible = own.constraints is None or not (own.constraints > 0).any()
        if feasible and lead(evidence, rows, x, progress.x, paired, progress.noise) > _BEATEN:
            progress.residuals = own.residuals
            progress.constraints = own.constraints
            progress.constraints_se = own.constraints_se
            record.search = rival.search
            rival.search.raced = True
            progress.x = x
            progress.x_se = own.x_se
            progress.widths = own.widths
            progress.fun = own.fun
            progress.fun_se = own.fun_se
            progress.settled = False
        elif not rival.has_settled and not record.has_basins:
            record.starts = []  # it was still sliding down a long valley, as the others would
        record.has_basins |= rival.has_settled

    def _distance(self, a: Floats, b: Floats) -> float:
        return float(np.sqrt(np.mean((self.setting.frame.nearest(a, b) - b) ** 2)))


def isolated_points(rows: Rows, minima: Floats) -> Floats:
    """The good points furthest from any better one and from the known minima; best first."""
    order = np.argsort(rows.values, kind="stable")[: int(_GOOD * len(rows)) + 1]
    points = rows.points[order[~np.isnan(rows.values[order])]]
    distances = cdist(points, np.vstack([minima, points]))
    distances[np.triu(np.ones(distances.shape, bool), len(minima))] = np.inf
    return points[np.sort(np.argsort(-distances.min(1), kind="stable")[:_MOST_LINES])]


def before_hill(values: Floats, margin: float) -> int | None:
    """The lowest stop that a later one exceeds by the margin; None if the line has no hill."""
    later = np.append(np.fmax.accumulate(values[:0:-1])[::-1], -np.inf)
    with np.errstate(invalid="ignore"):
        stops = np.flatnonzero(later - values > margin)
    return int(stops[values[stops].argmin()]) if len(stops) else None
