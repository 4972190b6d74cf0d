"""Earlier data, and points that the user tells, from every form in which people hold them."""

import hashlib
import os
import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import count, takewhile
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import NO_SEED, VALUE, VECTOR, Columns, within
from sskw_opt._core.params import from_params, is_point, is_value
from sskw_opt._core.space import Space
from sskw_opt._run.batch import measured, with_failures_marked
from sskw_opt._run.evaluations import MEASURED, Evaluations, column_name, variables_of
from sskw_opt._run.loop import Loop
from sskw_opt._run.observation import Observation
from sskw_opt._run.seeds import unasked_groups
from sskw_opt._run.settings import Settings
from sskw_opt._run.values import Reading, as_batch, by_position


def parse_points(space: Space, points: Any, name: str, strict: bool = True) -> Floats:
    """Shape (m, n). They may lie outside the bounds; unless `strict`, they may hold NaN too."""
    if hasattr(points, "columns") and not set(space.labels) <= set(points.columns):
        if space.names is None and points.shape[1] == space.size:
            points = points.set_axis(space.labels, axis=1)
        else:
            raise ValueError(
                f"{name} must have the columns {reprlib.repr(list(space.labels))}, but has "
                f"{reprlib.repr(list(points.columns))}; rename them, or pass an array."
            )
    elif space.size == 1 and not isinstance(points, Mapping) and not hasattr(points, "columns"):
        points = [[each] if is_value(space, 0, each) else each for each in _listed(points)]
    x = from_params(space, points, name, strict=strict)
    if strict and not np.isfinite(x).all():
        raise ValueError(
            f"{name} must be finite, but holds {x[~np.isfinite(x).all(axis=1)][0].tolist()}; for "
            "an evaluation that failed, give its point and a value of NaN."
        )
    return x


def parse_told(space: Space, x: Any, values: Any) -> tuple[Floats, Any]:
    """The points of a `tell`, and their values. A single one needs no list around it."""
    alone = is_point(space, x)
    if is_one_entry(values):
        values = [values]
    elif alone and hasattr(values, "__len__") and len(_listed(values)) > 1:
        values = [values]  # a vector, or a value with its gradient
    return parse_points(space, [x] if alone else x, "x"), values


def is_one_entry(values: Any) -> bool:
    """Whether what is told can only be the outcome of a single evaluation."""
    return np.isscalar(values) or isinstance(values, Observation | Mapping)


def parse_data(data: Any, settings: Settings) -> Columns | None:
    """The rows for the log, less their groups; None if there are none."""
    if data is None:
        return None
    settings.need_default("data")
    space = settings.space
    if isinstance(data, Evaluations):
        rows = _rows(data, settings) | {"x": _points_of(data, space)}
    elif hasattr(data, "columns"):
        rows = _rows(_from_frame(data, space), settings)
    elif isinstance(data, tuple | list) and len(data) == 2 and not _are_runs(data):
        rows = _from_pair(parse_points(space, data[0], "data[0]", strict=False), data[1], settings)
    else:
        raise TypeError(
            "data must be a pair (points, values), a result's evaluations, or their DataFrame, but "
            f"is {_what_to_pass(data)}."
        )
    if "constraints" in rows:
        settings.count_constraints(rows["constraints"].shape[1], 0)
    return rows if len(rows["x"]) else None


def digest(rows: Columns) -> str:
    return hashlib.sha256(_identities(rows).tobytes()).hexdigest()[:16]


def add_data(loop: Loop, rows: Columns) -> None:
    """Put the rows in the log, but for those that a resumed run has already."""
    ledger, log, settings = loop.ledger, loop.log, loop.settings
    if (mark := digest(rows)) in ledger.data:
        return
    if "constraints" in rows:
        size = rows["constraints"].shape[1]
        ledger.n_constraints = settings.count_constraints(size, ledger.n_constraints)
    if log.total:
        present = Counter(map(bytes, _identities(log.columns())))
        new = np.ones(len(rows["x"]), bool)
        for row, identity in enumerate(map(bytes, _identities(rows))):
            present[identity] -= 1
            new[row] = present[identity] < 0
        rows = {name: column[new] for name, column in rows.items()}
    groups = unasked_groups(log.total, len(rows["x"]), rows["seed"] if settings.paired else None)
    log.append(rows | {"group": groups})
    ledger.data.append(mark)
    ledger.unusable += int(np.count_nonzero(~within(settings.space, rows["x"])))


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


