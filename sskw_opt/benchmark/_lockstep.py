"""Replications of a published method, advanced together through the method's own code."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.protocol import Request
from sskw_opt._published.recipes import build_published
from sskw_opt._published.recursion import Recursion
from sskw_opt.benchmark._contract import checked
from sskw_opt.benchmark._plan import METHOD, NOISE, SCORING, Plan, even_marks, marks
from sskw_opt.benchmark._scores import Outcome, Scorer

_NUMBERS_A_CHUNK = 2048  # enough to hide the cost of each numpy call, few enough to stay in cache
_WORTH_SPLITTING = 100


class Lockstep:
    """Runs chunks of replications, each chunk as one array."""

    def __init__(self, plan: Plan, starts: Floats) -> None:
        self._plan = plan
        if not plan.space.free.any():
            raise ValueError("The problem's bounds fix every variable; widen at least one pair.")
        probing = self._build(starts).probing
        self._cost = cost = probing.cost
        total = min(plan.maxiter or math.inf, plan.maxfev // cost if plan.maxfev else math.inf)
        if total < 1:
            raise ValueError(
                f"maxfev={plan.maxfev} is too small: one iteration of {plan.method!r} takes {cost} "
                "evaluations on this problem; raise maxfev."
            )
        self.sampler = "sample_gradient" if probing.kind == "vector" else "sample"
        self.marks: Ints = marks(int(total), [n // cost if plan.maxfev else n for n in plan.record])
        self.even: Ints = even_marks(int(total))

    def chunk_size(self, count: int) -> int:
        """Equal shares, a power of two in number. It is the same for every published method."""
        chunks = max(
            count * self._plan.space.size / _NUMBERS_A_CHUNK, 1 + (count >= _WORTH_SPLITTING)
        )
        return math.ceil(count / 2 ** math.ceil(math.log2(chunks)))

    def run(self, first: int, starts: Floats, tick: Callable[[float], object]) -> Outcome:
        """Run the replications that begin with number `first`, ticking off the work done."""
        plan, count = self._plan, len(starts)
        method, scorer = self._build(starts), Scorer(plan, plan.stream(SCORING, first))
        rng, sampler = plan.stream(METHOD, first), _Sampler(plan, first, count)
        state, scores = method.start(rng), []
        for stride in np.diff(self.marks, prepend=0):
            for _ in range(stride):
                request = cast(Request, method.ask(state, math.inf, rng))
                method.tell(state, request, sampler.values(request))
            estimate = method.estimate(state)
            x = plan.space.leave(estimate.x)
            scores.append((scorer.squared_error(x), scorer.regret(x)))
            tick(count * stride / self.marks[-1])
        squared_error, regret = np.transpose(scores, (1, 2, 0))
        iterations = np.broadcast_to(self.marks.astype(float), regret.shape)
        tuning = {"held": np.full_like(estimate.x, np.nan), **estimate.tuning}
        return Outcome(
            x=x,
            fun=scorer.value(x),
            nfev=iterations[:, -1] * self._cost,
            n_failed=sampler.n_failed,
            iterations=iterations,
            evaluations=iterations * self._cost,
            squared_error=squared_error,
            regret=regret,
            oscillatory_period=state.path.last_crossing.astype(float),
            **{name: plan.space.spread(value, np.nan) for name, value in tuning.items()},
        )

    def _build(self, starts: Floats) -> Recursion:
        """The method without its closing measurement, so that the whole budget goes on steps."""
        task = self._plan.task(starts, final_evaluations=0)
        if task.options["final_evaluations"]:
            raise ValueError(
                "options['final_evaluations'] has no use in a benchmark, which spends the whole "
                "budget on steps; leave it out, and see regret_samples."
            )
        return build_published(str(self._plan.method), task)


class _Sampler:
    """Evaluates the requests of one chunk, and counts its failures."""

    def __init__(self, plan: Plan, first: int, count: int) -> None:
        self._plan, self._rng = plan, plan.stream(NOISE, first)
        self._all_free = bool(plan.space.free.all())
        self.n_failed = np.zeros(count)

    def values(self, request: Request) -> Floats:
        plan, problem = self._plan, self._plan.problem
        points = request.points.view() if self._all_free else plan.space.leave(request.points)
        points.flags.writeable = False  # the method reads them again
        if request.kind == "vector" and problem.sample_gradient is not None:
            drawn = problem.sample_gradient(points, self._rng)
            values = checked(drawn, points.shape, "sample_gradient")
            values = values if self._all_free else values[..., plan.space.free]
        elif plan.paired:
            values = problem.sample_paired(points.swapaxes(0, 1), self._rng).T
        else:
            values = checked(problem.sample(points, self._rng), points.shape[:-1], "sample")
        return values if np.isfinite(values).all() else self._mark_failures(values)

    def _mark_failures(self, values: Floats) -> Floats:
        failed = ~np.isfinite(values.reshape(*values.shape[:2], -1)).all(axis=-1)
        self.n_failed += failed.sum(axis=0)
        values = values.copy()
        values[failed] = np.nan
        return values
