"""Earlier data, from every form in which people hold them."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats
from sskw_opt._core.cells import is_missing
from sskw_opt._core.log import NO_SEED, VALUE, VECTOR, Columns, within
from sskw_opt._core.points import Points
from sskw_opt._core.space import Space
from sskw_opt._core.tables import Table, cells_of, locate
from sskw_opt._run.batch import measured, with_failures_marked
from sskw_opt._run.constraint_names import Names, order_of, without_names
from sskw_opt._run.evaluations import Evaluations, column_name, variables_of
from sskw_opt._run.loop import Loop
from sskw_opt._run.observation import Observation
from sskw_opt._run.repeats import identities, new_rows
from sskw_opt._run.residuals import as_residuals, costs_of, count_residuals
from sskw_opt._run.seeds import unasked_groups
from sskw_opt._run.settings import Settings
from sskw_opt._run.sheets import Sheet, measurements
from sskw_opt._run.values import Reading, as_batch, as_list, by_position


@dataclass(frozen=True)
class Data:
    """Rows for the log, less their groups."""

    rows: Columns
    constraint_names: Names = None

    @property
    def digest(self) -> str:
        return hashlib.sha256(identities(self.rows).tobytes()).hexdigest()[:16]


def parse_data(given: Any, settings: Settings) -> Data | None:
    """None if there are no rows. Those that no model can use get one warning."""
    if given is None:
        return None
    settings.need_default("data")
    space = settings.space
    if isinstance(given, Evaluations):
        data = _data(given, settings)
        points = _points_of(given, space)
        kept = np.ones(len(given), bool)
    elif (table := _as_table(given, space)) is not None:
        sheet = Sheet.read(space, table)
        points = sheet.points
        data = _data(_blamed(points.x, **sheet.measured), settings)
        kept = sheet.rows
    elif isinstance(given, tuple | list) and len(given) == 2 and not _are_runs(given):
        points = Points.read(space, given[0], "data[0]").decided()
        data = _from_pair(points, given[1], settings)
        kept = ~(points.filler & np.isnan(data.rows.get("fun", np.zeros(len(points.x)))))
    else:
        raise TypeError(
            "data must be a pair (points, values), a result's evaluations, or their DataFrame, but "
            f"is {_what_to_pass(given)}."
        )
    if "constraints" in data.rows:
        settings.count_constraints(data.rows["constraints"].shape[1], 0)
    points.announce_unusable(kept, "they are only kept in the evaluations")
    rows = {name: column[kept] for name, column in (data.rows | {"x": points.x}).items()}
    return Data(rows, data.constraint_names) if kept.any() else None


def add_data(loop: Loop, data: Data) -> None:
    """Put the rows in the log, but for those that a resumed run has already."""
    ledger = loop.ledger
    log = loop.log
    settings = loop.settings
    rows = dict(data.rows)
    if (mark := data.digest) in ledger.data:
        return
    if "constraints" in rows:
        names = ledger.constraint_names or data.constraint_names
        if names and data.constraint_names:
            order = order_of(data.constraint_names, names, "The constraints of data")
            rows["constraints"] = rows["constraints"][:, order]
        size = rows["constraints"].shape[1]
        ledger.n_constraints = settings.count_constraints(size, ledger.n_constraints)
        ledger.constraint_names = names
    if "residuals" in rows:
        names = ledger.constraint_names or data.constraint_names
        if names and data.constraint_names:
            order = order_of(data.constraint_names, names, "The residuals of data")
            rows |= {name: rows[name][:, order] for name in rows if name.startswith("residuals")}
        ledger.n_residuals = count_residuals(rows["residuals"].shape[1], ledger.n_residuals)
        ledger.constraint_names = names
    if log.total:
        new = new_rows(rows, log.columns(), settings.space)
        rows = {name: column[new] for name, column in rows.items()}
    groups = unasked_groups(log.total, len(rows["x"]), rows["seed"] if settings.paired else None)
    log.append(rows | {"group": groups})
    ledger.data.append(mark)
    ledger.unusable += int(np.count_nonzero(~within(settings.space, rows["x"])))


def _as_table(given: Any, space: Space) -> Table | None:
    """Also from a dict of columns, or from dicts with a value each, as csv.DictReader gives."""
    if isinstance(given, Mapping) and not isinstance(given, OptimizeResult):
        columns = list(given.values())
        sized = all(hasattr(each, "__len__") and not isinstance(each, str) for each in columns)
        return Table(list(given), columns) if sized and len(set(map(len, columns))) == 1 else None
    if isinstance(given, list | tuple) and given and not _are_runs(given):
        if not all(isinstance(each, Mapping) for each in given):
            return None
        fun = column_name("fun", space.labels)
        is_pair = len(given) == 2 and not locate(list(given[0]), [fun, f"{fun}0"], None)
        return None if is_pair else Table.of_records(given)
    return Table.of(given)


def _are_runs(data: Any) -> bool:
    return any(isinstance(each, Evaluations | OptimizeResult) for each in data)


def _what_to_pass(data: Any) -> str:
    if isinstance(data, OptimizeResult):
        return "a whole result; pass result.evaluations"
    if isinstance(data, str | os.PathLike):
        return f"the path {data!r}; read the file first, as with pandas.read_csv"
    kind = f"of type {type(data).__name__}"
    if not isinstance(data, tuple | list):
        return f"{kind}; pass data=(points, values)"
    remedy = (
        "join their to_frame() with pandas.concat"
        if _are_runs(data)
        else "put all the points first and all the values second, or use Evaluations(x, fun, se)"
    )
    return f"{kind}, with {len(data)} entries; {remedy}"


def _points_of(data: Evaluations, space: Space) -> Points:
    """In the order of today's variables, and with the positions of today's categories."""
    if data.x.shape[1] != space.size:
        raise ValueError(
            f"data must have a number for each of the {space.size} variables in each point, but "
            f"its x has shape {data.x.shape}."
        )
    named = data.names is not None and space.names is not None
    if not (named or data.categories):
        return Points.of_numbers(space, data.x, "data")
    columns = variables_of(data, blanks=data._conditions != space.conditions)
    if not named:
        columns = dict(zip(space.labels, columns.values(), strict=True))
    return Points.read(space, columns, "data", others=False).decided()


def _from_pair(points: Points, values: Any, settings: Settings) -> Data:
    x = points.x
    if isinstance(values, Iterator):
        values = list(values)
    if settings.least_squares:
        return _from_residuals(x, values)
    if settings.root:
        values = _outputs_in_order(settings.space, values)
    if hasattr(values, "to_list") and len(values) == len(x):  # a table's column
        values = cells_of(values)
        if any(isinstance(each, str) for each in values):
            values = measurements(values, "data[1]", ~points.filler)
    if isinstance(values, list | tuple):  # as in a table, None is a value that is missing
        values = [np.nan if is_missing(each) else each for each in values]
    if isinstance(values, list) and any(isinstance(each, Observation) for each in values):
        entries = as_batch(values, len(x), x.shape[1] if settings.root else None, "data[1]")
        entries, names = without_names(entries, None)
        readings = [entry for entry in entries if isinstance(entry, Reading)]
        sizes = {len(each.constraints) for each in readings if each.constraints is not None}
        for size in sizes:
            settings.count_constraints(size, min(sizes))
        rows = measured(entries, VECTOR if settings.root else VALUE, x.shape[1])
        return Data(rows | {"x": x, "seed": np.full(len(x), NO_SEED)}, names)
    return _data(_blamed(x, values), settings)


def _from_residuals(x: Floats, values: Any) -> Data:
    """A row for each point: of an array or a table, or anything that the function may return."""
    if (table := Table.of(values)) is not None:
        rows = zip(*map(cells_of, table.columns), strict=True)
        numbered = list(table.headers) == list(range(len(table.headers)))
        values = [row if numbered else dict(zip(table.headers, row, strict=True)) for row in rows]
    given = as_list(values, len(x), "data[1]")
    entries = [as_residuals(each, "Each entry of data[1]") for each in given]
    entries, names = without_names(entries, None)
    sizes = {
        len(e.residuals) for e in entries if isinstance(e, Reading) and e.residuals is not None
    }
    for size in sizes:
        count_residuals(size, min(sizes))
    columns = measured(entries, VALUE, x.shape[1])
    return Data(columns | {"x": x, "seed": np.full(len(x), NO_SEED)}, names)


def _residual_data(data: Evaluations) -> Data:
    residuals = data.fun.reshape(len(data), -1).copy()
    columns: Columns = {"x": data.x, "seed": data.seed, "kind": np.full(len(data), VALUE)}
    columns["fun"] = costs_of(residuals)
    if not np.isnan(columns["fun"]).all():
        columns["residuals"] = residuals
        if np.isfinite(data.se).any():
            columns["residuals_se"] = np.where(np.isinf(data.se), np.nan, data.se).reshape(
                len(data), -1
            )
    return Data(columns, data.residual_names)


def _outputs_in_order(space: Space, values: Any) -> Any:
    """A root's outputs may be dicts by name, or a table with a column for each name."""
    ordered = by_position(space, values, "data[1]")
    by_column = ordered is not values and not isinstance(values, list | tuple)
    return np.column_stack(ordered) if by_column else ordered


