"""What the machine takes from this folder."""

from typing import Any

from sskw_opt._default.phase import Event, Phase, Setting
from sskw_opt._default.root.bisect import Bisect
from sskw_opt._default.root.newton import Newton, smallest_budget
from sskw_opt._default.root.record import RootRecord
from sskw_opt._default.root.restart import Restart

__all__ = ["TRANSITIONS", "RootRecord", "fewest_evaluations", "root_phases"]

TRANSITIONS = {"solve": {Event.LOST: "restart"}, "restart": {Event.DONE: "solve"}}


def root_phases(setting: Setting) -> dict[str, Phase[Any]]:
    """The phases that the table names. Only in one variable does a change of sign prove a root."""
    solve = Bisect(setting) if setting.frame.dimension == 1 else Newton(setting)
    return {"solve": solve, "restart": Restart(setting)}


def fewest_evaluations(setting: Setting) -> int:
    """The smallest budget that the search accepts."""
    return smallest_budget(setting.frame.dimension)
