"""The local phase: probe, fit, step and rescale, round after round."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.gradients.entry import GradientRecord
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import Strategy
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.sweeps.entry import SweepRecord

_FIRST_WIDTH = 0.2


@dataclass
class LocalRecord:
    """The strategy's record, and what its last round showed."""

    strategy: SweepRecord | GradientRecord
    exact: bool = False


@dataclass(frozen=True)
class Local:
    """Newton steps on the models of one strategy."""

    setting: Setting
    strategy: Strategy[Any]

    def begin(self, progress: Progress, evidence: Evidence, previous: Any) -> LocalRecord:
        widths = (
            np.full_like(progress.x, _FIRST_WIDTH) if progress.widths is None else progress.widths
        )
        return LocalRecord(self.strategy.start(progress.x.copy(), widths, evidence))

    def propose(
        self,
        record: LocalRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        if self.setting.frame.has_run_off(progress.x):
            return Status.UNBOUNDED
        if record.exact:
            record.exact = False
            return Status.CONVERGED
        if self.strategy.is_lost(record.strategy):
            return Event.LOST
        return self.strategy.probes(record.strategy, progress, evidence, left, rng) or Status.MAXFEV

    def update(self, record: LocalRecord, progress: Progress, evidence: Evidence) -> None:
        model = self.strategy.fit(record.strategy, evidence)
        if model is None:
            return
        report = self.strategy.move(record.strategy, model, newton_step(model, self.setting.frame))
        progress.nit += 1
        progress.x, progress.x_se, progress.widths = report.x, report.x_se, report.widths
        progress.fun, progress.fun_se, progress.noise = report.fun, report.fun_se, report.noise
        progress.settled, record.exact = report.settled, report.exact
