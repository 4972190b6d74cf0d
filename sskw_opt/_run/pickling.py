"""An Optimizer's pickle: its checkpoint, and the user's own objects, which that cannot hold.

It names no class of this package, so that it outlives them all.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from sskw_opt._core.status import Status
from sskw_opt._run.run import Run
from sskw_opt._run.storage import container
from sskw_opt._run.storage.autosave import Autosave
from sskw_opt._run.storage.checkpoint import Saved, archive_of


def state_of(run: Run) -> dict[str, Any]:
    loop, settings = run.loop, run.loop.settings
    return {
        "checkpoint": container.to_bytes(archive_of(loop, refit=True)),
        "gradient": settings.gradient,
        "options": settings.options,
        "categories": settings.space.categories,
        "constraints": settings.given_constraints,
        "callback": None if run.callback is None else run.given_callback,
        "path": None if run.autosave is None else str(run.autosave.path),
        "progress": run.progress,
        "halt": None if run.halt is None else int(run.halt),
        "elapsed": 0.0 if loop.clock is None else loop.clock.elapsed,
    }


def run_of(state: dict[str, Any]) -> Run:
    layers = state.get("layers")  # what an older release's pickle is converted to
    saved = Saved(layers[0], layers[1], "<pickle>") if layers else Saved.read(state["checkpoint"])
    space = replace(saved.settings.space, categories=state["categories"])
    settings = saved.completed(state["gradient"], state["options"], space)
    loop = saved.reopen(settings.constrained(state["constraints"]))
    if loop.clock is not None:
        loop.clock.spend(state["elapsed"])
    autosave = None if state["path"] is None else Autosave(Path(state["path"]))
    run = Run(loop, state["callback"], autosave, state["progress"])
    run.halt = None if state["halt"] is None else Status(state["halt"])
    return run
