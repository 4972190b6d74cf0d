"""The first phase: one coarse look at the whole box."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.objectives import are_met, violated
from sskw_opt._default.duel import Trial
from sskw_opt._default.earlier import best_row, fitted_minimum, spread_around
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._statistics.designs import latin_hypercube, place, widened

# points in one design
_FEWEST = 4
_MOST = 200

_MOST_DOUBLINGS = 20  # an open side is searched out to a million times the first guess
_MANY = 10  # variables, from which the best of even thousands of points is a poor start
_MOST_FITTED = 1000  # variables; the fit costs their cube
_MOST_READ = 2**21  # coordinates


@dataclass
class SurveyRecord:
    """The design under way, and what the log has shown."""

    trial: Trial | None
    """None if earlier data have done the survey's job."""
    asked: int = 0
    designs: int = 0
    informed: bool = False


@dataclass(frozen=True)
class Survey:
    """Evaluate the start and a Latin hypercube; repeat, ever wider, while all values are alike."""

    setting: Setting
    size: int
    ample: float
    """The earlier rows from which local fits can begin at once."""
    with_middle: bool
    """Without a start, whether to try the middle, which in many variables beats most points."""

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> SurveyRecord:
        rows = self._rows(evidence)
        if previous is not None or len(rows) < self.size or not _varies(rows):
            return SurveyRecord(Trial.begin(progress, evidence))
        informed = len(rows) >= self.ample
        frame = self.setting.frame
        if not progress.nit:  # otherwise the run goes on from an answer of its own
            self._move(progress, rows)
            worked = rows.select(~np.isnan(rows.values))
            if _MANY <= frame.dimension <= _MOST_FITTED and not violated(rows).any():
                x = fitted_minimum(worked.points, worked.values, frame)
                progress.x = progress.x if x is None else frame.snap(x)
        if informed and progress.widths is None:
            progress.widths = spread_around(rows.points, progress.x)
        return SurveyRecord(None, informed=informed)

    def propose(
        self,
        record: SurveyRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        if record.trial is None:
            return Event.INFORMED if record.informed else Event.DONE
        frame = self.setting.frame
        waiting = len(evidence.open_groups) > 0
        wanted = _FEWEST / 2 if waiting else max(self.size, _FEWEST, min(record.asked // 2, _MOST))
        count = int(min(max(wanted, self.setting.batch_size), left))
        if count < 1:
            return Status.MAXFEV
        cube = latin_hypercube(count, frame.dimension, rng)
        points = place(frame, widened(frame, cube, record.designs % _MOST_DOUBLINGS))
        if not progress.asked and (self.setting.x0 is not None or self.with_middle):
            points[0] = progress.x
        record.asked += count
        groups = progress.new_groups(1 if self.setting.paired else count)
        return record.trial.ask(Request(points, np.resize(groups, count)))

    def update(self, record: SurveyRecord, progress: Progress, evidence: Evidence) -> None:
        if record.trial is None:
            return
        rows = self._rows(evidence)
        if not np.isnan(rows.values).all():
            self._move(progress, rows)
        if record.trial.is_over(evidence):
            progress.nit = progress.nit + 1
            record.designs = record.designs + 1
            record.trial = None if _varies(rows) else Trial.begin(progress, evidence)

    def _rows(self, evidence: Evidence) -> Rows:
        return evidence.rows(max(evidence.total - _MOST_READ // len(evidence.centre), 0))

    def _move(self, progress: Progress, rows: Rows) -> None:
        """Go to the best row; earlier data may hold some that the constraints now rule out."""
        frame = self.setting.frame
        rows = rows.select(~np.isnan(rows.values))
        if (allowed := frame.feasible(rows.points)).any():
            rows = rows.select(allowed)
        if (met := are_met(rows)).any():
            rows = rows.select(met)
        best = best_row(rows.points, rows.values)
        progress.x = frame.snap(rows.points[best].copy())
        progress.fun = np.nan
        progress.note = ""
        progress.forget_constraints()


def _varies(rows: Rows) -> bool:
    """Whether values differ, or so few succeeded that the search should stay near them."""
    known = rows.values[~np.isnan(rows.values)]
    return len(known) > 0 and (len(known) < min(3, len(rows)) or bool(known.min() < known.max()))
