"""Optimise noisy functions with nothing to tune."""

import importlib
from typing import TYPE_CHECKING, Any

from sskw_opt._core.ranges import Categorical, Integer, Real
from sskw_opt._core.status import Status
from sskw_opt._explain import explain
from sskw_opt._front.least_squares import least_squares_sskw
from sskw_opt._front.minimize import minimize_sskw
from sskw_opt._front.root import root_sskw
from sskw_opt._front.scipy_method import sskw
from sskw_opt._legacy import serve_old_modules
from sskw_opt._run import Evaluations, History, Observation, Optimizer
from sskw_opt._run.printing import _Result

if TYPE_CHECKING:
    from sskw_opt._search.estimator import SSKWSearchCV

__version__ = "0.3.0"
__all__ = [
    "Categorical",
    "Evaluations",
    "History",
    "Integer",
    "Observation",
    "Optimizer",
    "Real",
    "SSKWSearchCV",
    "Status",
    "explain",
    "least_squares_sskw",
    "minimize_sskw",
    "root_sskw",
    "sskw",
]

for _public in (Evaluations, History, Observation, Optimizer, Status, _Result):
    _public.__module__ = __name__  # so that pickles name no private module
serve_old_modules()  # which older pickles do name

_NEEDS_SKLEARN = ("SSKWSearchCV",)
_SUBPACKAGES = ("benchmark", "gradients", "optuna", "plots", "problems", "theory")


def __getattr__(name: str) -> Any:
    """Load on first use what is slow to import."""
    if name in _NEEDS_SKLEARN:
        return getattr(importlib.import_module("sskw_opt._search.estimator"), name)
    if name in _SUBPACKAGES:
        return importlib.import_module(f"sskw_opt.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_NEEDS_SKLEARN})
