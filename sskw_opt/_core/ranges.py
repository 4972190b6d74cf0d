"""Plain ways to write down the values that a parameter may take."""

import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from itertools import islice, pairwise
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any, Literal

import numpy as np

from sskw_opt._core.categories import are_numbers
from sskw_opt._core.caution import warn
from sskw_opt._core.cells import is_number, plain
from sskw_opt._core.grid import MOST_STEPS, Grid

RandomStateLike = int | np.random.RandomState | None

_MOST_CHOICES = 1_000_000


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
    too_long = hasattr(values, "__len__") and _size(values) > _MOST_CHOICES
    given = () if too_long else islice(values, _MOST_CHOICES + 1)
    choices = tuple(value.item() if isinstance(value, np.generic) else value for value in given)
    if too_long or len(choices) > _MOST_CHOICES:
        raise ValueError(
            f"{name} may hold at most {_MOST_CHOICES:,} choices, but {reprlib.repr(values)} has "
            "more; for evenly spaced numbers use Integer or Real with step=."
        )
    if not choices:
        raise ValueError(f"{name} must hold at least one choice, got {values!r}; add one.")
    return choices


def _size(values: Any) -> int:
    """`len` overflows on a long range."""
    if isinstance(values, range):
        return (values[-1] - values[0]) // values.step + 1 if values else 0
    return len(values)


def _check_name_and_when(variable: "_Range | Categorical") -> None:
    if variable.name is not None and not isinstance(variable.name, str):
        raise TypeError(f"name must be a string or None, got {variable.name!r}.")
    when = variable.when
    if when is None:
        return
    if not (isinstance(when, Mapping) and all(isinstance(key, str) for key in when)):
        raise TypeError(
            f"when must be a dict from other variables' names to their values, got {when!r}; "
            "write when={'rule': 'sgd'} or when={'rule': ['sgd', 'adam']}."
        )
    object.__setattr__(variable, "when", dict(when) or None)


def _shown(**keywords: Any) -> str:
    return "".join(f", {key}={value!r}" for key, value in keywords.items() if value is not None)


@dataclass(frozen=True)
class _Range:
    """Numbers from `low` to `high`, both included, spread evenly or evenly in the logarithm."""

    low: float
    high: float
    prior: Literal["uniform", "log-uniform"] = "uniform"
    _: KW_ONLY
    log: bool = False
    name: str | None = None
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __repr__(self) -> str:
        ends = f"low={self.low!r}, high={self.high!r}"
        more = _shown(name=self.name, step=self.step, when=self.when)
        return f"{type(self).__name__}({ends}, log={self.log}{more})"

    def __post_init__(self) -> None:
        _check_name_and_when(self)
        for key in ("low", "high", "step"):
            object.__setattr__(self, key, plain(getattr(self, key)))
        kind = type(self).__name__
        if self.prior not in ("uniform", "log-uniform"):
            raise ValueError(
                f"The prior of {kind} must be 'uniform' or 'log-uniform', got {self.prior!r}; "
                "for a logarithmic scale pass log=True."
            )
        object.__setattr__(self, "log", bool(self.log) or self.prior == "log-uniform")
        object.__setattr__(self, "prior", "log-uniform" if self.log else "uniform")
        if not all(isinstance(end, RealNumber) and math.isfinite(end) for end in self._ends):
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
        if self.step is not None:
            self._check_step(self.step)

    def _check_step(self, step: float) -> None:
        if not (is_number(step) and 0 < step < math.inf):
            raise ValueError(f"step must be a positive number, got {self!r}; or leave it out.")
        finest = max(self.high - self.low, *map(abs, self._ends)) / MOST_STEPS
        if step < finest:
            raise ValueError(
                f"step must be at least {finest:.3g}, which is 2**-40 of the range and of its "
                f"ends, got {self!r}; raise it, or leave it out."
            )
        if self.low < self.high and len(Grid.between(self.low, self.high, step)) < 2:
            raise ValueError(f"step must not exceed high - low, got {self!r}; lower it.")

    @property
    def _ends(self) -> tuple[float, float]:
        return self.low, self.high

    def support(self) -> tuple[float, float]:
        """The first and the last value."""
        grid = grid_of(self)
        return self._ends if grid is None else (self.low, grid[-1])

    def _edges(self) -> tuple[float, float]:
        """The ends of the stretch over which the probability is spread."""
        low, high = self.support()
        half = (self.step or isinstance(self, Integer)) / 2
        return max(low - half, low / 2) if self.log else low - half, high + half

    def _scale(self, value: float) -> float:
        return math.log(value) if self.log else value

    def ppf(self, q: float) -> float:
        """The value at quantile `q`."""
        low, high = self.support()
        if not 0 < q < 1:
            return float(low if q <= 0 else high)
        first, last = map(self._scale, self._edges())
        scaled = (1 - q) * first + q * last
        value = min(max(math.exp(scaled) if self.log else scaled, low), high)
        grid = grid_of(self)
        return float(value if grid is None else grid[round((value - low) / (self.step or 1))])

    def cdf(self, value: float) -> float:
        """The quantile of a value."""
        first, last = map(self._scale, self._edges())
        inside = self._scale(min(max(value, self.low), self.high))
        return (inside - first) / (last - first) if last > first else 1.0

    def rvs(self, random_state: RandomStateLike = None) -> float:
        """Draw one value, so that `RandomizedSearchCV` can search the same range."""
        return self.ppf(as_random_state(random_state).uniform())


