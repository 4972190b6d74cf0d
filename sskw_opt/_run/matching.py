"""Which open point a told point stands for, although equipment may have rounded it."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.log import NO_SEED
from sskw_opt._core.space import Space

UNASKED = -1

_NEAR = 0.05  # of a variable's range: what any setting may miss its target by
_COARSEST = 0.25  # of the range: the largest step to which a setting is taken to be rounded
_STEPS = np.outer([0.1, 1.0], [1.0, 2.0, 2.5, 5.0]).ravel()  # times a power of ten
_EXACT = 1e-6  # of a step, for a multiple of it that has been through single precision
_MOST_SCANNED = 200  # told points; for more, a tree of the open ones pays
_TREES = 32  # one after another, each of the points that are still free
_NEIGHBOURS = 8


@dataclass(frozen=True)
class Agreement:
    """Which pairs agree in kind and seed, like an array (told, open) that is never filled."""

    fits: Ints
    """For each told point, the sum of the kinds that it can answer."""
    seeds: Ints
    open_kinds: Ints
    open_seeds: Ints

    def __getitem__(self, pair: tuple[int, Any]) -> Any:
        row, places = pair
        seed = self.seeds[row]
        same_seed = seed == NO_SEED or self.open_seeds[places] == seed
        return (self.open_kinds[places] & self.fits[row] != 0) & same_seed


def match(
    space: Space, told: Floats, open_x: Floats, allowed: Agreement | Bools | None = None
) -> Ints:
    """For each told point, the index of its open point or UNASKED; none is used twice.

    Equal points are paired first, the oldest of equals; then each of the rest takes the nearest
    within its reach. Only `allowed` pairs count.
    """
    if allowed is None:
        allowed = np.broadcast_to(True, (len(told), len(open_x)))
    found = _equals(told, open_x, allowed)
    if not len(rest := np.flatnonzero(found == UNASKED)):
        return found
    free = np.ones(len(open_x), bool)
    free[found[found != UNASKED]] = False
    scanned = len(rest) <= _MOST_SCANNED
    size = max(len(rest) // _TREES, _MOST_SCANNED)
    for start in range(0, len(rest), size):
        rows = rest[start : start + size]
        places = np.flatnonzero(free)
        if not len(places):
            break
        tree = None if scanned else _Tree(space, open_x, places)
        shortlists: Any = [()] * len(rows) if tree is None else tree.shortlists(told[rows])
        for row, shortlist in zip(rows.tolist(), shortlists, strict=True):
            place = next((p for p in shortlist if free[p] and allowed[row, p]), UNASKED)
            if place == UNASKED:
                near = places if tree is None else tree.around(told[row])
                place = _nearest(space, told[row], open_x, near[free[near] & allowed[row, near]])
            if place != UNASKED:
                found[row] = place
                free[place] = False
    return found


def is_near(space: Space, x: Floats, target: Floats) -> bool:
    """Whether x can be a rounding of the target."""
    return bool(_distances(space, x, target[None])[0] < np.inf)


def _equals(told: Floats, open_x: Floats, allowed: Agreement | Bools) -> Ints:
    found = np.full(len(told), UNASKED)
    places: dict[bytes, deque[int]] = {}
    for place in np.flatnonzero(np.isin(open_x[:, 0], told[:, 0])).tolist():
        places.setdefault((open_x[place] + 0.0).tobytes(), deque()).append(place)
    for row, x in enumerate(told + 0.0):
        if not (equals := places.get(x.tobytes())):
            continue
        if allowed[row, equals[0]]:
            found[row] = equals.popleft()
        elif (agree := allowed[row, np.array(equals)]).any():
            first = int(np.argmax(agree))
            found[row] = equals[first]
            del equals[first]
    return found


class _Tree:
    """Finds open points near told ones, by a distance that is close to `_distances`."""

    def __init__(self, space: Space, open_x: Floats, places: Ints) -> None:
        self._space = space
        self._open_x = open_x
        self._places = places
        self._tree = KDTree(self._scaled(open_x[places]))

    def shortlists(self, told: Floats) -> list[list[int]]:
        """For each point a few within its reach, the nearest first."""
        ranks = range(1, min(_NEIGHBOURS, len(self._places)) + 1)
        near = np.sort(self._places[self._tree.query(self._scaled(told), ranks)[1]])
        distances = np.column_stack(
            [_distances(self._space, told, self._open_x[p]) for p in near.T]
        )
        near = np.take_along_axis(near, np.argsort(distances, kind="stable"), axis=1)
        counts = np.isfinite(distances).sum(1)
        return [each[:count] for each, count in zip(near.tolist(), counts, strict=True)]

    def around(self, x: Floats) -> Ints:
        """All that x can be a rounding of, and some more."""
        if self._space.periodic.any() or self._space.log.any():
            return self._places
        near = self._tree.query_ball_point(self._scaled(x), _COARSEST, np.inf, return_sorted=True)
        return np.asarray(self._places[near])

    def _scaled(self, x: Floats) -> Floats:
        space = self._space
        span = space.upper - space.lower
        closed = np.isfinite(span) & space.free
        unit = np.where(closed & ~space.categorical, span, 1.0)
        scaled = np.where(closed, space.wrap(x) / unit, np.arcsinh(x))
        logged = np.log(np.maximum(x, np.finfo(float).tiny)) * _COARSEST
        return np.where(space.log, logged, scaled)


def _nearest(space: Space, x: Floats, open_x: Floats, places: Ints) -> int:
    if not len(places):
        return UNASKED
    distances = _distances(space, x, open_x[places])
    return int(places[np.argmin(distances)]) if distances.min() < np.inf else UNASKED


def _distances(space: Space, x: Floats, targets: Floats) -> Floats:
    """Squared, in units of the ranges; infinite for a target that x cannot be a rounding of.

    x is one point, or one for each target.
    """
    span, size = space.upper - space.lower, np.maximum(np.abs(x), np.abs(targets))
    gaps = np.abs(targets - space.wrap(x))
    gaps = np.where(space.periodic, np.minimum(gaps, np.abs(span - gaps)), gaps)
    # A variable without a range has its own size as its unit; a logarithmic one, a few times that.
    unit = np.where(np.isfinite(span) & space.free, span, np.maximum(size, 1.0))
    unit = np.where(space.log, np.minimum(unit, size / _COARSEST), unit)
    near = np.flatnonzero((gaps <= _COARSEST * unit).all(axis=1))
    gaps = gaps[near]
    unit = unit[near]
    reach = np.maximum(
        _NEAR * unit,
        _step(np.broadcast_to(x, targets.shape)[near], _COARSEST * unit) * (0.5 + _EXACT),
    )
    reach[:, space.categorical] = 0.0
    distances = np.full(len(targets), np.inf)
    distances[near] = np.where((gaps <= reach).all(axis=1), np.sum((gaps / unit) ** 2, 1), np.inf)
    return distances


def _step(x: Floats, largest: Floats) -> Floats:
    """The largest round step, up to `largest`, of which each x is a multiple; or else zero."""
    steps = 10.0 ** np.floor(np.log10(largest))[..., None] * _STEPS
    multiples = x[..., None] / steps
    fits = (np.abs(multiples - np.rint(multiples)) < _EXACT) & (steps <= largest[..., None])
    return np.max(steps * fits, axis=-1)
