"""`param_distributions` as a box for the optimizer, and the way back from a point to parameters."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.conditions import Conditions, Locate, as_option, inactive, parse_conditions
from sskw_opt._core.named_input import as_range
from sskw_opt._search.axes import Axis, Choices, Quantiles, make_axis, warn_of_a_pair

BRANCH = "<branch>"
_PARKED = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """One setting of the parameters, and a point that gives it."""

    params: dict[str, Any]
    point: Floats
    key: Hashable
    """Equal for equal settings, whatever their points."""


class SearchSpace:
    """One variable for each parameter of each dict, after one that picks the dict.

    Whatever has a single value gets no variable. A parameter whose `when` does not hold is left out
    of the candidate.
    """

    def __init__(self, param_distributions: Any, rng: np.random.RandomState) -> None:
        dicts = _as_dicts(param_distributions)
        for specs in dicts:
            for name, spec in specs.items():
                warn_of_a_pair(name, spec)
        self._branches = [
            {name: make_axis(name, specs[name], rng) for name in sorted(specs)} for specs in dicts
        ]
        self._whens = [_conditions(*pair) for pair in zip(dicts, self._branches, strict=True)]
        self._selector = Choices(range(len(self._branches)), ordered=False)
        slots = [(None, BRANCH)] + [
            (branch, name) for branch, axes in enumerate(self._branches) for name in axes
        ]
        self._slots = [slot for slot in slots if self._axis(*slot).upper > 0]
        self.starts: list[Candidate] = []
        self.categorical: Bools = np.array([not axis.ordered for axis in self._axes()], bool)
        self._listed = np.array(self.integrality, bool)
        self._sizes = np.where(self._listed, [axis.upper + 1.0 for axis in self._axes()], 1.0)

    def _axis(self, branch: int | None, name: str) -> Axis:
        return self._selector if branch is None else self._branches[branch][name]

    def _axes(self) -> list[Axis]:
        return [self._axis(*slot) for slot in self._slots]

    @property
    def x0(self) -> Floats | None:
        return self.starts[0].point if self.starts else None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for _, name in self._slots)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0, axis.upper) for axis in self._axes()]

    @property
    def integrality(self) -> list[bool]:
        return [isinstance(axis, Choices) for axis in self._axes()]

    @property
    def levels(self) -> Ints:
        """The number of categories of each variable; zero if it has an order."""
        return (self._sizes * self.categorical).astype(np.int64)

    @property
    def structure(self) -> dict[str, Any]:
        """The default method's options for variables that are unordered or conditional."""
        options: dict[str, Any] = {"categorical": self.categorical.tolist()}
        conditions = as_option(self._conditions)
        if conditions or len(self._branches) > 1:
            options["conditions"] = conditions
        return options

    @cached_property
    def _conditions(self) -> Conditions:
        """Among the variables: each needs its own dict to be picked, and its `when` to hold."""
        variables = {slot: index for index, slot in enumerate(self._slots)}
        conditions: Conditions = {}
        for (branch, name), index in variables.items():
            if branch is None:
                continue
            names = list(self._branches[branch])
            needs = {
                variables[branch, names[parent]]: positions
                for parent, positions in self._whens[branch].get(names.index(name), {}).items()
                if (branch, names[parent]) in variables
            }
            if len(self._branches) > 1:
                needs = {0: (float(branch),)} | needs
            if needs:
                conditions[index] = needs
        return conditions

    @cached_property
    def size(self) -> float:
        """The number of different candidates; infinite if a parameter is searched by quantile."""
        return sum(
            _count([axis.size for axis in axes.values()], whens)
            for axes, whens in zip(self._branches, self._whens, strict=True)
        )

    def grid(self) -> Iterator[Candidate]:
        """Every candidate of a finite space."""
        for branch, axes in enumerate(self._branches):
            names = list(axes)
            sizes = [axis.size for axis in axes.values()]
            for positions in _settings(sizes, self._whens[branch], {}):
                yield self.decode(
                    self._point(branch, {names[i]: at for i, at in positions.items()})
                )

    def decode(self, point: Floats) -> Candidate:
        coordinates = dict(zip(self._slots, point.tolist(), strict=True))
        branch = self._selector.value(coordinates.get((None, BRANCH), 0))
        active = [
            (name, axis, coordinates.get((branch, name), 0))
            for name, axis in self._branches[branch].items()
        ]
        off = inactive(self._whens[branch], np.rint([at for _, _, at in active]))
        active = [each for each, is_off in zip(active, off, strict=True) if not is_off]
        params = {name: axis.value(at) for name, axis, at in active}
        key = [round(at) if isinstance(axis, Choices) else params[n] for n, axis, at in active]
        key += [tuple(off.tolist())] if off.any() else []
        return Candidate(params, point, (branch, *key))

    def in_cube(self, points: Floats) -> Floats:
        """Points in the unit cube, of which each entry of a list has an equal slice."""
        return self.snap(np.where(self._listed, (points + 0.5) / self._sizes, points))

    def snap(self, cube: Floats) -> Floats:
        """Move points to the middle of their slices, and park the variables that play no part."""
        points = self._from_cube(cube)
        cube = np.where(self._listed, (points + 0.5) / self._sizes, points)
        return np.where(inactive(self._conditions, points), _PARKED, cube)

    def at(self, cube: Floats) -> Candidate:
        """The candidate at a point of the unit cube."""
        return self.decode(self._from_cube(cube))

    def _from_cube(self, cube: Floats) -> Floats:
        cube = np.clip(cube, 0, 1)
        return np.where(
            self._listed, np.minimum(np.floor(cube * self._sizes), self._sizes - 1), cube
        )

    def outline(self) -> Any:
        """Values that differ between any two spaces that decode a point differently."""
        axes = [{name: axis.outline() for name, axis in axes.items()} for axes in self._branches]
        starts = [start.point for start in self.starts] if len(self.starts) > 1 else self.x0
        return (axes, starts, self._whens) if any(self._whens) else (axes, starts)

    def _point(self, branch: int, coordinates: Mapping[str, float]) -> Floats:
        given = {(branch, name): at for name, at in coordinates.items()} | {(None, BRANCH): branch}
        return np.array([given.get(slot, self._axis(*slot).middle) for slot in self._slots], float)

    def near(self, settings: Mapping[str, Any]) -> Floats:
        """The point that comes as close to these settings as the space allows."""
        branch = self._branch_for(settings)
        axes, coordinates = self._branches[branch], {}
        for name in axes.keys() & settings.keys():
            at = axes[name].locate(settings[name])
            coordinates[name] = axes[name].nearest(settings[name]) if at is None else at
        return self._point(branch, coordinates)

    def _branch_for(self, settings: Mapping[str, Any]) -> int:
        branches = range(len(self._branches))
        return min(branches, key=lambda b: self._misfit(b, settings)) if branches[-1] else 0

    def start_near(self, settings: Mapping[str, Any]) -> Candidate:
        """Add a start, as close to these settings as the space allows."""
        axes = self._branches[self._branch_for(settings)]
        for name in axes.keys() & settings.keys():
            axis, value = axes[name], settings[name]
            if isinstance(axis, Quantiles) and (at := axis.locate(value)) is not None:
                axes[name] = replace(axis, anchors=(*axis.anchors, (at, float(value))))
        start = self.decode(self.near(settings))
        if all(start.key != each.key for each in self.starts):
            self.starts.append(start)
        return start

    def start_at(self, settings: Mapping[str, Any]) -> Candidate:
        """Add a start with these settings, which must lie in the space."""
        outside = min(
            (sorted(settings.keys() - self._held(b, settings)) for b in self._selector.values),
            key=len,
        )
        if outside:
            raise ValueError(
                "start must lie within param_distributions, but "
                f"{ {name: settings[name] for name in outside} } does not; change or drop it."
            )
        return self.start_near(settings)

    def _held(self, branch: int, settings: Mapping[str, Any]) -> set[str]:
        """The names of the settings that a branch can take."""
        return {
            name
            for name, axis in self._branches[branch].items()
            if name in settings and axis.locate(settings[name]) is not None
        }

    def _misfit(self, branch: int, settings: Mapping[str, Any]) -> tuple[int, int]:
        """Branches rank by the choices they rule out, such as a kernel, then by what they hold."""
        held, axes = self._held(branch, settings), self._branches[branch]
        missed = (axes.keys() & settings.keys()) - held
        return sum(not axes[name].ordered for name in missed), -len(held)


