"""Compare SSKWSearchCV with random search and Optuna's TPE and GP samplers, at equal fits.

Each seed draws new training rows and folds. A tuner's pick is refitted on those rows and scored on
rows that no tuner saw. Its excess loss is how far it falls short of a reference setting, which was
tuned on unseen rows themselves. Results are cached, so a tuner runs once unless --rerun names it.

    pip install ".[peers]" torch greenlet
    python examples/compare_tuners.py --rerun sskw racing --write-docs
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import sklearn
from _report import Cache, command_line, installed, mean_and_error, publish, table
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, RandomizedSearchCV, StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeRegressor
from tqdm import tqdm

from sskw_opt import Categorical, Integer, Real, SSKWSearchCV

PAGE = "scikit-learn.md"
FOLDS = 5
GP_SHARE = 1 / 3  # of the seeds; that sampler takes ten times as long as the fits
REFERENCE_EFFORT = 2  # times n_iter
REFERENCE_SEEDS = range(1000, 1000 + FOLDS)

log_real, log_integer = partial(Real, log=True), partial(Integer, log=True)


@dataclass(frozen=True)
class Task:
    """A model, its search space, and data of which the tuners see `rows` rows."""

    name: str
    model: Any
    space: dict[str, Any]
    data: tuple[np.ndarray, np.ndarray]
    rows: int
    scoring: str
    n_iter: int = 40

    def draw(self, seed: int) -> list[np.ndarray]:
        """The rows to tune on, and the unseen ones."""
        return np.split(np.random.default_rng(seed).permutation(len(self.data[1])), [self.rows])


def boosting_tasks() -> list[Task]:
    from lightgbm import LGBMClassifier, LGBMRegressor

    fixed = {"subsample_freq": 1, "max_bin": 31, "force_col_wise": True, "n_jobs": 1, "verbose": -1}
    ranges = {
        "n_estimators": log_integer(10, 100),
        "learning_rate": log_real(0.005, 1),
        "num_leaves": log_integer(2, 32),
        "min_child_samples": log_integer(2, 60),
        "subsample": Real(0.3, 1),
        "colsample_bytree": Real(0.2, 1),
        "reg_alpha": log_real(1e-3, 10),
        "reg_lambda": log_real(1e-3, 100),
    }
    lists = {
        "n_estimators": [10, 20, 40, 80],
        "learning_rate": [0.01, 0.03, 0.1, 0.2, 0.3, 0.5],
        "max_depth": [1, 2, 3, 4, 6],
        "min_child_samples": [2, 5, 10, 20, 50],
        "subsample": [0.4, 0.6, 0.8, 1.0],
        "colsample_bytree": [0.2, 0.4, 0.6, 0.8, 1.0],
        "reg_lambda": [0, 0.1, 1, 10, 100],
    }
    clusters = datasets.make_classification(3000, 12, n_informative=5, flip_y=0.05, random_state=7)
    friedman = datasets.make_friedman1(3000, 8, noise=1.0, random_state=7)
    return [
        Task("LightGBM, ranges", LGBMClassifier(**fixed), ranges, clusters, 400, "neg_log_loss"),
        Task("LightGBM, lists", LGBMRegressor(**fixed), lists, friedman, 300, "r2"),
    ]


def other_tasks() -> list[Task]:
    images, labels = datasets.load_digits(return_X_y=True)
    needles = datasets.make_classification(2500, 50, n_informative=5, flip_y=0.03, random_state=7)
    linear = datasets.make_classification(
        4000, 80, n_informative=6, n_clusters_per_class=1, flip_y=0.05, random_state=7
    )
    friedman = datasets.make_friedman1(1500, 6, noise=1.0, random_state=8)
    impedance = datasets.make_friedman3(5000, noise=0.1, random_state=7)
    selection = {
        "select__k": Integer(1, 50),
        "svc__C": log_real(1e-2, 1e3),
        "svc__gamma": log_real(1e-5, 10),
        "svc__kernel": ["rbf", "poly", "sigmoid"],
    }
    neighbours = {
        "pca__n_components": log_integer(1, 50),
        "pca__whiten": [False, True],
        "knn__n_neighbors": log_integer(1, 100),
        "knn__weights": ["uniform", "distance"],
    }
    sgd = {
        "alpha": log_real(1e-7, 10),
        "eta0": log_real(1e-6, 10),
        "learning_rate": Categorical(["constant", "invscaling", "optimal"]),
        "loss": Categorical(["hinge", "log_loss", "modified_huber"]),
        "penalty": Categorical(["l2", "l1", "elasticnet"]),
    }
    tree = {
        "max_depth": Integer(1, 20),
        "min_samples_leaf": log_integer(1, 100),
        "max_features": Real(0.05, 1.0),
        "ccp_alpha": log_real(1e-7, 1e-2),
        "splitter": ["best", "random"],
    }
    svr = {"C": log_real(1e-3, 1e4), "gamma": log_real(1e-5, 1e2), "epsilon": log_real(1e-3, 10)}
    select_svc = Pipeline([("select", SelectKBest()), ("svc", SVC(max_iter=3000))])
    pca_knn = Pipeline(
        [("pca", PCA(svd_solver="covariance_eigh")), ("knn", KNeighborsClassifier())]
    )
    return [
        Task("Selection and SVC", select_svc, selection, needles, 300, "accuracy"),
        Task("PCA and neighbours", pca_knn, neighbours, (images / 16, labels), 250, "accuracy"),
        Task("SGD, categories", SGDClassifier(max_iter=10, tol=None), sgd, linear, 300, "accuracy"),
        Task("Regression tree", DecisionTreeRegressor(), tree, impedance, 600, "r2"),
        Task("SVR", SVR(max_iter=3000), svr, friedman, 200, "r2"),
    ]


def tune_with_search(
    search_class: type, task: Task, X: Any, y: Any, cv: Any, seed: int, **settings: Any
) -> dict[str, Any]:
    shared = {"n_iter": task.n_iter, "scoring": task.scoring, "cv": cv, "random_state": seed}
    search = search_class(task.model, task.space, refit=False, **shared, **settings)
    return search.fit(X, y).best_params_


def suggest(trial: Any, name: str, values: Any) -> Any:
    """Optuna is told the order of a list of numbers too, by searching positions in it."""
    if isinstance(values, Real | Integer):
        draw = trial.suggest_int if isinstance(values, Integer) else trial.suggest_float
        return draw(name, values.low, values.high, log=values.log)
    values = getattr(values, "categories", values)
    if isinstance(values[0], str | bool):
        return trial.suggest_categorical(name, values)
    return values[trial.suggest_int(name, 0, len(values) - 1)]


def tune_with_optuna(
    sampler: str, task: Task, X: Any, y: Any, cv: Any, seed: int
) -> dict[str, Any]:
    import optuna

    def params_of(trial: Any) -> dict[str, Any]:
        return {name: suggest(trial, name, values) for name, values in task.space.items()}

    def objective(trial: optuna.Trial) -> float:
        model = clone(task.model).set_params(**params_of(trial))
        return cross_val_score(model, X, y, cv=cv, scoring=task.scoring, error_score="raise").mean()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen = getattr(optuna.samplers, sampler)(seed=seed)
    study = optuna.create_study(direction="maximize", sampler=chosen)
    study.optimize(objective, n_trials=task.n_iter, catch=ValueError)
    return params_of(study.best_trial)


TUNERS = {
    "racing": ("Racing", (), partial(tune_with_search, SSKWSearchCV, racing=True)),
    "sskw": ("Default", (), partial(tune_with_search, SSKWSearchCV)),
    "gp": ("Optuna GP", ("optuna", "torch"), partial(tune_with_optuna, "GPSampler")),
    "tpe": ("Optuna TPE", ("optuna",), partial(tune_with_optuna, "TPESampler")),
    "random": ("Random", (), partial(tune_with_search, RandomizedSearchCV)),
}
"""Each one's title, the packages that it needs, and how it picks."""