def _blamed(*columns: Any, **named: Any) -> Evaluations:
    try:
        return Evaluations(*columns, **named)
    except ValueError as error:
        raise ValueError(f"In data, {error}") from None


def _data(data: Evaluations, settings: Settings) -> Data:
    if settings.least_squares and len(data):
        return _residual_data(data)
    size, rows = settings.space.size, len(data)
    shape = (rows, size) if settings.root else (rows,)
    if data.fun.size != np.prod(shape):
        remedy = (
            f"give them the shape {shape}"
            if settings.root
            else "for standard errors, pass Evaluations(x, fun, se)"
        )
        raise ValueError(
            f"data must have {'an output for each variable' if settings.root else 'one value'} for "
            f"each of its {rows} points, but its values have shape {data.fun.shape}; {remedy}."
        )
    fun, se = ("vector", "vector_se") if settings.root else ("fun", "se")
    columns: Columns = {"x": data.x, "seed": data.seed, fun: data.fun.reshape(shape).copy()}
    columns["kind"] = np.full(rows, VECTOR if settings.root else VALUE)
    if np.isfinite(data.se).any():
        columns[se] = np.where(np.isinf(data.se), np.nan, data.se).reshape(shape)
    if data.constraints.size:
        columns["constraints"] = np.where(np.isinf(data.constraints), np.nan, data.constraints)
    if data.jac is not None and not settings.root:
        columns["vector"] = data.jac.copy()
        has_gradient = np.isfinite(data.jac).all(axis=1)
        has_value = ~np.isnan(columns["fun"]) | ~has_gradient
        columns["kind"] = VALUE * has_value + VECTOR * has_gradient
    return Data(with_failures_marked(columns), data.constraint_names)
