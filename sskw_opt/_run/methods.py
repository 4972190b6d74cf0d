"""Methods as short recipes, built by name."""

from typing import Any

from sskw_opt._core.options import suggest
from sskw_opt._core.protocol import LogMethod, Method, Task
from sskw_opt._default.recipe import auto, auto_root
from sskw_opt._published.differences import NoisyJacobian
from sskw_opt._published.recipes import RECIPES, build_published, estimator_of

METHOD_NAMES = ("auto", *RECIPES)


def build_method(name: str, task: Task) -> Method[Any] | LogMethod[Any]:
    """Check that the named method can do the task, and configure it."""
    check_name(name)
    if name != "auto":
        return build_published(name, task)
    return auto_root(task) if task.root else auto(task)


def uses_jac(name: str, gradient: Any = None) -> bool:
    """Whether the method, with this choice of estimator, minimises by calling ``jac``."""
    check_name(name)
    return name == "auto" or isinstance(estimator_of(name, gradient), NoisyJacobian)


def check_name(name: str) -> None:
    """Refuse a method that does not exist."""
    if not isinstance(name, str) or name not in METHOD_NAMES:
        raise ValueError(f"Unknown method {name!r}. {suggest(name, METHOD_NAMES)}")
