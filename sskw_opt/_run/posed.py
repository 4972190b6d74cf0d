"""The problem as it was posed, which a result's evaluations carry so that it can be explained.

It is kept as a dict of plain data, so that a pickle names no private class. The user's constraint
functions may not pickle at all, so they are kept apart, and only until the evaluations are copied.
"""

from dataclasses import dataclass, field, fields
from typing import Any

from sskw_opt._core.arrays import Floats
from sskw_opt._core.constraints import Constraints
from sskw_opt._core.constraints.levels import Levels
from sskw_opt._core.space import Space
from sskw_opt._run.evaluations import Evaluations
from sskw_opt._run.settings import Settings

_STRUCTURE = ("categorical", "conditions")


@dataclass(frozen=True)
class Posed:
    space: Space
    x0: Floats | None = None
    maximize: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    """Those of the default method that describe the variables."""
    constraints: Constraints | None = None
    lost: tuple[str, ...] = ()
    """The names of the constraint functions that a pickle has left behind."""


def attach(evaluations: Evaluations, settings: Settings) -> Evaluations:
    known = settings.constraints
    evaluations._constraints = known
    evaluations._posed = {
        "space": {each.name: getattr(settings.space, each.name) for each in fields(Space)},
        "x0": settings.x0,
        "maximize": settings.maximize,
        "options": {key: each for key, each in settings.options.items() if key in _STRUCTURE},
        "functions": () if known is None else tuple(each.name for each in known.functions),
        "linear": None if known is None or not len(known.matrix) else _linear_part(known),
    }
    return evaluations


def posed_for(evaluations: Evaluations) -> Posed | None:
    """None for evaluations that the user made, or that release 0.2.0 pickled."""
    if (stored := evaluations._posed) is None:
        return None
    space = Space(**stored["space"])
    known = evaluations._constraints
    lost = stored["functions"] if known is None else ()
    if known is None and (linear := stored["linear"]) is not None:
        levels = {j: Levels(space.categories[j]) for j in linear["levels"]}
        known = Constraints(space, functions=(), **(linear | {"levels": levels}))
    return Posed(space, stored["x0"], stored["maximize"], stored["options"], known, lost)


def _linear_part(known: Constraints) -> dict[str, Any]:
    rows = {name: getattr(known, name)[: len(known.matrix)] for name in ("lower", "upper", "names")}
    return rows | {"matrix": known.matrix, "sample": known.sample, "levels": list(known.levels)}
