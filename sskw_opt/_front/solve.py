"""What the front doors share."""

import difflib
from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from sskw_opt._core.caution import warn
from sskw_opt._core.keywords import ELSEWHERE
from sskw_opt._run import Optimizer
from sskw_opt._run.calling.drive import drive
from sskw_opt._run.calling.objective import Objective
from sskw_opt._run.methods import uses_jac

_FINITE_DIFFERENCES = ("2-point", "3-point", "cs")


def solve(
    fun: Callable[..., Any],
    args: Any,
    vectorized: bool,
    workers: Any,
    on_error: str,
    timeout: Any,
    jac: Any = None,
    **settings: Any,
) -> OptimizeResult:
    """Split the arguments between an objective and an optimizer, and run one on the other."""
    jac = _parse_jac(jac)
    method, paired, options = settings["method"], settings["paired"], settings["options"]
    _refuse_misplaced(options, [*settings, "jac", "vectorized", "workers", "on_error", "timeout"])
    objective = Objective(
        fun,
        args,
        jac,
        paired=paired,
        vectorized=vectorized,
        workers=workers,
        on_error=on_error,
        timeout=timeout,
    )
    # A paired run's result must not depend on the number of workers.
    if (
        objective.at_once > 1
        and method == "auto"
        and not paired
        and isinstance(options or {}, Mapping)
    ):
        settings["options"] = {"batch_size": objective.at_once, **(options or {})}
    used = jac is not None and uses_jac(method, settings["gradient"])
    optimizer = Optimizer(jac=used, **settings)
    if jac is not None and not used:
        warn(
            f"Method {method!r} does not use jac; drop it, or choose method='auto' or 'ss-rm' to "
            "follow a noisy gradient.",
            RuntimeWarning,
        )
    return drive(optimizer, objective)


def _refuse_misplaced(options: Any, keywords: list[str]) -> None:
    """A method can suggest only its own options, so catch those that aim at something else."""
    for name in options if isinstance(options, Mapping) else ():
        if name in keywords:
            raise ValueError(f"{name!r} is not an option but a keyword; pass {name}=... instead.")
        near = difflib.get_close_matches(str(name), [*keywords, "tol"], n=1, cutoff=0.8)
        meant = ELSEWHERE.get(name, near[0] if near else name)
        if meant != name:
            raise ValueError(f"Unknown option {name!r}. Did you mean {meant!r}?")


def _parse_jac(jac: Any) -> Any:
    """A request for finite differences is no gradient: the methods take their own."""
    if jac is None or jac is False or (isinstance(jac, str) and jac in _FINITE_DIFFERENCES):
        return None
    if jac is True or callable(jac):
        return jac
    raise TypeError(
        f"jac must be a callable, True if fun returns (value, gradient), or None, but is {jac!r}."
    )
