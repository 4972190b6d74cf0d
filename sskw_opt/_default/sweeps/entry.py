"""What the machine takes from this folder."""

from sskw_opt._default.local.strategy import Strategy
from sskw_opt._default.phase import Setting
from sskw_opt._default.sweeps.record import SweepRecord
from sskw_opt._default.sweeps.strategy import Sweeps

__all__ = ["SweepRecord", "sweeps"]


def sweeps(setting: Setting) -> Strategy[SweepRecord]:
    """The strategy."""
    return Sweeps(setting)
