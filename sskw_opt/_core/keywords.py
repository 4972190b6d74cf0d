"""What other optimisers call our arguments, so that an error can name ours."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

ELSEWHERE = {
    **dict.fromkeys(("budget", "max_evals", "maxfun", "n_calls", "n_iter", "n_trials"), "maxfev"),
    **dict.fromkeys(("dimensions", "search_space", "search_spaces", "space"), "bounds"),
    **dict.fromkeys(("disp", "show_progress_bar", "verbose"), "progress"),
    **dict.fromkeys(("func", "objective"), "fun"),
    **dict.fromkeys(("random_state", "seed"), "rng"),
    "callbacks": "callback",
    "catch": "on_error",
    "direction": "maximize",
    "n_jobs": "workers",
    "storage": "checkpoint",
    "xatol": "tol",
    "y0": "data",
}
_USAGE = {
    "data": "pass earlier evaluations as data=(points, values)",
    "maximize": "pass maximize=True to seek the maximum, and nothing for the minimum",
    "on_error": "pass on_error='skip'",
}
_CHOSEN = ("acq_func", "base_estimator", "n_initial_points", "n_random_starts", "noise", "sampler")


def naming_ours(
    ours: Mapping[str, str] = ELSEWHERE, **remedies: str
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Refuse another library's keyword with our name for it, or with the remedy given here."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        known = inspect.signature(function).parameters
        advice = dict.fromkeys(_CHOSEN, "leave it out, since the method settles that itself")
        for theirs, name in ours.items():
            if name in known and theirs not in known:
                advice[theirs] = _USAGE.get(name, f"ours is called {name}")
        advice |= remedies
        title = function.__qualname__.removesuffix(".__init__")

        @functools.wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> R:
            found = [
                f"{name}={value!r}: {advice[name]}"
                for name, value in keywords.items()
                if name in advice
            ]
            if found:
                raise TypeError(
                    f"{title}() got an unexpected keyword argument {'; and '.join(found)}."
                )
            return function(*args, **keywords)

        return checked

    return decorate
