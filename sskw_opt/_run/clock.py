"""The time limit of a run."""

import math
from time import monotonic

_PLANNED_SHARE = 0.95  # of the limit; the rest absorbs errors in the forecast
_FEWEST = 2  # evaluations that there is always time for: enough for a mean and its error
_GRACE = 0.02  # of the limit: the time that a last check may still take once it has passed


class Clock:
    """Turns the time left into evaluations left.

    A method can then size its last batches and estimate `fun`, as it does at the end of a budget.
    """

    def __init__(self, limit: float) -> None:
        self._limit = self._end = limit
        self._start = monotonic()
        self._warm: tuple[float, int] | None = None

    @property
    def elapsed(self) -> float:
        return monotonic() - self._start

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._end

    def evaluations_left(self, nfev: int, fewest: int = 0) -> float:
        """Forecast from the pace since the first call: what came before may have had to warm up."""
        now = self.elapsed
        if self._warm is None:
            self._warm = now, nfev
        since, before = self._warm
        if nfev == before or now == since:
            return math.inf
        pace = (nfev - before) / (now - since)
        return max(math.floor((_PLANNED_SHARE * self._limit - now) * pace), fewest, _FEWEST)

    def grant(self, count: int, nfev: int) -> bool:
        """Once, move the end so that `count` more evaluations fit, if they take next to no time."""
        now = self.elapsed
        granted = self._end == self._limit and 0 < count * now <= _GRACE * self._limit * nfev
        if granted:
            self._end = now + _GRACE * self._limit
        return granted

    def spend(self, seconds: float) -> None:
        """Count time that the run took before this clock began."""
        self._start -= seconds
