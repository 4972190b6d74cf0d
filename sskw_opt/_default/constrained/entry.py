"""What the machine takes from this folder."""

from sskw_opt._default.constrained.phase import Constrained, ConstrainedRecord
from sskw_opt._default.phase import Phase, Setting
from sskw_opt._default.scout.entry import scout

__all__ = ["ConstrainedRecord", "constrained"]

_SCOUT_SHARE, _MOST_SCOUTED = 0.15, 100  # of the budget, and in evaluations
_CATEGORY_SHARE, _MOST_FOR_CATEGORIES = 0.4, 400  # only the scout chooses among categories


def constrained(setting: Setting, scouted: bool) -> Phase[ConstrainedRecord]:
    """The phase; `scouted` says whether the run would have a scout without the constraints."""
    share = min(_SCOUT_SHARE * setting.budget, _MOST_SCOUTED)
    if setting.frame.categorical.any():
        share = min(_CATEGORY_SHARE * setting.budget, _MOST_FOR_CATEGORIES)
    return Constrained(setting, scout(setting, int(share)) if scouted else None)
