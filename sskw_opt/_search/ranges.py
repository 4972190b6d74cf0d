"""The ranges live in `_core`."""

from sskw_opt._core.ranges import (
    Categorical,
    Integer,
    RandomStateLike,
    Real,
    as_random_state,
    listed,
)

__all__ = ["Categorical", "Integer", "RandomStateLike", "Real", "as_random_state", "listed"]
