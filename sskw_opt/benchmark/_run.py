"""Spreading the chunks of several experiments over joblib's workers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats
from sskw_opt._published.recipes import RECIPES
from sskw_opt.benchmark._contract import check_sampler
from sskw_opt.benchmark._curve import Curve
from sskw_opt.benchmark._lockstep import Lockstep
from sskw_opt.benchmark._plan import Plan
from sskw_opt.benchmark._results import Replications
from sskw_opt.benchmark._scores import Outcome
from sskw_opt.benchmark._serial import Serial

_BURN_IN = 0.1  # the share of a run that a rate leaves out, after the oscillatory period
_BAR = "{l_bar}{bar}| {n:.0f}/{total} replications [{elapsed}<{remaining}]"


@dataclass(frozen=True)
class Experiment:
    """A plan with its starts, its runner, and the labels of its result."""

    problem_name: str
    method_name: str
    parameters: Mapping[str, Any]
    plan: Plan
    starts: Floats
    runner: Lockstep | Serial
    chunk_size: int

    @classmethod
    def prepare(
        cls,
        labels: tuple[str, str, Mapping[str, Any]],
        plan: Plan,
        x0: ArrayLike | None,
        n_replications: int,
        chunk_size: int | None,
    ) -> "Experiment":
        starts = plan.starts(x0, whole_number("n_replications", n_replications))
        published = isinstance(plan.method, str) and plan.method in RECIPES
        runner = Lockstep(plan, starts) if published else Serial(plan, starts)
        size = runner.chunk_size(len(starts)) if chunk_size is None else chunk_size
        return cls(*labels, plan, starts, runner, whole_number("chunk_size", size))

    def chunks(self) -> list[tuple[int, Floats]]:
        """The number of each chunk's first replication, and its starts."""
        firsts = range(0, len(self.starts), self.chunk_size)
        return [(first, self.starts[first : first + self.chunk_size]) for first in firsts]

    def summarise(self, outcome: Outcome) -> Replications:
        marks, period = self.runner.marks, np.nan_to_num(outcome.oscillatory_period).max()
        fitted = np.isin(marks, self.runner.even) & (marks >= period + _BURN_IN * marks[-1])
        work = outcome.iterations.mean(axis=0), outcome.evaluations.mean(axis=0)
        tuning = {"alpha": outcome.alpha, "beta": outcome.beta, "gamma": outcome.gamma}
        if not np.isnan(outcome.held).all():
            tuning["held"] = outcome.held
        return Replications(
            problem=self.problem_name,
            method=self.method_name,
            parameters=dict(self.parameters),
            x0=self.starts,
            x=outcome.x,
            fun=outcome.fun,
            nfev=outcome.nfev.astype(np.int64),
            n_failed=outcome.n_failed.astype(np.int64),
            mse=Curve(*work, outcome.squared_error, fitted),
            regret=Curve(*work, outcome.regret, fitted),
            oscillatory_period=outcome.oscillatory_period,
            tuning=tuning,
        )


def name_of(method: Any) -> str:
    """A label for a method's name or an outside solver."""
    if isinstance(method, str):
        return method
    return str(getattr(getattr(method, "func", method), "__name__", type(method).__name__))


def run_all(
    experiments: list[Experiment], n_jobs: int | None, progress: bool
) -> list[Replications]:
    """Run every chunk, and summarise each experiment as soon as its last chunk is in."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    _check_samplers(experiments)
    total = sum(len(experiment.starts) for experiment in experiments)
    with tqdm(total=total, disable=not progress, bar_format=_BAR) as bar:
        outcomes = _outcomes(experiments, n_jobs, bar)
        results = [
            each.summarise(Outcome.join(list(islice(outcomes, len(each.chunks())))))
            for each in experiments
        ]
        next(outcomes, None)  # lets joblib finish
        bar.n = total
    return results


def _check_samplers(experiments: list[Experiment]) -> None:
    """Once for each function in use, since a draw may be costly."""
    users = {(each.plan.problem, each.runner.sampler): each for each in experiments}
    for (problem, sampler), each in users.items():
        if sampler is not None:
            space = each.plan.space
            check_sampler(problem, sampler, space.leave(each.starts[0, space.free]))


def _outcomes(experiments: list[Experiment], n_jobs: int | None, bar: Any) -> Iterator[Outcome]:
    jobs = [(each.runner, *chunk) for each in experiments for chunk in each.chunks()]

    def tick(done: float) -> None:
        bar.update(min(done, bar.total - bar.n))

    if effective_n_jobs(n_jobs) == 1:
        yield from (runner.run(first, starts, tick) for runner, first, starts in jobs)
        return
    calls = (delayed(_run_silently)(*job) for job in jobs)
    streams = get_active_backend()[0].supports_return_generator  # "multiprocessing" does not
    for outcome in Parallel(n_jobs, return_as="generator" if streams else "list")(calls):
        tick(len(outcome.x))
        yield outcome


def _run_silently(runner: Lockstep | Serial, first: int, starts: Floats) -> Outcome:
    return runner.run(first, starts, lambda _: None)
