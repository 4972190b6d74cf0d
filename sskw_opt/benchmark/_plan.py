"""One method on one problem, checked and cut into chunks before anything runs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sskw_opt._core.arguments import whole_number
from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.protocol import Task
from sskw_opt._core.space import Space
from sskw_opt._core.space_input import parse_space
from sskw_opt._run.methods import check_name
from sskw_opt._run.settings import Limits, parse_flag
from sskw_opt.problems import Problem

_STARTS, NOISE, METHOD, SCORING = range(4)
"""The independent random streams of an experiment."""
_EVEN_MARKS = 50


def draw_key(rng: Any) -> int:
    """The one number from which every stream of an experiment derives."""
    return int(np.random.default_rng(rng).integers(2**63))


@dataclass(frozen=True)
class Plan:
    """All that a worker needs to know, apart from which replications are its own."""

    problem: Problem
    space: Space
    method: str | Callable[..., Any]
    gradient: Any
    options: Mapping[str, Any]
    paired: bool
    maxfev: int | None
    maxiter: int | None
    record: tuple[int, ...]
    regret_samples: int
    key: int

    @classmethod
    def parse(
        cls,
        problem: Problem,
        method: str | Callable[..., Any],
        key: int,
        *,
        maxfev: Any,
        maxiter: Any,
        gradient: Any,
        options: Mapping[str, Any] | None,
        paired: Any,
        record: Any,
        regret_samples: Any,
    ) -> "Plan":
        if not isinstance(problem, Problem):
            raise TypeError(
                f"problem must be a sskw_opt.problems.Problem; got {problem!r}. Call the function "
                "that makes it, as in quartic(), or wrap your own in Problem(sample, bounds)."
            )
        if not callable(method):
            check_name(method)
        if not isinstance(options, Mapping | None):
            raise TypeError(f"options must be a dict or None; got {options!r}.")
        limits = Limits.parse(maxfev, maxiter, None, None, problem.dimension)
        if limits.endless:
            raise ValueError("A benchmark needs a budget; give maxfev or maxiter.")
        return cls(
            problem,
            parse_space(problem.bounds, integrality=problem.integrality),
            method,
            gradient,
            dict(options or {}),
            parse_flag(paired, "paired"),
            limits.maxfev,
            limits.maxiter,
            tuple(whole_number("Each entry of record", n) for n in np.ravel(record).tolist()),
            whole_number("regret_samples", regret_samples, least=0),
            key,
        )

    def stream(self, purpose: int, first: int = 0) -> np.random.Generator:
        """The generator for one purpose in the replications that begin with `first`."""
        return np.random.default_rng(np.random.SeedSequence(self.key, spawn_key=(purpose, first)))

    def task(self, starts: Floats, **options: Any) -> Task:
        """The task of a library method, with these options unless the user set them."""
        return Task(
            self.space.domain,
            starts[..., self.space.free],
            self.maxfev,
            self.maxiter,
            self.paired,
            has_jac=self.problem.sample_gradient is not None,
            gradient=self.gradient,
            options={**options, **self.options},
            free=self.space.free,
        )

    def starts(self, x0: ArrayLike | None, count: int) -> Floats:
        """One start a replication: those given, the problem's own, or uniform draws."""
        space, shape = self.space, (count, self.space.size)
        x0 = self.problem.x0 if x0 is None else x0
        if x0 is None:
            return self._random_starts(shape)
        try:
            starts = np.broadcast_to(np.asarray(x0, dtype=float), shape).copy()
        except (TypeError, ValueError):
            raise ValueError(
                f"x0 must be one point of shape {shape[1:]}, or one a replication, of shape "
                f"{shape}; got {x0!r}."
            ) from None
        lower, upper = self.problem.bounds.T
        if not (np.isfinite(starts) & (lower <= starts) & (starts <= upper)).all():
            raise ValueError(f"x0 must be finite and within the problem's bounds; got {x0!r}.")
        return np.clip(starts, space.lower, space.upper)

    def _random_starts(self, shape: tuple[int, int]) -> Floats:
        space = self.space
        if not space.domain.bounded:
            raise ValueError("x0 is needed, since starts cannot be drawn from infinite bounds.")
        starts = self.stream(_STARTS).uniform(space.lower, space.upper + space.integer, shape)
        return np.where(space.integer, np.floor(starts), starts).clip(space.lower, space.upper)


def even_marks(total: int) -> Ints:
    """Every fiftieth of a run."""
    return np.unique(-(-total * np.arange(1, _EVEN_MARKS + 1) // _EVEN_MARKS))


def marks(total: int, wanted: list[int]) -> Ints:
    """Where curves are recorded: at 1, 2, 5, 10, ..., every fiftieth, and where wanted."""
    decades = np.outer(10 ** np.arange(int(math.log10(total)) + 1), [1, 2, 5])
    found = np.unique(np.concatenate([decades.ravel(), even_marks(total), wanted]).astype(np.int64))
    return found[(found >= 1) & (found <= total)]
