"""Keeping to maxtime where a batch, or one vectorized call, could take all of it."""

import math

from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._run.calling.objective import Objective
from sskw_opt._run.interrupts import Shield
from sskw_opt._run.run import Run

_GROWTH = 3  # of the trial calls of a vectorized function
_BY_COLUMN = 0.6  # a column's time then falls to a third if calls cost, and stays if columns do
_AMPLE = 3  # first batches that must fit into the time for the plan to stand, as in the loop


class Pace:
    """Times the function on part of a batch."""

    def __init__(self, run: Run, objective: Objective) -> None:
        assert run.loop.clock is not None
        self._run, self._objective, self._clock = run, objective, run.loop.clock
        self._seconds = math.inf
        """For one point, in the latest part."""

    def fit_first_batch(self, shield: Shield) -> None:
        """Time its start, so that the loop can plan anew: a round to warm up, and one to measure.

        A vectorized call may take as long for a thousand columns as for one. Its rounds therefore
        grow, until the time is seen to grow with them, or is sure to be ample.
        """
        run, loop, vectorized = self._run, self._run.loop, self._objective.vectorized
        request, size = loop.advance(), self._objective.at_once
        if request is None or loop.waiting <= 2 * size:
            return
        rounds, measured = 0, False
        while not measured and loop.waiting > size:
            before, rounds = self._seconds, rounds + 1
            shield.lower()
            self._evaluate(request, size)
            shield.up = True
            by_column = rounds > 2 and self._seconds > _BY_COLUMN * before
            measured = by_column if vectorized else rounds == 2
            if rounds == 1 or measured:
                loop.fit_to_time(request)
            if not run.in_time():
                run.halt = Status.MAXTIME
                return
            if vectorized and self._fitting() >= _AMPLE * loop.waiting:
                return
            if rounds > 1:
                size = min(_GROWTH * size, self._fitting())

    def evaluate_in_pieces(self, request: Request) -> None:
        """Give a vectorized call no more columns than are sure to fit into the time left."""
        self._evaluate(request, self._fitting())
        while self._run.loop.waiting and self._run.in_time():
            self._evaluate(request, self._fitting())

    def _fitting(self) -> int:
        left = (self._run.loop.limits.maxtime or 0.0) - self._clock.elapsed
        points = left / self._seconds if self._seconds else math.inf
        return max(int(min(points, 2**62)), self._objective.at_once)

    def _evaluate(self, request: Request, most: int) -> None:
        began, count = self._clock.elapsed, min(most, self._run.loop.waiting)
        self._objective.evaluate(self._run, request, count)
        self._seconds = (self._clock.elapsed - began) / count
