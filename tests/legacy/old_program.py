"""A user's program: its runs, and the objects of its own that its pickles name.

It uses only what is public both in release 0.1.0 and today.
"""

import platform as machine
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sskw_opt import Optimizer, minimize_sskw, root_sskw
from sskw_opt.gradients import CentralDifference

OPTIMUM = 3.0


@dataclass
class Case:
    """A run, and where it was saved: in the first batch of `phase` from `nfev` evaluations on.

    "asked" has that batch handed out, "told" has not asked for it, and "broken" is a front door's
    run that an exception ended after three of its values. "finished" goes to the end.
    """

    phase: str | None
    nfev: int
    saved: str
    keywords: dict
    size: int = 2
    fails: bool = False
    """Whether one evaluation in ten does."""
    outage: range = range(0)
    """The evaluations of an unpaired run that all fail."""

    @property
    def arguments(self):
        return {"bounds": [(1, 8)] * self.size, "rng": 0} | self.keywords

    def value(self, x, seed, kind="value"):
        rng = np.random.default_rng(seed)
        gaps = x - OPTIMUM + rng.normal(0, 0.1, len(x))
        sign = -1 if self.keywords.get("maximize") else 1
        value = sign * (gaps if kind == "vector" else np.sum(gaps * gaps))
        failed = self.fails and (rng.random() + 97 * x[0]) % 1 < 0.1
        return value * np.inf if failed or int(seed) in self.outage else value

    def step(self, optimizer, nfev):
        """Tell a batch. Without shared seeds, an evaluation's number seeds it."""
        points, seeds = optimizer.ask(), optimizer.seeds
        seeds = range(nfev, nfev + len(points)) if seeds is None else seeds
        values = [self.value(x, s, optimizer.kind) for x, s in zip(points, seeds, strict=True)]
        optimizer.tell(values)
        return values

    def finish(self, optimizer):
        nfev = optimizer.result().nfev
        while not optimizer.done:
            nfev += len(self.step(optimizer, nfev))
        return optimizer.result()

    def solve(self, checkpoint, nfev=0, break_at=None, **changes):
        """The same run through a front door."""
        arguments = self.arguments | changes | {"checkpoint": checkpoint}

        def evaluate(kind):
            def fun(x, seed=None):
                nonlocal nfev
                if nfev == break_at:
                    raise ConnectionError("the licence server is down")
                nfev += 1
                return self.value(x, nfev - 1 if seed is None else seed, kind)

            return fun

        if arguments.pop("root", False):
            return root_sskw(evaluate("vector"), **arguments)
        if arguments.get("jac") is True:
            arguments["jac"] = evaluate("vector")
        return minimize_sskw(evaluate("value"), **arguments)


_PAIRED = {"paired": True}
_MIXED = {  # a log scale, an integer, a fixed variable, and an integer on a log scale
    "bounds": [(0.1, 8), (1, 8), (3, 3), (1, 9)],
    "log_scale": [True, False, False, True],
    "integrality": [False, True, False, True],
    "maximize": True,
}
_CATEGORIES = {"integrality": [True, False], "options": {"categorical": [True, False]}}
_OPEN = {"bounds": [(0, None), (None, None)], "x0": [1.0, 5.0]}
_FIXED = {"bounds": [(3, 3)] * 2, "maxfev": 50}
_ROOT = {"root": True, "maxfev": 400}

