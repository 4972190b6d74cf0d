"""The last check: fresh values at the answer, and at the points that may be better after all.

A third of the reserve measures the answer. The rest is shared with the rivals still in doubt: the
start, the best point seen, and the answer with its unplaced variables taken off their bounds. The
start is returned unless fresh values beat it, or the search's model does and they do not object.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.duel import Comparison, compare, entries
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress, Setting, is_unplaced
from sskw_opt._default.summary import Summary
from sskw_opt._statistics.noise import Noise, mean_and_error

_SHARE, _FEWEST, _MOST = 0.015, 6, 300  # of the budget: fun is then known about as well as x
_SMALL_SHARE = 1 / 12  # the most that a small budget gives up
_WITH_START = 4  # the least that can compare the start; a budget gives it from four times that
_CLEARLY = 2.0  # standard errors
_PLAINLY = 4.0  # at which a rival is not worth its evaluations
LIKE_THE_START = (
    "The budget could not tell that any point is better than the start, so x is the start: it may "
    "already be as good as any, or the noise may hide the difference."
)


@dataclass
class Confirmation:
    """The check under way, and what the search had reported."""

    ending: int
    """The `Status` that the search ended with."""
    since: int
    allowance: float
    """The evaluations still to ask for."""
    entrants: Floats
    """The answer, and after it its rivals."""
    x_se: Floats
    fun: float
    note: str
    scatter: float = 0.0
    """The standard deviation of the fresh values at the answer."""
    batches: int = 0
    reported: bool = False


@dataclass(frozen=True)
class Confirm:
    """Spend a small reserve on the answer and its rivals, on shared seeds."""

    setting: Setting
    count: int | None = None
    """The reserve, if the user chose it."""

    def reserve(self, budget: float) -> int:
        """The evaluations to keep back from a budget."""
        fewest = _WITH_START if self.setting.x0 is not None and budget >= _WITH_START**2 else 1
        usual = int(min(max(_SHARE * budget, _FEWEST), _MOST, max(_SMALL_SHARE * budget, fewest)))
        return usual if self.count is None else int(min(self.count, budget - 1))

    def begin(self, progress: Progress, evidence: Evidence, ending: Status) -> Confirmation:
        """A spent budget gives the check all that is left of it."""
        allowance: float = max(self.reserve(progress.asked), _FEWEST * (self.count is None))
        if ending is Status.MAXFEV and self.count != 0:
            allowance = max(progress.asked, _MOST)
        x, fun = self.setting.frame.snap(progress.x[None].copy()), float(progress.fun)
        return Confirmation(ending, evidence.total, allowance, x, progress.x_se, fun, progress.note)

    def propose(
        self, record: Confirmation, progress: Progress, summary: Summary, left: float
    ) -> Request | Status | None:
        """The next batch, or the search's ending; None if the run was extended since then."""
        count = int(min(record.allowance, left))
        if count < 1:
            if record.reported and left >= 1:
                progress.x, progress.x_se = record.entrants[0], record.x_se
                progress.note = record.note
                return None
            record.allowance, record.reported = 0, True
            return Status(record.ending)
        record.allowance = count
        if not record.batches:
            count = min(count, max(count // 3, 2))
        elif record.batches == 1:
            rivals = self._rivals(record, progress, summary)[: count // 2]
            record.entrants = np.vstack([record.entrants, *rivals])
        record.allowance, record.batches = record.allowance - count, record.batches + 1
        return entries(record.entrants[::-1], count, progress)

    def update(
        self, record: Confirmation, progress: Progress, evidence: Evidence, summary: Summary
    ) -> None:
        rows, x0, answer = evidence.rows(record.since), self.setting.x0, record.entrants[0]

        def lead(one: Floats, other: Floats) -> float:
            return compare(evidence, rows, one, other, self.setting.paired, progress.noise).z

        winner, moderate = answer, self._moderated(record)
        for rival in record.entrants[1:]:
            preferred = (rival == moderate).all() and winner is answer
            if lead(rival, winner) > (-_CLEARLY if preferred else _CLEARLY):
                winner = rival
        progress.note = record.note
        if x0 is not None and evidence.at(rows, x0).any():
            fresh = lead(winner, x0)
            by_model = self._model_lead(record, progress, x0) > _CLEARLY and fresh > -_CLEARLY
            winner = winner if fresh > _CLEARLY or by_model else x0
            if (winner == x0).all() and progress.noise.sd + np.ptp(rows.values) != 0:
                progress.note = LIKE_THE_START
        progress.x, progress.x_se = winner.copy(), np.maximum(record.x_se, np.abs(winner - answer))
        here = rows.select(evidence.at(rows, winner))
        worked = here.select(~np.isnan(here.values))
        if len(worked):
            record.scatter = Noise.of_repeats(worked.values).sd
            progress.fun, progress.fun_se = mean_and_error(worked.values, worked.se, progress.noise)
        elif len(here):
            progress.fun, progress.fun_se = np.nan, np.nan
            progress.note = (
                f"Every evaluation at x failed, so fun is unknown. {record.note}".strip()
            )

    def _rivals(self, record: Confirmation, progress: Progress, summary: Summary) -> list[Floats]:
        """Those that the values so far do not rule out. A failed answer rules out none."""
        x0, rivals = self.setting.x0, [record.entrants[0]]
        fun, fun_se, noise = float(progress.fun), float(progress.fun_se), progress.noise
        at_start = summary.at_start[summary.at_start < summary.penalty.level]
        if x0 is not None and (len(at_start) or not len(summary.at_start)):
            mean, error = mean_and_error(at_start, None, noise) if len(at_start) else (np.nan,) * 2
            if not Comparison(mean - fun, float(np.hypot(error, fun_se))).z > _PLAINLY:
                rivals.append(x0)
        # The least of n normal values lies about sqrt(2 log n) deviations below their mean.
        luck = max(noise.sd, record.scatter) * np.sqrt(2 * np.log(max(summary.read, 1)))
        if summary.best is not None and not summary.lowest >= fun - luck - np.nan_to_num(fun_se):
            rivals.append(self.setting.frame.snap(summary.best.copy()))
        rivals.append(self._moderated(record))
        first = np.unique(rivals, axis=0, return_index=True)[1]
        return [rivals[i] for i in sorted(first)[1:]]

    def _moderated(self, record: Confirmation) -> Floats:
        """The answer, with each variable that is on a bound for no reason back where it began."""
        frame, x0, x = self.setting.frame, self.setting.x0, record.entrants[0]
        idle = is_unplaced(frame, x, record.x_se) & ((x <= frame.lower) | (x >= frame.upper))
        return frame.snap(np.where(idle, 0.5 if x0 is None else x0, x)) if idle.any() else x

    def _model_lead(self, record: Confirmation, progress: Progress, x0: Floats) -> float:
        """The z-score by which the search's own model puts its answer ahead of the start.

        That is its own figure, or how far the start lies outside the error bars: in one variable,
        with an allowance for the choice among d, or in chi^2 over all of them.
        """
        answer, d = record.entrants[0], len(x0)
        with np.errstate(
            all="ignore"
        ):  # a variable held on a bound has no error, but a clear slope
            z = (self.setting.frame.nearest(x0, answer) - answer) / record.x_se
            squares = np.nan_to_num(z**2, posinf=_PLAINLY**2 / 2)
        largest = np.sqrt(squares.max()) - np.sqrt(np.log(d) / 2)
        return float(np.nanmax([progress.lead, largest, (squares.sum() - d) / np.sqrt(2 * d)]))
