"""Known constraints: cheap, exact functions of x that every evaluated point satisfies."""

from sskw_opt._core.constraints.forms import parse_constraints
from sskw_opt._core.constraints.known import Constraints

__all__ = ["Constraints", "parse_constraints"]
