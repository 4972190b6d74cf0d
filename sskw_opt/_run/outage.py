"""Telling an outage, such as a licence server that is down, from a region in which fun fails.

After more failures in a row than chance explains, the run evaluates again the last point that
succeeded. If that fails too, the failures say nothing about x, and the run stops.
"""

import math
from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools
from sskw_opt._core.log import Kind, Log
from sskw_opt._core.protocol import Request
from sskw_opt._run.seeds import unasked_groups

_SHARE = 0.1  # of the budget: a shorter outage costs less than a stop does
_FEWEST, _MOST = 20, 200  # failures in a row, whatever that share comes to
_STREAK_BY_CHANCE = 1e-6  # at the run's earlier rate of failure
_REPEATS_BY_CHANCE = 1e-3
_FEWEST_REPEATS = 3


@dataclass
class Streak:
    """The failures since the last success."""

    length: int = 0
    tested: bool = False
    """Whether the last good point has been asked for again."""
    false_alarms: int = 0
    """Each doubles the length that is suspect, so that few evaluations go on such tests."""

    def extend(self, failed: Bools) -> None:
        if failed.all():
            self.length += len(failed)
        else:
            self.end()
            self.length = int(np.argmin(failed[::-1]))

    def end(self) -> None:
        self.length, self.tested, self.false_alarms = 0, False, self.false_alarms + self.tested

    def is_suspect(self, nfev: int, n_failed: int, budget: float) -> bool:
        if self.length < min(max(_SHARE * budget, _FEWEST), _MOST) * 2**self.false_alarms:
            return False
        return n_failed < nfev and self._rate(nfev, n_failed) ** self.length < _STREAK_BY_CHANCE

    def test(self, log: Log, nfev: int, n_failed: int, left: float) -> Request | None:
        """Repeats of the last good point; None if they have been made, or cannot be."""
        if self.tested or left < 1:
            return None
        needed = math.log(_REPEATS_BY_CHANCE) / math.log(self._rate(nfev, n_failed))
        count = int(min(max(math.ceil(needed), _FEWEST_REPEATS), left))
        kinds: tuple[Kind, ...] = ("vector", "value")
        for kind in kinds:
            rows = log.read(kind=kind)
            known = ~np.isnan(rows.values if kind == "value" else rows.values.sum(axis=1))
            good = rows.asked[known & (rows.groups >= 0)]
            if len(good):
                self.tested = True
                return Request(
                    np.tile(good[-1], (count, 1)), unasked_groups(log.total, count), kind
                )
        return None

    def _rate(self, nfev: int, n_failed: int) -> float:
        """Of failure before the streak, by Laplace's rule of succession."""
        return (n_failed - self.length + 1) / (nfev - self.length + 2)
