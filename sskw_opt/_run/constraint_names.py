"""Noisy constraints, or residuals, by name. The log holds them in the order first seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from sskw_opt._core.arrays import Floats
from sskw_opt._core.tables import locate
from sskw_opt._run.loop import Loop
from sskw_opt._run.values import Entry, Reading

Names: TypeAlias = tuple[str, ...] | None


def admitted(loop: Loop, entries: Sequence[Entry]) -> list[Entry]:
    """The entries as the log takes them. If the run cannot use one, nothing has changed."""
    ordered, names = without_names(entries, loop.ledger.constraint_names)
    loop.admit(ordered)
    loop.ledger.constraint_names = names
    return ordered


def store(loop: Loop, slot: int, entry: Entry) -> None:
    """As `Loop.store`, for an entry that may still have names."""
    named = isinstance(entry, Reading) and entry.names
    loop.store(slot, admitted(loop, [entry])[0] if named else entry)


def without_names(entries: Sequence[Entry], names: Names) -> tuple[list[Entry], Names]:
    """With all constraints in the order of `names`, or else of the first entry that has any."""
    ordered = list(entries)
    for row, entry in enumerate(entries):
        if not (isinstance(entry, Reading) and entry.names):
            continue
        if entry.residuals is not None:
            names = names or entry.names
            places = order_of(entry.names, names, "The residuals")
            se = None if entry.residuals_se is None else entry.residuals_se[places]
            ordered[row] = replace(
                entry, residuals=entry.residuals[places], residuals_se=se, names=None
            )
        elif entry.constraints is not None:
            names = names or entry.names
            places = order_of(entry.names, names, "Observation.constraints")
            ordered[row] = replace(entry, constraints=entry.constraints[places], names=None)
    return ordered, names


def order_of(given: tuple[str, ...], names: tuple[str, ...], source: str) -> list[int]:
    """Where each of the run's names stands among those given."""
    if given == names:
        return list(range(len(names)))
    found = locate(given, names, source)
    if not len(found) == len(given) == len(names):
        raise ValueError(
            f"{source} must have the same names in every evaluation, but had {list(names)} and now "
            f"has {list(given)}; give each of them every time."
        )
    return [found[name] for name in names]


def by_name(values: Floats, names: Names) -> Any:
    """A number for each constraint, in the form in which the user gave them."""
    return values if names is None else dict(zip(names, values.tolist(), strict=True))
