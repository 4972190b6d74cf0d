"""The shapes of the tuning sequences: gain = alpha s(n + beta), width = gamma s(n)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.options import Options


class Decay(Protocol):
    """A positive sequence s(1), s(2), ..."""

    def scaled(self, constant: Floats, index: float | Floats) -> Floats:
        """The constant times the term at an index, which may differ between variables."""


@dataclass(frozen=True)
class Power:
    """s(n) = 1 / n ** exponent."""

    exponent: float

    def scaled(self, constant: Floats, index: float | Floats) -> Floats:
        return constant / (index if self.exponent == 1 else index**self.exponent)


@dataclass(frozen=True)
class LogOverN:
    """s(n) = log(n + 1) / n, the gain for averaged iterates in Broadie et al. (2011)."""

    def scaled(self, constant: Floats, index: float | Floats) -> Floats:
        return constant * np.log1p(index) / index


@dataclass(frozen=True)
class Listed:
    """The user's terms, the last of which repeats."""

    terms: Floats

    def scaled(self, constant: Floats, index: float | Floats) -> Floats:
        return constant * self.terms[np.minimum(index, len(self.terms)).astype(int) - 1]


@dataclass(frozen=True)
class Computed:
    """The user's function, called with one whole n at a time."""

    function: Callable[[int], Any]
    option: str

    def scaled(self, constant: Floats, index: float | Floats) -> Floats:
        distinct, place = np.unique(index, return_inverse=True)
        terms = np.array([self.term(int(n)) for n in distinct])
        return constant * terms[place].reshape(np.shape(index))

    def term(self, n: int) -> float:
        value = self.function(n)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not 0 < value < math.inf:
            raise ValueError(
                f"options[{self.option!r}] must return one positive finite number; for n={n} it "
                f"returned {value!r}. Scale single variables through alpha and gamma."
            )
        return float(value)


def read_sequence(options: Options, name: str) -> Decay:
    """The sequence that the user gave as a function of n or as a list of terms."""
    if callable(options[name]):
        computed = Computed(options[name], name)
        computed.term(1)
        return computed
    rule = "a function of n = 1, 2, ... or a list of positive finite numbers"
    try:
        terms = np.array(options[name], dtype=float)
    except (TypeError, ValueError):
        options.refuse(name, rule)
    if terms.ndim != 1 or not terms.size or not (np.isfinite(terms) & (terms > 0)).all():
        options.refuse(name, rule)
    return Listed(terms)
