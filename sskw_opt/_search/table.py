"""`cv_results_`: the columns of scikit-learn's searches, from rows that may be incomplete."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._search.additive import Additive
from sskw_opt._search.outcome import Verdict
from sskw_opt._search.trials import Trials


def tabulate(
    format_results: Callable[..., dict[str, Any]],
    trials: Trials,
    with_train: bool,
    verdict: Verdict,
) -> dict[str, Any]:
    """The table. Means, deviations and ranks count an estimate for each split that was not run."""
    ran, names = trials.ran(), trials.metrics
    sides = ("test", "train") if with_train else ("test",)
    fits: list[dict[str, Any]] = [{"fit_time": 0.0, "score_time": 0.0} for _ in range(ran.size)]
    for side in sides:
        columns = {}
        for name in names or ["score"]:
            known = verdict.levels if (side, name) == ("test", trials.metric) else None
            columns[name] = _filled(trials.column(trials.rows, side, name), ran, known).ravel()
        for i, fit in enumerate(fits):
            scores = {name: column[i] for name, column in columns.items()}
            fit[f"{side}_scores"] = scores if names else scores["score"]
    params = [dict(row.candidate.params) for row in trials.rows]
    table = format_results(params, trials.n_splits, fits)
    for name in ("fit_time", "score_time"):
        times = trials.column(trials.rows, name)
        table[f"mean_{name}"], table[f"std_{name}"] = np.nanmean(times, 1), np.nanstd(times, 1)
    for split, side, name in product(range(trials.n_splits), sides, names or ["score"]):
        table[f"split{split}_{side}_{name}"][~ran[:, split]] = np.nan
    if (winner := verdict.winner) is not None:
        ranks = table[f"rank_test_{trials.metric}"]
        ranks += ranks <= ranks[winner]
        ranks[winner] = 1
    seeds = [row.seed for row in trials.rows]
    if len(set(seeds)) > 1:
        table["cv_random_state"] = np.array(seeds)
    return table


def _filled(scores: Floats, ran: Bools, levels: Floats | None) -> Floats:
    """Unrun splits get the row's level plus the split's effect, but no more than the best seen."""
    if ran.all():
        return scores
    additive = Additive.of(scores)
    levels = (
        additive.levels if levels is None else np.where(np.isnan(levels), additive.levels, levels)
    )
    highest = np.fmax.reduce(scores, axis=None)
    return np.where(ran, scores, np.minimum(levels[:, None] + additive.effects, highest))
