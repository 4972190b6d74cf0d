"""`SSKWSampler`: the proposals of `SSKWSearchCV` and the default method's verdict, for Optuna."""

import zlib
from itertools import islice
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState
from scipy.optimize import OptimizeResult

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.ranges import Categorical
from sskw_opt._run import Observation, Optimizer
from sskw_opt._search.proposals import Box, for_an_opening, proposals
from sskw_opt._search.standings import FIRST_STEPS, Cube, Standings
from sskw_opt._statistics.designs import latin_hypercube
from sskw_opt.optuna._ranges import Range, as_range
from sskw_opt.optuna._record import Record, constraints_of, space_of, value_of

# The opening has so many trials, and more for each parameter, within a share of n_trials.
_OPENING = 6
_OPENING_EACH = 2
_OPENING_SHARE = 0.25
_FEWEST = 4

_TURNS = 4  # trials take the first picks of a batch in turn, so one in so many is the model's best
_HOPELESS = 2.0  # standard deviations behind the leader, at which a repeat tells more
# The least budget of an Optimizer, and the most at which it models the whole box in any dimension.
_BUDGETS = (5, 100)


class SSKWSampler(BaseSampler):
    """A sampler for Optuna studies whose objective is noisy.

    After a Latin hypercube, each trial is chosen by a Gaussian process that allows for noise.
    The sampler keeps nothing but its arguments. It reads the study's trials, so a study may be
    resumed, begun with another sampler, or shared by many workers.

    Parameters
    ----------
    seed : int, optional
        With the trial's number, it settles the random choices. Workers may share one seed.
    n_trials : int, optional
        How many trials the whole study is to have. The opening design then takes at most a quarter
        of them. It is no limit.

    Raises
    ------
    ValueError
        If an argument is invalid; and at the first trial, if the study has several objectives.

    Notes
    -----
    ``study.best_trial`` is the luckiest draw, and its value flatters. Use `result` instead.

    Examples
    --------
    >>> import numpy as np
    >>> import optuna
    >>> from sskw_opt.optuna import SSKWSampler
    >>> noise = np.random.default_rng(0)
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + noise.normal(scale=0.5)
    >>> sampler = SSKWSampler(seed=0)
    >>> study = optuna.create_study(sampler=sampler)
    >>> study.optimize(objective, n_trials=20)
    >>> round(sampler.result(study).params["x"])
    2
    """

    def __init__(self, seed: int | None = None, n_trials: int | None = None) -> None:
        given = None if seed is None else whole_number("seed", seed, least=0)
        self._seed = int(np.random.SeedSequence(given).generate_state(1)[0])
        self._n_trials = np.inf if n_trials is None else whole_number("n_trials", n_trials)

    def result(self, study: Study) -> OptimizeResult:
        """Get the best estimate of the optimum from a study's trials, whoever sampled them.

        Parameters
        ----------
        study : optuna.Study

        Returns
        -------
        scipy.optimize.OptimizeResult
            As from `minimize_sskw`. ``params`` is the answer, which need not have been tried, and
            ``fun`` and ``fun_se`` estimate the mean there. ``x`` and ``x_se`` follow the order of
            ``evaluations.names``. Running and pruned trials are left out.

        Raises
        ------
        ValueError
            If no trial is complete, or the study has several objectives.
        """
        record = Record(study)
        ended = [t for t in record.trials if t.state in (TrialState.COMPLETE, TrialState.FAIL)]
        if not any(trial.state == TrialState.COMPLETE for trial in ended):
            raise ValueError(
                "study must have a complete trial with parameters, but has none among its "
                f"{len(study.trials)}; call study.optimize first."
            )
        budget = int(np.clip(len(ended), *_BUDGETS))
        optimizer = Optimizer(record.ranges, maximize=record.maximize, maxfev=budget, rng=0)
        limits = dict.fromkeys((name for t in ended for name in constraints_of(t)), np.nan)
        values = [
            Observation(value_of(trial), constraints=limits | constraints_of(trial) or None)
            for trial in ended
        ]
        optimizer.tell(values, x=[record.params_of(trial) for trial in ended])
        result = optimizer.result()
        result.message = result.message.replace("maxfev", "n_trials")
        return result

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Called by Optuna: the parameters that are chosen together, conditional ones too."""
        record = Record(study)
        return {name: record.distributions[name] for name in record.space.names}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Called by Optuna, for their values."""
        params = self._propose(Record(study), trial, {})
        return {name: params[name] for name in params.keys() & search_space.keys()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Called by Optuna in the opening, and for a parameter or a range that is new."""
        record = Record(study)
        ranges = {param_name: as_range([param_distribution])}
        alone = space_of(ranges)
        params = self._propose(record, trial, ranges) if param_name in record.ranges else {}
        if param_name in params:
            return alone.decode(alone.near(params)).params[param_name]
        # A column of a Latin hypercube depends on nothing but the name, so none need be known yet.
        size = self._opening(record)
        block, row = divmod(trial.number, size)
        rng = np.random.default_rng([self._seed, block, zlib.crc32(ascii(param_name).encode())])
        cube = latin_hypercube(size, 1, rng)[row]
        return alone.at(cube if block else for_an_opening(cube, alone)).params[param_name]

    def _opening(self, record: Record) -> int:
        usual = _OPENING + _OPENING_EACH * len(record.space.names)
        return int(max(min(usual, _OPENING_SHARE * self._n_trials), _FEWEST))

    def _propose(
        self, record: Record, trial: FrozenTrial, ranges: dict[str, Range]
    ) -> dict[str, Any]:
        """The model's choice, within `ranges`; nothing while the trials cannot support one."""
        space = record.space
        others = [each for each in record.trials if each.number != trial.number]
        ended = [each for each in others if each.state.is_finished()]
        scores = record.scores(ended)
        known = scores[~np.isnan(scores)]
        informative = len(known) and (np.ptp(known) or len(known) < len(scores))
        if len(others) < self._opening(record) or len(ended) < _FEWEST or not informative:
            return {}
        if not space.names:
            return {}
        tried = [record.params_of(each) for each in ended]
        running = [record.params_of(each) for each in others if not each.state.is_finished()]
        points = record.in_cube(tried)
        standings = Standings(points, Cube(space.levels), scores[:, None], None, FIRST_STEPS)
        rng = np.random.default_rng([self._seed, trial.number])
        box = _box(record, trial, ranges)
        batch = proposals(standings, space, 1, 1, rng, record.in_cube(running), box)
        picks = [pick.params for pick in islice(batch, 1 + trial.number % _TURNS)]
        if picks and (space.size == np.inf or _has_hope(standings, record, picks[-1])):
            return picks[-1]
        return tried[rng.choice(standings.rivals(rng))]


def _box(record: Record, trial: FrozenTrial, ranges: dict[str, Range]) -> Box:
    """What is left of the cube by `ranges`, and by what the trial has or was enqueued with."""
    held = dict(trial.system_attrs.get("fixed_params", {})) | trial.params
    ends = {name: (value, value) for name, value in held.items()}
    ends |= {n: (r.low, r.high) for n, r in ranges.items() if not isinstance(r, Categorical)}
    low, high = record.in_cube([{name: pair[i] for name, pair in ends.items()} for i in (0, 1)])
    limited = [name in ends for name in record.space.names]
    return np.where(limited, low, 0.0), np.where(limited, high, 1.0)


def _has_hope(standings: Standings, record: Record, params: dict[str, Any]) -> bool:
    """A finite space runs out of good points to try, and those in hand may still be in doubt."""
    there = standings.predict(record.in_cube([params]))
    return bool(there.mean[0] - _HOPELESS * np.sqrt(there.variance[0]) < standings.process.least)
