"""The log of a run, as the user sees it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.cells import is_missing
from sskw_opt._core.conditions import Conditions
from sskw_opt._core.log import NO_SEED, Columns
from sskw_opt._core.params import to_columns
from sskw_opt._core.space import Space
from sskw_opt._run.seeds import parse_seeds

MEASURED = ("fun", "se", "seed", "constraints", "jac")


class Evaluations:
    """Points and the values found there, oldest first; ``result.evaluations`` is one.

    Pass it, or its DataFrame, as ``data=`` to another run. Make one yourself to give earlier data
    their standard errors, seeds, constraint values or gradients.

    Parameters
    ----------
    x : array_like of shape (m, n)
        The points. A category is given by its position.
    fun : array_like of shape (m,), (m, n) for a root, or (m, q) for least squares
        The values, NaN for an evaluation that failed.
    se : array_like, optional
        The standard error of each value, NaN where it is not known.
    seed : array_like of int, shape (m,), optional
        The seed of each evaluation, -1 where there is none.
    constraints : array_like of shape (m, k), or dict of columns by name, optional
        The noisy constraint values.
    jac : array_like of shape (m, n), optional
        The gradients. A call that gave only a gradient has NaN in `fun`, and the other way round.
    names : sequence of str, optional
        The variables' names.
    categories : dict, optional
        The values of each categorical variable, by the variable's index.
    integers : sequence of int, optional
        The indices of the variables that `to_frame` shows as ints.
    dropped : int, default 0
        How many older evaluations are missing.

    Attributes
    ----------
    x, fun, se, seed, constraints : ndarray
        As above. Left out, `se` is NaN, `seed` is -1, and `constraints` has no columns.
    jac : ndarray or None
    names, constraint_names, residual_names : tuple of str or None
    categories : dict
    integers : tuple of int
    dropped : int

    Raises
    ------
    ValueError
        If the shapes do not agree.

    Notes
    -----
    A run's evaluations include its earlier data, so that runs can be chained. A run keeps at most
    8,000,000 / (n + 5) rows, or 8,000,000 / (2 n + 5) with gradients or for a root. Beyond that it
    drops the oldest quarter, and says so in its message.

    Examples
    --------
    >>> from sskw_opt import Evaluations, minimize_sskw
    >>> earlier = Evaluations([[0.0], [1.0], [3.0]], [4.1, 0.9, 1.1], se=0.1)
    >>> result = minimize_sskw(lambda x: (x[0] - 2) ** 2, (0, 5), data=earlier, maxfev=10, rng=0)
    >>> len(result.evaluations) - result.nfev
    3
    """

    # What an older pickle lacks.
    constraint_names: tuple[str, ...] | None = None
    residual_names: tuple[str, ...] | None = None
    _conditions: Conditions | None = None
    _posed: dict[str, Any] | None = None  # see posed.py, for this and the next
    _constraints: Any = None

    def __init__(
        self,
        x: ArrayLike,
        fun: ArrayLike,
        se: ArrayLike | None = None,
        seed: ArrayLike | None = None,
        constraints: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        jac: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        categories: Mapping[int, Sequence[Any]] | None = None,
        integers: Sequence[int] = (),
        dropped: int = 0,
    ) -> None:
        self.x: Floats = _table(x, "x", None)
        count = len(self.x)
        self.fun: Floats = _numbers(fun, "fun")
        if self.fun.shape[:1] != (count,) or self.fun.ndim > 2:
            _refuse("fun", f"a value for each of the {count} points", self.fun)
        self.se: Floats = _numbers(np.nan if se is None else se, "se")
        if self.se.shape not in ((), self.fun.shape):
            _refuse("se", "a standard error, zero or more, for each value", self.se)
        if (self.se < 0).any():
            raise ValueError(
                "se of the evaluations must have a standard error, zero or more, for each value, "
                f"but holds {np.nanmin(self.se)}; use NaN for one that is not known."
            )
        self.se = np.full(self.fun.shape, self.se)
        self.seed: Ints = parse_seeds(seed, count, "seed")
        if isinstance(constraints, Mapping):
            self.constraint_names = tuple(map(str, constraints)) or None
            constraints = _side_by_side(constraints, count)
        none = np.empty((count, 0))
        self.constraints: Floats = _table(
            none if constraints is None else constraints, "constraints", count
        )
        self.jac: Floats | None = None if jac is None else _table(jac, "jac", count)
        if self.jac is not None and self.jac.shape != self.x.shape:
            _refuse("jac", f"the shape of x, {self.x.shape}", self.jac)
        self.names = None if names is None else tuple(names)
        if self.names is not None and len(self.names) != self.x.shape[1]:
            _refuse("names", f"one for each of the {self.x.shape[1]} variables", self.names)
        self.categories = {
            index: each if isinstance(each, range) else tuple(each)
            for index, each in (categories or {}).items()
        }
        self.integers, self.dropped = tuple(integers), dropped

    def to_frame(self) -> Any:
        """Make a pandas DataFrame with a row for each evaluation.

        Returns
        -------
        pandas.DataFrame
            A column for each variable, under its name or as ``x0``, ``x1``, ...; then ``fun``; then
            ``se``, ``seed``, ``constraints0``, ... and ``jac0``, ..., if the run had any. For a
            root or least squares, ``fun0``, ... and ``se0``, ... Where a variable has such a name,
            the other column's ends in an underscore. A constraint named "late" is
            ``constraints_late``. A variable is blank where it is inactive.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "Evaluations.to_frame needs pandas; run: pip install pandas"
            ) from error
        variables, flat = variables_of(self), {}
        unused = {"se": np.isnan(self.se).all(), "seed": (self.seed == NO_SEED).all()}
        for name in MEASURED:
            column = getattr(self, name)
            if column is not None and not unused.get(name):
                parts: Any = [("", column)] if column.ndim == 1 else enumerate(column.T)
                if name == "constraints" and self.constraint_names:
                    parts = zip(map("_{}".format, self.constraint_names), column.T, strict=True)
                flat.update({column_name(f"{name}{i}", variables): part for i, part in parts})
        return pd.DataFrame(variables | flat)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "_constraints"}

    def __len__(self) -> int:
        return len(self.x)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Evaluations):
            return NotImplemented
        pairs = [(getattr(self, name), getattr(other, name)) for name in ("x", *MEASURED)]
        labels = ("names", "constraint_names", "residual_names", "dropped")
        return all(getattr(self, name) == getattr(other, name) for name in labels) and all(
            a is b if a is None or b is None else np.array_equal(a, b, equal_nan=True)
            for a, b in pairs
        )

    def __repr__(self) -> str:
        older = f", {self.dropped} older ones dropped" if self.dropped else ""
        return f"<Evaluations: {len(self)} rows of {self.x.shape[1]} variables{older}>"