def _identities(rows: Columns) -> Any:
    """Points and values in single precision, as they may have been through a text file."""
    unknown = np.full(len(rows["x"]), np.nan)
    first_output = rows["vector"][:, 0] if "vector" in rows else unknown
    table = np.column_stack([rows["x"], rows.get("fun", unknown), first_output])
    mantissa, exponent = np.frexp(np.nan_to_num(table + 0.0))
    return np.ascontiguousarray(np.hstack([mantissa, exponent]), np.float32)


def _listed(points: Any) -> Any:
    return points if hasattr(points, "__iter__") and getattr(points, "ndim", 1) > 0 else [points]


def _points_of(data: Evaluations, space: Space) -> Floats:
    """In the order of today's variables, and with the positions of today's categories."""
    if data.x.shape[1] != space.size:
        raise ValueError(
            f"data must have a number for each of the {space.size} variables in each point, but "
            f"its x has shape {data.x.shape}."
        )
    if data.names is not None and space.names is not None:
        return from_params(space, variables_of(data), "data", strict=False)
    if data.categories:
        columns = dict(zip(space.labels, variables_of(data).values(), strict=True))
        return from_params(space, columns, "data", strict=False)
    return data.x


def _from_pair(x: Floats, values: Any, settings: Settings) -> Columns:
    if isinstance(values, Iterator):
        values = list(values)
    if settings.root:
        values = _outputs_in_order(settings.space, values)
    if isinstance(values, list | tuple):  # as in a table, None is a value that is missing
        values = [np.nan if each is None else each for each in values]
    if isinstance(values, list) and any(isinstance(each, Observation) for each in values):
        entries = as_batch(values, len(x), x.shape[1] if settings.root else None, "data[1]")
        readings = [entry for entry in entries if isinstance(entry, Reading)]
        sizes = {len(each.constraints) for each in readings if each.constraints is not None}
        for size in sizes:
            settings.count_constraints(size, min(sizes))
        rows = measured(entries, VECTOR if settings.root else VALUE, x.shape[1])
        return rows | {"x": x, "seed": np.full(len(x), NO_SEED)}
    return _rows(_blamed(x, values), settings)


def _outputs_in_order(space: Space, values: Any) -> Any:
    """A root's outputs may be dicts by name, or a table with a column for each name."""
    ordered = by_position(space, values, "data[1]")
    by_column = ordered is not values and not isinstance(values, list | tuple)
    return np.column_stack(ordered) if by_column else ordered


def _from_frame(frame: Any, space: Space) -> Evaluations:
    def column(name: str) -> Any:
        label = column_name(name, space.labels)
        return frame[label] if label in frame.columns else None

    def numbers(part: Any) -> Floats:
        try:
            return np.asarray(part.to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The column {part.name!r} of data must hold numbers, but does not ({error}); use "
                "NaN for a value that is missing, as pandas.to_numeric(errors='coerce') does."
            ) from None

    found = {}
    for name in MEASURED:
        parts = list(takewhile(lambda c: c is not None, (column(f"{name}{i}") for i in count())))
        if (whole := column(name)) is not None:
            found[name] = (
                whole.to_numpy(object, na_value=np.nan) if name == "seed" else numbers(whole)
            )
        elif parts:
            found[name] = np.column_stack([numbers(part) for part in parts])
    if "fun" not in found or (space.names is None and f"x{space.size}" in frame.columns):
        raise ValueError(
            f"data must have the columns {reprlib.repr(list(space.labels))} and 'fun', but has "
            f"{reprlib.repr(list(frame.columns))}; rename them, or pass (points, values)."
        )
    own = [name for name in frame.columns if str(name).rstrip("0123456789") not in MEASURED]
    points = frame if set(space.labels) <= set(frame.columns) else frame[own]
    return _blamed(parse_points(space, points, "data", strict=False), **found)


def _blamed(*columns: Any, **named: Any) -> Evaluations:
    try:
        return Evaluations(*columns, **named)
    except ValueError as error:
        raise ValueError(f"In data, {error}") from None


def _rows(data: Evaluations, settings: Settings) -> Columns:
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
    return with_failures_marked(columns)
