"""The time limit of a run."""

import math
from time import monotonic
from typing import Any

_PLANNED_SHARE = 0.95  # of the limit; the rest absorbs errors in the forecast
_FEWEST = 2  # evaluations that there is always time for: enough for a mean and its error


class Clock:
    """Turns the time left into evaluations left.

    A method can then size its last batches and estimate `fun`, as it does at the end of a budget.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._start = monotonic()
        self._warm: tuple[float, int] | None = None

    @property
    def elapsed(self) -> float:
        return monotonic() - self._start

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._limit

    def evaluations_left(self, nfev: int) -> float:
        """Forecast from the pace since the first call: what came before may have had to warm up."""
        now = self.elapsed
        if self._warm is None:
            self._warm = now, nfev
        since, before = self._warm
        if nfev == before or now == since:
            return math.inf
        pace = (nfev - before) / (now - since)
        return max(math.floor((_PLANNED_SHARE * self._limit - now) * pace), _FEWEST)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_start": self.elapsed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _start=monotonic() - state["_start"])
