"""The pickled state of release 0.1.0's public classes, as today's classes take it."""

from typing import Any

from sskw_opt._legacy.layers import layers_of

_NEW_IN_A_SEARCH = {"racing": False, "checkpoint": None, "maxtime": None, "progress": False}


def optimizer_state(state: dict[str, Any]) -> dict[str, Any]:
    """An old state gets `layers` where today's has `checkpoint`; today's is returned as it is."""
    if "_run" not in state:
        return state
    run = state["_run"]
    loop, settings = run.loop, run.loop.settings
    generator = loop.rng.bit_generator.state
    return {
        "layers": layers_of(settings, loop.limits, loop.ledger, loop.state, generator),
        "gradient": settings.gradient,
        "options": settings.options,
        "categories": {},
        "constraints": (),
        "callback": None if run.callback is None else run.callback._callback,
        "path": None if run._autosave is None else str(run._autosave.path),
        "progress": run._bar is not None,
        "halt": None if run.halt is None else int(run.halt),
        "elapsed": 0.0 if loop.clock is None else loop.clock._start,  # pickled as the time spent
        "attributes": {name: value for name, value in state.items() if name != "_run"},
    }


def search_state(state: dict[str, Any]) -> dict[str, Any]:
    """With the parameters that an old SSKWSearchCV lacks."""
    return _NEW_IN_A_SEARCH | state
