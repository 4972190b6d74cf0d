"""How an experiment is described, and how it is run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from _report import mean_and_error

from _papers.readings import Reading
from _papers.verdicts import Figure, Percentile
from sskw_opt.benchmark import Replications, replicate
from sskw_opt.problems import Problem

SEED = 0
SMOKE_BUDGET = 30
LARGEST_CHUNK = 2000


class Counts(NamedTuple):
    """The replications of a row in each mode; zero leaves it out. `full` is the paper's number."""

    quick: int
    documented: int
    full: int


EXACT = Counts(1, 1, 1)
"""Those of a closed formula."""


@dataclass(frozen=True)
class Effort:
    """What one row may spend."""

    replications: int
    share: float
    """Those replications over the paper's."""
    smoke: bool = False

    def replicate(self, problem: Problem, method: str, **settings: Any) -> Replications:
        """Run in as few lockstep chunks as memory allows; the rows are what runs in parallel."""
        if self.smoke:
            settings |= {key: SMOKE_BUDGET for key in ("maxfev", "maxiter") if key in settings}
        settings = {"n_replications": self.replications, **settings}
        if callable(starts := settings.get("x0")):
            settings["x0"] = starts(problem, self.replications)
        return replicate(problem, method, chunk_size=LARGEST_CHUNK, rng=SEED, **settings)


Measure = Callable[[Replications, Problem], Figure | Percentile]


@dataclass(frozen=True)
class Row:
    """One line of a table: what the paper prints, by column, and how to get our figures."""

    case: str
    method: str
    printed: Mapping[str, str]
    counts: Counts
    compute: Callable[[Effort], dict[str, Figure]]
    readings: Mapping[str, Sequence[Reading]] = field(default_factory=dict)
    """What each printed figure depends on."""
    misprints: Mapping[str, str] = field(default_factory=dict)
    """The columns whose printed figure cannot be right, each with the reason."""
    is_default: bool = False

    def read_with(self, *readings: Reading, columns: Sequence[str] | None = None) -> "Row":
        """The row with these readings added to some columns, by default to all."""
        added = {
            name: (*self.readings.get(name, ()), *readings) for name in columns or self.printed
        }
        return replace(self, readings={**self.readings, **added})


@dataclass(frozen=True)
class Study:
    """Rows, shown as one or more tables that each have their own columns."""

    name: str
    title: str
    tables: Sequence[Sequence[str]]
    rows: Sequence[Row]


def printed(columns: Sequence[str], line: str) -> dict[str, str]:
    """A paper's figures by column, each "value", "value(standard error)" or "-" for none."""
    return {name: text for name, text in zip(columns, line.split(), strict=False) if text != "-"}


def run_row(
    case: str,
    label: str,
    figures: Mapping[str, str],
    counts: Counts,
    measures: Mapping[str, Measure],
    problem: Problem,
    method: str,
    **settings: Any,
) -> Row:
    """The row of one call of `replicate`."""
    return Row(case, label, figures, counts, partial(_measure, measures, problem, method, settings))


def default_row(
    rows: Sequence[Row], column: str, count: int, problem: Problem, **settings: Any
) -> Row:
    """The default method's final MSE, beside the least that these rows print in a column."""
    texts = {row.method: row.printed[column] for row in rows if column in row.printed}
    best = min(texts, key=lambda method: float(texts[method].partition("(")[0]))
    head = rows[0].case, best, {"MSE": texts[best]}, Counts(quick=2, documented=count, full=100)
    row = run_row(*head, {"MSE": final_mse}, problem, "auto", **settings)
    return replace(row, is_default=True)


def final_mse(runs: Replications, _: Problem) -> Figure:
    return mean_and_error(runs.mse.samples[:, -1])


def _measure(
    measures: Mapping[str, Measure],
    problem: Problem,
    method: str,
    settings: Mapping[str, Any],
    effort: Effort,
) -> dict[str, Figure]:
    runs = effort.replicate(problem, method, **settings)
    found = {name: measure(runs, problem) for name, measure in measures.items()}
    return {
        name: each.figure(effort.share) if isinstance(each, Percentile) else each
        for name, each in found.items()
    }