def _conditions(specs: Mapping[str, Any], axes: Mapping[str, Axis]) -> Conditions:
    """Among the parameters of one dict, by their places in it."""
    names = list(axes)

    def locator(index: int) -> Locate | None:
        axis = axes[names[index]]
        return axis.locate if isinstance(axis, Choices) else None

    whens = [getattr(as_range(specs[name]), "when", None) for name in names]
    return parse_conditions(names, whens, locator)


def _count(sizes: list[float], whens: Conditions) -> float:
    """The number of different settings of one dict, from those of the parameters that decide."""
    parents = sorted({parent for needs in whens.values() for parent in needs})
    cases = []
    for parent in parents:  # all the positions that no condition names are one case, -1
        named = {at for needs in whens.values() for at in needs.get(parent, ())}
        cases.append([*((at, 1.0) for at in named), (-1.0, sizes[parent] - len(named))])
    total = 0.0
    for case in product(*cases):
        positions = np.zeros(len(sizes))
        counts = list(sizes)
        for parent, (at, count) in zip(parents, case, strict=True):
            positions[parent] = at
            counts[parent] = count
        off = inactive(whens, positions)
        if all(positions[p] == -1 if off[p] else counts[p] > 0 for p in parents):
            total += math.prod(n for n, is_off in zip(counts, off, strict=True) if not is_off)
    return total


def _settings(
    sizes: list[float], whens: Conditions, chosen: dict[int, int]
) -> Iterator[dict[int, int]]:
    """Every way to complete the `chosen` positions; an inactive parameter gets none."""
    due = [
        index
        for index in range(len(sizes))
        if index not in chosen
        and all(chosen.get(parent) in at for parent, at in whens.get(index, {}).items())
    ]
    if not due:
        yield chosen
        return
    for positions in product(*(range(int(sizes[index])) for index in due)):
        yield from _settings(sizes, whens, chosen | dict(zip(due, positions, strict=True)))


def _as_dicts(param_distributions: Any) -> list[Mapping[str, Any]]:
    dicts = (
        [param_distributions] if isinstance(param_distributions, Mapping) else param_distributions
    )
    if not dicts or not all(isinstance(entry, Mapping) for entry in dicts):
        raise TypeError(
            "param_distributions must be a dict or a non-empty list of dicts, got "
            f"{param_distributions!r}; write it as {{'name': distribution or list}}."
        )
    return list(dicts)
