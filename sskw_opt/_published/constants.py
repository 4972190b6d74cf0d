"""From options, or the papers' defaults, to sequences and phases."""

import sys

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.options import Options
from sskw_opt._core.protocol import Task
from sskw_opt._published.machine import Machine
from sskw_opt._published.plain import Fixed
from sskw_opt._published.rules import Rules, read_rules
from sskw_opt._published.scaling import Scaling
from sskw_opt._published.sequences import Decay, Power, read_sequence
from sskw_opt._published.shifting import Shifting
from sskw_opt._published.state import Phase, Stage
from sskw_opt._published.walls import Truncation
from sskw_opt._published.widening import Widening

Reach = tuple[float, float]

_WIDTHS_PER_RANGE = 20
_COMMON = ("alpha", "beta", "gain_exponent", "final_evaluations")
_WIDTH = ("gamma", "width_exponent")
_ADAPTIVE = (
    "rules",
    "forced_hits",
    "max_gain_factor",
    "estimates_per_oscillation",
    "max_shifts",
    "first_shift_cap",
    "quiet_iterations",
    "last_adaptive_iteration",
    "shared_sequences",
)
_WIDENING = ("width_factor", "max_widenings", "width_cap", "stop_widening_at_cap")


def adaptive_options(reach: Reach) -> tuple[str, ...]:
    """The names that a scaled-and-shifted method takes."""
    return (*_COMMON, *_ADAPTIVE, *((*_WIDTH, *_WIDENING) if any(reach) else ()))


def plain_options(reach: Reach) -> tuple[str, ...]:
    """The names that a method with preset sequences takes."""
    return (*_COMMON, "gain_sequence", *((*_WIDTH, "width_sequence") if any(reach) else ()))


def plain_machine(
    task: Task, options: Options, reach: Reach, phases: dict[int, Phase], gain: Decay
) -> Machine:
    """One gamma for all variables, as in Remark 3.1 of Broadie, Cicek and Zeevi (2014)."""
    gain = _decay(options, "gain", gain)
    truncation = Truncation(task.domain, reach, _decay(options, "width", Power(0.25)))
    constants = _constants(task, options, reach, _ranges(task, shared=True))
    return Machine(*constants, gain, truncation, phases)


def adaptive_machine(task: Task, options: Options, reach: Reach) -> Machine:
    """Scaling, then shifting, then fixed sequences."""
    rules, shared = read_rules(options), options.flag("shared_sequences", False)
    ranges = _ranges(task, shared)
    constants = _constants(task, options, reach, ranges)
    for name, constant in zip(("alpha", "beta", "gamma"), constants, strict=True):
        if shared and np.ptp(constant) > 0:
            options.refuse(name, "one number for all variables when shared_sequences is set")
    gain = Power(options.number("gain_exponent", 1.0, above=0))
    truncation = Truncation(task.domain, reach, _decay(options, "width", Power(0.25)))
    widening = Widening(
        truncation,
        factor=options.number("width_factor", 2.0, at_least=1),
        max_width=options.number("width_cap", 0.2, above=0, below=1 / (sum(reach) or 1)) * ranges,
        max_count=options.whole("max_widenings", 50 if any(reach) else 0),
        stop_at_cap=options.flag("stop_widening_at_cap", True),
        shared=shared,
        separate=rules.separate_variables,
    )
    phases = _adaptive_phases(options, rules, gain, widening)
    watched = 1 if rules.separate_variables and not shared else None
    return Machine(*constants, gain, truncation, phases, rules, watched)


def _adaptive_phases(
    options: Options, rules: Rules, gain: Power, widening: Widening
) -> dict[int, Phase]:
    last = options.whole("last_adaptive_iteration", sys.maxsize)
    scaling = Scaling(
        widening,
        forced_hits=options.whole("forced_hits", 4),
        max_factor=options.number("max_gain_factor", rules.max_gain_factor, at_least=1),
        max_estimates=options.whole("estimates_per_oscillation", 20, at_least=1),
        last_iteration=last,
        shared=widening.shared,
        widen_after_hit=not rules.separate_variables,
    )
    shifting = Shifting(
        widening,
        gain.exponent,
        first_cap=options.whole("first_shift_cap", 10, at_least=1),
        max_count=options.whole("max_shifts", 50),
        quiet_iterations=options.whole("quiet_iterations", rules.quiet_iterations),
        last_iteration=last,
        shared=widening.shared,
        from_interior=rules.shift_from_interior,
    )
    phases: dict[int, Phase] = {}
    if last and scaling.forced_hits:
        phases[Stage.SCALING] = scaling
    if last:
        phases[Stage.SHIFTING] = shifting
    phases[Stage.FIXED] = Fixed()
    return phases


def _ranges(task: Task, shared: bool) -> Floats:
    ranges = task.domain.upper - task.domain.lower
    return np.full_like(ranges, ranges.min()) if shared else ranges


def _constants(
    task: Task, options: Options, reach: Reach, ranges: Floats
) -> tuple[Floats, Floats, Floats]:
    """The first alpha, beta and gamma. A sequence of the user's is taken as it stands."""
    free = task.free_variables
    # The papers' tables divide a two-sided difference by c, which doubles the gradient.
    alpha = 2.0 if all(reach) and "gain_sequence" not in options else 1.0
    gamma = 1.0 if "width_sequence" in options else ranges / _WIDTHS_PER_RANGE
    return (
        options.per_variable("alpha", alpha, free),
        options.per_variable("beta", 0.0, free, zero=True),
        options.per_variable("gamma", gamma if any(reach) else np.nan, free),
    )


def _decay(options: Options, which: str, default: Decay) -> Decay:
    sequence, exponent = f"{which}_sequence", f"{which}_exponent"
    if sequence in options and exponent in options:
        options.refuse(exponent, f"left out when {sequence} is given")
    if sequence in options:
        return read_sequence(options, sequence)
    return Power(options.number(exponent, 1.0, at_least=0)) if exponent in options else default
