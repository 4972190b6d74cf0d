"""The known constraints in one form, lower <= c(x) <= upper, in the user's units.

Of the m rows of c, the linear ones come first. The user's functions are called only at points
within the bounds whose integer variables are whole, so a Jacobian's column for such a variable is
a secant. In x a category is its position, but the matrix acts on `levels`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import issparse

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.levels import Levels
from sskw_opt._core.params import in_order, to_params
from sskw_opt._core.space import Space

TOLERANCE = 1e-8
"""The most by which an equality is missed, unless its own rounding error is larger."""
_DIFFERENCE = 1e-7  # of a variable's unit: near the root of the rounding error, as is usual
_LEAST_DIFFERENCE = 1e-11  # of its value, so that rounding leaves five digits of the step
_SAME = 1e-9  # the relative difference that other hardware may make to a constraint's value


@dataclass(frozen=True)
class Function:
    """One of the user's constraint functions, with `size` outputs."""

    name: str
    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]
    size: int

    def values(self, arguments: Sequence[Any]) -> Floats:
        table = np.empty((len(arguments), self.size))
        for row, x in zip(table, arguments, strict=True):
            returned = self.fun(x, *self.args)
            if self.size == 1 and isinstance(returned, float):  # the usual case, made quick
                row[0] = returned
            elif len(values := outputs(self.name, returned)) == self.size:
                row[:] = values
            else:
                raise ValueError(
                    f"{self.name} must return the same number of values at every x, but returned "
                    f"{self.size} and then {len(values)}."
                )
        return table

    def jacobian(self, x: Any, space: Space) -> Floats:
        """Where the variables have names, each row may be a dict."""
        assert self.jac is not None
        given, variables = self.jac(x, *self.args), space.size
        rows = [given] if isinstance(given, Mapping) else given
        if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
            given = [in_order(space, row, f"The jac of {self.name}") for row in rows]
        matrix = np.asarray(given.toarray() if issparse(given) else given, float)
        if matrix.shape != (self.size, variables) and (
            min(self.size, variables) > 1 or matrix.size != self.size * variables
        ):
            raise ValueError(
                f"The jac of {self.name} must return shape {(self.size, variables)}, but returned "
                f"{matrix.shape}; correct it, or leave it out."
            )
        return matrix.reshape(self.size, variables)


def outputs(name: str, returned: Any) -> Floats:
    """What a constraint function returned, as a vector."""
    values = np.asarray(returned)
    if values.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must return a number or a sequence of numbers, but returned {returned!r}; "
            "for the condition a >= b, return a - b."
        )
    return values.astype(float, copy=False).ravel()


