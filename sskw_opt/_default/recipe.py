"""The default method: its table of transitions, and each phase's share of a run."""

from dataclasses import replace
from typing import Any

import numpy as np

from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.options import Options
from sskw_opt._core.protocol import Task
from sskw_opt._default.basins import OtherBasins
from sskw_opt._default.fixed import FixedPoint
from sskw_opt._default.gradients.phase import Descent
from sskw_opt._default.gradients.strategy import Gradients
from sskw_opt._default.local.phase import Local
from sskw_opt._default.local.strategy import Strategy
from sskw_opt._default.machine import Machine, Transitions
from sskw_opt._default.options import setting_for
from sskw_opt._default.phase import Event, Phase, Setting
from sskw_opt._default.polynomial.strategy import Polynomial
from sskw_opt._default.residuals.strategy import GaussNewton
from sskw_opt._default.root.bisect import Bisect
from sskw_opt._default.root.newton import Newton, smallest_budget
from sskw_opt._default.root.restart import Restart
from sskw_opt._default.scale import Scale
from sskw_opt._default.scout.phase import Scout
from sskw_opt._default.survey import Survey
from sskw_opt._default.sweeps.strategy import Sweeps
from sskw_opt._default.verdict.confirm import Confirm

TRANSITIONS: Transitions = {
    "survey": {Event.DONE: "gradient", Event.INFORMED: "refine"},
    "gradient": {Event.DONE: "scout"},
    "scout": {Event.DONE: "scale"},
    "scale": {Event.DONE: "refine"},
    "refine": {Event.PRECISE: "race", Event.LOST: "survey", Event.DONE: "polish"},
    "polish": {Event.DONE: "refine"},
    "race": {Event.DONE: "refine"},
}
"""A phase with no job in a run is done at once.

"confirm" follows any orderly end of the search.
"""
_ROOT_TRANSITIONS = {"solve": {Event.LOST: "restart"}, "restart": {Event.DONE: "solve"}}

_OPTIONS = ("batch_size", "categorical", "conditions", "final_evaluations", "tol")
_FEWEST_EVALUATIONS = 5
# The polynomial's fit costs the fourth power of the variables for each evaluation. The sweeps do
# not model known constraints, so under those it pays for longer.
_MOST_FOR_A_POLYNOMIAL = 25
_MOST_IF_CONSTRAINED = 50
# The scout gets a small budget whole, and the start of a larger one. With more variables than this,
# local fits do as well or better at a fraction of its time, unless the budget pays for hardly any.
_SCOUT_ALONE = 400
_SCOUT_FIRST = 100
_MOST_FOR_A_SCOUT = 12
_FOR_CATEGORIES = 0.3  # of a larger budget, since only the scout chooses among them
# The survey: enough points to start the scout's model, within a share of the budget.
_SURVEY_A_VARIABLE = 3
_SURVEY_BESIDES = 8
_MOST_SURVEYED = 50
_BEFORE_SCOUT = 0.25
_BEFORE_FITS = 0.02
_BEFORE_GRADIENTS = 0.01
# With a gradient and integers, the gradient has the budget up to the first share and from the
# second. In between, the values choose the integers.
_HANDOVERS = (0.2, 0.65)
_MOST_PLANNED = 20_000
_AMPLE_A_VARIABLE = 10  # earlier rows, which must also be more than the scout would ever ask for


