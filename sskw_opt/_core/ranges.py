"""Plain ways to write down the values that a parameter may take."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any, Literal

import numpy as np

RandomStateLike = int | np.random.RandomState | None


def as_random_state(seed: Any) -> np.random.RandomState:
    """As scikit-learn's `check_random_state`, but None gives fresh entropy, not global state."""
    if seed is None or isinstance(seed, int | np.integer):
        return np.random.RandomState(seed)
    if seed is np.random:
        return np.random.mtrand._rand
    if isinstance(seed, np.random.RandomState):
        return seed
    raise ValueError(
        f"{seed!r} cannot be used to seed a numpy.random.RandomState instance; random_state must "
        "be None, an int or a RandomState."
    )


def listed(values: Any, name: str) -> tuple[Any, ...]:
    """The choices in a list, tuple or array, with numpy's scalars turned into Python's."""
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise TypeError(
            f"{name} must be a list of choices, got {values!r}; write a single choice as [value]."
        )
    choices = tuple(value.item() if isinstance(value, np.generic) else value for value in values)
    if not choices:
        raise ValueError(f"{name} must hold at least one choice, got {values!r}; add one.")
    return choices


def _check_name(name: Any) -> None:
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a string or None, got {name!r}.")


def _shown(name: str | None) -> str:
    return "" if name is None else f", name={name!r}"


@dataclass(frozen=True)
class _Range:
    """Numbers from `low` to `high`, both included, spread evenly or evenly in the logarithm."""

    low: float
    high: float
    prior: Literal["uniform", "log-uniform"] = "uniform"
    _: KW_ONLY
    log: bool = False
    name: str | None = None

    def __repr__(self) -> str:
        ends = f"low={self.low!r}, high={self.high!r}"
        return f"{type(self).__name__}({ends}, log={self.log}{_shown(self.name)})"

    def __post_init__(self) -> None:
        _check_name(self.name)
        kind = type(self).__name__
        if self.prior not in ("uniform", "log-uniform"):
            raise ValueError(
                f"The prior of {kind} must be 'uniform' or 'log-uniform', got {self.prior!r}; "
                "for a logarithmic scale pass log=True."
            )
        object.__setattr__(self, "log", bool(self.log) or self.prior == "log-uniform")
        object.__setattr__(self, "prior", "log-uniform" if self.log else "uniform")
        if not all(isinstance(end, RealNumber) and math.isfinite(end) for end in self.support()):
            raise ValueError(
                f"low and high must be finite numbers, got {self!r}; for an open range use a "
                "pair such as (0, None) in bounds, or a scipy.stats distribution in a search."
            )
        if self.low > self.high:
            raise ValueError(f"low must not exceed high, got {self!r}; swap them.")
        if self.log and self.low <= 0:
            raise ValueError(
                f"low must be positive on a log scale, got {self!r}; raise it or pass log=False."
            )

    def support(self) -> tuple[float, float]:
        """The first and the last value."""
        return self.low, self.high

    def _edges(self) -> tuple[float, float]:
        """The ends of the stretch over which the probability is spread."""
        return self.support()

    def _scale(self, value: float) -> float:
        return math.log(value) if self.log else value

    def ppf(self, q: float) -> float:
        """The value at quantile `q`."""
        if not 0 < q < 1:
            return float(self.low if q <= 0 else self.high)
        first, last = map(self._scale, self._edges())
        value = (1 - q) * first + q * last
        return float(min(max(math.exp(value) if self.log else value, self.low), self.high))

    def cdf(self, value: float) -> float:
        """The quantile of a value."""
        first, last = map(self._scale, self._edges())
        inside = self._scale(min(max(value, self.low), self.high))
        return (inside - first) / (last - first) if last > first else 1.0

    def rvs(self, random_state: RandomStateLike = None) -> float:
        """Draw one value, so that `RandomizedSearchCV` can search the same range."""
        return self.ppf(as_random_state(random_state).uniform())


class Real(_Range):
    """A range of real numbers, for ``bounds`` and for `SSKWSearchCV`.

    Parameters
    ----------
    low, high : float
        The ends, both included.
    prior : {"uniform", "log-uniform"}, default="uniform"
        scikit-optimize's spelling of `log`.
    log : bool, default=False
        Give each order of magnitude the same weight. Needs ``low > 0``.
    name : str, optional
        What to call the variable in frames, plots and the progress bar, if it is in a list. In a
        dict, its key is its name.

    Examples
    --------
    >>> from sskw_opt import Real
    >>> round(Real(1e-3, 1e5, log=True).ppf(0.5), 6)
    10.0
    """


class Integer(_Range):
    """A range of whole numbers, for ``bounds`` and for `SSKWSearchCV`.

    Parameters
    ----------
    low, high : int
        The ends, both included (``scipy.stats.randint`` leaves out its upper end).
    prior : {"uniform", "log-uniform"}, default="uniform"
        scikit-optimize's spelling of `log`.
    log : bool, default=False
        Give each order of magnitude the same weight. Needs ``low > 0``.
    name : str, optional
        What to call the variable in frames, plots and the progress bar, if it is in a list. In a
        dict, its key is its name.

    Examples
    --------
    >>> from sskw_opt import Integer
    >>> Integer(1, 9).ppf(0.5), Integer(1, 9).ppf(1.0)
    (5, 9)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(end, Integral) or end % 1 == 0 for end in self.support()):
            raise ValueError(f"low and high must be whole numbers, got {self!r}; use Real.")

    def _edges(self) -> tuple[float, float]:
        return self.low - 0.5, self.high + 0.5

    def ppf(self, q: float) -> int:
        """The value at quantile `q`."""
        return round(super().ppf(q))


@dataclass(frozen=True)
class Categorical:
    """Choices without an order, even if they are numbers, for ``bounds`` and for `SSKWSearchCV`.

    Parameters
    ----------
    categories : list
        Any values: strings, None, numbers, estimators.
    name : str, optional
        What to call the variable in frames, plots and the progress bar, if it is in a list. In a
        dict, its key is its name.

    Examples
    --------
    >>> from sskw_opt import Categorical
    >>> Categorical(["rbf", "poly"])
    Categorical(categories=('rbf', 'poly'))
    """

    categories: Any
    _: KW_ONLY
    name: str | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(categories={self.categories!r}{_shown(self.name)})"

    def __post_init__(self) -> None:
        _check_name(self.name)
        object.__setattr__(self, "categories", listed(self.categories, "categories"))

    def rvs(self, random_state: RandomStateLike = None) -> Any:
        """Draw one choice, so that `RandomizedSearchCV` can search the same choices."""
        return self.categories[as_random_state(random_state).randint(len(self.categories))]


# Pickles then hold the public names, and do not depend on where the classes are defined.
Real.__module__ = Integer.__module__ = Categorical.__module__ = "sskw_opt"
