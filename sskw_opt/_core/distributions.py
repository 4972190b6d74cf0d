"""scipy's distributions, of either family, as the values that a variable may take."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sskw_opt._core.ranges import Categorical, Integer, Real, listed

TAIL = 1e-3
"""The probability that is left out on a side without an end."""
ODD_LEVELS = np.sqrt([0.1, 0.3, 0.7])
"""Probabilities at which a continuous distribution has no reason to give round numbers."""
_LARGEST_INTEGER = 1e12  # far beyond this, every float is whole


def is_distribution(entry: Any) -> bool:
    return hasattr(entry, "support") and (hasattr(entry, "ppf") or hasattr(entry, "icdf"))


def quantile_function(distribution: Any) -> Callable[[float], Any]:
    ppf: Callable[[float], Any] = getattr(distribution, "ppf", None) or distribution.icdf
    return ppf


def median_of(distribution: Any) -> Any:
    """NaN if the distribution lacks its arguments, or a density."""
    try:
        return quantile_function(distribution)(0.5)
    except (TypeError, NotImplementedError, RecursionError):
        return np.nan


def listed_values(distribution: Any, name: str) -> tuple[Any, ...] | None:
    """Those of an ``rv_discrete(values=...)``, which need not be whole; None for any other."""
    family = getattr(distribution, "dist", distribution)
    if not hasattr(family, "xk"):
        return None
    shift = distribution.support()[0] - family.xk.min()
    return listed(family.xk[family.pk > 0] + (shift or 0), name)


def is_discrete(distribution: Any) -> bool:
    """scipy's two families share no mark of being discrete, but only those give whole quantiles."""
    from scipy.stats import rv_discrete  # slow, but whoever has a distribution has imported it

    probes = np.array([quantile_function(distribution)(level) for level in ODD_LEVELS])
    return isinstance(getattr(distribution, "dist", distribution), rv_discrete) or bool(
        np.all(probes % 1 == 0) and np.abs(probes).max() < _LARGEST_INTEGER
    )


def range_of(distribution: Any, name: str) -> Real | Integer | Categorical:
    """Its support less any `TAIL`, on the scale that has its median nearer to the middle."""
    if (values := listed_values(distribution, name)) is not None:
        return Categorical(values, ordered=True)
    median = median_of(distribution)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(
            f"{name} must be the distribution of one number, but its median is {median}; check "
            "the distribution's arguments."
        )
    first, last = (float(quantile_function(distribution)(level)) for level in (TAIL, 1 - TAIL))
    low, high = map(float, distribution.support())
    log = 0 < first < last and _offset(*np.log([first, median, last])) < _offset(
        first, median, last
    )
    whole = is_discrete(distribution)
    if whole:  # a few evenly spread numbers may have their median off the middle
        log = log and last >= 10 * first and median < last / 4
    low = first if math.isinf(low) or (log and low <= 0) else low
    high = last if math.isinf(high) else high
    return Integer(round(low), round(high), log=log) if whole else Real(low, high, log=log)


def _offset(first: float, median: float, last: float) -> float:
    return abs((median - first) / (last - first) - 0.5)
