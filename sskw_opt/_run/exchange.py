"""Points and values that pass between the loop and the user, a few at a time and in any order."""

from dataclasses import replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.cells import is_missing
from sskw_opt._core.log import KINDS, NO_SEED, VALUE, VECTOR, Kind
from sskw_opt._core.params import to_params
from sskw_opt._core.protocol import Request
from sskw_opt._run.batch import measured, part_of
from sskw_opt._run.constraint_names import admitted, without_names
from sskw_opt._run.holding import Hold
from sskw_opt._run.loop import Loop
from sskw_opt._run.matching import UNASKED, Agreement, is_near, match
from sskw_opt._run.observation import Observation
from sskw_opt._run.open_points import OpenPoints, queue, release_batch
from sskw_opt._run.repeats import Repeats
from sskw_opt._run.residuals import as_residuals
from sskw_opt._run.settings import Settings
from sskw_opt._run.told import Told, listed_values
from sskw_opt._run.values import Entry, as_both, as_value, as_vector, by_position, is_both

_EITHER = VALUE + VECTOR
_SOURCE = "Each entry of values"


def hand_out(loop: Loop, count: int, hold: Hold | None = None) -> Request:
    """Up to `count` further points, all of one kind. They are open until told.

    A held point takes the place of the one that the method wanted, and keeps only its group.
    """
    ledger = loop.ledger
    parts: list[Request] = []
    release_batch(loop, keep_unseen=loop.clock is None or not loop.clock.expired)
    if not count:
        ledger.flight.poll()
    # A count beyond the whole budget is no size of a batch, but asks for all that is ready.
    whole_batch = not ledger.flight.awaited.any() and count <= (loop.limits.maxfev or count)
    while count:
        unfilled = count if parts and whole_batch else 0
        held_up = ledger.batch is None and ledger.flight.empty_asks > 0
        request = None if held_up else loop.advance(recall=False, unfilled=unfilled)
        if request is None:
            if parts or ledger.status is not None or not ledger.flight.ask_in_vain():
                break
            ledger.flight.empty_asks = 0
        elif parts and request.kind != parts[0].kind:
            break
        else:
            part = part_of(request, slice(count))
            parts.append(part if hold is None else replace(part, points=hold.move(part.points)))
            ledger.flight.send(parts[-1], None if hold is None else hold.logged)
            queue(loop, part_of(request, slice(count, None)))
            count -= len(part.points)
    if not parts:
        return Request(ledger.flight.points[:0], np.empty(0, np.int64), _usual_kind(loop.settings))
    points, groups = zip(*((part.points, part.groups) for part in parts), strict=True)
    return Request(np.concatenate(points), np.concatenate(groups), parts[0].kind)


def take_in_order(loop: Loop, values: Any) -> None:
    """Accept a value for each point of the last `ask`. If one is refused, nothing has changed."""
    open_points = OpenPoints(loop)
    if (last := open_points.of_last_ask()) is None:
        raise RuntimeError(
            "No points are waiting for values as a whole; call ask() before each tell(), or say "
            "with x= which points the values belong to."
        )
    places, kind = last
    entries = [_as_entry(loop.settings, each, kind) for each in listed_values(values, len(places))]
    if entries:
        open_points.close_all(places, admitted(loop, entries), kind)


def take_in(loop: Loop, told: Told) -> None:
    """Accept values at any points. If one is refused, nothing has changed."""
    if not told.values:
        if loop.reads_log:  # nothing came back from a batch, so do not offer it again
            release_batch(loop)
        return
    settings = loop.settings
    space = settings.space
    open_points = OpenPoints(loop)
    fits = np.array([_kinds_that_fit(settings, value) for value in told.values], np.int64)
    found = _found(loop, open_points, told, fits)
    if loop.reads_log and (told.from_table or (found == UNASKED).any()):
        entries = _entries(settings, told, _kinds(open_points, found, fits))
        rows = measured(without_names(entries, None)[0], VALUE, space.size)
        repeats = Repeats.among(loop, rows | {"x": told.x, "seed": told.seeds})
        if repeats.rows.any():
            found = _found(loop, open_points, told, fits, last=repeats.rows)
        if repeats.told_again(found):
            told = told.select(~repeats.rows)
            fits = fits[~repeats.rows]
            found = _found(loop, open_points, told, fits)
    _refuse_unknown(settings, told, found)

    known = found != UNASKED
    asked = told.x.copy()
    asked[known] = open_points.x[found[known]]
    x = np.where(space.inactive(told.x) & known[:, None], asked, told.x)
    if not loop.reads_log and not (known.all() and np.array_equal(asked, x)):
        settings.need_default("a value at a point other than those of ask()")
    kinds = _kinds(open_points, found, fits)
    entries = admitted(loop, _entries(settings, told, kinds))
    far = told.says_asked
    far[far] = [not is_near(space, *pair) for pair in zip(x[far], asked[far], strict=True)]
    if far.any():  # a batch would log them as rounded
        release_batch(loop)
        open_points = OpenPoints(loop)
    if entries:
        open_points.close(found, entries, kinds, x, told.seeds, far)


