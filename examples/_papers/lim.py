"""Lim, Table 1: the integer newsvendor at three small budgets."""

import numpy as np
from _report import mean_and_error

from _papers.measures import bootstrap
from _papers.readings import Reading
from _papers.study import Counts, Row, Study, default_row, final_mse, printed, run_row
from sskw_opt import problems

MEASURES = {
    "bias": lambda runs, problem: mean_and_error(
        (runs.x - problem.x_opt) * np.sign(runs.x.mean() - problem.x_opt)
    ),
    "variance": lambda runs, _: bootstrap(np.var, runs.x),
    "MSE": final_mse,
}
METHODS = {"discrete-newton": 5, "discrete": 2}  # evaluations an iteration
TABLE = {
    30: ("51.14 1003.00 3618.29", "69.31 73.49 4877.32"),
    50: ("24.00 967.21 1543.21", "50.94 106.92 2701.80"),
    70: ("18.14 907.21 1236.27", "33.69 153.76 1288.78"),
}


def rows(maxfev: int) -> list[Row]:
    case, problem, found = f"{maxfev} evaluations", problems.integer_newsvendor(), []
    for (method, cost), line in zip(METHODS.items(), TABLE[maxfev], strict=True):
        n = np.arange(1, maxfev // cost + 1)
        options = {"gain_sequence": 1 / np.ceil(10 * n / len(n))}  # 1 to 1/10, over the whole run
        readings = [Reading.STEPPED_GAIN]
        if method == "discrete-newton":
            options, readings = options | {"max_curvature": 1}, [*readings, Reading.CURVATURE_LIMIT]
        head = case, method, printed(list(MEASURES), line), Counts(200, 1000, 200), MEASURES
        row = run_row(*head, problem, method, maxfev=maxfev, options=options)
        found.append(row.read_with(*readings))
    return [*found, default_row(found, "MSE", 50, problem, maxfev=maxfev)]


STUDIES = [
    Study("lim", "Lim, Table 1", [list(MEASURES)], [row for n in TABLE for row in rows(n)]),
]
