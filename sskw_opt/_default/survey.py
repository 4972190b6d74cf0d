"""The first phase: one coarse look at the whole box."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.phase import Setting
from sskw_opt._default.state import AutoState
from sskw_opt._statistics.designs import latin_hypercube, place, widened

_MOST_POINTS = 200
_MOST_KEPT = 1000
_WIDEST = 20  # an open side is searched out to 2 to this power times the first guess


@dataclass(frozen=True)
class Survey:
    """Evaluate x0 and a space-filling design, and look on while nothing tells points apart."""

    setting: Setting

    @property
    def _scouted(self) -> bool:
        frame, d = self.setting.frame, self.setting.frame.dimension
        small = self.setting.budget <= (400 if d <= 12 else 7 * d + 84)
        return bool(small or frame.categorical.any())

    @property
    def size(self) -> float:
        """Enough points to start a surrogate; without one, a small share of the budget."""
        budget, d = self.setting.budget, self.setting.frame.dimension
        if self._scouted:
            return min(budget / 4, 3 * d + 8)
        return min(0.1 * budget, 20 * d, _MOST_POINTS, 20 * _MOST_POINTS / d + 10)

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose a design, all of it on one seed."""
        frame, x0, seen = self.setting.frame, self.setting.x0, state.archive
        wanted = max(self.size, 4, self.setting.batch_size, min(len(seen) // 2, _MOST_POINTS))
        count = int(min(wanted, left))
        if count < 1:
            return Status.MAXFEV
        cube = latin_hypercube(count, frame.dimension, rng)
        points = place(frame, widened(frame, cube, state.nit % _WIDEST))
        if not len(seen) and (x0 is not None or not self._scouted):
            # x0, or else the middle, which in many variables beats most random points.
            points[0] = state.x
        return Request(points, np.repeat(state.new_groups(1), count))

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Move to the best point seen, the earliest of equals."""
        state.archive.add(request, values)
        state.nit += 1
        seen = state.archive
        if np.isnan(seen.values).all():
            return self._look_on(state)
        best = np.nanargmin(seen.values)
        state.x = seen.points[best].copy()
        if self._is_varied(seen.values):
            state.fun, state.note = np.nan, ""
            return "scout"
        state.fun, state.note = seen.values[best], "The function had the same value everywhere."
        return self._look_on(state)

    @staticmethod
    def _is_varied(values: Floats) -> bool:
        """Whether values differ, or so few succeeded that the search should stay near them."""
        known = values[~np.isnan(values)]
        return len(known) < min(3, len(values)) or bool(known.min() < known.max())

    @staticmethod
    def _look_on(state: AutoState) -> str:
        """Stay in this phase, forgetting what a long stay would pile up."""
        seen = state.archive
        if len(seen) > _MOST_KEPT:
            state.archive = seen.select(seen.lowest(_MOST_POINTS))
        return "survey"
