"""Every private name of scikit-learn that the search relies on. No other file may use one.

`RandomizedSearchCV.fit` fits every candidate on every split and reports only at the end, whereas
racing, checkpoints, time limits and progress need one fit at a time. These are the parts of that
method which have no public counterpart.
"""

import inspect
from functools import reduce
from importlib import import_module
from typing import Any

import sklearn
from sklearn.model_selection import RandomizedSearchCV

_FIT_KEYWORDS = (
    *("train", "test", "parameters", "scorer", "fit_params", "score_params", "return_train_score"),
    *("return_times", "error_score", "verbose", "split_progress", "candidate_progress"),
)


def _find(module: str, name: str, keywords: tuple[str, ...] = ()) -> Any:
    """The object of this dotted name, which must take these keywords."""
    missing = f"{module}.{name}"
    try:
        found: Any = reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError):
        pass
    else:
        lost = [each for each in keywords if each not in inspect.signature(found).parameters]
        if not lost:
            return found
        missing = f"the keyword {lost[0]!r} of {missing}"
    raise ImportError(
        f"SSKWSearchCV needs {missing}, which scikit-learn {sklearn.__version__} does not have. "
        "Upgrade sskw_opt, or install a scikit-learn from 1.6 to 1.9."
    )


def _of_the_search(name: str) -> Any:
    return _find("sklearn.model_selection", f"RandomizedSearchCV.{name}")


HAS_CALLBACKS = hasattr(RandomizedSearchCV, "set_callbacks")
"""True from scikit-learn 1.9."""

fit_and_score = _find(
    "sklearn.model_selection._validation",
    "_fit_and_score",
    _FIT_KEYWORDS + ("caller", "callback_ctx") * HAS_CALLBACKS,
)
fit_context = _find("sklearn.base", "_fit_context")(prefer_skip_nested_validation=False)
"""Decorates `fit`, to check the parameters before it and tear down the callbacks after it."""
routed_params = _of_the_search("_get_routed_params_for_fit")
root_task: Any = _of_the_search("_init_callback_context") if HAS_CALLBACKS else None
_get_scorers = _of_the_search("_get_scorers")
_CONSTRAINTS = _of_the_search("_parameter_constraints")

OF_THE_PROCESS = {
    *("_n_threads", "n_threads", "_stop_words_id", "_sklearn_version", "_skl_callbacks"),
    *("refit_time_", "cv_results_"),
}
"""What fitted models note of the time and place of their fit."""


def constrain(search_class: Any, **types: list[Any]) -> None:
    """Have `fit_context` check the types of further parameters, or other types for these."""
    search_class._parameter_constraints = _CONSTRAINTS | types


def scorers_of(search: Any) -> tuple[Any, Any]:
    """The one callable that scores a fit, and what `scorer_` holds: a dict if there are several."""
    scorer = _get_scorers(search)[0]
    return scorer, getattr(scorer, "_scorers", scorer)


def has_callbacks(search: Any) -> bool:
    return bool(getattr(search, "_skl_callbacks", None))


def scorer_settings(value: Any) -> tuple[Any, ...]:
    """Those of a scorer, whose other attributes vary with the version; none for anything else."""
    if not hasattr(value, "_score_func"):
        return ()
    method = getattr(value, "_response_method", None)
    return value._score_func, value._sign, value._kwargs, method, take_requests(dict(vars(value)))


def take_requests(attributes: dict[str, Any]) -> Any:
    """Remove and return the metadata that `set_fit_request` and its like have asked for."""
    requests = attributes.pop("_metadata_request", None)
    return None if requests is None else requests._serialize()


def output_of(attributes: dict[str, Any]) -> Any:
    """What `set_output` has chosen."""
    return attributes.get("_sklearn_output_config")
