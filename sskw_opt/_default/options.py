"""From a task and its options to the default method's setting."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sskw_opt._core.arrays import Bools
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.options import Options, is_whole
from sskw_opt._core.protocol import Task
from sskw_opt._default.phase import Setting

TUNING = "_tuning"
"""The option by which `SSKWSearchCV` asks for `Setting.tuning`."""
_MOST_VARIABLES = 20_000


def setting_for(task: Task, options: Options) -> Setting:
    """Check that the default method can do the task, and put it in the frame's coordinates."""
    if task.gradient is not None:
        raise ValueError(
            f"gradient must be None for method 'auto', which fits its own; got {task.gradient!r}. "
            "Leave it out, or choose a published method such as 'ss-kw'."
        )
    if task.domain.dimension > _MOST_VARIABLES:
        raise ValueError(
            f"bounds may leave at most {_MOST_VARIABLES} variables free for method 'auto'; got "
            f"{task.domain.dimension}. Fix some with equal bounds, or use method='ss-spsa'."
        )
    free = task.free_variables
    frame = Frame.around(task.domain, task.x0)
    frame = _with_conditions(_with_categories(frame, options, free), options, free)
    if task.constraints is not None:
        frame = Region.of(frame, task.constraints, task.x0)
    return Setting(
        frame,
        x0=None if task.x0 is None else frame.snap(frame.enter(task.x0)),
        budget=np.inf if task.maxfev is None else task.maxfev,
        paired=task.paired,
        tol=None if task.tol is None else task.tol / frame.scale,
        batch_size=options.whole("batch_size", 1, at_least=1),
        has_jac=task.has_jac and not task.root,
        tuning=TUNING in task.options,
    )


def _with_categories(frame: Frame, options: Options, free: Bools) -> Frame:
    if "categorical" not in options:
        return frame
    flags, domain = np.asarray(options["categorical"], dtype=object), frame.domain
    if flags.shape != free.shape or not all(flag in (True, False) for flag in flags):
        options.refuse("categorical", f"True or False for each of the {len(free)} variables")
    categorical = flags.astype(bool)[free]
    countable = domain.integer & ~domain.log & np.isfinite(domain.upper - domain.lower)
    if (categorical & ~countable).any():
        options.refuse(
            "categorical",
            "True only for variables with integrality, finite bounds and no log_scale",
        )
    return replace(frame, categorical=categorical)


def _with_conditions(frame: Frame, options: Options, free: Bools) -> Frame:
    if "conditions" not in options:
        return frame
    rule = "a dict {variable's index: (index of a categorical variable, its value)}"
    if not isinstance(options["conditions"], Mapping):
        options.refuse("conditions", rule)
    position = np.cumsum(free) - 1
    parents, values = frame.parent.copy(), frame.parent_value.copy()
    for child, condition in options["conditions"].items():
        if not _is_condition(child, condition, len(free)):
            options.refuse("conditions", rule)
        child, parent, value = int(child), int(condition[0]), condition[1]
        if free[child] and free[parent]:
            child, parent = position[child], position[parent]
            if not frame.categorical[parent]:
                options.refuse("conditions", rule)
            parents[child] = parent
            values[child] = (value - frame.origin[parent]) / frame.scale[parent]
    return replace(frame, parent=parents, parent_value=values)


def _is_condition(child: object, condition: object, count: int) -> bool:
    if not (isinstance(condition, tuple | list) and len(condition) == 2):
        return False
    indices = all(is_whole(index, 0) and index in range(count) for index in (child, condition[0]))
    return indices and child != condition[0] and is_whole(condition[1], -(2**53))
