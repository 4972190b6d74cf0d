"""One parameter as one variable of the optimizer: a quantile, or a position in a list."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any

import numpy as np

from sskw_opt._core import distributions
from sskw_opt._core.caution import warn
from sskw_opt._core.distributions import ODD_LEVELS, TAIL
from sskw_opt._core.grid import MOST_STEPS, Grid
from sskw_opt._core.named_input import as_range
from sskw_opt._core.ranges import Categorical, Integer, Real, grid_of, listed

# Quantiles stay this far inside (0, 1). A random draw never gives a distribution's very end, so
# users write uniform(0, 4) for a parameter that must be positive.
_MARGIN_AT_END = 1e-4
_FEW_INTEGERS = 16  # up to this many are searched as a list, whatever their probabilities
_DRAWS = 512  # stand in for a distribution that can only be sampled
_DRAWN_CATEGORIES = 32


def _is_number(value: Any) -> bool:
    return isinstance(value, RealNumber) and not isinstance(value, bool) and value == value


@dataclass(frozen=True)
class Choices:
    """A parameter whose coordinate is a position among its values."""

    values: Sequence[Any]
    ordered: bool

    @property
    def size(self) -> float:
        return len(self.values)

    @property
    def upper(self) -> float:
        return self.size - 1

    @property
    def middle(self) -> float:
        return self.upper // 2

    def value(self, coordinate: float) -> Any:
        return self.values[min(round(coordinate), len(self.values) - 1)]

    def outline(self) -> Any:
        return astuple(self.values) if isinstance(self.values, Grid) else self.values, self.ordered

    def locate(self, value: Any) -> float | None:
        """The coordinate of a value, or None if the parameter cannot take it."""
        if isinstance(self.values, range):
            whole = _is_number(value) and value % 1 == 0 and int(value) in self.values
            return self.values.index(int(value)) if whole else None
        if isinstance(self.values, Grid):
            return self.values.position(value) if _is_number(value) else None
        for alike in (_same, _equal_numbers, _same_kind_of_estimator):
            for position, choice in enumerate(self.values):
                if alike(choice, value):
                    return position
        return None

    def nearest(self, value: Any) -> float:
        """The coordinate of the closest number, or the middle if there is none."""
        if not (self.ordered and _is_number(value)):
            return self.middle
        values = self.values
        if isinstance(values, range | Grid):
            gap = (values[-1] - values[0]) / max(self.upper, 1) or 1
            return math.ceil(min(max((value - values[0]) / gap, 0), self.upper) - 0.5)
        numbers = [position for position, each in enumerate(values) if _is_number(each)]
        if value in (math.inf, -math.inf):
            value = (max if value > 0 else min)((values[at] for at in numbers), default=0)
        return min(numbers, key=lambda at: abs(values[at] - value), default=self.middle)


@dataclass(frozen=True)
class Quantiles:
    """A parameter whose coordinate runs from 0 to 1 over the quantiles of its distribution."""

    ppf: Callable[[float], Any]
    cdf: Callable[[float], Any]
    support: tuple[float, float]
    levels: tuple[float, float] = (0.0, 1.0)
    """The quantile levels at coordinates 0 and 1."""
    whole: bool = False
    anchors: tuple[tuple[float, float], ...] = ()
    """Coordinates with their exact values, which the round trip through a quantile would blur."""
    grid: Choices | None = None
    """The only values that `ppf` gives, if it keeps to steps."""

    ordered = True
    size = math.inf
    upper = 1.0
    middle = 0.5

    def value(self, coordinate: float) -> Any:
        exact = (value for at, value in self.anchors if math.isclose(coordinate, at, abs_tol=1e-12))
        if (value := next(exact, None)) is None:
            level = np.interp(coordinate, (0, 1), self.levels)
            value = float(np.clip(self.ppf(level), *self.support))
        return round(value) if self.whole else value

    def outline(self) -> Any:
        """Rounded, since the last digits of a quantile may differ between machines."""
        return [f"{self.value(at):.9g}" for at in (0, *ODD_LEVELS, 1)]

    def locate(self, value: Any) -> float | None:
        inside = _is_number(value) and self.support[0] <= value <= self.support[1]
        inside = inside and (self.grid is None or self.grid.locate(value) is not None)
        return self.nearest(value) if inside and not (self.whole and value % 1) else None

    def nearest(self, value: Any) -> float:
        if not _is_number(value):
            return self.middle
        level = self.cdf(value)
        if (
            self.whole and self.grid is None
        ):  # well within the stretch of levels that give this number
            level = (3 * level + self.cdf(value - 1)) / 4
        return float(np.interp(level, self.levels, (0, 1)))


Axis = Choices | Quantiles


def make_axis(name: str, spec: Any, rng: np.random.RandomState) -> Axis:
    """Read one entry of `param_distributions`."""
    spec = as_range(spec) or spec
    if isinstance(spec, Categorical):
        values = spec.categories
        return Choices(values if isinstance(values, range) else _distinct(values), spec.ordered)
    if isinstance(spec, Real | Integer):
        return _from_range(spec)
    if isinstance(spec, range) and spec:
        return Choices(spec if spec.step > 0 else spec[::-1], ordered=True)
    if (values := distributions.listed_values(spec, name)) is not None:
        return _from_list(values)
    if distributions.is_distribution(spec):
        return _from_scipy(name, spec, rng)
    if hasattr(spec, "rvs"):
        return _from_draws(name, spec, rng)
    return _from_list(listed(spec, f"param_distributions[{name!r}], if not a distribution,"))


def warn_of_a_pair(name: str, spec: Any) -> None:
    """If it is one that `BayesSearchCV` would read as more than its two values."""
    if not (isinstance(spec, tuple) and len(spec) == 2 and all(map(_is_number, spec))):
        return
    whole = all(isinstance(end, Integral) for end in spec)
    if spec[1] > spec[0] + whole:
        warn(
            f"param_distributions[{name!r}] is the tuple {spec}, which is two values and not a "
            f"range, as in RandomizedSearchCV. Write sskw_opt.{'Integer' if whole else 'Real'}"
            f"{spec} for the range, or {list(spec)} for the two values."
        )


def _from_range(spec: Real | Integer) -> Axis:
    whole = isinstance(spec, Integer)
    if (grid := grid_of(spec)) is not None:
        if not spec.log or len(grid) <= _FEW_INTEGERS:
            return Choices(grid, ordered=True)
        return Quantiles(spec.ppf, spec.cdf, spec.support(), whole=whole, grid=Choices(grid, True))
    if whole and spec.high - spec.low < (_FEW_INTEGERS if spec.log else MOST_STEPS):
        return Choices(range(int(spec.low), int(spec.high) + 1), ordered=True)
    if spec.low == spec.high:
        return Choices((float(spec.low),), ordered=True)
    return Quantiles(spec.ppf, spec.cdf, spec.support(), whole=whole)


def _from_scipy(name: str, distribution: Any, rng: np.random.RandomState) -> Axis:
    ppf = distributions.quantile_function(distribution)
    median = distributions.median_of(distribution)
    if np.ndim(median) or not np.isfinite(median):
        with suppress(TypeError, ValueError, AttributeError):  # some can be sampled all the same
            if _is_number(distribution.rvs(random_state=rng)):
                return _from_draws(name, distribution, rng)
        raise ValueError(
            f"param_distributions[{name!r}] must be the distribution of one number, but its "
            f"median is {median}; check the distribution's arguments."
        )
    low, high = map(float, distribution.support())
    below, above = (TAIL if math.isinf(end) else _MARGIN_AT_END for end in (low, high))
    whole = distributions.is_discrete(distribution)
    axis = Quantiles(ppf, distribution.cdf, (low, high), (below, 1 - above), whole)
    if not whole or MOST_STEPS < high - low < math.inf:
        return axis
    mass = distribution.cdf(median) - distribution.cdf(median - 1)
    if math.isclose(mass * (high - low + 1), 1, rel_tol=1e-4):  # all equally likely
        return Choices(range(int(low), int(high) + 1), ordered=True)
    likely = range(axis.value(0), axis.value(1) + 1)
    return Choices(likely, ordered=True) if likely.stop - likely.start <= _FEW_INTEGERS else axis


def _from_draws(name: str, spec: Any, rng: np.random.RandomState) -> Axis:
    draws = listed([spec.rvs(random_state=rng) for _ in range(_DRAWS)], name)
    if all(map(_is_number, draws)):
        return _from_list(draws)
    return Choices(_distinct(draws)[:_DRAWN_CATEGORIES], ordered=False)


def _from_list(values: Sequence[Any]) -> Axis:
    """Numbers are ordered. Among several of them None comes last, as scikit-learn's 'no limit'."""
    values = _distinct(values)
    numbers = sorted(filter(_is_number, values))
    others = [value for value in values if not _is_number(value)]
    if not others or (len(others) == 1 and others[0] is None and len(numbers) > 2):
        return Choices((*numbers, *others), ordered=True)
    return Choices(values, ordered=False)


def _label(value: Any) -> Hashable:
    """Tells values apart by type too, since ``max_features=1`` is not ``max_features=1.0``."""
    try:
        hash(value)
    except TypeError:
        return id(value)
    return isinstance(value, bool), isinstance(value, Integral), value


def _distinct(values: Sequence[Any]) -> tuple[Any, ...]:
    return tuple({_label(value): value for value in values}.values())


def is_kept(choice: Any, value: Any) -> bool:
    """Whether a value of the space is this very setting, and not merely the nearest to it."""
    return _same(choice, value) or _equal_numbers(choice, value)


def _same(choice: Any, value: Any) -> bool:
    """Estimators and dicts are copied by `clone`, so they are recognised by how they print."""
    return _label(choice) == _label(value) or repr(choice) == repr(value)


def _equal_numbers(choice: Any, value: Any) -> bool:
    return _is_number(choice) and _is_number(value) and math.isclose(choice, value)


def _same_kind_of_estimator(choice: Any, value: Any) -> bool:
    return hasattr(choice, "get_params") and type(choice) is type(value)
