"""Which open point a told point stands for, although equipment may have rounded it."""

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.space import Space

UNASKED = -1

_NEAR = 0.05  # of a variable's range: what any setting may miss its target by
_COARSEST = 0.25  # of the range: the largest step to which a setting is taken to be rounded
_STEPS = np.outer([0.1, 1.0], [1.0, 2.0, 2.5, 5.0]).ravel()  # times a power of ten
_EXACT = 1e-6  # of a step, for a multiple of it that has been through single precision


def match(space: Space, told: Floats, open_x: Floats, allowed: Bools) -> Ints:
    """For each told point, the index of its open point or UNASKED; none is used twice.

    `allowed`, shaped (told, open), says which pairs agree in seed and kind. Equal points are
    paired first, the oldest of equals; then each of the rest takes the nearest within its reach.
    """
    found, free = np.full(len(told), UNASKED), np.ones(len(open_x), bool)
    places: dict[bytes, list[int]] = {}
    for place in np.flatnonzero(np.isin(open_x[:, 0], told[:, 0])):
        places.setdefault((open_x[place] + 0.0).tobytes(), []).append(int(place))
    for row, x in enumerate(told + 0.0):
        equals = places.get(x.tobytes(), [])
        index = next((each for each in equals if allowed[row, each]), UNASKED)
        if index != UNASKED:
            equals.remove(index)
            found[row], free[index] = index, False
    for row in np.flatnonzero(found == UNASKED).tolist():
        candidates = np.flatnonzero(free & allowed[row])
        if len(candidates):
            distances = _distances(space, told[row], open_x[candidates])
            if distances.min() < np.inf:
                found[row] = candidates[np.argmin(distances)]
                free[found[row]] = False
    return found


def _distances(space: Space, x: Floats, targets: Floats) -> Floats:
    """Squared, in units of the ranges; infinite for a target that x cannot be a rounding of."""
    span, size = space.upper - space.lower, np.maximum(np.abs(x), np.abs(targets))
    gaps = np.abs(targets - space.wrap(x))
    gaps = np.where(space.periodic, np.minimum(gaps, np.abs(span - gaps)), gaps)
    # A variable without a range has its own size as its unit; a logarithmic one, a few times that.
    unit = np.where(np.isfinite(span) & space.free, span, np.maximum(size, 1.0))
    unit = np.where(space.log, np.minimum(unit, size / _COARSEST), unit)
    reach = np.maximum(_NEAR * unit, _step(x, _COARSEST * unit) * (0.5 + _EXACT))
    reach[:, space.categorical] = 0.0
    return np.where((gaps <= reach).all(axis=1), np.sum((gaps / unit) ** 2, axis=1), np.inf)


def _step(x: Floats, largest: Floats) -> Floats:
    """The largest round step, up to `largest`, of which each x is a multiple; or else zero."""
    steps = 10.0 ** np.floor(np.log10(largest))[..., None] * _STEPS
    multiples = x[:, None] / steps
    fits = (np.abs(multiples - np.rint(multiples)) < _EXACT) & (steps <= largest[..., None])
    return np.max(steps * fits, axis=-1)
