"""A user's program for what release 0.2.0 added: its runs, its searches and its own objects.

It uses only what is public both in that release and today.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import old_program
import pandas as pd
from old_program import OPTIMUM
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sskw_opt import Categorical, Integer, Observation, Real, SSKWSearchCV

LIMIT = 2.5
"""Where either kind of constraint holds the first variable."""


@dataclass
class Case(old_program.Case):
    """Saved as "open", a run has points from ``ask(n)`` out, after later ones came back."""

    noisy_limit: bool = False
    states_errors: bool = False

    @property
    def optimum(self):
        limited = self.noisy_limit or "constraints" in self.keywords
        return [LIMIT if limited else OPTIMUM] + [OPTIMUM] * (self.size - 1)

    @property
    def own_objects(self):
        """What `Optimizer.load` must be given again."""
        own = {"constraints": self.keywords.get("constraints", ())}
        return own | ({"bounds": _OBJECTS} if self.keywords.get("bounds") is _OBJECTS else {})

    def value(self, x, seed, kind="value"):
        penalty = 0
        if isinstance(x, dict):
            penalty = 5 * (x.get("rule", "b") not in ("b", best_rule))
            x = [x["rate"], x["depth"]]
        value = super().value(np.array(x, float), seed, kind)
        if kind == "vector":
            return value if self.keywords.get("root") else 2 * value
        value += -penalty if self.keywords.get("maximize") else penalty
        if not (self.noisy_limit or self.states_errors):
            return value
        excess = x[0] - LIMIT + np.random.default_rng([seed, 1]).normal(0, 0.05)
        return Observation(
            value,
            se=0.02 + 0.2 * np.sqrt(value) if self.states_errors else None,
            constraints=[excess, -1 - x[1]] if self.noisy_limit else None,
        )


def best_rule():
    """A category that no checkpoint can hold."""


def first_squared(x):
    return x[0] ** 2


_NUMBERS = {"rate": Real(1, 8, log=True), "depth": Integer(1, 8)}
_OBJECTS = _NUMBERS | {"rule": Categorical([None, best_rule])}
_NAMED = {"bounds": _NUMBERS | {"rule": Categorical(["a", "b", None])}, "maxfev": 50}
_PAIRED = {"paired": True}
_OPEN = {"bounds": [(0, None), (None, None)], "x0": [1.0, 5.0], "maxfev": 200}
_UNBOUNDED = {"bounds": _NUMBERS | {"rate": (0.0, None)}, "x0": {"rate": 1.0, "depth": 5}}
_LINEAR = {"constraints": LinearConstraint([1, 0], ub=LIMIT)}
_CURVED = {"constraints": NonlinearConstraint(first_squared, 0, LIMIT**2)}
_DATA = {"data": ([[1.0, 1.0], [4.0, 2.0], [9.0, 9.0]], [8.0, 2.0, 72.0])}
_ROOT = {"root": True, "maxfev": 300}
_JAC = {"jac": True, "maxfev": 300}
_NOISY = {"noisy_limit": True}

CASES = {
    "survey-data": Case("survey", 0, "asked", {"maxfev": 25, **_DATA}),
    "scout-named": Case("scout", 38, "asked", {**_NAMED, **_PAIRED, "maximize": True}),
    "scout-objects": Case("scout", 38, "open", {**_NAMED, "bounds": _OBJECTS}),
    "refine-linear": Case("refine", 38, "told", {"maxfev": 50, **_LINEAR}),
    "scout-open": Case("scout", 25, "open", {"maxfev": 40, **_PAIRED}, fails=True),
    "scale": Case("scale", 0, "asked", {**_OPEN, "maxfev": 100}),
    "refine-named": Case("refine", 160, "broken", {**_OPEN, **_UNBOUNDED}),
    "refine-known": Case("refine", 140, "broken", {**_OPEN, **_CURVED, **_PAIRED}),
    "refine-errors": Case("refine", 140, "asked", _OPEN, states_errors=True),
    "refine-open": Case("refine", 120, "open", {**_OPEN, **_PAIRED}),
    "sweeps": Case("refine", 300, "asked", {"maxfev": 1200, **_PAIRED}, size=26),
    "race": Case("race", 0, "asked", _OPEN | _PAIRED),
    "confirm": Case("confirm", 0, "asked", {**_OPEN, **_LINEAR}),
    "noisy-early": Case(None, 48, "told", {"maxfev": 60}, **_NOISY),
    "noisy": Case("constrained", 150, "asked", {**_OPEN, **_PAIRED}, fails=True, **_NOISY),
    "noisy-broken": Case("constrained", 150, "broken", _OPEN, states_errors=True, **_NOISY),
    "noisy-open": Case("constrained", 150, "open", _OPEN, **_NOISY),
    "jac": Case("gradient", 100, "asked", _JAC),
    "jac-broken": Case("gradient", 220, "broken", {**_JAC, **_PAIRED, **_LINEAR}),
    "jac-open": Case("gradient", 100, "open", {**_JAC, **_PAIRED}),
    "root": Case("solve", 100, "asked", {**_ROOT, "bounds": _NUMBERS | {"depth": (1.0, 8.0)}}),
    "root-open": Case("solve", 100, "open", _ROOT),
    "root-line": Case("solve", 40, "asked", {**_ROOT, "maxfev": 100}, size=1),
    "finished": Case(None, 0, "finished", {**_OPEN, **_CURVED, **_PAIRED}),
    "finished-named": Case(None, 0, "finished", {**_NAMED, "maxfev": 30}),
    "finished-noisy": Case(None, 0, "finished", _OPEN, **_NOISY),
    "finished-root": Case(None, 0, "finished", _ROOT),
}

ARGS = (
    2.0,
    "label",
    {"weights": np.arange(6.0).reshape(2, 3).T, 3: [None, True, 0.5]},
    pd.DataFrame({"size": [1.5, 2.5], "name": ["a", "b"]}),
)
WITH_ARGS = {"bounds": (1, 8), "method": "kw", "maxfev": 20, "rng": 0}


def cost_with_args(x, *args):
    return (x[0] - OPTIMUM) ** 2


def summary(result):
    """What a result says about the run, with its log."""
    names = ("maxcv", "constraints", "constraints_se")
    columns = ("x", "fun", "se", "seed", "constraints", "jac", "names", "dropped")
    return (
        old_program.summary(result)
        | {name: result[name] for name in names if name in result}
        | {"log": {name: getattr(result.evaluations, name) for name in columns}}
        | {"params": labelled(result.params)}
    )


def waiting(optimizer):
    """The points that have been handed out and have no value."""
    points = {str(i): labelled(point) for i, point in enumerate(optimizer.pending)}
    return {"x": points, "seeds": optimizer.pending_seeds}


def labelled(point):
    """With the name of a category that is a function."""
    if not isinstance(point, dict):
        return point
    return {name: getattr(value, "__name__", value) for name, value in point.items()}


class Hill(BaseEstimator):
    """Best at x=0.3 and kind="b". Its parameters are the same with every scikit-learn."""

    fits: ClassVar[list] = []
    break_at = None

    def __init__(self, x=0.5, kind="b"):
        self.x = x
        self.kind = kind

    def fit(self, X, y=None):
        if len(Hill.fits) == Hill.break_at:
            raise KeyboardInterrupt
        Hill.fits.append((self.x, self.kind, X.tobytes()))
        if self.kind == "broken":
            raise ValueError("no fit of this kind")
        self.fitted_ = True
        return self

    def score(self, X, y=None):
        return 0.01 * np.sin(X.sum() + 99 * self.x) - (self.x - 0.3) ** 2 - (self.kind != "b")

    def predict(self, X):
        return self.x * X[:, 0]


def rows_scored(model, X, y=None):
    return len(X)


def own_score(model, X, y=None):
    return model.score(X)


ROWS = np.arange(12.0)[:, None]
_SPACE = {"x": Real(0, 1), "kind": ["a", "b"]}
SEARCHES = {  # the keywords, and the fits after which Ctrl-C was pressed
    "plain": ({}, 20),
    "racing": ({"racing": True}, 20),
    "unseeded": ({"random_state": None, "cv": KFold(3, shuffle=True)}, 20),
    "metrics": (
        {
            "param_distributions": [{"x": stats.uniform()}, {"kind": ["a", "broken"]}],
            "scoring": {"rows": rows_scored, "own": own_score},
            "refit": "own",
            "return_train_score": True,
            "start": {"kind": "broken"},
        },
        20,
    ),
    "published": (
        {"param_distributions": {"x": Real(0, 1)}, "method": "ss-spsa", "n_iter": 14},
        10,
    ),
    "grid": ({"param_distributions": {"x": [0.1, 0.3, 0.9]}}, 4),
    "finished": ({}, None),
}


def search_of(name, **changes):
    keywords = {"param_distributions": _SPACE, "n_iter": 10, "cv": 3, "random_state": 0}
    return SSKWSearchCV(Hill(), **keywords | SEARCHES[name][0] | changes)


def fit_pipeline(checkpoint):
    """A search of scikit-learn's own objects, on a DataFrame and with weights."""
    frame = pd.DataFrame({"a": ROWS[:, 0], "b": ROWS[:, 0] % 5})
    search = SSKWSearchCV(
        make_pipeline(StandardScaler(), Ridge()),
        {"ridge__alpha": stats.loguniform(1e-3, 1e3)},
        n_iter=4,
        cv=2,
        scoring=make_scorer(mean_squared_error, greater_is_better=False),
        random_state=0,
        checkpoint=checkpoint,
    )
    return search.fit(frame, frame["a"] - frame["b"], ridge__sample_weight=1 + ROWS[:, 0])


def findings(search):
    """What a fitted search says."""
    result = search.optimize_result_
    table = search.cv_results_
    return {
        "best": search.best_params_,
        "score": search.best_score_,
        "params": [repr(sorted(params.items())) for params in table["params"]],
        "table": {name: table[name] for name in table if not name.startswith("param")},
        "result": {name: result[name] for name in ("x", "fun", "fun_se", "nfev", "variables")},
        "path": result.history.x,
    }