def from_log(
    columns: Columns,
    space: Space,
    root: bool,
    dropped: int,
    constraint_names: tuple[str, ...] | None = None,
) -> Evaluations:
    x = columns["x"]
    fun, se = ("vector", "vector_se") if root else ("fun", "se")
    if "residuals" in columns:
        fun, se = "residuals", "residuals_se"
    evaluations = Evaluations(
        x,
        columns[fun] if fun in columns else np.full(x.shape if root else len(x), np.nan),
        columns.get(se),
        columns["seed"],
        columns.get("constraints"),
        jac=None if root else columns.get("vector"),
        names=space.names,
        categories=space.categories,
        integers=[] if space.form == "array" else np.flatnonzero(space.integer).tolist(),
        dropped=dropped,
    )
    evaluations.constraint_names = constraint_names if "constraints" in columns else None
    evaluations.residual_names = constraint_names if "residuals" in columns else None
    evaluations._conditions = space.conditions
    return evaluations


def variables_of(evaluations: Evaluations, blanks: bool = True) -> dict[str, Any]:
    """A column for each variable, with categories as themselves, and `blanks` where inactive."""
    size, categories = evaluations.x.shape[1], evaluations.categories
    unknown = np.full(size, np.inf)
    space = Space(
        -unknown,
        unknown,
        integer=np.isin(np.arange(size), [*categories, *evaluations.integers]),
        log=np.zeros(size, bool),
        form="list",
        names=evaluations.names,
        categories=dict(categories),
        conditions=(evaluations._conditions or {}) if blanks else {},
    )
    return to_columns(space, evaluations.x)


def column_name(name: str, taken: Any) -> str:
    """A name for a frame's column that no variable has."""
    return column_name(f"{name}_", taken) if name in taken else name


def _numbers(given: Any, name: str) -> Floats:
    try:
        if np.ma.isMaskedArray(given):
            return np.ma.filled(given.astype(float), np.nan)
        numbers = np.asarray(given)
        if numbers.dtype.kind == "O":
            numbers = np.where(np.vectorize(is_missing, [bool])(numbers), np.nan, numbers)
        if numbers.dtype.kind in "biufO":
            return np.asarray(numbers, float)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{name} of the evaluations must be a rectangular array of real numbers, but is not; use "
        "NaN for a value that is missing."
    )


def _side_by_side(columns: Mapping[str, Any], rows: int) -> Floats:
    table = np.empty((rows, len(columns)))
    for place, (name, given) in enumerate(columns.items()):
        column = _numbers(given, f"constraints[{name!r}]")
        if column.shape != (rows,):
            _refuse(f"constraints[{name!r}]", f"a value for each of the {rows} points", column)
        table[:, place] = column
    return table


def _table(given: Any, name: str, rows: int | None) -> Floats:
    table = _numbers(given, name)
    if table.ndim not in (1, 2) or rows not in (None, len(table)):
        _refuse(name, "a row for each point", table)
    return table[:, None] if table.ndim == 1 else table


def _refuse(name: str, rule: str, given: Any) -> None:
    raise ValueError(
        f"{name} of the evaluations must have {rule}, but does not; its shape is {np.shape(given)}."
    )