def unseen_score(task: Task, params: dict[str, Any], seed: int) -> float:
    (X, y), (seen, unseen) = task.data, task.draw(seed)
    np.random.seed(10_000 + seed)  # noqa: NPY002
    model = clone(task.model).set_params(**params).fit(X[seen], y[seen])
    return get_scorer(task.scoring)(model, X[unseen], y[unseen])


def tuned_score(tuner: str, task: Task, seed: int) -> float:
    seen = task.draw(seed)[0]
    folds = StratifiedKFold if is_classifier(task.model) else KFold
    # The models have no seed of their own, so under the peers they draw from numpy's global state.
    np.random.seed(seed)  # noqa: NPY002
    cv = folds(FOLDS, shuffle=True, random_state=seed)
    params = TUNERS[tuner][2](task, task.data[0][seen], task.data[1][seen], cv, seed)
    return unseen_score(task, params, seed)


def reference_setting(task: Task) -> dict[str, Any]:
    """The best of a longer search whose splits are other draws, each with all its unseen rows."""
    longer = replace(task, n_iter=REFERENCE_EFFORT * task.n_iter)
    return TUNERS["racing"][2](longer, *task.data, list(map(task.draw, REFERENCE_SEEDS)), 0)


def excess_losses(tuner: str, tasks: list[Task], seeds: int, cache: Cache, fresh: bool) -> Any:
    """In hundredths of the score, of shape (tasks, seeds)."""
    losses, seeds = [], max(round(GP_SHARE * seeds), 2) if tuner == "gp" else seeds
    for seed, task in tqdm(list(product(range(seeds), tasks)), tuner, leave=False, disable=None):
        name = f"{task.name}/{task.n_iter}"
        setting = cache.get(f"reference/{name}", partial(reference_setting, task))
        best = cache.get(f"reference/{name}/{seed}", partial(unseen_score, task, setting, seed))
        own = partial(tuned_score, tuner, task, seed)
        losses.append(best - cache.get(f"{tuner}/{name}/{seed}", own, fresh=fresh))
    return 100 * np.reshape(losses, (seeds, len(tasks))).T


