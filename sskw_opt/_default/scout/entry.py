"""What the machine takes from this folder."""

from typing import Any

from sskw_opt._default.phase import Phase, Setting
from sskw_opt._default.positional import Positional
from sskw_opt._default.scout.phase import Scout
from sskw_opt._default.state import AutoState

ScoutRecord = AutoState


def scout(setting: Setting, share: float) -> Phase[Any]:
    """The phase, which ends once the log has grown to `share` evaluations."""
    return Positional("scout", Scout(setting))
