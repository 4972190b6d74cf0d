"""The recipe of the default method."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.options import Options, is_whole
from sskw_opt._core.protocol import Task
from sskw_opt._default.confirm import Confirm
from sskw_opt._default.constrained.entry import constrained
from sskw_opt._default.gradients.entry import gradients
from sskw_opt._default.local.phase import Local
from sskw_opt._default.local.strategy import Strategy
from sskw_opt._default.machine import CONSTRAINED, Machine, Transitions
from sskw_opt._default.phase import Event, Phase, Setting
from sskw_opt._default.polynomial.strategy import Polynomial
from sskw_opt._default.race import Race
from sskw_opt._default.root import entry as root
from sskw_opt._default.scale import Scale
from sskw_opt._default.scout.entry import scout
from sskw_opt._default.survey import Survey
from sskw_opt._default.sweeps.entry import sweeps

TRANSITIONS: Transitions = {
    "survey": {Event.DONE: "scout", Event.INFORMED: "refine"},
    "scout": {Event.DONE: "scale"},
    "scale": {Event.DONE: "refine"},
    "refine": {Event.PRECISE: "race", Event.LOST: "survey"},
    "race": {Event.DONE: "refine"},
}
"""Wherever the search ends, "confirm" follows."""
WITH_JAC: Transitions = {
    "survey": {Event.DONE: "gradient", Event.INFORMED: "gradient"},
    "gradient": {Event.LOST: "scale"},
    "scale": {Event.DONE: "refine"},
    "refine": {Event.PRECISE: "race", Event.LOST: "resurvey"},
    "resurvey": {Event.DONE: "scale"},
    "race": {Event.DONE: "refine"},
}
"""A gradient that disagrees with the values is given up for good."""

_OPTIONS = ("batch_size", "categorical", "conditions", "final_evaluations", "tol")
_MOST_VARIABLES = 20_000
_MOST_FOR_A_POLYNOMIAL = 25  # variables; its fit costs their fourth power for each evaluation
_MOST_FOR_A_SCOUT = 12  # variables; with more, it pays only on budgets too small for local fits
_SCOUT_ALONE, _SCOUT_FIRST = 400, 100  # the largest budget that it gets whole; its share of others
_SURVEY_SHARE = 0.25


def auto(task: Task) -> Machine:
    """The default search for a minimum."""
    options = Options(task.options, _OPTIONS, "auto")
    setting = setting_for(task, options)
    d, share = setting.frame.dimension, _scout_share(setting)
    size = int(
        min(_SURVEY_SHARE * setting.budget, 3 * d + 8)
        if share
        else min(setting.budget / 20, 3 * d + 8, 50)
    )
    races = d <= _MOST_FOR_A_POLYNOMIAL and task.tol is None
    ample = np.inf if setting.frame.categorical.any() else max(_SCOUT_ALONE, 10 * d)
    phases: dict[str, Phase[Any]] = {
        "survey": Survey(setting, size, ample, with_middle=not share),
        "scout": scout(setting, share),
        "scale": Scale(setting),
        "refine": Local(setting, _strategy_for, races),
        "race": Race(setting, Local(setting, _strategy_for)),
        CONSTRAINED: constrained(setting, scouted=share > 0),
    }
    has_jac = task.has_jac and not setting.frame.domain.integer.any()  # integers have no gradient
    if has_jac:  # a gradient says d times more than a value, so the survey is brief
        phases["resurvey"], phases["gradient"] = phases["survey"], Local(setting, gradients)
        phases["survey"] = Survey(setting, int(min(setting.budget / 100, d + 4)), ample, True)
    transitions = WITH_JAC if has_jac else TRANSITIONS
    count = options.whole("final_evaluations", 0) if "final_evaluations" in options else None
    # A search over categories may be asked for a single candidate, as RandomizedSearchCV may.
    fewest = 1 if "categorical" in options else 5
    indices, maxiter = np.flatnonzero(task.free_variables), task.maxiter or np.inf
    return Machine(setting, phases, transitions, Confirm(setting, count), indices, maxiter, fewest)


def auto_root(task: Task) -> Machine:
    """Seek a root. No last check follows, since the phases measure the outputs at the answer."""
    setting = setting_for(task, Options(task.options, ("batch_size",), "auto"))
    phases, fewest = root.root_phases(setting), root.fewest_evaluations(setting)
    indices, maxiter = np.flatnonzero(task.free_variables), task.maxiter or np.inf
    return Machine(setting, phases, root.TRANSITIONS, None, indices, maxiter, fewest)


def _strategy_for(setting: Setting) -> Strategy[Any]:
    few = setting.frame.dimension <= _MOST_FOR_A_POLYNOMIAL
    return Polynomial(setting) if few else sweeps(setting)


def _scout_share(setting: Setting) -> float:
    """The evaluations that the scout may ask for."""
    frame, d, budget = setting.frame, setting.frame.dimension, setting.budget
    few = d <= _MOST_FOR_A_SCOUT
    if frame.categorical.any() or (frame.closed.all() and budget <= max(_SCOUT_ALONE, 7 * d + 84)):
        return budget
    return _SCOUT_FIRST if few and frame.closed.all() else 0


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
        tuning=task.paired and "categorical" in options,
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