def summarise(tasks: list[Task], losses: dict[str, np.ndarray]) -> str:
    """Each tuner's mean excess loss by task, then its ratio to each of Optuna's samplers.

    For a ratio, tasks are weighted by the inverse of their mean excess loss over all the tuners.
    It rests on the seeds that both tuners ran, and its standard error is the delta method's.
    """

    def cell(mean: float, error: float) -> str:
        return f"{mean:.2f} ± {error:.2f}"

    rows = [
        [task.name, len(task.space), *(cell(*mean_and_error(each[i])) for each in losses.values())]
        for i, task in enumerate(tasks)
    ]
    scale = np.abs(np.hstack(list(losses.values())).mean(axis=1, keepdims=True)) + 1e-12
    for peer in (name for name in ("gp", "tpe") if name in losses):
        rows.append([f"**Over {TUNERS[peer][0]}**", ""])
        for name, each in losses.items():
            seeds = min(each.shape[1], losses[peer].shape[1])
            ours, theirs = each[:, :seeds] / scale, losses[peer][:, :seeds] / scale
            ratio = ours.mean() / theirs.mean()
            variances = (ours - ratio * theirs).var(axis=1, ddof=1) / seeds
            error = np.sqrt(variances.sum()) / len(tasks) / abs(theirs.mean())
            rows[-1].append("1" if name == peer else cell(ratio, error))
    return table(["Task", "Parameters", *(TUNERS[name][0] for name in losses)], rows)


def main() -> None:
    args = command_line(__doc__, PAGE, TUNERS, seeds=16)
    warnings.simplefilter("ignore")  # wide ranges hold many settings that do not converge
    sklearn.set_config(assume_finite=True, skip_parameter_validation=True)  # fits this small
    if args.smoke:
        tasks, seeds = [replace(other_tasks()[3], n_iter=3)], 2
        tuners = [name for name in args.only if name != "gp"]
    else:
        tasks = (boosting_tasks() if installed("lightgbm") else []) + other_tasks()
        seeds, tuners = args.seeds, args.only
    cache = Cache(None if args.smoke else "tuners_on_unseen_rows")
    losses = {
        tuner: excess_losses(tuner, tasks, seeds, cache, fresh=tuner in args.rerun)
        for tuner in tuners
        if all(map(installed, TUNERS[tuner][1]))
    }
    report = summarise(tasks, losses)
    print(report)
    if args.write_docs:
        publish(PAGE, "tuners", report)


if __name__ == "__main__":
    main()
