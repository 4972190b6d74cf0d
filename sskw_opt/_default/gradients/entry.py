"""What the machine takes from this folder."""

from typing import Any

from sskw_opt._default.gradients.strategy import GradientRecord, Gradients
from sskw_opt._default.local.strategy import Strategy
from sskw_opt._default.phase import Setting

__all__ = ["GradientRecord", "gradients"]


def gradients(setting: Setting) -> Strategy[Any]:
    """The strategy."""
    return Gradients(setting)
