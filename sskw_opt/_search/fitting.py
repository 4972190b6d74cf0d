"""Single fits, run as scikit-learn's searches run them."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import indexable
from sklearn.utils.parallel import Parallel, delayed

from sskw_opt._run.interrupts import Shield
from sskw_opt._search import internals
from sskw_opt._search.hooks import hooks_for
from sskw_opt._search.seeding import Split, Splits, in_nested_threads, is_unseeded, seed_for, seeded

Scores = float | dict[str, float]
"""One score, or one for each metric."""


@dataclass(frozen=True)
class Fit:
    """One candidate on one split. A fit that failed has a traceback and no scores."""

    test: Scores | None
    train: Scores | None
    fit_time: float
    score_time: float
    error: str | None


class Order(NamedTuple):
    """A fit to be made."""

    params: dict[str, Any]
    seed: int
    """Settles the splits, and with `split` the random numbers of the model."""
    split: int
    place: tuple[int, int]
    """For `verbose`: the candidate's row, and how many rows are planned."""


class Fitter:
    """The data, splits, scorers and callbacks of one call of `fit`."""

    def __init__(self, search: Any, X: Any, y: Any, params: dict[str, Any]) -> None:
        self._search = search
        self._scorers, self.scorers_by_name = internals.scorers_of(search)
        self.X, self.y = indexable(X, y)
        self.params = params
        self._routed = internals.routed_params(search, params)
        self.hooks = hooks_for(search, self.X, self.y, self._routed, self.params)
        cv = check_cv(search.cv, self.y, classifier=is_classifier(search.estimator))
        self.n_splits = int(cv.get_n_splits(self.X, self.y, **self._routed.splitter.split))
        self.splits = Splits(cv, self._split)
        self._estimator = clone(search.estimator)
        self._parallel = _parallel(search)

    def _split(self, cv: Any) -> list[Split]:
        splits = list(cv.split(self.X, self.y, **self._routed.splitter.split))
        if len(splits) != self.n_splits:
            raise ValueError(
                "cv.split and cv.get_n_splits return inconsistent results. "
                f"Expected {self.n_splits} splits, got {len(splits)}"
            )
        if not splits:
            raise ValueError(
                "No fits were performed. Was the CV iterator empty? Were there no candidates?"
            )
        return splits

    @contextmanager
    def searching(self, most_fits: int) -> Iterator[None]:
        """Keep the workers from one batch to the next."""
        with self.hooks.search(most_fits), self._parallel:
            yield

    def run(
        self,
        orders: Sequence[Order],
        may_start: Callable[[int], bool],
        receive: Callable[[int, Fit], None],
    ) -> None:
        """Start the fits in order while `may_start` their index, and pass on each as it ends."""
        seeds = dict.fromkeys(order.seed for order in orders)
        splits = {seed: self.splits.of(seed) for seed in seeds}
        hooks = [self.hooks.for_a_fit() for _ in orders]

        def jobs() -> Iterable[Any]:
            for index, order in enumerate(orders):
                if not may_start(index):
                    return
                keywords = self._keywords(order, splits[order.seed][order.split]) | hooks[index]
                seed, model = seed_for(order.seed, order.split), clone(self._estimator)
                yield delayed(_fit)(index, seed, model, self.X, self.y, **keywords)

        parallel = self._parallel
        if in_nested_threads() and is_unseeded([self._estimator, *(o.params for o in orders)]):
            parallel = Parallel(n_jobs=1, return_as="generator")
        # Workers that are threads share the global generator, and may restore it out of turn.
        with seeded(0):
            results = _as_they_end(parallel(jobs()))
            try:
                for index, fit in results:
                    with Shield():
                        receive(index, fit)
            except BaseException as error:
                results.throw(error)  # calls off the fits that are still out, and raises

    def _keywords(self, order: Order, split: Split) -> dict[str, Any]:
        return {
            "train": split[0],
            "test": split[1],
            "parameters": order.params,
            "scorer": self._scorers,
            "fit_params": self._routed.estimator.fit,
            "score_params": self._routed.scorer.score,
            "return_train_score": self._search.return_train_score,
            "return_times": True,
            "error_score": self._search.error_score,
            "verbose": self._search.verbose,
            "split_progress": (order.split, self.n_splits),
            "candidate_progress": order.place,
        }

    def refit(self, params: dict[str, Any], seed: int) -> tuple[Any, float]:
        """The model fitted on all the data, and the seconds that this took."""
        model = clone(self._estimator).set_params(**clone(params, safe=False))
        data = (self.X,) if self.y is None else (self.X, self.y)
        with self.hooks.refit(model), seeded(seed_for(seed, self.n_splits)):
            start = time.time()
            model.fit(*data, **self._routed.estimator.fit)
            return model, time.time() - start


def _parallel(search: Any) -> Parallel:
    settings = {"n_jobs": search.n_jobs, "pre_dispatch": search.pre_dispatch}
    try:
        return Parallel(**settings, return_as="generator_unordered")
    except ValueError:  # some of joblib's backends can only return a whole batch
        return Parallel(**settings)


def _as_they_end(results: Iterable[tuple[int, Fit]]) -> Generator[tuple[int, Fit], None, None]:
    """A generator, whatever the backend."""
    yield from results


def _fit(index: int, seed: int, *arguments: Any, **keywords: Any) -> tuple[int, Fit]:
    with seeded(seed):
        report = internals.fit_and_score(*arguments, **keywords)
    error = report["fit_error"]
    test, train = (None if error else report.get(f"{on}_scores") for on in ("test", "train"))
    return index, Fit(test, train, report["fit_time"], report["score_time"], error)
