"""The recipe of the default method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools
from sskw_opt._core.frame import Frame
from sskw_opt._core.options import Options, is_whole
from sskw_opt._core.protocol import Task
from sskw_opt._default.confirm import Confirm
from sskw_opt._default.gradients.entry import gradients
from sskw_opt._default.local.phase import Local
from sskw_opt._default.machine import Machine, Transitions
from sskw_opt._default.phase import Event, Phase, Setting
from sskw_opt._default.polynomial.phase import Refine
from sskw_opt._default.positional import Positional
from sskw_opt._default.root import entry as root
from sskw_opt._default.scout.entry import scout
from sskw_opt._default.survey import Survey
from sskw_opt._default.sweeps.entry import sweeps

_MOST_VARIABLES = 20_000
_OPTIONS = ("batch_size", "categorical", "conditions", "final_evaluations", "tol")

TRANSITIONS: Transitions = {
    "survey": {Event.DONE: "scout"},
    "scout": {Event.DONE: "refine"},
    "refine": {Event.LOST: "survey"},
}


def auto(task: Task) -> Machine:
    """Survey the box, scout it, refine on local models, and confirm the answer."""
    options = Options(task.options, _OPTIONS, "auto")
    setting = setting_for(task, options)
    d = setting.frame.dimension
    strategy = gradients(setting) if task.has_jac else sweeps(setting) if d > 25 else None
    share = setting.budget if setting.budget <= (400 if d <= 12 else 7 * d + 84) else 0
    phases: dict[str, Phase[Any]] = {
        "survey": Positional("survey", Survey(setting)),
        "scout": scout(setting, setting.budget if setting.frame.categorical.any() else share),
        "refine": Local(setting, strategy) if strategy else Positional("refine", Refine(setting)),
    }
    count = options.whole("final_evaluations", 0) if "final_evaluations" in options else None
    # A search over categories may be asked for a single candidate, as RandomizedSearchCV may.
    fewest = 1 if "categorical" in options else 5
    return Machine(
        setting, phases, TRANSITIONS, Confirm(setting, count), task.maxiter or np.inf, fewest
    )


def auto_root(task: Task) -> Machine:
    """Seek a root. No last check follows, since the phases measure the outputs at the answer."""
    setting = setting_for(task, Options(task.options, ("batch_size",), "auto"))
    phases, fewest = root.root_phases(setting), root.fewest_evaluations(setting)
    return Machine(setting, phases, root.TRANSITIONS, None, task.maxiter or np.inf, fewest)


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
    return Setting(
        frame,
        x0=None if task.x0 is None else frame.snap(frame.enter(task.x0)),
        budget=np.inf if task.maxfev is None else task.maxfev,
        paired=task.paired,
        tol=None if task.tol is None else task.tol / frame.scale,
        batch_size=options.whole("batch_size", 1, at_least=1),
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