DEFAULT = {
    "new": Case("survey", 0, "told", {"maxfev": 60}),
    "survey": Case("survey", 0, "asked", {"maxfev": 60, **_PAIRED}),
    "survey-broken": Case("survey", 0, "broken", {"maxfev": 60, "maximize": True}),
    "scout": Case("scout", 30, "asked", {"maxfev": 60}, fails=True),
    "scout-told": Case("scout", 30, "told", {"maxfev": 60, **_PAIRED}),
    "scout-repeats": Case("scout", 60, "broken", {"maxfev": 420, **_PAIRED}),
    "scout-mixed": Case("scout", 40, "asked", {"maxfev": 90, **_MIXED, **_PAIRED}),
    "scout-categories": Case("scout", 25, "asked", {"maxfev": 50, **_CATEGORIES, **_PAIRED}),
    "scout-finished": Case(None, 0, "finished", {"maxfev": 40}),
    "refine": Case("refine", 150, "asked", {"maxfev": 1600}, fails=True),
    "refine-broken": Case("refine", 150, "broken", {"maxfev": 1600, **_PAIRED}, fails=True),
    "refine-mixed": Case("refine", 400, "asked", {"maxfev": 1600, **_MIXED}),
    "refine-open": Case("refine", 100, "told", {"maxfev": 400, **_OPEN, **_PAIRED}),
    "refine-jac": Case("refine", 100, "broken", {"maxfev": 400, "jac": True, **_OPEN}),
    "refine-means": Case("refine", 400, "asked", {"maxfev": 800, **_OPEN, **_PAIRED}),
    "stream": Case("stream", 400, "asked", {"maxfev": 1500, **_PAIRED}, size=26),
    "confirm": Case("confirm", 0, "asked", {"maxfev": 300, **_OPEN}),
    "confirm-broken": Case("confirm", 0, "broken", {"maxfev": 300, **_OPEN, **_PAIRED}),
    "confirm-told": Case("confirm", 300, "told", {"maxfev": 300, **_OPEN}),
    "finished": Case(None, 0, "finished", {"maxfev": 300, **_OPEN, **_PAIRED}),
    "fixed": Case("fixed", 0, "broken", {**_FIXED, **_PAIRED}),
    "fixed-published": Case("fixed", 0, "asked", {**_FIXED, "method": "kw"}),
    "fixed-finished": Case(None, 0, "finished", {**_FIXED, "maximize": True, **_PAIRED}),
    "root": Case("solve", 100, "asked", {**_ROOT, "log_scale": [True, False]}),
    "root-broken": Case("solve", 100, "broken", {**_ROOT, **_MIXED, **_PAIRED}, fails=True),
    "root-restart": Case("restart", 0, "asked", _ROOT),
    "root-finished": Case(None, 0, "finished", _ROOT),
}
_ON_VALUES = ("ss-kw", "ss-spsa", "kw", "spsa", "kesten", "polyak")
_EXTRAS = {
    **{name: {} for name in _ON_VALUES},
    **{name: {"jac": True} for name in ("ss-rm", "rm")},
    **{name: {"integrality": True} for name in ("discrete", "discrete-newton")},
}
_SS_KW = {"method": "ss-kw", "maxfev": 200}
PUBLISHED = {
    **{
        f"{name}-{saved}": Case(None, 12, saved, {"method": name, "maxfev": 120, **extra, **more})
        for name, extra in _EXTRAS.items()
        for saved, more in (("asked", _PAIRED), ("told", {"maximize": True}))
    },
    "ss-kw-broken": Case(None, 40, "broken", {**_SS_KW, **_MIXED, "gradient": "central"}, 4, True),
    "ss-kw-closing": Case(None, 178, "asked", {**_SS_KW, "options": {"final_evaluations": 20}}),
    "ss-kw-outage": Case(None, 54, "asked", _SS_KW, outage=range(21, 60)),
    "ss-kw-finished": Case(None, 0, "finished", _SS_KW),
    "ss-rm-root": Case(None, 20, "asked", {**_ROOT, **_MIXED, "method": "ss-rm"}, fails=True),
    "kw-listed": Case(
        None, 20, "told", {"method": "kw", "maxiter": 40, "options": {"gain_sequence": [0.2]}}
    ),
}
CASES = DEFAULT | PUBLISHED


class OwnEstimator(CentralDifference):
    """An estimator that no checkpoint can hold."""


def own_gain(n):
    return 0.5 / n


class Study(Optimizer):
    """An Optimizer with an attribute of its own."""

    title = None


class Watcher:
    """A callback that refers back to its optimizer."""

    def __init__(self):
        self.optimizer, self.calls = None, 0

    def __call__(self, intermediate_result):
        self.calls += 1


def stop(xk):
    return True


OWN_OBJECTS = Case(
    None,
    20,
    "asked",
    {
        "method": "kw",
        "maxfev": 100,
        "gradient": OwnEstimator(),
        "options": {"gain_sequence": own_gain},
    },
)


def summary(result):
    """What a result says about the run."""
    names = ("x", "x_se", "fun", "fun_se", "nit", "nfev", "njev", "n_failed", "phase", "tuning")
    columns = ("nfev", "nit", "phase", "x", "fun", "fun_se", "tuning")
    history = {name: getattr(result.history, name) for name in columns}
    return {name: result[name] for name in names if name in result} | {"history": history}


def findings(search):
    """What a fitted search says."""
    result, table = search.optimize_result_, search.cv_results_
    return {
        "best": search.best_params_,
        "score": search.best_score_,
        "scores": table["mean_test_score"],
        "path": result.history.x,
        "decision": search.decision_function([[5.0, 3.0, 2.0, 1.0]]),
    }


def sample_of(problem):
    return problem.sample(problem.bounds.mean(axis=1)[None], np.random.default_rng(0))


def plain(value):
    """As JSON holds it."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    return np.asarray(value).tolist()


def platform():
    return [machine.system(), machine.machine(), np.__version__]