@dataclass(frozen=True)
class Constraints:
    """The constraints on points x of all n of the user's variables."""

    space: Space
    matrix: Floats
    """The linear rows, shaped (rows, n)."""
    functions: tuple[Function, ...]
    lower: Floats
    upper: Floats
    names: tuple[str, ...]
    """Of each row, as the user would write it."""
    sample: Floats
    """A point in general position, at which `signature` is taken."""
    levels: dict[int, Levels] = field(default_factory=dict)
    """For each variable in the matrix whose categories are numbers, by its index."""

    @property
    def uneven(self) -> list[int]:
        """The free variables in whose position the matrix is not linear."""
        return [j for j, each in self.levels.items() if self.space.free[j] and not each.is_even]

    @property
    def equal(self) -> Bools:
        return self.lower == self.upper

    @np.errstate(all="ignore")  # a function may be undefined where it is not met
    def values(self, x: Floats) -> Floats:
        """c at points (p, n), shaped (p, m)."""
        amounts = x.copy() if self.levels else x
        for j, levels in self.levels.items():
            amounts[:, j] = levels.at(x[:, j])
        linear = amounts @ self.matrix.T
        return np.hstack([linear, *(self._values(each, x) for each in self.functions)])

    @np.errstate(all="ignore")
    def jacobians(self, x: Floats, values: Floats, units: Floats) -> Floats:
        """Shape (p, m, n), from the values at x and a unit (p, n) for each variable."""
        blocks = [np.broadcast_to(self.matrix, (len(x), *self.matrix.shape))]
        if self.levels:
            slopes = np.ones_like(x)
            for j, levels in self.levels.items():
                slopes[:, j] = levels.slope(x[:, j])
            blocks[0] = blocks[0] * slopes[:, None]
        first, space = len(self.matrix), self.space
        for function in self.functions:
            block, differenced = np.zeros((len(x), function.size, space.size)), space.free
            if function.jac is not None:
                block[:] = [function.jacobian(each, space) for each in self._arguments(x)]
                differenced = space.free & (space.gaps > 0)
            here = values[:, first : first + function.size]
            for j in np.flatnonzero(differenced).tolist():
                block[:, :, j] = self._difference(function, x, here, j, units[:, j])
            blocks.append(block)
            first += function.size
        return np.concatenate(blocks, axis=1) if self.functions else blocks[0]

    def violations(self, values: Floats) -> Floats:
        """By how much each value lies outside its limits; infinite for NaN."""
        with np.errstate(invalid="ignore"):
            outside = np.fmax(np.fmax(self.lower - values, values - self.upper), 0.0)
        return np.where(np.isnan(values), np.inf, outside)

    def maxcv(self, x: Floats) -> float:
        """The largest violation at one point."""
        return float(self.violations(self.values(x[None])).max())

    def reach(self) -> tuple[Floats, Floats]:
        """The least and the most that each linear row can be within the bounds."""
        limits = np.array([self.space.lower, self.space.upper])
        for j, levels in self.levels.items():
            limits[:, j] = levels.limits if self.space.free[j] else levels.at(limits[:, j])
        ends = [self.matrix * np.where(self.matrix != 0, side, 0.0) for side in limits]
        return np.minimum(*ends).sum(1), np.maximum(*ends).sum(1)

    def within_reach(self) -> bool:
        """Whether each linear row, taken by itself, can be met."""
        least, most = self.reach()
        rows = slice(len(self.matrix))
        return bool(
            (np.maximum(self.lower[rows] - most, least - self.upper[rows]) <= TOLERANCE).all()
        )

    def signature(self) -> Floats:
        """A vector that tells these constraints from others; it may hold infinities and NaN."""
        return np.concatenate([self.lower, self.upper, self.values(self.sample[None])[0]])

    def matches(self, signature: Floats) -> bool:
        """Whether a stored signature is that of these constraints."""
        own = self.signature()
        return own.shape == np.shape(signature) and np.allclose(own, signature, _SAME, 0, True)

    def _values(self, function: Function, x: Floats) -> Floats:
        return function.values(self._arguments(x))

    def _arguments(self, x: Floats) -> list[Any]:
        """Points in the form in which the objective gets them."""
        return [to_params(self.space, each) for each in x.copy()]

    def _whole(self, x: Floats, j: int, shift: float) -> Floats:
        """Variable j of each point, moved to a neighbouring value if there is one."""
        space = self.space
        moved = np.clip(x[:, j] + shift, space.lower[j], space.upper[j])
        if not space.step[j]:
            return moved
        points = x.copy()
        points[:, j] = moved
        return space.leave(space.enter(points))[:, j]

    def _difference(
        self, function: Function, x: Floats, here: Floats, j: int, unit: Floats
    ) -> Floats:
        """Column j by a forward difference, backward at a bound; central for an integer."""
        lower, upper, ahead = self.space.lower[j], self.space.upper[j], x.copy()
        if gap := self.space.gaps[j]:
            behind = x.copy()
            ahead[:, j] = self._whole(x, j, gap)
            behind[:, j] = self._whole(x, j, -gap)
            rise = self._values(function, ahead) - self._values(function, behind)
            return rise / (ahead - behind)[:, j, None]
        step = np.maximum(_DIFFERENCE * unit, _LEAST_DIFFERENCE * np.abs(x[:, j]))
        ahead[:, j] = np.clip(x[:, j] + np.where(x[:, j] + step > upper, -step, step), lower, upper)
        return (self._values(function, ahead) - here) / (ahead - x)[:, j, None]