def auto(task: Task) -> Machine:
    """The default search for a minimum."""
    options = Options(task.options, _OPTIONS, "auto")
    setting = setting_for(task, options)
    frame = setting.frame
    d = setting.frame.dimension
    real_jac = task.has_jac and not frame.domain.integer.any()
    mixed_jac = task.has_jac and not real_jac and not frame.domain.integer.all()
    share = 0 if real_jac else _scout_share(setting)
    first = np.inf
    second = np.inf
    if mixed_jac:
        first, second = np.multiply(_HANDOVERS, min(setting.budget, _MOST_PLANNED))
        share = min(share, second - first)
    descent = Local(setting, Gradients, on_gradients=True)
    races = d <= _MOST_FOR_A_POLYNOMIAL and task.tol is None
    phases: dict[str, Phase[Any]] = {
        "survey": _survey(setting, share, real_jac or mixed_jac),
        "gradient": Descent(replace(descent, until=first)),
        "scout": Scout(setting, share),
        "scale": Scale(setting),
        "refine": Local(setting, _strategy_for, races=races, until=second),
        "polish": Descent(descent),
        "race": OtherBasins(setting, Local(setting, _strategy_for)),
    }
    transitions = TRANSITIONS
    if task.least_squares:  # its own regression finds a width, and does better than the scout
        share = _FOR_CATEGORIES * setting.budget if frame.categorical.any() else 0
        phases["scout"] = Scout(setting, setting.budget if frame.categorical.all() else share)
        survey = _survey(setting, share, has_jac=False)
        size = survey.size if share or task.x0 is None else 0
        phases["survey"] = replace(
            survey, size=size, ample=np.inf if share else _AMPLE_A_VARIABLE * d
        )
        transitions = {**TRANSITIONS, "scout": {Event.DONE: "refine"}}
    count = options.whole("final_evaluations", 0) if "final_evaluations" in options else None
    # A search over categories may be asked for a single candidate, as RandomizedSearchCV may.
    fewest = 1 if "categorical" in options else _FEWEST_EVALUATIONS
    confirm = Confirm(setting, count)
    maxiter = task.maxiter or np.inf
    return Machine(setting, phases, transitions, confirm, _names(task), maxiter, fewest, share > 0)


def auto_root(task: Task) -> Machine:
    """Seek a root. No last check follows, since the phases measure the outputs at the answer."""
    setting = setting_for(task, Options(task.options, ("batch_size",), "auto"))
    d = setting.frame.dimension
    solve = Bisect(setting) if d == 1 else Newton(setting)  # only in one does a sign prove a root
    phases: dict[str, Phase[Any]] = {"solve": solve, "restart": Restart(setting)}
    fewest = smallest_budget(d)
    maxiter = task.maxiter or np.inf
    return Machine(setting, phases, _ROOT_TRANSITIONS, None, _names(task), maxiter, fewest)


def fixed(task: Task) -> FixedPoint:
    """What any method does when the bounds fix every variable."""
    x0 = None if task.x0 is None else np.empty(0)
    setting = Setting(Frame.around(task.domain, x0), x0, task.maxfev or np.inf, task.paired)
    setting = replace(setting, least_squares=task.least_squares)
    return FixedPoint(Confirm(setting), task.root)


def _names(task: Task) -> list[str]:
    return [task.names[i] if task.names else f"x[{i}]" for i in np.flatnonzero(task.free_variables)]


def _strategy_for(setting: Setting) -> Strategy[Any]:
    if setting.least_squares:
        return GaussNewton(setting)
    most = _MOST_IF_CONSTRAINED if isinstance(setting.frame, Region) else _MOST_FOR_A_POLYNOMIAL
    return Polynomial(setting) if setting.frame.dimension <= most else Sweeps(setting)


def _scout_share(setting: Setting) -> float:
    """The evaluations that the scout may ask for. It alone searches categories."""
    frame = setting.frame
    budget = setting.budget
    if frame.categorical.any():
        few = budget <= _SCOUT_ALONE and frame.dimension <= _MOST_FOR_A_SCOUT
        alone = few or budget <= _SCOUT_FIRST or frame.domain.integer.all()
        return budget if alone else max(_FOR_CATEGORIES * budget, _SCOUT_FIRST)
    if frame.dimension > _MOST_FOR_A_SCOUT:
        return budget if budget <= _SCOUT_FIRST and frame.dimension <= _SCOUT_FIRST else 0
    return budget if budget <= _SCOUT_ALONE else _SCOUT_FIRST


def _survey(setting: Setting, scouted: float, has_jac: bool) -> Survey:
    d = setting.frame.dimension
    share = _BEFORE_GRADIENTS if has_jac else _BEFORE_SCOUT if scouted else _BEFORE_FITS
    size = min(share * setting.budget, _SURVEY_A_VARIABLE * d + _SURVEY_BESIDES)
    ample = max(_SCOUT_ALONE, _AMPLE_A_VARIABLE * d)
    return Survey(
        setting,
        size=int(size if scouted else min(size, _MOST_SURVEYED)),
        ample=np.inf if has_jac or setting.frame.categorical.any() else ample,
        with_middle=not scouted,
    )
