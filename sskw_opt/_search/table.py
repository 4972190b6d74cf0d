"""`cv_results_`: the columns of scikit-learn's searches, from rows that may be incomplete."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.caution import warn
from sskw_opt._search.additive import Additive
from sskw_opt._search.outcome import Verdict
from sskw_opt._search.trials import Trials

Table = dict[str, Any]


def tabulate(trials: Trials, verdict: Verdict, with_train: bool, racing: bool) -> Table:
    """The table. Means, deviations and ranks count an estimate for each split that was not run."""
    table: Table = {}
    for name in ("fit_time", "score_time"):
        times = trials.column(trials.rows, name)
        table[f"mean_{name}"] = np.nanmean(times, 1)
        table[f"std_{name}"] = np.nanstd(times, 1)
    params = [dict(row.candidate.params) for row in trials.rows]
    for name in dict.fromkeys(name for each in params for name in each):
        table[f"param_{name}"] = _param_column(name, params)
    table["params"] = params
    for metric in trials.metrics or ["score"]:
        for side in ("test", "train") if with_train else ("test",):
            searched = (side, metric) == ("test", trials.metric)
            table |= _score_columns(trials, side, metric, verdict.levels if searched else None)
    if (winner := verdict.winner) is not None:
        ranks = table[f"rank_test_{trials.metric}"]
        ranks += ranks <= ranks[winner]
        ranks[winner] = 1
    if racing:
        table["n_splits"] = trials.ran().sum(1)
    seeds = [row.seed for row in trials.rows]
    if len(set(seeds)) > 1:
        table["cv_random_state"] = np.array(seeds)
    return table


def chosen_by(refit: Callable[[Table], Any], table: Table, ran: Bools) -> int:
    """The row that the user's function picks, when it is shown only the complete ones."""
    rows = np.flatnonzero(ran.all(1)) if ran.all(1).any() else np.arange(len(ran))
    if len(rows) < len(ran):
        table = {
            name: [column[row] for row in rows] if name == "params" else column[rows]
            for name, column in table.items()
        }
        table |= {name: _ranks(-table[name]) for name in table if name.startswith("rank_")}
    index = refit(table)
    remedy = f"refit must return one of the {len(rows)} rows that it is shown, got {index!r}."
    if not isinstance(index, Integral):
        raise TypeError(f"best_index_ returned is not an integer: {remedy}")
    if not 0 <= int(index) < len(rows):
        raise IndexError(f"best_index_ index out of range: {remedy}")
    return int(rows[int(index)])


def _param_column(name: str, params: list[dict[str, Any]]) -> np.ma.MaskedArray:
    """Masked where a candidate lacks the parameter. Only plain numbers get a type of their own."""
    values = {row: each[name] for row, each in enumerate(params) if name in each}
    dtype = np.dtype(object)
    with suppress(ValueError):  # sequences of different lengths
        array = np.array(list(values.values()))
        dtype = array.dtype if array.ndim == 1 and array.dtype.kind != "U" else dtype
    column = np.ma.MaskedArray(np.empty(len(params), dtype), mask=True)
    for row, value in values.items():
        column[row] = value
    return column


def _score_columns(trials: Trials, side: str, metric: str, levels: Floats | None) -> Table:
    name = f"{side}_{metric}"
    scores = trials.column(trials.rows, side, metric)
    columns = {f"split{split}_{name}": column for split, column in enumerate(scores.T)}
    filled = _filled(scores, trials.ran(), levels)
    means = filled.mean(1)
    if not np.isfinite(means).all():
        warn(f"One or more of the {side} scores are non-finite: {means}", UserWarning)
    columns[f"mean_{name}"] = means
    with np.errstate(invalid="ignore", over="ignore"):
        columns[f"std_{name}"] = filled.std(1)
    if side == "test":
        columns[f"rank_{name}"] = _ranks(means)
    return columns


def _ranks(means: Floats) -> Any:
    """From 1 for the highest. Rows without a mean share the last place."""
    return rankdata(-np.where(np.isnan(means), -np.inf, means), method="min").astype(np.int32)


def _filled(scores: Floats, ran: Bools, levels: Floats | None) -> Floats:
    """Unrun splits get what the row's level leads one to expect, but no more than the best seen."""
    if ran.all():
        return scores
    additive = Additive.of(scores)
    levels = (
        additive.levels if levels is None else np.where(np.isnan(levels), additive.levels, levels)
    )
    highest = np.fmax.reduce(scores, axis=None)
    return np.where(ran, scores, np.minimum(additive.expected(levels), highest))
