"""The last check: fresh values, spent where the decision is in doubt.

A third of the reserve measures the search's answer, beside the start or else an early point, which
also shows a drift. The rest is shared, in one or two batches, between the leader and the candidates
that may still beat it, as in the sequential selection of Kim and Nelson (2001). All take turns on
shared seeds.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import HORIZON, Progress, Setting
from sskw_opt._default.verdict.candidates import Judge, Shortlist
from sskw_opt._default.verdict.conclusion import Verdict, conclude
from sskw_opt._default.verdict.decision import CLEARLY, Candidate
from sskw_opt._default.verdict.residuals import Deflated
from sskw_opt._default.verdict.seeds import SeedPool
from sskw_opt._default.verdict.tally import Tally

_SHARE = 0.015  # of the budget: fun is then known about as well as x
_FEWEST = 6
_MOST = 300

_FOR_THE_START = 2  # more than the fewest
_SMALL_SHARE = 1 / 12  # the most that a small budget gives up
_WITH_START = 4  # the least that can compare the start; a budget gives it from four times that
_BINDING_SHARE = 0.05  # under a constraint that binds, where each value buys a narrower margin
_AT_START = 4  # values, from which the gain has an error worth stating
_PLAINLY = 4.0  # standard errors at which the start is not worth more evaluations
_BACK_OFF = 4.0  # standard errors inside a limit, so that a test at two of them mostly passes
_LEAST_BACK_OFF = 0.2  # of the violation, for a constraint without noise
_MOST_RIVALS = 3
_TWO_BATCHES = 24  # evaluations
_EARLY = 0.1  # the share of the log from which a point is evaluated again, to show a drift


def usual_reserve(budget: float) -> int:
    """For a budget that is not small."""
    return int(min(_SHARE * budget, _MOST))


@dataclass
class Confirmation:
    """The check under way."""

    ending: int
    """The `Status` that the search ended with."""
    since: int
    allowance: float
    """The evaluations still to ask for."""
    entrants: Floats
    """The points that have had fresh values."""
    pool: SeedPool | None = None
    batches: int = 0
    verdict: Verdict | None = None
    """Set once the check is over."""


@dataclass(frozen=True)
class Confirm:
    """Spend a small reserve on the answer and its rivals, and give the verdict."""

    setting: Setting
    count: int | None = None
    """The reserve, if the user chose it."""

    def reserve(self, budget: float, progress: Progress) -> int:
        """The evaluations to keep back from a budget."""
        has_start = self.setting.x0 is not None
        constrained = progress.constraints is not None
        if self.count is not None:  # under constraints, the answer must have been measured
            return int(min(max(self.count, 2 * constrained), max(budget - 1, 0)))
        fewest = _WITH_START if (has_start or constrained) and budget >= _WITH_START**2 else 1
        usual: float = max(usual_reserve(budget), _FEWEST + _FOR_THE_START * has_start)
        usual = min(usual, max(_SMALL_SHARE * budget, fewest))
        if progress.binding:
            usual = max(usual, _BINDING_SHARE * min(budget, HORIZON * progress.asked))
        return int(usual)

    def begin(self, progress: Progress, evidence: Evidence, ending: Status) -> Confirmation:
        """A spent budget gives the check all that is left of it."""
        allowance: float = self.reserve(progress.asked, progress)
        if self.count is None:
            allowance = max(allowance, _FEWEST)
        if self.count is None and progress.noise.freedom and not progress.noise.sd:
            allowance = _WITH_START  # without noise, more would only repeat themselves
        if ending is Status.MAXFEV and allowance:
            allowance = max(progress.asked, _MOST)
        return Confirmation(ending, evidence.total, allowance, progress.x[None].copy())

    def propose(
        self,
        record: Confirmation,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Status:
        """The next batch, or the search's ending."""
        count = int(min(record.allowance, left))
        if count < 1:
            record.allowance = 0
            record.verdict = record.verdict or self.verdict(record, progress, evidence)
            return Status(record.ending)
        record.allowance = count
        judge = self._judge(record, progress, evidence)
        if not record.batches:
            if self.setting.paired and not progress.binding:
                record.pool = SeedPool.near(judge.tally, progress.x, count, rng)
            points = self._opening(judge, count)
            count = min(count, max(count // 3 // len(points) * len(points), 2))
        elif np.isnan(judge.tally.rows.values).all():
            points = progress.x[None]
        else:
            shortlist = judge.shortlist(record.entrants)
            halves = record.batches == 1 and count >= _TWO_BATCHES
            count = count // 2 if halves else count
            points = self._in_doubt(judge, shortlist)
            if record.batches == 1:
                safer = self._backed_off(judge, shortlist, record.allowance)
                points = points if safer is None else safer[None]
            points = points[: max(count // 2, 2)]
            record.entrants = np.vstack([record.entrants, points])
        record.allowance -= count
        record.batches += 1
        turns = -(-count // len(points))
        old = np.empty(0, np.int64) if record.pool is None else record.pool.take(turns)
        groups = np.append(old, progress.new_groups(turns - len(old)))
        order = np.arange(count)
        return Request(points[order % len(points)], groups[order // len(points)])

    def verdict(
        self, record: Confirmation | None, progress: Progress, evidence: Evidence
    ) -> Verdict:
        """From the log as it stands, at any time in a run."""
        entrants = None if record is None else record.entrants
        return conclude(self._judge(record, progress, evidence), entrants)

    def _judge(self, record: Confirmation | None, progress: Progress, evidence: Evidence) -> Judge:
        if self.setting.least_squares:
            evidence = evidence.of(Deflated(evidence.log))
        tally = Tally.of(evidence, self.setting.paired)
        if record is None:
            return Judge(self.setting, progress, tally, evidence.total)
        return Judge(self.setting, progress, tally, record.since, record.pool)

    def _opening(self, judge: Judge, count: int) -> Floats:
        """The answer, and the start or else the early point that is nearest to the answer."""
        tally = judge.tally
        x = judge.progress.x
        x0 = self.setting.x0
        if x0 is not None and not tally.evidence.coincide(x0[None], x)[0]:
            return np.array([x, x0])
        rows = tally.rows.select(tally.rows.groups >= 0)
        labels = tally.labels[tally.rows.groups >= 0][~np.isnan(rows.values)]
        labels = labels[: int(_EARLY * len(labels))]
        if count < _FEWEST or not len(labels) or tally.exact[0]:
            return x[None]
        early = tally.point(labels[tally.distances(x)[labels].argmin()])
        return np.array([x, early, *[x] * (count // (3 * _FEWEST))])

    def _in_doubt(self, judge: Judge, shortlist: Shortlist) -> Floats:
        """The leader, and the candidates that more values could make the winner."""
        candidates = shortlist.candidates
        start = shortlist.start
        leader = candidates[shortlist.winner]
        named = [shortlist.answer, 0]
        doubtful = [i for i in named if _may_win(candidates[i], leader, -_PLAINLY, untried=True)]
        if start is not None:
            at_start = candidates[start.index]
            few = 0 < len(at_start.measured.values) < _AT_START and not judge.tally.exact[0]
            if few or _may_win(at_start, leader, -_PLAINLY):
                doubtful.append(start.index)
        hopes = {
            i: each.measured.gain_over(leader.measured).value
            for i, each in enumerate(candidates)
            if _may_win(each, leader, each.luck)
        }
        rivals = sorted(hopes, key=lambda i: (-_chance_to_hold(candidates[i]), -hopes[i]))
        order = [shortlist.winner, *rivals[:1], *doubtful, *rivals[1:_MOST_RIVALS]]
        return shortlist.points[list(dict.fromkeys(order))]

    def _backed_off(self, judge: Judge, shortlist: Shortlist, left: float) -> Floats | None:
        """A point between an answer that will hardly prove feasible and a worse one that has.

        It is placed by linear interpolation, which errs on the safe side if they are convex.
        """
        answer = shortlist.candidates[shortlist.answer]
        safe = shortlist.candidates[shortlist.winner]
        worthwhile = answer.measured.gain_over(safe.measured).value > 0
        if answer.surely_feasible or not (safe.surely_feasible and answer.usable and worthwhile):
            return None
        x = shortlist.points[shortlist.answer]
        levels = np.array([each.value for each in answer.constraints])
        falls = levels - [each.value for each in safe.constraints]
        se = np.array([judge.noise(x, 1 + j).sd for j in range(len(levels))]) / np.sqrt(left)
        if (levels + CLEARLY * se < 0).all():
            return None
        excess = np.maximum(levels + _BACK_OFF * se, 0) + _LEAST_BACK_OFF * np.maximum(levels, 0)
        share = np.max(excess / np.where(falls > 0, falls, np.inf))
        if not 0 < share < 1:
            return None
        step = (shortlist.points[shortlist.winner] - x) * ~self.setting.frame.categorical
        point = self.setting.frame.snap(x + share * step)
        return None if judge.tally.evidence.coincide(shortlist.points, point).any() else point


def _chance_to_hold(candidate: Candidate) -> float:
    """The z-score of its tightest constraint, up to where that no longer matters."""
    return min([candidate.margin, *(-each.z for each in candidate.constraints)])


def _may_win(candidate: Candidate, leader: Candidate, bar: float, untried: bool = False) -> bool:
    """Whether it seems feasible, and its lead exceeds the bar or the leader's place is unsure."""
    if not len(candidate.measured.values):
        return untried and candidate is not leader and not leader.constraints
    if candidate is leader or not candidate.usable:
        return False
    if _chance_to_hold(candidate) < (-CLEARLY if untried else 0):
        return False
    gain = candidate.measured.gain_over(leader.measured)
    lead = np.inf * gain.value if gain.se == 0 and gain.value else gain.value / (gain.se or np.inf)
    return not leader.surely_feasible or bool(lead > bar)