def grid_of(variable: _Range) -> Sequence[Any] | None:
    """The values of a range that has a step."""
    if variable.step is None:
        return None
    if isinstance(variable, Integer):
        return range(int(variable.low), int(variable.high) + 1, int(variable.step))
    return Grid.between(variable.low, variable.high, variable.step)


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
    step : float, optional
        Take only ``low``, ``low + step``, ... as far as `high` allows.
    when : dict, optional
        ``{name: value}`` or ``{name: [values]}``: the variable matters only while each of these
        other variables has such a value. Otherwise it is left out of the parameters.

    Examples
    --------
    >>> from sskw_opt import Real
    >>> round(Real(1e-3, 1e5, log=True).ppf(0.5), 6)
    10.0
    >>> Real(0, 1, step=0.1).ppf(0.3)
    0.3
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
    step : int, optional
        Take only ``low``, ``low + step``, ... as far as `high` allows.
    when : dict, optional
        ``{name: value}`` or ``{name: [values]}``: the variable matters only while each of these
        other variables has such a value. Otherwise it is left out of the parameters.

    Examples
    --------
    >>> from sskw_opt import Integer
    >>> Integer(1, 9).ppf(0.5), Integer(1, 9).ppf(1.0)
    (5, 9)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(end, Integral) or end % 1 == 0 for end in self._ends):
            raise ValueError(f"low and high must be whole numbers, got {self!r}; use Real.")
        if self.step is not None and self.step % 1:
            raise ValueError(f"step must be a whole number, got {self!r}; use Real.")

    def ppf(self, q: float) -> int:
        """The value at quantile `q`."""
        return round(super().ppf(q))


@dataclass(frozen=True)
class Categorical:
    """A list of choices, for ``bounds`` and for `SSKWSearchCV`.

    Parameters
    ----------
    categories : list
        Up to a million values of any kind: strings, None, numbers, estimators. They have no
        order, even if they are numbers, unless `ordered` is set.
    name : str, optional
        What to call the variable in frames, plots and the progress bar, if it is in a list. In a
        dict, its key is its name.
    ordered : bool, default=False
        Neighbours in the list are alike, as with sizes or grades, so that a value at one level
        says something about the next.
    when : dict, optional
        ``{name: value}`` or ``{name: [values]}``: the variable matters only while each of these
        other variables has such a value. Otherwise it is left out of the parameters.

    Examples
    --------
    >>> from sskw_opt import Categorical
    >>> Categorical(["rbf", "poly"])
    Categorical(categories=('rbf', 'poly'))
    """

    categories: Any
    _: KW_ONLY
    name: str | None = None
    ordered: bool = False
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __repr__(self) -> str:
        more = _shown(name=self.name, ordered=self.ordered or None, when=self.when)
        return f"{type(self).__name__}(categories={self.categories!r}{more})"

    def __post_init__(self) -> None:
        _check_name_and_when(self)
        if not isinstance(plain(self.ordered), bool):
            raise TypeError(
                f"ordered must be True or False, got {self.ordered!r}; the order is that of the "
                "categories."
            )
        object.__setattr__(self, "ordered", bool(self.ordered))
        if self.ordered and isinstance(self.categories, range) and self.categories:
            if _size(self.categories) > MOST_STEPS:
                raise ValueError(
                    f"A range may hold at most 2**40 values, got {self.categories!r}; take a "
                    "larger step, or use Real."
                )
            return
        levels = listed(self.categories, "categories")
        object.__setattr__(self, "categories", levels)
        if self.ordered and are_numbers(levels):
            rises = {one < other for one, other in pairwise(levels) if one != other}
            if len(rises) > 1:
                warn(
                    f"ordered=True takes the categories in the order given, {reprlib.repr(levels)},"
                    " which is not that of their size; sort them, unless that is meant."
                )

    def rvs(self, random_state: RandomStateLike = None) -> Any:
        """Draw one choice, so that `RandomizedSearchCV` can search the same choices."""
        return self.categories[as_random_state(random_state).randint(len(self.categories))]


# Pickles then hold the public names, and do not depend on where the classes are defined.
Real.__module__ = Integer.__module__ = Categorical.__module__ = "sskw_opt"
