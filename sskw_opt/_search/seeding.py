"""Common random numbers for cross-validation, without a change to the user's model.

In scikit-learn ``random_state=None`` means numpy's global generator, so seeding that generator
around a fit settles the fit. Every candidate gets the same seed on the same split.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from joblib.parallel import get_active_backend

SEED_LIMIT = 2**31 - 1

Split = tuple[Any, Any]
"""The rows to train on, and the rows to score."""


def seed_for(seed: int, purpose: int) -> int:
    """A seed of its own for each purpose, such as each split."""
    return int(np.random.SeedSequence([seed, purpose]).generate_state(1)[0] % SEED_LIMIT)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed numpy's global generator for a while, and leave it as it was."""
    state = np.random.get_state(legacy=False)  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def in_nested_threads() -> bool:
    """Whether joblib has turned to threads by itself, as it does within another parallel loop."""
    backend = get_active_backend()[0]
    return bool(getattr(backend, "uses_threads", False) and backend.nesting_level)


def is_unseeded(value: Any) -> bool:
    """Whether a model or a splitter anywhere in this has ``random_state=None``."""
    if isinstance(value, dict):
        return value.get("random_state", 0) is None or is_unseeded(list(value.values()))
    if isinstance(value, list | tuple):
        return any(map(is_unseeded, value))
    if hasattr(type(value), "get_params"):
        return is_unseeded(value.get_params(deep=False))
    return getattr(value, "random_state", 0) is None and getattr(value, "shuffle", True)


class Splits:
    """The splits that go with each seed. They can vary only if `cv` shuffles and has no seed."""

    def __init__(self, cv: Any, split: Callable[[Any], list[Split]]) -> None:
        self.can_vary = is_unseeded(cv)
        self._cv, self._split = cv, split
        self._latest: tuple[int, list[Split]] | None = None

    def of(self, seed: int) -> list[Split]:
        """The same splits for the same seed, whatever the source of their randomness."""
        if self._latest is None or self._latest[0] != seed:
            cv = self._cv
            if self.can_vary:
                cv = copy.copy(cv)
                cv.random_state = seed
            with seeded(seed):
                self._latest = seed, self._split(cv)
        return self._latest[1]
