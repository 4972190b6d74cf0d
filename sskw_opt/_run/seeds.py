"""A run's own random generator, and the seeds that it hands to the user's function."""

import reprlib
from contextlib import suppress
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Ints
from sskw_opt._core.cells import is_blank, number_in, plain
from sskw_opt._core.log import NO_SEED

SEED_LIMIT = 2**31  # below this, a seed suits every generator and a signed 32-bit integer
_LARGEST_SEED = 2**62  # of the user's own, so that its group fits in 64 bits


def private_generator(rng: Any, salt: int | None = None) -> np.random.Generator:
    """A new generator, seeded from `rng` and `salt`.

    The user's function may draw from `rng` too, or from another generator with the same seed.
    Neither may disturb the run or correlate with it.
    """
    if salt is not None:
        return np.random.default_rng([salt, *private_generator(rng).integers(SEED_LIMIT, size=4)])
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(SEED_LIMIT, size=4, dtype=np.int64))
    try:
        source = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, an int >= 0 or a numpy.random.Generator, but is {rng!r}."
        ) from None
    return np.random.default_rng(source.integers(SEED_LIMIT, size=4))


def seeds_of(groups: Ints, key: int) -> Ints:
    """One seed a group. Every step is one-to-one, so no two groups ever share a seed.

    Scrambling keeps them apart for a user who seeds further streams with seed + 1, seed + 2, ...
    """
    seeds = (groups.astype(np.int64) + key) % SEED_LIMIT
    seeds = (seeds ^ (seeds >> 16)) * 0x45D9F3B % SEED_LIMIT
    return seeds ^ (seeds >> 15)


def unasked_groups(serial: int, count: int, seeds: Ints | None = None) -> Ints:
    """Negative groups for the log's rows from `serial` on: odd by the seed, or even and unique."""
    unique = -2 - 2 * (serial + np.arange(count))
    return unique if seeds is None else np.where(seeds == NO_SEED, unique, -1 - 2 * seeds)


def _seed_in(cell: Any) -> Any:
    """Digits are read as an int, since a float would lose the last ones of a large seed."""
    if not isinstance(cell, str):
        return NO_SEED if is_blank(cell) else plain(cell)
    if cell.strip().isdigit():
        return int(cell)
    number = number_in(cell)
    return cell if number is None else _seed_in(number)


def parse_seeds(seeds: Any, count: int, name: str) -> Ints:
    """The user's seeds for so many points. None, NaN and -1 stand for a point without one."""
    if seeds is None:
        return np.full(count, NO_SEED)
    given = np.atleast_1d(np.asarray(seeds))
    if given.dtype.kind in "fOUT":
        with suppress(TypeError, ValueError, OverflowError):
            items = [_seed_in(each) for each in given.tolist()]
            whole = np.array(items, np.int64)
            given = whole if whole.tolist() == items else given
    whole_numbers = given.dtype.kind in "iu" and given.shape == (count,)
    if not (whole_numbers and ((given >= NO_SEED) & (given < _LARGEST_SEED)).all()):
        raise ValueError(
            f"{name} must have a whole number from 0 to 2**62 for each of the {count} points, but "
            f"is {reprlib.repr(seeds)}; use -1 for a point whose seed is not known."
        )
    return given.astype(np.int64)
