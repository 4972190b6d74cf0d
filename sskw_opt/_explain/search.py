"""A fitted `SSKWSearchCV` as a study: a row for each candidate, in the parameters' own units.

A value is the candidate's mean score over the search's splits, and its error is what the splits
disagree about once each has a level of its own.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sskw_opt._core.categories import Lookup, distinct
from sskw_opt._core.cells import is_number
from sskw_opt._core.named_input import as_range
from sskw_opt._core.points import Points
from sskw_opt._core.ranges import Categorical, Integer, Real
from sskw_opt._core.space_input import parse_space
from sskw_opt._explain.study import Study
from sskw_opt._run.evaluations import Evaluations
from sskw_opt._run.posed import Posed

_DICT = "<dict>"  # the variable that picks one of several dicts, if no parameter tells them apart
_MOST_LISTED = 64  # numbers; more are a range


def metric_of(search: Any) -> str:
    """The one that the search followed."""
    prefix = "mean_test_"
    known = [key.removeprefix(prefix) for key in search.cv_results_ if key.startswith(prefix)]
    return str(search.refit if search.refit in known else known[0])


def study_of_search(search: Any) -> Study:
    from sskw_opt._search.additive import Additive  # which loads scikit-learn

    table = search.cv_results_
    metric = metric_of(search)
    scores = [table[f"split{k}_test_{metric}"] for k in range(search.n_splits_)]
    additive = Additive.of(np.array(scores, float).T)
    se = additive.scatter / np.sqrt(np.maximum(additive.counts, 1))
    given = search.param_distributions
    dicts = [given] if isinstance(given, Mapping) else list(given)
    candidates = [dict(each) for each in table["params"]]
    space = parse_space(_bounds(dicts, candidates))
    x = Points.read(space, [dict.fromkeys(space.labels) | each for each in candidates], "params").x
    winner = int(getattr(search, "best_index_", np.argmin(table[f"rank_test_{metric}"])))
    result = {key: each for key, each in search.optimize_result_.items() if key != "x_se"}
    if table[f"rank_test_{metric}"][winner] != 1:  # a callable refit has chosen another
        result = {"status": result["status"]}
    evaluations = Evaluations(x, additive.levels, np.where(np.isfinite(se), se, np.nan))
    return Study.of(Posed(space, maximize=True), result, x[winner], evaluations, "candidates")


def _bounds(dicts: list[Any], candidates: list[dict[str, Any]]) -> dict[str, Any]:
    """One variable for each name, over all that any dict allows. Candidates may gain a `_DICT`."""
    bounds = {}
    for name in dict.fromkeys(name for candidate in candidates for name in candidate):
        specs = [each[name] for each in dicts if name in each]
        if not specs:
            raise ValueError(
                f"param_distributions must be as it was fitted with, but lacks {name!r}; set it "
                "back, or fit the search again."
            )
        tried = [each[name] for each in candidates if name in each]
        when = getattr(as_range(specs[0]), "when", None)
        bounds[name] = replace(_variable(name, specs, tried), when=when)
    numbers = sorted(range(len(dicts)), key=lambda i: len(dicts[i]))
    sources = [
        next((i for i in numbers if each.keys() <= dicts[i].keys()), 0) for each in candidates
    ]
    common = [name for name in bounds if all(name in each for each in candidates)]
    for name in list(bounds):
        listed = [name in dicts[i] for i in sources]
        if all(listed):
            continue
        conditions = (_condition(each, bounds[each], candidates, listed) for each in common)
        when = next(filter(None, conditions), None)
        if when is None:
            when = {_DICT: [i for i, each in enumerate(dicts) if name in each]}
            bounds[_DICT] = Categorical(list(range(len(dicts))))
            for each, source in zip(candidates, sources, strict=True):
                each[_DICT] = source
        bounds[name] = replace(bounds[name], when=when | dict(bounds[name].when or {}))
    return bounds


def _condition(parent: str, variable: Any, candidates: list[Any], listed: list[bool]) -> Any:
    """A `when` that holds for the candidates that are `listed`, if this parent tells them apart."""
    if not isinstance(variable, Categorical):
        return None
    lookup = Lookup(variable.categories)
    places = np.array([lookup.position(each[parent]) for each in candidates])
    having = set(places[listed])
    if having & set(places[~np.array(listed)]):
        return None
    return {parent: [variable.categories[i] for i in having]}


def _variable(name: str, specs: list[Any], tried: list[Any]) -> Any:
    """A range or a list that holds what the search could have tried, and what it did."""
    from sskw_opt._search.axes import Choices, make_axis

    ranges = [as_range(spec) for spec in specs]
    if len(specs) == 1 and isinstance(own := ranges[0], Real | Integer):
        return replace(own, name=None)
    axes = [make_axis(name, spec, np.random.RandomState(0)) for spec in specs]
    listed = all(isinstance(axis, Choices) for axis in axes)
    ordered = all(axis.ordered for axis in axes)
    values = []
    for axis in axes:
        whole = isinstance(axis, Choices) and (axis.size <= _MOST_LISTED or not axis.ordered)
        places = np.arange(axis.size) if whole else np.linspace(0, axis.upper, _MOST_LISTED + 1)
        values += [axis.value(at) for at in places.tolist()]
    numbers = all(map(is_number, values + tried))
    if not (numbers and ordered) or (listed and len(values) <= _MOST_LISTED):
        choices = distinct(values + tried)
        return Categorical(
            sorted(choices) if numbers and ordered else list(choices), ordered=ordered
        )
    ends = [end for axis in axes for end in getattr(axis, "support", ()) if np.isfinite(end)]
    low = min(values + tried)
    high = max(values + tried)
    middle = np.median(values)
    log = (
        low > 0 and abs(middle - np.sqrt(low) * np.sqrt(high)) < abs(middle - (low + high) / 2) / 4
    )
    ends = [end for end in ends if end > 0 or not log]
    if all(isinstance(each, int | np.integer) for each in values + tried):
        return Integer(low, high, log=bool(log))
    return Real(min([low, *ends]), max([high, *ends]), log=bool(log))
