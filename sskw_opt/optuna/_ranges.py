"""The space of a study. Optuna declares none, so it is inferred from the trials."""

from collections.abc import Sequence
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from sskw_opt._core.ranges import Categorical, Integer, Real

_RECENT = 10  # trials, after which a range that was narrowed, or a dropped parameter, is forgotten
_MOST_CASES = 16  # whole numbers of a parameter that may switch others on; more do so by chance
_ABSENT = object()

Range = Real | Integer | Categorical


def ranges_of(trials: Sequence[FrozenTrial]) -> dict[str, Range]:
    """Each parameter's range, and the values of others at which the objective asks for it."""
    seen: dict[str, list[Any]] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            seen.setdefault(name, []).append(distribution)
    # Any other trial may have stopped before it asked for all its parameters.
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    ranges: dict[str, Range] = {}
    parents: dict[str, Sequence[Any]] = {}
    for name, distributions in seen.items():
        when = _condition(name, parents, complete)
        if when is None and all(name not in trial.params for trial in complete[-_RECENT:]):
            continue
        ranges[name] = as_range(distributions[-_RECENT:], when or None)
        if cases := _cases(ranges[name]):
            parents[name] = cases
    return ranges


def as_range(distributions: Sequence[Any], when: dict[str, Any] | None = None) -> Range:
    """The smallest range that holds them all. Optuna lets only their ends and steps differ."""
    last = distributions[-1]
    if isinstance(last, CategoricalDistribution):
        return Categorical(last.choices, when=when)
    low = min(each.low for each in distributions)
    high = max(each.high for each in distributions)
    shared = all((each.low, each.step) == (low, last.step) for each in distributions)
    step = last.step if shared and low < high else None
    if isinstance(last, IntDistribution):
        return Integer(low, high, log=last.log, step=None if step == 1 else step, when=when)
    return Real(low, high, log=last.log, step=step, when=when)


def holds(spec: Range, value: Any) -> bool:
    """An enqueued value may lie outside its range, and so may one from before it was narrowed."""
    return isinstance(spec, Categorical) or bool(spec.low <= value <= spec.high)


def _cases(spec: Range) -> Sequence[Any]:
    """The values of a parameter that may switch others on; none for any other."""
    if isinstance(spec, Integer):
        values = range(int(spec.low), int(spec.high) + 1, int(spec.step or 1))
        return () if values[_MOST_CASES:] else values
    return getattr(spec, "categories", ())


def _condition(
    name: str, parents: dict[str, Sequence[Any]], trials: Sequence[FrozenTrial]
) -> dict[str, Any] | None:
    """Values of earlier parameters that tell the trials with this one from those without it.

    Parents are added greedily, by how many of the latter they rule out. The result is empty if all
    the trials have the parameter, and None if no such values exist.
    """
    having = [trial.params for trial in trials if name in trial.params]
    without = {i for i, trial in enumerate(trials) if name not in trial.params}
    allowed = {}
    ruled_out = {}
    for parent, cases in parents.items():
        if without and all(parent in params for params in having):
            taken = [params[parent] for params in having]
            allowed[parent] = [case for case in cases if case in taken]
            ruled_out[parent] = {
                i for i in without if trials[i].params.get(parent, _ABSENT) not in allowed[parent]
            }
    when = {}
    while without:
        gains = {parent: len(ruled_out[parent] & without) for parent in allowed if allowed[parent]}
        if not any(gains.values()):
            return None
        parent = max(gains, key=lambda each: (gains[each], -len(allowed[each])))
        when[parent] = allowed[parent]
        without -= ruled_out[parent]
    return when
