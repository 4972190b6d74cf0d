"""Racing: a candidate gets one split, and more only while it may be the best.

After Maron and Moore (1994), with the Gaussian process of `process.py` as the judge. The race opens
with a Latin hypercube. Each round then refits the process, gives further splits to the rows whose
upper bound lies highest above the leader, and spends the rest on new candidates. The closing rounds
add no candidates, and complete the leader.

Candidates start on the splits in turn, so that the luck of no single split steers the search.
"""

import math
from collections.abc import Hashable, Iterable
from itertools import chain

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._search.proposals import propose
from sskw_opt._search.space import Candidate, SearchSpace
from sskw_opt._search.standings import Standings
from sskw_opt._search.trials import Job, Trials
from sskw_opt._statistics.designs import latin_hypercube

_MOST_CANDIDATES = 3.0  # times n_iter; with K splits, (K + 1) / 2 leaves half of the later ones
_OPENING = 0.33  # share of the candidates in the Latin hypercube
_OPENING_EACH = 10  # but at most so many a variable and twice more, for maxtime may end it early
_CLOSING = 0.15  # share of the fits kept for the closing rounds
_STAGES = 10  # with more splits than this, each is so small that several are given at a time
_BOUND = 1.2  # standard deviations by which a row must be able to pass the leader, for one stage
_HOPELESS = 3.0  # those behind the leader at which it gets no more splits
_CROWDING = 0.5  # those taken off for each stage given in the same round, whose score is not yet in
_GROWTH = 1.2  # of the table, after which the hyperparameters are learnt again
_STEPS, _FIRST_STEPS = 8, 20
_DRAWS = 20  # random points for each one wanted, before a finite space is listed


