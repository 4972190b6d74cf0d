"""Methods as short recipes, built by name."""

import math
from typing import Any

from sskw_opt._core.options import suggest
from sskw_opt._core.protocol import LogMethod, Method, Task
from sskw_opt._default.recipe import auto, auto_root, fixed
from sskw_opt._published.differences import CentralDifference, ForwardDifference, NoisyJacobian
from sskw_opt._published.recipes import RECIPES, build_published, estimator_of

METHOD_NAMES = ("auto", *RECIPES)

_MOST_VARIABLES = 10_000_000
_MOST_NUMBERS = 2**28  # in the points of one iteration: 2 GiB, of which a run holds a few copies
_PROBES_A_VARIABLE = {
    ForwardDifference: 1,
    CentralDifference: 2,
    "discrete": 2,
    "discrete-newton": 5,
}


def build_method(name: str, task: Task) -> Method[Any] | LogMethod[Any]:
    """Check that the named method can do the task, and configure it."""
    check_name(name)
    if not task.domain.dimension:
        return fixed(task)
    if name != "auto":
        _check_size(name, task)
        return build_published(name, task)
    return auto_root(task) if task.root else auto(task)


def uses_jac(name: str, gradient: Any = None) -> bool:
    """Whether the method, with this choice of estimator, minimises by calling ``jac``."""
    check_name(name)
    return name == "auto" or isinstance(estimator_of(name, gradient), NoisyJacobian)


def _check_size(name: str, task: Task) -> None:
    """Refuse at once what would run out of memory. The default method has a limit of its own."""
    d = task.domain.dimension
    kind = None if task.root else type(estimator_of(name, task.gradient))
    probes = _PROBES_A_VARIABLE.get(kind) or _PROBES_A_VARIABLE.get(name)
    most = math.isqrt(_MOST_NUMBERS // probes) if probes else _MOST_VARIABLES
    if d > most:
        other = ", or use method='ss-spsa', which takes two points an iteration" if probes else ""
        raise ValueError(
            f"bounds may leave at most {most:,} variables free for method={name!r} with these "
            f"differences, but leaves {d:,}. Fix some with equal bounds{other}."
        )


def check_name(name: str) -> None:
    """Refuse a method that does not exist."""
    if not isinstance(name, str) or name not in METHOD_NAMES:
        raise ValueError(f"Unknown method {name!r}. {suggest(name, METHOD_NAMES)}")
