"""The record of a search: it runs fits, and never pays twice for one result."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._search.fitting import Fit, Fitter, Order
from sskw_opt._search.space import Candidate


class Job(NamedTuple):
    """One candidate on one of the splits that go with a seed."""

    candidate: Candidate
    seed: int
    split: int

    @property
    def key(self) -> Hashable:
        return self.candidate.key, self.seed, self.split


@dataclass(eq=False)
class Row:
    """One candidate under one seed: a row of `cv_results_`."""

    candidate: Candidate
    seed: int
    fits: dict[int, Fit] = field(default_factory=dict)
    """By split."""


class OutOfTime(Exception):
    """`maxtime` has passed, and the fits that were under way have ended."""


class Diverged(Exception):
    """A resumed search no longer asks for the fits in its checkpoint, as when `n_iter` changed."""


class Trials:
    """The rows so far, in the order in which they were asked for.

    A search resumes by running again from its seed. The fits in its checkpoint then answer for
    free, so that it takes the course that it would have taken without the break.
    """

    def __init__(self, search: Any, fitter: Fitter, saved: Sequence[tuple[Job, Fit]]) -> None:
        self.rows: list[Row] = []
        self.n_splits = fitter.n_splits
        self.metrics: list[str] | None = None
        """The names of the scores, if there are several. A callable tells them only by scoring."""
        self.batches = 0
        self.planned_rows: int = search.n_iter
        self.on_fit: list[Callable[[int, Job, Fit], None]] = []
        """Called with each new fit, and its row."""
        self.on_batch: list[Callable[[], None]] = []
        """Called after each batch that had a new fit."""
        self._fitter, self._refit = fitter, search.refit
        self._error_score = np.nan if search.error_score == "raise" else search.error_score
        self._deadline = monotonic() + (search.maxtime or math.inf)
        self._saved = {job.key: (job, fit) for job, fit in saved}
        self._places: dict[Hashable, int] = {}

    def row(self, candidate: Candidate, seed: int) -> Row:
        """The row of a candidate under a seed, which is added if there is none."""
        place = self._places.setdefault((candidate.key, seed), len(self.rows))
        if place == len(self.rows):
            self.rows.append(Row(candidate, seed))
        return self.rows[place]

    def place(self, candidate: Candidate, seed: int) -> int | None:
        return self._places.get((candidate.key, seed))

    def fits(self) -> Iterator[Fit]:
        return (fit for row in self.rows for fit in row.fits.values())

    def whole(self, candidates: Sequence[Candidate], seeds: Sequence[int]) -> list[Job]:
        """The jobs that cross-validate candidates on every split."""
        pairs = zip(candidates, seeds, strict=True)
        return [Job(*pair, split) for pair in pairs for split in range(self.n_splits)]

    def run(self, jobs: Sequence[Job], *, overtime: bool = False) -> None:
        """Make the fits that are not known yet; with `overtime`, even once the time is up."""
        wanted = {job.key: job for job in jobs if not self._has(job)}
        missing = [job for key, job in wanted.items() if key not in self._saved]
        if missing and self._saved.keys() - wanted.keys():
            raise Diverged
        self.batches += bool(wanted)
        late = monotonic() > self._deadline
        for key, job in wanted.items():
            self.row(job.candidate, job.seed)
            if key in self._saved:
                self._store(*self._saved.pop(key))
        if missing:
            if late and not overtime and self.has_a_score():
                raise OutOfTime
            self._fit(missing, overtime)

    def _fit(self, jobs: list[Job], overtime: bool) -> None:
        planned = max(self.planned_rows, len(self.rows))
        orders = [
            Order(
                job.candidate.params,
                job.seed,
                job.split,
                (self._places[job.candidate.key, job.seed], planned),
            )
            for job in jobs
        ]

        def may_start(index: int) -> bool:
            """A candidate that has been begun is finished."""
            begun = not index or orders[index].place == orders[index - 1].place
            in_time = monotonic() <= self._deadline
            return overtime or begun or in_time or not self.has_a_score()

        def receive(index: int, fit: Fit) -> None:
            self._store(jobs[index], fit)
            for listener in self.on_fit:
                listener(orders[index].place[0], jobs[index], fit)

        self._fitter.run(orders, may_start, receive)
        for listener in self.on_batch:
            listener()
        if not all(map(self._has, jobs)):
            raise OutOfTime

    def adopt_saved(self) -> None:
        """Take in all the fits of the checkpoint that have not been asked for."""
        for job, fit in self._saved.values():
            self._store(job, fit)
        self._saved.clear()

    def drop_rows(self, fewest_fits: int) -> None:
        """Forget the rows that a break left with too few fits."""
        self.rows = [row for row in self.rows if len(row.fits) >= fewest_fits]
        self._places = {(row.candidate.key, row.seed): i for i, row in enumerate(self.rows)}

    def _has(self, job: Job) -> bool:
        place = self.place(job.candidate, job.seed)
        return place is not None and job.split in self.rows[place].fits

    def has_a_score(self) -> bool:
        return any(fit.error is None for row in self.rows for fit in list(row.fits.values()))

    def _store(self, job: Job, fit: Fit) -> None:
        self.row(job.candidate, job.seed).fits[job.split] = fit
        if self.metrics is None and isinstance(fit.test, dict):
            self.metrics = list(fit.test)

    @property
    def metric(self) -> str:
        """The name in `cv_results_` of the metric being searched."""
        names = self.metrics or ["score"]
        return self._refit if isinstance(self._refit, str) and self._refit in names else names[0]

    def ran(self) -> Bools:
        """Which splits of which rows have been fitted, shape (rows, splits)."""
        return ~np.isnan(self.column(self.rows, "fit_time"))

    def column(self, rows: Sequence[Row], field: str, metric: str = "score") -> Floats:
        """A field of each fit, shape (rows, splits): `error_score` if it failed, NaN if unrun."""
        table = np.full((len(rows), self.n_splits), np.nan)
        for i, row in enumerate(rows):
            for split, fit in row.fits.items():
                value = getattr(fit, field)
                value = value[metric] if isinstance(value, dict) else value
                table[i, split] = self._error_score if value is None else value
        return table

    def scores(self, rows: Sequence[Row] | None = None) -> Floats:
        """The searched metric. NaN throughout a row in which no fit worked, or one has no score."""
        rows = self.rows if rows is None else rows
        scores = self.column(rows, "test", self.metric)
        for row, own in zip(rows, scores, strict=True):
            worked = any(fit.error is None for fit in row.fits.values())
            if not worked or np.isfinite(own).sum() < len(row.fits):
                own[:] = np.nan
        return scores
