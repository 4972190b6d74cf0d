"""Spends a search's budget, and names the winning row."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats
from sskw_opt._core.options import Options
from sskw_opt._core.status import Status
from sskw_opt._run import Optimizer
from sskw_opt._run.methods import check_name
from sskw_opt._search.outcome import (
    Verdict,
    by_answer,
    by_estimate,
    by_mean,
    describe,
    unless_start,
    with_gain,
)
from sskw_opt._search.racing import Race
from sskw_opt._search.seeding import SEED_LIMIT
from sskw_opt._search.space import Candidate, SearchSpace
from sskw_opt._search.trials import Diverged, OutOfTime, Trials

_LARGEST_BATCH = 16  # by default; a huge n_iter is often meant to be cut short by maxtime
_PATIENCE = 3  # extensions of a published method's budget in a row that may bring only repeats


class Driver:
    """Searches the whole of a small space, or in the rounds of `Race`, with or without racing.

    The ask/tell optimizer serves the published methods, and options that only it has, such as tol.
    """

    def __init__(
        self, search: Any, space: SearchSpace, trials: Trials, seed: int, reshuffle: bool
    ) -> None:
        self._space, self._trials, self._seed = space, trials, seed
        self._n_iter, self._method = search.n_iter, search.method
        self._options = dict(search.options or {})
        check_name(self._method)
        self._is_auto = self._method == "auto"
        if search.racing and not self._is_auto:
            raise ValueError(
                f"method must be 'auto' with racing=True, got {self._method!r}; leave one out."
            )
        self._is_small = space.size <= self._n_iter
        self.races = bool(search.racing) and not self._is_small
        self._reshuffle = reshuffle and not self._is_auto
        self._needs_optimizer = not self._is_auto or bool(self._options.keys() - {"batch_size"})
        batch = default = min(math.ceil(math.sqrt(self._n_iter)), _LARGEST_BATCH)
        if self._is_auto:
            known = ("batch_size",) if search.racing else self._options
            batch = Options(self._options, known, "auto").whole("batch_size", default, at_least=1)
            # The last check would repeat the answer, which on the same splits says nothing new.
            given = self._options | {"batch_size": batch}
            self._options = {"final_evaluations": 0} | space.structure | given
        self._race = Race(space, trials, self._n_iter, batch, seed, self.races)
        self._optimizer: Optimizer | None = None
        self._status = Status.INTERRUPTED
        self.most_fits = int(min(space.size, self._n_iter)) * trials.n_splits
        trials.planned_rows = (
            self._race.candidates if self.races else self.most_fits // trials.n_splits
        )

    def run(self) -> None:
        trials = self._trials
        try:
            with suppress(Diverged):
                self._begin()
            trials.drop_rows(1)
            trials.adopt_saved()
            if self._is_small:
                self._exhaust()
            elif self._is_auto and not self._converged:
                self._race.run()  # also spends what the optimizer asked for twice
            self._status = Status.CONVERGED if self._is_small else Status.MAXFEV
        except OutOfTime:
            trials.drop_rows(1)
            self._race.finish_early()
            self._status = Status.MAXTIME

    def _begin(self) -> None:
        if self._is_small:
            self._exhaust()
        elif not self._needs_optimizer:
            self._race.run()
        elif self._is_auto:
            self._evaluate(self._space.starts, None)
            others = max(len(self._space.starts) - 1, 0)  # the optimizer asks for the first itself
            self._ask_and_tell(self._start_optimizer(self._n_iter - others))
        else:
            self._run_published()

    def _exhaust(self) -> None:
        """Evaluate every candidate once, the starts first."""
        self._evaluate([*self._space.starts, *self._space.grid()], None)

    def _start_optimizer(self, budget: int) -> Optimizer:
        space = self._space
        try:
            self._optimizer = Optimizer(
                space.bounds,
                space.x0,
                method=self._method,
                maximize=True,
                maxfev=budget,
                rng=self._seed,
                paired=True,
                integrality=space.integrality,
                options=self._options,
            )
        except ValueError as error:
            error.add_note(
                f"The search set maxfev={budget} from n_iter, for variables {space.names}."
            )
            raise
        return self._optimizer

    def _ask_and_tell(self, optimizer: Optimizer) -> None:
        while not optimizer.done:
            candidates = [self._space.decode(point) for point in optimizer.ask()]
            optimizer.tell(self._evaluate(candidates, optimizer.seeds))

    @property
    def _converged(self) -> bool:
        """Whether the optimizer stopped at the precision that the user asked for."""
        if self._optimizer is None or self._options.get("tol") is None:
            return False
        return self._optimizer.result().status is Status.CONVERGED

    def _run_published(self) -> None:
        """Hand back the evaluations that were recalled at no cost, and keep one for the answer."""
        rows, budget, idle = self._trials.rows, max(self._n_iter - 1, 1), 0
        with suppress(Diverged):  # the published methods of release 0.2.0 did not score a start
            self._evaluate(self._space.starts, None)
        starts = len(rows)
        optimizer = self._start_optimizer(max(budget - starts, 1))
        while True:
            before = len(rows)
            self._ask_and_tell(optimizer)
            result = optimizer.result()
            idle = idle + 1 if len(rows) == before else 0
            if min(result.nfev + starts, budget) == len(rows) or idle == _PATIENCE:
                break
            optimizer.extend(maxfev=result.nfev + budget - len(rows))
        answer = self._space.decode(result.x)
        # It is compared with a start on the same splits.
        known = [row for row in rows if not starts or row.seed == self._seed]
        if len(rows) < self._n_iter and all(row.candidate.key != answer.key for row in known):
            self._trials.run(self._trials.whole([answer], [known[-1].seed]))

    def _evaluate(self, candidates: list[Candidate], seeds: Any) -> Floats:
        """The mean score of each candidate; NaN where it failed."""
        trials, shuffles = self._trials, [self._seed] * len(candidates)
        if self._reshuffle and seeds is not None:
            shuffles = [int(seed) % SEED_LIMIT for seed in seeds]
        trials.run(trials.whole(candidates, shuffles))
        return trials.scores(list(map(trials.row, candidates, shuffles))).mean(1)

    def conclude(self) -> tuple[Verdict, OptimizeResult] | None:
        """Judge the rows so far, also after a break. None if there is none."""
        trials, space = self._trials, self._space
        trials.adopt_saved()
        trials.drop_rows(1 if self.races else trials.n_splits)
        if not trials.rows:
            return None
        scores, status = trials.scores(), self._status
        means = scores.mean(1)
        starts = [trials.place(start, self._seed) for start in space.starts]
        complete = [row for row in starts if row is not None and np.isfinite(means[row])]
        start = max(complete, key=lambda row: means[row], default=None)
        own = None if self._optimizer is None else self._optimizer.result()
        if own is not None and not self._is_auto:
            verdict = unless_start(by_answer(own, space, trials, means, self._seed), scores, start)
        elif not self._is_small and (standings := self._race.standings()):
            verdict = by_estimate(standings, scores, start, self._seed)
        else:
            verdict = by_mean(means)
        if own is not None and status is Status.MAXFEV and (self._converged or not self._is_auto):
            status = own.status
        verdict = with_gain(verdict, scores, starts[0] if starts else None)
        return verdict, describe(verdict, status, own, self._race.course, space, trials)
