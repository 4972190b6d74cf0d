"""Points and values that pass between the loop and the user a few at a time, in any order."""

from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.log import KINDS, NO_SEED, VALUE, VECTOR, Kind
from sskw_opt._core.protocol import Request
from sskw_opt._run.batch import Batch, measured, part_of
from sskw_opt._run.loop import Loop
from sskw_opt._run.matching import UNASKED, match
from sskw_opt._run.observation import Observation
from sskw_opt._run.seeds import unasked_groups
from sskw_opt._run.settings import Settings
from sskw_opt._run.values import Entry, as_both, as_value, as_vector, by_position, is_both

_EITHER = VALUE + VECTOR
_SOURCE = "Each entry of values"


def hand_out(loop: Loop, count: int) -> Request:
    """Up to `count` further points, all of one kind. They are open until told."""
    ledger, parts = loop.ledger, list[Request]()
    release_batch(loop, keep_unseen=loop.clock is None or not loop.clock.expired)
    if not count:
        ledger.flight.poll()
    while count:
        held_up = ledger.batch is None and ledger.flight.empty_asks > 0
        request = None if held_up else loop.advance(recall=False)
        if request is None:
            if parts or ledger.status is not None or not ledger.flight.ask_in_vain():
                break
            ledger.flight.empty_asks = 0
        elif parts and request.kind != parts[0].kind:
            break
        else:
            parts.append(part_of(request, slice(count)))
            ledger.flight.send(parts[-1])
            _queue(loop, part_of(request, slice(count, None)))
            count -= len(parts[-1].points)
    if not parts:
        return Request(ledger.flight.points[:0], np.empty(0, np.int64), usual_kind(loop.settings))
    points, groups = zip(*((part.points, part.groups) for part in parts), strict=True)
    return Request(np.concatenate(points), np.concatenate(groups), parts[0].kind)


def release_batch(loop: Loop, keep_unseen: bool = True) -> None:
    """Stop waiting for the batch as a whole: log what it has, and let the rest come singly."""
    batch = loop.ledger.batch
    if batch is None or (keep_unseen and not batch.handed_out and not batch.stored):
        return
    rest = part_of(batch.request, batch.slots(filled=False))
    loop.close_batch()
    if batch.handed_out:
        loop.ledger.flight.send(rest)
    _queue(loop, rest if keep_unseen and not batch.handed_out else part_of(rest, slice(0)))


def all_open(loop: Loop, last: Request) -> bool:
    """Whether none of the points that were handed out last has been told."""
    flight, count = loop.ledger.flight, len(last.points)
    return np.count_nonzero(flight.rows["id"] >= flight.issued - count) == count


def open_points(loop: Loop) -> tuple[Floats, Ints, Ints]:
    """The x, group and kind of each point that the user has and has not told; the batch's last."""
    flight, batch = loop.ledger.flight, loop.ledger.batch
    points, groups, kinds = flight.points, flight.rows["group"], flight.rows["kind"]
    if batch is not None and batch.handed_out:
        rest = part_of(batch.request, batch.slots(filled=False))
        points, groups = np.vstack([points, rest.points]), np.append(groups, rest.groups)
        kinds = np.append(kinds, np.full(batch.waiting, KINDS[rest.kind]))
    return loop.settings.space.leave(points), groups, kinds


def take_in(loop: Loop, values: list[Any], x: Floats, seeds: Ints) -> None:
    """Accept values at any points. If one is refused, nothing has changed."""
    if not values and loop.reads_log:  # nothing came back from a batch, so do not offer it again
        release_batch(loop)
    if not values:
        return
    settings, (open_x, groups, kinds) = loop.settings, open_points(loop)
    fits = np.array([_kinds_that_fit(settings, value) for value in values], np.int64)
    allowed = np.broadcast_to(True, (len(x), len(open_x)))
    if settings.jac:
        allowed = fits[:, None] & kinds != 0
    if settings.paired and (seeds != NO_SEED).any():
        allowed = allowed & (
            (seeds[:, None] == loop.seeds_for(groups)) | (seeds == NO_SEED)[:, None]
        )
    found = match(settings.space, x, open_x, allowed)
    known = found != UNASKED
    asked_for = np.where(fits == _EITHER, VALUE, fits)
    asked_for[known] = kinds[found[known]]
    asked = np.full_like(x, np.nan)
    asked[known] = open_x[found[known]]
    asked[(asked == x).all(axis=1)] = np.nan
    if not loop.reads_log and not (known.all() and np.isnan(asked).all()):
        settings.need_default("a value at a point other than those of ask()")
    entries = [as_entry(settings, *pair) for pair in zip(values, asked_for, strict=True)]
    loop.admit(entries)

    ledger, slots, singles = loop.ledger, loop.missing(), len(loop.ledger.flight)
    for row in np.flatnonzero(found >= singles):
        slot = slots[found[row] - singles]
        loop.store(slot, entries[row])
        if not np.isnan(asked[row, 0]):
            assert ledger.batch is not None
            ledger.batch.moved[slot] = x[row]
    if len(rest := np.flatnonzero(found < singles)):
        rows = measured([entries[row] for row in rest], asked_for[rest], x.shape[1])
        group = unasked_groups(loop.log.total, len(rest), seeds[rest] if settings.paired else None)
        own, seed = known[rest], seeds[rest]
        group[own] = groups[found[rest[own]]]
        if settings.paired:
            seed[own] = loop.seeds_for(group[own])
        rows.update(x=x[rest], group=group, seed=seed)
        if not np.isnan(asked[rest]).all():
            rows["asked"] = asked[rest]
        loop.record(rows, asked_for[rest])
        ledger.flight.receive(found[rest[own]])
        ledger.carried = None
    batch = ledger.batch
    if batch is not None and not batch.waiting:
        loop.complete(batch.request)
    elif batch is not None and not batch.handed_out and batch.waiting > loop.unspent:
        release_batch(loop)  # points that nobody asked for have used the budget of these
        if ledger.batch is not None:
            _queue(loop, part_of(ledger.batch.request, slice(int(loop.unspent))))


def as_entry(settings: Settings, value: Any, kind: int) -> Entry:
    size, value = settings.space.size, _by_position(settings, value)
    if settings.jac and not settings.root and is_both(value):
        return as_both(value, size, _SOURCE)
    return as_value(value, _SOURCE) if kind == VALUE else as_vector(value, size, _SOURCE)


def usual_kind(settings: Settings) -> Kind:
    return "vector" if settings.root else "value"


def _by_position(settings: Settings, value: Any) -> Any:
    """A vector may be told as a dict, by the variables' names."""
    return by_position(settings.space, value, _SOURCE) if settings.jac or settings.root else value


def _kinds_that_fit(settings: Settings, value: Any) -> int:
    """The kinds of request that a told entry can answer, to judge by its shape."""
    if settings.root or not settings.jac:
        return KINDS[usual_kind(settings)]
    value = _by_position(settings, value)
    number = value.value if isinstance(value, Observation) else value
    if is_both(value) or settings.space.size == 1:
        return _EITHER
    if np.size(number) > 1:
        return VECTOR
    return _EITHER if isinstance(number, float) and not np.isfinite(number) else VALUE


def _queue(loop: Loop, rest: Request) -> None:
    """Keep what is left of a request for later asks."""
    loop.ledger.batch = Batch.of(rest) if len(rest.points) else None
    loop.ledger.batches += not len(rest.points)
