"""The last check: measure the answer afresh."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._statistics.noise import Noise

LIKE_THE_START = (
    "The budget could not tell the answer from the start: the start may already be as good as "
    "any point, or the noise may hide the difference."
)


@dataclass
class Confirmation:
    ending: int
    since: int
    asked: bool = False
    reported: bool = False


@dataclass(frozen=True)
class Confirm:
    setting: Setting
    count: int | None = None

    def reserve(self, budget: float) -> int:
        usual = int(min(max(0.015 * budget, 6), 300, max(budget // 12, 1)))
        return usual if self.count is None else self.count

    def begin(self, progress: Progress, evidence: Evidence, ending: Status) -> Confirmation:
        return Confirmation(int(ending), evidence.total)

    def propose(
        self, record: Confirmation, progress: Progress, evidence: Evidence, left: float
    ) -> Request | Status | None:
        count = int(
            left if record.ending == Status.MAXFEV else min(left, self.reserve(progress.asked))
        )
        if count and not record.asked:
            record.asked = True
            return Request(np.tile(progress.x, (count, 1)), progress.new_groups(count))
        extended, record.asked, record.reported = record.reported, True, True
        return None if extended else Status(record.ending)

    def update(self, record: Confirmation, progress: Progress, evidence: Evidence) -> None:
        values = evidence.rows(record.since).values
        if len(values := values[~np.isnan(values)]):
            progress.fun = values[0] + (values - values[0]).mean()
            progress.fun_se = Noise.of_repeats(values).predictive_sd / np.sqrt(len(values))
