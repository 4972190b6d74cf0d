"""scikit-learn's callbacks, which see the same tree of tasks as in `RandomizedSearchCV`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sskw_opt._search import internals


class Hooks:
    """Those of a scikit-learn without callbacks."""

    @contextmanager
    def search(self, most_fits: int) -> Iterator[None]:
        yield

    def for_a_fit(self) -> dict[str, Any]:
        """Keywords for `fit_and_score`, which calls the hooks."""
        return {}

    @contextmanager
    def refit(self, model: Any) -> Iterator[None]:
        yield

    def finish(self) -> None:
        pass


def hooks_for(search: Any, X: Any, y: Any, routed: Any, params: dict[str, Any]) -> Hooks:
    """Begin the task of the whole call of `fit`. A callback anywhere in the model may read it."""
    if internals.HAS_CALLBACKS:
        return _Tasks(search, X, y, routed, params.get("sample_weight"))
    return Hooks()


class _Tasks(Hooks):
    def __init__(self, search: Any, X: Any, y: Any, routed: Any, weights: Any) -> None:
        self._caller, self._fits = search, 0
        # Only its own callbacks are shown the search, so without any it need not go to workers.
        self._keywords = {"caller": search if internals.has_callbacks(search) else None}
        if "callback" in routed:  # from scikit-learn 1.10
            self._keywords["callback_params"] = routed.callback
            metadata = routed.callback.on_fit_task_begin, routed.callback.on_fit_task_end
        else:
            metadata = (None if weights is None else {"sample_weight": weights},) * 2
        self._begin, self._end = (
            {"estimator": search, "X": X, "y": y, "metadata": each} for each in metadata
        )
        self._root = internals.root_task(search, max_subtasks=1 + (search.refit is not False))
        self._root.call_on_fit_task_begin(**self._begin)

    @contextmanager
    def search(self, most_fits: int) -> Iterator[None]:
        self._search = self._root.subcontext(
            task_name="search", max_subtasks=most_fits, sequential_subtasks=False
        )
        self._search.call_on_fit_task_begin(estimator=self._caller)
        yield
        self._search.call_on_fit_task_end(estimator=self._caller)

    def for_a_fit(self) -> dict[str, Any]:
        # Tasks are made a batch ahead, and a time limit can leave some of them unused.
        self._search.max_subtasks = max(self._search.max_subtasks, self._fits + 1)
        task = self._search.subcontext(task_name="candidate-split-evaluation", task_id=self._fits)
        self._fits += 1
        return self._keywords | {"callback_ctx": task}

    @contextmanager
    def refit(self, model: Any) -> Iterator[None]:
        task = self._root.subcontext(task_name="refit-with-best-params")
        with task.propagate_callback_context(model):
            task.call_on_fit_task_begin(**self._begin)
            yield
        task.call_on_fit_task_end(**self._end)

    def finish(self) -> None:
        self._root.call_on_fit_task_end(**self._end)
