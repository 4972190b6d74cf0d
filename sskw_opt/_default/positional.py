"""Runs a phase that still decodes whole batches by position."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress
from sskw_opt._default.state import AutoState

_SHARED = ("x", "x_se", "fun", "fun_se", "nit", "next_group", "note", "widths")


@dataclass(frozen=True)
class Positional:
    name: str
    phase: Any

    def begin(self, progress: Progress, evidence: Evidence, previous: Any) -> AutoState:
        if isinstance(previous, AutoState):
            previous.phase = self.name
            return previous
        rows = evidence.rows()
        seen = Archive(rows.points, rows.values, rows.groups)
        return AutoState(self.name, progress.x, progress.x_se, seen, nfev=evidence.total)

    def propose(
        self,
        record: AutoState,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        vars(record).update({name: getattr(progress, name) for name in _SHARED})
        outcome = self.phase.ask(record, left, rng) if record.phase == self.name else record.phase
        vars(progress).update({name: getattr(record, name) for name in _SHARED})
        if isinstance(outcome, str):
            events = {"confirm": Status.MAXFEV, "survey": Event.LOST, "restart": Event.LOST}
            return events.get(outcome, Event.DONE)  # type: ignore[return-value]
        if isinstance(outcome, Request):
            record.asked = outcome.points
        return outcome

    def update(self, record: AutoState, progress: Progress, evidence: Evidence) -> None:
        rows = evidence.rows(record.nfev, "vector" if record.root else "value")
        record.nfev = evidence.total
        if len(rows):
            request = Request(evidence.frame.snap(record.asked), rows.groups)
            record.phase = self.phase.tell(record, request, rows.values)
            vars(progress).update({name: getattr(record, name) for name in _SHARED})
            if record.root is not None and (best := record.root.best) is not None:
                unit = record.root.unit
                progress.fun, progress.fun_se = best.fun * unit, best.fun_se * unit
