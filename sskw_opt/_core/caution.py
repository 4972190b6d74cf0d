"""Warnings that point at the user's own line."""

import inspect
import warnings

from scipy.optimize import OptimizeWarning

_LIBRARIES = ("sskw_opt.", "scipy.optimize.")


def warn(message: str, category: type[Warning] = OptimizeWarning) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
