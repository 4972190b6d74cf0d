"""A study's trials, as points of a search's cube with their scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from sskw_opt._core.arrays import Floats
from sskw_opt._search.space import SearchSpace
from sskw_opt.optuna._ranges import Range, holds, ranges_of


class Record:
    """What the storage holds at this moment, which is all the state that the sampler has."""

    def __init__(self, study: Study) -> None:
        self.maximize = is_maximized(study)
        # Under Hyperband the public method shows one bracket only; Optuna's samplers use this one.
        trials = getattr(study, "_get_trials", study.get_trials)(deepcopy=False)
        self.ranges = ranges_of(trials)
        self.space = space_of(self.ranges)
        self.distributions = {
            name: d for trial in trials for name, d in trial.distributions.items()
        }
        """The latest of each parameter."""
        self.trials: list[FrozenTrial] = [trial for trial in trials if self._lies_inside(trial)]

    def _lies_inside(self, trial: FrozenTrial) -> bool:
        known = trial.params.keys() & self.ranges.keys()
        return bool(known) and all(holds(self.ranges[name], trial.params[name]) for name in known)

    def params_of(self, trial: FrozenTrial) -> dict[str, Any]:
        """With a random value for what it never asked for, since any would have done as well."""
        own = {name: trial.params[name] for name in self.ranges if name in trial.params}
        if len(own) == len(self.ranges):
            return own
        drawn = np.random.default_rng(trial.number).random(len(self.space.names))
        cube = np.where([name in own for name in self.space.names], self.in_cube([own])[0], drawn)
        return self.space.at(cube).params | own

    def in_cube(self, settings: Sequence[dict[str, Any]]) -> Floats:
        points = np.array([self.space.near(each) for each in settings])
        return self.space.in_cube(points.reshape(len(settings), len(self.space.names)))

    def scores(self, trials: Sequence[FrozenTrial]) -> Floats:
        """Higher is better. NaN for a trial that failed, or broke a constraint."""
        sign = 1.0 if self.maximize else -1.0
        complete = [trial for trial in trials if np.isfinite(value_of(trial))]
        scores = sign * np.array([value_of(trial) for trial in trials])
        for row, trial in enumerate(trials):
            if trial.state == TrialState.PRUNED:
                scores[row] = _if_completed(trial, complete, sign)
            if any(excess > 0 for excess in constraints_of(trial).values()):
                scores[row] = np.nan
        return np.where(np.isfinite(scores), scores, np.nan)


def space_of(ranges: dict[str, Range]) -> SearchSpace:
    return SearchSpace(ranges, np.random.RandomState(0))  # of which ranges make no use


def is_maximized(study: Study) -> bool:
    if len(study.directions) > 1:
        raise ValueError(
            f"SSKWSampler needs a study with one objective, but this has {len(study.directions)}; "
            "combine them into one value, or use optuna.samplers.NSGAIISampler."
        )
    return bool(study.direction == StudyDirection.MAXIMIZE)


def value_of(trial: FrozenTrial) -> float:
    """NaN unless the trial is complete."""
    return trial.values[0] if trial.state == TrialState.COMPLETE else np.nan


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Those of `Trial.set_constraint`, which came with Optuna 5."""
    return getattr(trial, "constraints", {})


def _if_completed(pruned: FrozenTrial, complete: Sequence[FrozenTrial], sign: float) -> float:
    """The median score of the complete trials, less how far it lay behind them when pruned."""
    step = pruned.last_step
    pairs = [
        (trial.intermediate_values[step], value_of(trial))
        for trial in complete
        if step is not None and np.isfinite(trial.intermediate_values.get(step, np.nan))
    ]
    if step is None or not pairs:
        return np.nan
    then, at_the_end = sign * np.median(pairs, axis=0)
    return float(at_the_end + np.minimum(sign * pruned.intermediate_values[step] - then, 0))
