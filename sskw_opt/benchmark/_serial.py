"""Replications of the default method or of an outside solver, one after another."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.signatures import has_parameter
from sskw_opt._front.minimize import minimize_sskw
from sskw_opt._run import Optimizer
from sskw_opt.benchmark._plan import METHOD, NOISE, SCORING, Plan, even_marks, marks
from sskw_opt.benchmark._scores import Outcome, Scorer

_MOST_CHUNKS = 64


class Serial:
    """Runs chunks of replications, each replication with random streams of its own."""

    def __init__(self, plan: Plan, starts: Floats) -> None:
        self._plan = plan
        limits = {"maxfev": plan.maxfev, "maxiter": plan.maxiter, "paired": plan.paired}
        self._keywords: dict[str, Any] = {name: value for name, value in limits.items() if value}
        self._solver: Callable[..., Any] = minimize_sskw
        if callable(plan.method):
            if plan.gradient is not None:
                raise ValueError(
                    f"gradient={plan.gradient!r} is for the published methods; pass an outside "
                    "solver's settings in options."
                )
            self._solver = plan.method
            self._keywords |= plan.options
        else:
            self._keywords |= {"method": plan.method, "gradient": plan.gradient}
            self._keywords |= {"options": plan.options, "integrality": plan.problem.integrality}
            Optimizer(plan.problem.bounds, starts[0], **self._keywords)  # refuse bad settings now
            self._keywords["vectorized"] = True
        self.sampler = None if callable(plan.method) else "sample"
        """The problem's function that is given batches; an outside solver sends single points."""
        self._reports = has_parameter(self._solver, "callback")
        total = plan.maxfev or plan.maxiter or 1
        self.marks: Ints = marks(total, list(plan.record)) if self._reports else np.array([total])
        self.even: Ints = even_marks(total)

    def chunk_size(self, count: int) -> int:
        """Small shares, which balance the load; the results do not depend on them."""
        return math.ceil(count / _MOST_CHUNKS)

    def run(self, first: int, starts: Floats, tick: Callable[[float], object]) -> Outcome:
        """Run the replications that begin with number `first`, ticking off the work done."""
        outcomes = []
        for number, start in enumerate(starts, first):
            outcomes.append(self._run_one(number, start))
            tick(1)
        return Outcome.join(outcomes)

    def _run_one(self, number: int, start: Floats) -> Outcome:
        plan, trace = self._plan, _Trace(self._plan, number, self.marks, start)
        keywords = {"callback": trace.report, **self._keywords} if self._reports else self._keywords
        seed = int(plan.stream(METHOD, number).integers(2**31))
        result = self._solver(
            trace.fun, plan.problem.bounds.copy(), start.copy(), rng=seed, **keywords
        )
        trace.finish(result)
        scorer = Scorer(plan, plan.stream(SCORING, number))
        unknown = np.full((1, len(start)), np.nan)
        return Outcome(
            x=trace.x[-1:],
            fun=scorer.value(trace.x[-1:]),
            nfev=np.array([trace.nfev], float),
            n_failed=np.array([trace.n_failed], float),
            iterations=trace.iterations[None],
            evaluations=trace.evaluations[None],
            squared_error=scorer.squared_error(trace.x)[None],
            regret=scorer.regret(trace.x)[None],
            oscillatory_period=np.full(1, np.nan),
            alpha=unknown,
            beta=unknown,
            gamma=unknown,
            held=unknown,
        )


class _Trace:
    """One solver's objective, and the answer that it held at each mark."""

    def __init__(self, plan: Plan, number: int, marks: Ints, start: Floats) -> None:
        rng = plan.stream(NOISE, number)
        self._salt = int(rng.integers(2**62))  # equal seeds differ between replications
        self._plan, self._problem, self._marks = plan, plan.problem.seeded(rng), marks
        self._answer, self._filled = start, 0
        self.nfev = self.nit = self.n_failed = self._spent = 0
        self.x = np.empty((len(marks), len(start)))
        self.iterations, self.evaluations = marks.astype(float), marks.astype(float)

    def fun(self, x: Floats, seed: Any = None) -> Any:
        if seed is not None and not self._plan.paired:
            raise ValueError("The solver passed a seed to fun; allow that with paired=True.")
        values = self._problem(x, None if seed is None else np.int64(seed) + self._salt)
        self.nfev += np.size(values)
        self.n_failed += np.size(values) - int(np.count_nonzero(np.isfinite(values)))
        return values

    def report(self, xk: Any) -> None:
        """The solver's callback. Marks passed since the last call keep the answer of that call."""
        now = self.nfev if self._plan.maxfev else self.nit + 1
        self._fill(int(np.searchsorted(self._marks, now)))
        self._answer, self.nit, self._spent = self._point(xk), self.nit + 1, self.nfev

    def finish(self, result: Any) -> None:
        self._fill(int(np.searchsorted(self._marks, self.nfev if self._plan.maxfev else self.nit)))
        self._answer, self._spent = self._point(result), self.nfev
        self._filled = min(self._filled, len(self._marks) - 1)
        self._fill(len(self._marks))
        if not self.nit:
            self.iterations[:] = getattr(result, "nit", np.nan)

    def _fill(self, end: int) -> None:
        """Record the present answer, and the count that the marks do not give, up to `end`."""
        rows, self._filled = slice(self._filled, end), max(self._filled, end)
        self.x[rows] = self._answer
        if self._plan.maxfev:
            self.iterations[rows] = self.nit
        else:
            self.evaluations[rows] = self._spent

    def _point(self, answer: Any) -> Floats:
        point = np.atleast_1d(getattr(answer, "x", answer))
        if point.shape != self.x.shape[1:] or point.dtype.kind not in "iuf":
            raise ValueError(
                f"A solver's answer must be a point of shape {self.x.shape[1:]}, or have one as "
                f"its attribute x; got {answer!r}."
            )
        return point.astype(float)
