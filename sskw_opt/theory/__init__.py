"""Exact errors, finite-time bounds and best rates of the plain recursions.

Everything here describes ``x <- x - gain[n] * gradient_estimate`` with the estimates of this
library, which divide a central difference by twice the width. Broadie, Cicek and Zeevi (2011)
divide by the width alone, so their a_n is half of `gain` for central differences.
"""

from sskw_opt.theory._bounds import (
    forward_kw_bound,
    kw_bound,
    quadratic_kw_bound,
    regret_bound,
    rm_bound,
    smooth_kw_bound,
    spsa_bound,
)
from sskw_opt.theory._exact import exact_kw_mse
from sskw_opt.theory._induction import Bound
from sskw_opt.theory._rates import Rate, best_rate

__all__ = [
    "Bound",
    "Rate",
    "best_rate",
    "exact_kw_mse",
    "forward_kw_bound",
    "kw_bound",
    "quadratic_kw_bound",
    "regret_bound",
    "rm_bound",
    "smooth_kw_bound",
    "spsa_bound",
]

Bound.__module__ = Rate.__module__ = __name__  # so that pickles hold the public names
