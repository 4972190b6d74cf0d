"""The argument `start`, as candidates of the space."""

from collections.abc import Mapping
from typing import Any

from sskw_opt._core.caution import warn
from sskw_opt._search.axes import is_kept
from sskw_opt._search.space import SearchSpace


def set_starts(space: SearchSpace, start: Any, estimator: Any, n_iter: int) -> None:
    """Add each start to the space, and warn of every setting that had to be changed."""
    entries = [] if start is None else start if isinstance(start, list | tuple) else [start]
    for entry in entries:
        if isinstance(entry, Mapping):
            settings = entry
            params = space.start_at(settings).params
        elif isinstance(entry, str) and entry == "estimator":
            settings = estimator.get_params()
            params = space.start_near(settings).params
        else:
            raise ValueError(
                "The 'start' parameter must be 'estimator', a dict of settings, or a list of "
                f"these; got {entry!r}."
            )
        moved = [
            f"{name}={settings[name]!r} became {value!r}"
            for name, value in params.items()
            if name in settings and not is_kept(value, settings[name])
        ]
        if moved:
            warn(
                f"The start was moved into param_distributions: {', '.join(moved)}. Its score, and "
                "the gain over it, are therefore not those of your own settings. Widen the space "
                "to hold them, or pass a dict of values within it as start."
            )
    if len(space.starts) > n_iter:
        raise ValueError(
            f"start may hold at most n_iter={n_iter} different settings, got {len(space.starts)}; "
            "raise n_iter, or drop some."
        )
