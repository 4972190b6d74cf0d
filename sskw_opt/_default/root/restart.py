"""The phase that looks for another start, after a dead end or where the function fails."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.phase import Setting
from sskw_opt._default.root.record import FIRST_WIDTH, Attempt
from sskw_opt._default.root.solve import Solve
from sskw_opt._default.state import AutoState
from sskw_opt._statistics.designs import MOST_DOUBLINGS, latin_hypercube, place, widened

_MOST_DEAD_ENDS = 4
_POINTS = 16


@dataclass(frozen=True)
class Restart:
    """Sample the box, a wider one each time where it is open, and start from the best point."""

    setting: Setting

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose a design, or give up."""
        frame, record = self.setting.frame, Solve(self.setting).record(state)
        if record.dead_ends >= _MOST_DEAD_ENDS:
            return Status.NO_ROOT
        if left < 1:
            return Status.NO_ROOT if record.dead_ends else Status.MAXFEV
        wanted = max(_POINTS << record.dead_ends, self.setting.batch_size)
        count = int(max(1, min(wanted, left / 4)))
        cube = latin_hypercube(count, frame.dimension, rng)
        cube = widened(frame, cube, record.restarts % MOST_DOUBLINGS)
        return Request(place(frame, cube), np.repeat(state.new_groups(1), count), "vector")

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Prefer small outputs, and above all those across zero from the dead end's."""
        record = Solve(self.setting).record(state)
        record.restarts += 1
        worked = ~np.isnan(values).any(1)
        if not worked.any():
            return "restart"
        values = values[worked]
        badness = np.abs(values).argsort(0, kind="stable").argsort(0) / len(values)
        badness -= np.sign(values) * record.attempt.progress.side < 0
        start = request.points[worked][badness.sum(1).argmin()].copy()
        width = FIRST_WIDTH / 3**record.dead_ends
        record.attempt = Attempt.at(start, dense=record.attempt.slope.dense, width=width)
        record.answer = None
        if record.nearest is None:
            state.x = start
        return "solve"