def _found(
    loop: Loop, open_points: OpenPoints, told: Told, fits: Ints, last: Bools | None = None
) -> Ints:
    """The open point of each row. The rows that are to come `last` get only what is left over."""
    space = loop.settings.space
    seeds = told.seeds if loop.settings.paired else np.full(len(fits), NO_SEED)
    targets = space.parked(np.where(told.says_asked[:, None], told.asked, told.x))
    open_x = space.parked(open_points.x)
    open_seeds = loop.seeds_for(open_points.groups)
    if last is None and not told.says_asked.any():
        return match(space, targets, open_x, Agreement(fits, seeds, open_points.kinds, open_seeds))
    turns = ~told.says_asked + (0 if last is None else 2 * last)
    found = np.full(len(fits), UNASKED)
    free = np.arange(len(open_x))
    for turn in np.unique(turns):
        rows = np.flatnonzero(turns == turn)
        allowed = Agreement(fits[rows], seeds[rows], open_points.kinds[free], open_seeds[free])
        places = match(space, targets[rows], open_x[free], allowed)
        matched = places != UNASKED
        found[rows[matched]] = free[places[matched]]
        free = np.delete(free, places[matched])
    return found


def _refuse_unknown(settings: Settings, told: Told, found: Ints) -> None:
    if (unknown := told.says_asked & (found == UNASKED)).any():
        point: Floats = told.asked[np.argmax(unknown)]
        raise ValueError(
            "asked must hold open points, each once and with its own seed, but "
            f"{to_params(settings.space, point)} is not one; see `pending`, or leave out asked for "
            "an evaluation of your own."
        )


def _kinds(open_points: OpenPoints, found: Ints, fits: Ints) -> Ints:
    """The kind of request that each row answers."""
    kinds = np.where(fits == _EITHER, VALUE, fits)
    kinds[found != UNASKED] = open_points.kinds[found[found != UNASKED]]
    return kinds


def _entries(settings: Settings, told: Told, kinds: Ints) -> list[Entry]:
    return [_as_entry(settings, *pair) for pair in zip(told.values, kinds, strict=True)]


def _as_entry(settings: Settings, value: Any, kind: int) -> Entry:
    if settings.least_squares:
        return as_residuals(value, _SOURCE)
    size = settings.space.size
    value = _by_position(settings, value)
    if settings.jac and not settings.root and is_both(value):
        return as_both(value, size, _SOURCE)
    return as_value(value, _SOURCE) if kind == VALUE else as_vector(value, size, _SOURCE)


def _usual_kind(settings: Settings) -> Kind:
    return "vector" if settings.root else "value"


def _by_position(settings: Settings, value: Any) -> Any:
    """A vector may be told as a dict, by the variables' names."""
    return by_position(settings.space, value, _SOURCE) if settings.jac or settings.root else value


def _kinds_that_fit(settings: Settings, value: Any) -> int:
    """The kinds of request that a told entry can answer, to judge by its shape."""
    if settings.root or not settings.jac:
        return KINDS[_usual_kind(settings)]
    value = _by_position(settings, value)
    number = value.value if isinstance(value, Observation) else value
    if is_both(value) or settings.space.size == 1:
        return _EITHER
    if np.size(number) > 1:
        return VECTOR
    failed = is_missing(number) or (isinstance(number, float) and not np.isfinite(number))
    return _EITHER if failed else VALUE
