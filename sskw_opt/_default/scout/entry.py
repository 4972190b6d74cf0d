"""What the machine takes from this folder."""

from sskw_opt._default.phase import Phase, Setting
from sskw_opt._default.scout.phase import Scout
from sskw_opt._default.scout.record import ScoutRecord

__all__ = ["ScoutRecord", "scout"]


def scout(setting: Setting, share: float) -> Phase[ScoutRecord]:
    """The phase, which asks for `share` evaluations, or searches alone if that is the budget."""
    return Scout(setting, share)
