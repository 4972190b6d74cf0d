"""The points that the user has and has not told, as one list, although they lie in two places.

A single point from ``ask(n)`` is in the `Flight`, and its value goes straight into the log. A point
of the batch from ``ask()`` is a slot of the `Batch`, where its value waits for the others. That
makes the run independent of their order, and gives a published method its whole batch.
"""

from functools import cached_property

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import KINDS
from sskw_opt._core.protocol import Request
from sskw_opt._run.batch import Batch, measured, part_of
from sskw_opt._run.loop import Loop
from sskw_opt._run.matching import UNASKED
from sskw_opt._run.seeds import unasked_groups
from sskw_opt._run.values import Entry


class OpenPoints:
    """A numbering of them, oldest first. It holds until a point goes out or comes back."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._flight = loop.ledger.flight
        batch = loop.ledger.batch
        self._batch = batch if batch is not None and batch.handed_out else None
        self._slots = [] if self._batch is None else loop.missing()

    @cached_property
    def x(self) -> Floats:
        return np.vstack([self.last_singles(len(self._flight)), self._leave(self._of_batch.points)])

    @cached_property
    def groups(self) -> Ints:
        return np.append(self._flight.rows["group"], self._of_batch.groups)

    @cached_property
    def kinds(self) -> Ints:
        kinds = np.full(len(self._slots), KINDS[self._of_batch.kind])
        return np.append(self._flight.rows["kind"], kinds)

    def last_singles(self, count: int) -> Floats:
        """The x of so many of the newest points from ``ask(n)``."""
        rows = slice(len(self._flight) - count, None)
        x = self._leave(self._flight.points[rows])
        if "held" in self._flight.rows:
            held = self._loop.settings.space.spread(self._flight.rows["held"][rows], np.nan)
            x = np.where(np.isnan(held), x, held)
        return x

    def of_last_ask(self) -> tuple[range, int] | None:
        """The numbers and the kind of what the last `ask` gave; None unless all of it is open."""
        last = self._loop.ledger.last
        singles = len(self._flight)
        if last is None:
            places = range(singles, singles + len(self._slots))
            return None if self._batch is None else (places, KINDS[self._batch.request.kind])
        count = len(last.points)
        if np.count_nonzero(self._flight.rows["id"] >= self._flight.issued - count) < count:
            return None
        return range(singles - count, singles), KINDS[last.kind]

    def close_all(self, places: range, entries: list[Entry], kind: int) -> None:
        """Take the values of `of_last_ask`, found just where they were asked for."""
        singles = len(self._flight)
        if places.start < singles:
            found = np.array(places)
            seeds = self._loop.seeds_for(self.groups[found])
            self.close(found, entries, np.full(len(found), kind), self.x[found], seeds, found < 0)
            return
        for slot, entry in zip(self._slots, entries, strict=True):
            self._loop.store(slot, entry)
        self._go_on()

    def close(
        self,
        found: Ints,
        entries: list[Entry],
        kinds: Ints,
        x: Floats,
        seeds: Ints,
        far: Bools,
    ) -> None:
        """Take values at x for the open points `found`, some of which may be UNASKED.

        The method takes a row for one at the point that it asked for, unless x is `far` from that.
        """
        loop = self._loop
        known = found != UNASKED
        asked = np.full_like(x, np.nan)
        asked[known] = self.x[found[known]]
        asked[far | (asked == x).all(axis=1)] = np.nan
        singles = len(self._flight)
        for row in np.flatnonzero(found >= singles):
            assert self._batch is not None
            slot = self._slots[found[row] - singles]
            loop.store(slot, entries[row])
            if not np.isnan(asked[row, 0]):
                self._batch.moved[slot] = x[row]
        if len(rest := np.flatnonzero(found < singles)):
            own = known[rest]
            seed = seeds[rest]
            group = unasked_groups(
                loop.log.total, len(rest), seed if loop.settings.paired else None
            )
            group[own] = self.groups[found[rest[own]]]
            if loop.settings.paired:
                seed[own] = loop.seeds_for(group[own])
            rows = measured([entries[row] for row in rest], kinds[rest], x.shape[1])
            rows.update(x=x[rest], group=group, seed=seed)
            if not np.isnan(asked[rest]).all():
                rows["asked"] = asked[rest]
            loop.record(rows, kinds[rest])
            self._flight.receive(found[rest[own]])
            loop.ledger.carried = None
        self._go_on()

    @cached_property
    def _of_batch(self) -> Request:
        if self._batch is None:
            return Request(self._flight.points[:0], np.empty(0, np.int64))
        return part_of(self._batch.request, self._slots)

    def _leave(self, points: Floats) -> Floats:
        return self._loop.settings.space.leave(points)

    def _go_on(self) -> None:
        loop = self._loop
        batch = loop.ledger.batch
        if batch is not None and not batch.waiting:
            loop.complete(batch.request)
        elif batch is not None and not batch.handed_out and batch.waiting > loop.unspent:
            release_batch(loop)  # points that nobody asked for have used the budget of these
            if loop.ledger.batch is not None:
                queue(loop, part_of(loop.ledger.batch.request, slice(int(loop.unspent))))


def release_batch(loop: Loop, keep_unseen: bool = True) -> None:
    """Stop waiting for the batch as a whole: log what it has, and let the rest come singly.

    The open points keep their numbers.
    """
    batch = loop.ledger.batch
    if batch is None or (keep_unseen and not batch.handed_out and not batch.stored):
        return
    rest = part_of(batch.request, batch.slots(filled=False))
    loop.close_batch()
    if batch.handed_out:
        loop.ledger.flight.send(rest)
    queue(loop, rest if keep_unseen and not batch.handed_out else part_of(rest, slice(0)))


def queue(loop: Loop, rest: Request) -> None:
    """Keep what is left of a request for later asks."""
    loop.ledger.batch = Batch.of(rest) if len(rest.points) else None
    loop.ledger.batches += not len(rest.points)
