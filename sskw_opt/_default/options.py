"""From a task and its options to the default method's setting."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sskw_opt._core.arrays import Bools
from sskw_opt._core.cells import is_number
from sskw_opt._core.conditions import Conditions
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.options import Options, is_whole
from sskw_opt._core.protocol import Task
from sskw_opt._default.phase import Setting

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
        least_squares=task.least_squares,
    )


def _with_categories(frame: Frame, options: Options, free: Bools) -> Frame:
    if "categorical" not in options:
        return frame
    flags = np.asarray(options["categorical"], dtype=object)
    domain = frame.domain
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
    rule = "a dict {variable's index: (index of an integer variable, its value or values)}"
    if not isinstance(options["conditions"], Mapping):
        options.refuse("conditions", rule)
    position = (np.cumsum(free) - 1).tolist()
    conditions: Conditions = {}
    for child, given in options["conditions"].items():
        several = isinstance(given, list) and all(isinstance(each, tuple) for each in given)
        for condition in given if several else [given]:
            if not _is_condition(child, condition, len(free)):
                options.refuse("conditions", rule)
            if free[int(child)] and free[int(condition[0])]:
                parent = position[int(condition[0])]
                if not frame.domain.integer[parent]:
                    options.refuse("conditions", rule)
                values = np.array(condition[1], float, ndmin=1)
                values = np.log(values) if frame.domain.log[parent] else values
                conditions.setdefault(position[int(child)], {})[parent] = tuple(values.tolist())
    return replace(frame, conditions=conditions)


def _is_condition(child: object, condition: object, count: int) -> bool:
    if not (isinstance(condition, tuple | list) and len(condition) == 2):
        return False
    indices = all(is_whole(index, 0) and index in range(count) for index in (child, condition[0]))
    values = condition[1]
    listed = isinstance(values, list) and all(map(is_number, values))
    return indices and child != condition[0] and (listed or is_whole(values, -(2**53)))
