"""The published methods: each an estimator, two sequences and a chain of phases."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sskw_opt._core.options import Options
from sskw_opt._core.protocol import Task
from sskw_opt._published import constants
from sskw_opt._published.closing import Closing
from sskw_opt._published.differences import NoisyJacobian
from sskw_opt._published.lattice import UnitCurvature, UnitDifference
from sskw_opt._published.machine import Machine
from sskw_opt._published.plain import Fixed, Kesten
from sskw_opt._published.probing import Probing, find_estimator
from sskw_opt._published.protocol import GradientEstimator
from sskw_opt._published.recursion import Averaged, Newton, Recursion
from sskw_opt._published.sequences import Decay, LogOverN, Power
from sskw_opt._published.state import Phase, Stage

_ONE_OVER_N = Power(1.0)
_FIXED: dict[int, Phase] = {Stage.FIXED: Fixed()}
_Parts = tuple[Task, Probing, Machine, Closing]


def _scaled_and_shifted(name: str, task: Task, estimator: GradientEstimator) -> Recursion:
    """Broadie, Cicek and Zeevi (2011, 2014): the walls tune alpha, beta and gamma."""
    options = Options(task.options, constants.adaptive_options(estimator.reach), name)
    machine = constants.adaptive_machine(task, options, estimator.reach)
    return Recursion(*_parts(task, options, estimator, machine))


def _truncated(name: str, task: Task, estimator: GradientEstimator) -> Recursion:
    """Robbins and Monro, Kiefer and Wolfowitz, Spall, Lim and Glynn: preset sequences."""
    return Recursion(*_plain(name, task, estimator, _FIXED, _ONE_OVER_N))


def _kesten(name: str, task: Task, estimator: GradientEstimator) -> Recursion:
    """Kesten (1958): the gain falls only when the iterate turns round."""
    return Recursion(*_plain(name, task, estimator, {Stage.KESTEN: Kesten()}, _ONE_OVER_N))


def _polyak(name: str, task: Task, estimator: GradientEstimator) -> Recursion:
    """Ruppert (1988) and Polyak (1990): longer steps, and their average as the answer."""
    return Averaged(*_plain(name, task, estimator, _FIXED, LogOverN()))


def _discrete_newton(name: str, task: Task, _: GradientEstimator) -> Recursion:
    """Lim: the measured curvature sets the gain."""
    estimator, free = UnitCurvature(task.domain), task.free_variables
    known = (*constants.plain_options(estimator.reach), "min_curvature", "max_curvature")
    options = Options(task.options, known, name)
    most = options.per_variable("max_curvature", np.inf, free)
    least = options.per_variable("min_curvature", np.minimum(0.1, most), free)
    if (least > most).any():
        options.refuse("min_curvature", "at most max_curvature")
    machine = constants.plain_machine(task, options, estimator.reach, _FIXED, _ONE_OVER_N)
    return Newton(*_parts(task, options, estimator, machine), estimator, least, most)


def _plain(
    name: str, task: Task, estimator: GradientEstimator, phases: dict[int, Phase], gain: Decay
) -> _Parts:
    options = Options(task.options, constants.plain_options(estimator.reach), name)
    machine = constants.plain_machine(task, options, estimator.reach, phases, gain)
    return _parts(task, options, estimator, machine)


def _parts(task: Task, options: Options, estimator: GradientEstimator, machine: Machine) -> _Parts:
    probing = Probing(estimator, task.domain)
    return task, probing, machine, Closing.read(task, options, probing.cost)


class Recipe(NamedTuple):
    """How to build a method, and what it estimates gradients with unless told otherwise."""

    build: Callable[[str, Task, GradientEstimator], Recursion]
    gradient: str | None
    """None for the methods that take their own differences on the integers."""
    finds_roots: bool = False


RECIPES = {
    "ss-kw": Recipe(_scaled_and_shifted, "forward"),
    "ss-spsa": Recipe(_scaled_and_shifted, "simultaneous"),
    "ss-rm": Recipe(_scaled_and_shifted, "jac", finds_roots=True),
    "kw": Recipe(_truncated, "forward"),
    "spsa": Recipe(_truncated, "simultaneous"),
    "rm": Recipe(_truncated, "jac", finds_roots=True),
    "kesten": Recipe(_kesten, "central", finds_roots=True),
    "polyak": Recipe(_polyak, "central", finds_roots=True),
    "discrete": Recipe(_truncated, None),
    "discrete-newton": Recipe(_discrete_newton, None),
}


def estimator_of(name: str, gradient: Any) -> GradientEstimator | None:
    """The estimator that a method minimises with; None if it takes its own differences."""
    default = RECIPES[name].gradient
    if default is None and gradient is not None:
        raise ValueError(
            f"method={name!r} takes its own differences between neighbouring integers; got "
            f"gradient={gradient!r}. Leave gradient out, or use method='kw' with integrality."
        )
    return None if default is None else find_estimator(default if gradient is None else gradient)


def build_published(name: str, task: Task) -> Recursion:
    """Check that a published method can do the task, and configure it."""
    if not task.domain.bounded:
        raise ValueError(
            f"bounds must be finite for method={name!r}, which truncates its steps at them; got "
            f"lower {task.domain.lower} and upper {task.domain.upper}. "
            "Give finite bounds, or use method='auto'."
        )
    estimator = _for_root(name, task) if task.root else _for_minimum(name, task)
    return RECIPES[name].build(name, task, estimator)


def _for_minimum(name: str, task: Task) -> GradientEstimator:
    estimator = estimator_of(name, task.gradient)
    if isinstance(estimator, NoisyJacobian) and not task.has_jac:
        raise ValueError(
            f"method={name!r} needs jac, a noisy gradient of the objective, and none was given. "
            "Pass jac (in a benchmark, the problem's sample_gradient), or use a method that takes "
            "differences, such as 'ss-kw' or 'auto'."
        )
    if estimator is None and not task.domain.integer.all():
        raise ValueError(
            f"method={name!r} works on whole numbers only, but some variables are continuous. "
            "Pass integrality=True, or use a method that can mix both, such as 'ss-kw' or 'auto'."
        )
    return UnitDifference(task.domain) if estimator is None else estimator


def _for_root(name: str, task: Task) -> GradientEstimator:
    if not RECIPES[name].finds_roots:
        able = ", ".join(repr(other) for other, recipe in RECIPES.items() if recipe.finds_roots)
        raise ValueError(f"method={name!r} cannot seek a root. Choose from: 'auto', {able}.")
    if task.gradient is not None and not isinstance(find_estimator(task.gradient), NoisyJacobian):
        raise ValueError(
            "A search for a root steps against the function itself and takes no differences; "
            f"got gradient={task.gradient!r}. Leave gradient out."
        )
    return NoisyJacobian()
