"""A run's own random generator, and the seeds that it hands to the user's function."""

from typing import Any

import numpy as np

from sskw_opt._core.arrays import Ints

SEED_LIMIT = 2**31  # below this, a seed suits every generator and a signed 32-bit integer


def private_generator(rng: Any) -> np.random.Generator:
    """A new generator, seeded from `rng`.

    The user's function may draw from `rng` too, or from another generator with the same seed.
    Neither may disturb the run or correlate with it.
    """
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
