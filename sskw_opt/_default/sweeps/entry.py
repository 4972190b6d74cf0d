"""What the machine takes from this folder."""

from typing import Any

from sskw_opt._default.local.strategy import Strategy
from sskw_opt._default.phase import Setting
from sskw_opt._default.state import AutoState

SweepRecord = AutoState


def sweeps(setting: Setting) -> Strategy[Any] | None:
    """The strategy."""
    return None
