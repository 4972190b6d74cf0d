"""The local phase on the user's gradient, for the real variables.

A gradient says nothing of noisy constraints, so the answer is evaluated now and then. Once it
violates one, the search goes on with the values, whose probes show the constraints too.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.objectives import violated
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.phase import Local, LocalRecord
from sskw_opt._default.phase import Event, Progress

_READINGS = 2
_GROWTH = 1.25  # of the evaluations, from one check to the next
_BINDS = "jac is not used once a noisy constraint binds, since it does not show that constraint."


@dataclass
class DescentRecord:
    """The search, and the checks on the constraints."""

    search: LocalRecord | None
    """None if the phase has no job."""
    due: float = 0.0
    """The evaluations at which the next check is."""
    checked: int = -1
    """The iteration of the last."""
    group: int = -1
    since: int = 0


@dataclass(frozen=True)
class Descent:
    """A `Phase`. It gives the gradient up for good once that has misled it."""

    local: Local

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> DescentRecord:
        if not progress.uses_jac or evidence.objective is not None:
            return DescentRecord(None)
        return DescentRecord(self.local.begin(progress, evidence, None), progress.asked)

    def propose(
        self,
        record: DescentRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        if record.search is None or not progress.uses_jac:
            return Event.DONE
        unchecked = evidence.has_constraints and record.checked < progress.nit and left > _READINGS
        if unchecked and (
            progress.asked >= record.due or self.local.is_over(record.search, progress)
        ):
            record.due = _GROWTH * progress.asked + 4 * _READINGS
            record.checked = progress.nit
            record.since = evidence.total
            groups = progress.new_groups(_READINGS)
            record.group = int(groups[0])
            return Request(np.tile(evidence.frame.snap(progress.x), (_READINGS, 1)), groups)
        outcome = self.local.propose(record.search, progress, evidence, left, rng)
        progress.uses_jac = outcome is not Event.LOST
        return Event.DONE if outcome is Event.LOST else outcome

    def update(self, record: DescentRecord, progress: Progress, evidence: Evidence) -> None:
        if record.search is None:
            return
        if record.group >= 0:
            rows = evidence.rows(record.since)
            if violated(rows)[
                (rows.groups >= record.group) & (rows.groups < record.group + _READINGS)
            ].any():
                progress.uses_jac = False
                progress.warning = _BINDS
                return
        self.local.update(record.search, progress, evidence)
