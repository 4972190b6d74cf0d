"""What the machine takes from this folder."""

from typing import Any

from sskw_opt._default.phase import Event, Phase, Setting
from sskw_opt._default.positional import Positional
from sskw_opt._default.root.restart import Restart
from sskw_opt._default.root.solve import Solve
from sskw_opt._default.state import AutoState

RootRecord = AutoState
TRANSITIONS = {"solve": {Event.LOST: "restart"}, "restart": {Event.DONE: "solve"}}


def root_phases(setting: Setting) -> dict[str, Phase[Any]]:
    """The phases that the table names."""
    return {
        "solve": Positional("solve", Solve(setting)),
        "restart": Positional("restart", Restart(setting)),
    }


def fewest_evaluations(setting: Setting) -> int:
    """The smallest budget that the search accepts."""
    return Solve(setting).min_evaluations