class Race:
    """Spends what is left of `n_iter` candidates' worth of fits, all under one seed.

    Unless `racing`, every candidate is given all the splits at once.
    """

    def __init__(
        self, space: SearchSpace, trials: Trials, n_iter: int, batch: int, seed: int, racing: bool
    ) -> None:
        self._space, self._trials, self._seed = space, trials, seed
        self._rng = np.random.default_rng(seed)
        self._splits = splits = trials.n_splits
        self._stage = math.ceil(splits / _STAGES) if racing else splits
        self._budget, self._round = n_iter * splits, batch * splits
        stages = splits / self._stage
        self.candidates = round(n_iter * min((stages + 1) / 2, _MOST_CANDIDATES))
        """How many are planned."""
        self._reserve = max(round(_CLOSING * self._budget), splits - self._stage) * (stages > 1)
        self._logs: Floats | None = None
        self._learnt = 0

    def run(self) -> None:
        trials = self._trials
        if self._stage == self._splits:
            trials.run(self._completions(range(len(trials.rows))))
        while jobs := self._next_round():
            trials.run(jobs)

    def standings(self) -> Standings | None:
        """None while no row has a score."""
        scores = self._trials.scores()
        if np.isnan(scores).all():
            return None
        size = int(self._trials.ran().sum())
        steps = _FIRST_STEPS if self._logs is None else _STEPS * (size >= _GROWTH * self._learnt)
        points = self._space.in_cube(np.array([row.candidate.point for row in self._trials.rows]))
        standings = Standings(points, self._space.categorical, scores, self._logs, steps)
        self._logs, self._learnt = standings.process.logs, size if steps else self._learnt
        return standings

    def finish_early(self) -> None:
        """When time has run out, complete the leader, and the next while no row is complete."""
        while standings := self.standings():
            jobs = self._completions([standings.best()])
            if not 0 < len(jobs) <= self._budget - self._trials.ran().sum():
                return
            self._trials.run(jobs, overtime=True)
            if self._finishers().any():
                return

    def _finishers(self) -> Bools:
        return np.isfinite(self._trials.scores().mean(1))

    def _next_round(self) -> list[Job]:
        ran = self._trials.ran()
        left = self._budget - int(ran.sum())
        if left <= 0:
            return []
        standings, open_fits = self.standings(), left - self._reserve
        leader = None if standings is None else standings.best()
        if standings is None or leader is None:
            size = min(_OPENING * self.candidates, _OPENING_EACH * (len(self._space.names) + 2))
            room = max(self._round, size * self._stage)
            count = min(room, open_fits if open_fits >= self._stage else left) // self._stage
            return self._entries(int(count), None)
        closing = open_fits < self._stage
        room = self._room(left, open_fits, closing)
        jobs = []
        if closing or not self._finishers().any():
            jobs = self._completions([leader])
            jobs = jobs if len(jobs) <= left else []
        planned = 0 if closing else self._entrants(room, open_fits)
        jobs += self._promotions(standings, leader, ran, jobs, room - len(jobs) - planned)
        if closing and jobs:
            return jobs
        count = max(room - len(jobs), 0) // self._stage
        return jobs + self._entries(count, standings)

    def _room(self, left: int, open_fits: int, closing: bool) -> int:
        """The fits of this round. The last one is large enough to complete a new leader."""
        if closing:
            return left if left < 2 * (self._splits - self._stage) else left // 2
        stages = open_fits // self._stage
        rounds = max(round(open_fits / self._round), 1)
        return math.ceil(stages / rounds) * self._stage

    def _entrants(self, room: int, open_fits: int) -> int:
        """The fits of this round that are kept for new candidates."""
        wanted = max(self.candidates - len(self._trials.rows), 0) * self._stage
        return round(room * min(wanted / open_fits, 1))

    def _completions(self, rows: Iterable[int | None]) -> list[Job]:
        return [job for row in rows if row is not None for job in self._unrun(row)]

    def _unrun(self, place: int) -> list[Job]:
        """The jobs that a row lacks, in its own order of the splits."""
        row = self._trials.rows[place]
        return [
            Job(row.candidate, row.seed, split)
            for split in self._order(place)
            if split not in row.fits
        ]

    def _order(self, place: int) -> list[int]:
        first = place * self._stage
        return [(first + step) % self._splits for step in range(self._splits)]

    def _promotions(
        self, standings: Standings, leader: int, ran: Bools, given: list[Job], room: int
    ) -> list[Job]:
        """Further splits for rows that may be the best, within so many fits."""
        gap, spread = standings.values - standings.values[leader], standings.spread_from(leader)
        open_rows = ~ran.all(1) & (gap + _HOPELESS * spread >= 0)
        open_rows[leader] &= not given
        stages, jobs = np.zeros(len(gap), np.int64), list[Job]()
        while open_rows.any() and len(jobs) < room:
            bound = gap + spread * (_BOUND / np.sqrt(1 + stages) - _CROWDING * stages)
            row = int(np.where(open_rows, bound, -np.inf).argmax())
            unrun = self._unrun(row)[stages[row] * self._stage :]
            jobs += unrun[: min(self._stage, room - len(jobs))]
            stages[row] += 1
            open_rows[row] = len(unrun) > self._stage
        return jobs

    def _entries(self, count: int, standings: Standings | None) -> list[Job]:
        """The first stage of up to `count` new candidates."""
        space, rows = self._space, self._trials.rows
        seen = {row.candidate.key for row in rows}
        chosen: dict[Hashable, Candidate] = {}

        def admit(candidate: Candidate) -> bool:
            new = candidate.key not in seen and candidate.key not in chosen
            if new:
                chosen[candidate.key] = candidate
            return new

        if count and space.x0 is not None:
            admit(space.decode(space.x0))
        leader = None if standings is None else standings.best()
        if standings is not None and leader is not None and np.ptp(standings.process.data.values):
            wanted = count - len(chosen)
            propose(standings, leader, space, wanted, self._stage, admit, self._rng)
        for candidate in self._fillers(count - len(chosen)):
            if len(chosen) >= count:
                break
            admit(candidate)
        return [
            Job(candidate, self._seed, split)
            for place, candidate in enumerate(chosen.values(), len(rows))
            for split in sorted(self._order(place)[: self._stage])
        ]

    def _fillers(self, count: int) -> Iterable[Candidate]:
        """A Latin hypercube, and for as many as turn out to be repeats, whatever is left."""
        space, d = self._space, len(self._space.names)
        if count < 1:
            return ()
        cube = latin_hypercube(count, d, self._rng), self._rng.random((_DRAWS * count, d))
        return chain(map(space.at, np.vstack(cube)), space.grid() if space.size < math.inf else ())
