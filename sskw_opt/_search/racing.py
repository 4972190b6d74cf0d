"""Racing: a candidate gets one split, and more only while it may be the best.

After Maron and Moore (1994), with the Gaussian process of `standings` as the judge. The race opens
with a Latin hypercube. Each round then refits the process, gives further splits to the rows whose
upper bound lies highest above the leader, and spends the rest on new candidates. Two closing rounds
add no candidates; the last gives the best rows all their splits.

Candidates start on the splits in turn, so that the luck of no single split steers the search. The
user's starts get all their splits at once, and so does every candidate of a search without racing.
"""

import math
from collections.abc import Hashable, Iterable
from itertools import chain

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._search.outcome import Snapshot
from sskw_opt._search.proposals import for_an_opening, proposals
from sskw_opt._search.space import Candidate, SearchSpace
from sskw_opt._search.standings import FIRST_STEPS, Cube, Standings
from sskw_opt._search.trials import Job, Trials
from sskw_opt._statistics.designs import latin_hypercube

# Shares and bounds come from a factorial trial on stand-ins for real tasks, in which the size of
# the opening mattered most.
_MOST_CANDIDATES = 3.0  # times n_iter; with K splits there are (K + 1) / 2 times, up to this
_OPENING = 0.33  # share of the candidates in the Latin hypercube
_OPENING_EACH = 10  # but at most this times d + 2, since maxtime may end a large budget early
_CLOSING = 0.15  # share of the fits kept for the two closing rounds
_STAGES = 10  # with more splits than this, each is so small that several are given at a time
_BOUND = 1.2  # the upper bound, in standard deviations of a row's difference from the leader
_HOPELESS = 3.0  # a row that is so many behind gets no more splits
_CROWDING = 0.5  # so many come off its bound for each stage that it has been given in this round
_GROWTH = 1.2  # of the table, after which the hyperparameters are learnt again
_STEPS = 4
_DRAWS = 20  # random points for each one wanted, before a finite space is listed


class Race:
    """Spends what is left of `n_iter` candidates' worth of fits, all under one seed.

    Unless `racing`, every candidate is given all the splits at once.
    """

    def __init__(
        self, space: SearchSpace, trials: Trials, n_iter: int, batch: int, seed: int, racing: bool
    ) -> None:
        self._space, self._trials, self._seed = space, trials, seed
        self._races = racing
        self._rng = np.random.default_rng(seed)
        self._splits = splits = trials.n_splits
        self._stage = math.ceil(splits / _STAGES) if racing else splits
        self._budget, self._round = n_iter * splits, batch * splits
        stages = splits / self._stage
        self.candidates = round(n_iter * min((stages + 1) / 2, _MOST_CANDIDATES))
        """How many are planned."""
        self._reserve = max(round(_CLOSING * self._budget), splits - self._stage) * (stages > 1)
        self.course: list[Snapshot] = []
        """The leader before each round."""
        self._logs: Floats | None = None
        self._learnt = 0
        self._cube = Cube(space.levels)

    def run(self) -> None:
        self._trials.run(self._lacking())
        while jobs := self._next_round():
            self._trials.run(jobs)

    def standings(self) -> Standings | None:
        """None while no row has a score."""
        scores = self._trials.scores()
        if np.isnan(scores).all():
            return None
        size = int(self._trials.ran().sum())
        steps = FIRST_STEPS if self._logs is None else _STEPS * (size >= _GROWTH * self._learnt)
        points = self._space.in_cube(np.array([row.candidate.point for row in self._trials.rows]))
        standings = Standings(points, self._cube, scores, self._logs, steps)
        self._logs, self._learnt = standings.process.logs, size if steps else self._learnt
        return standings

    def finish_early(self) -> None:
        """When time has run out, complete the rows that are owed every split, and the leader."""
        self._trials.run(self._lacking(), overtime=True)
        while self._races and (standings := self.standings()):  # again if the leader fails
            jobs = self._unrun(standings.leader)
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
        seen = {row.candidate.key for row in self._trials.rows}
        due = [start for start in self._space.starts if start.key not in seen]
        starts = self._trials.whole(due, [self._seed] * len(due))[: left - left % self._splits]
        standings = self.standings()
        open_fits = left - self._reserve
        if standings is None:
            size = min(_OPENING * self.candidates, _OPENING_EACH * (len(self._space.names) + 2))
            room = max(self._round, size * self._stage)
            room = min(room, open_fits if open_fits >= self._stage else left) - len(starts)
            return starts + self._entries(int(max(room, 0) // self._stage), self._stage, None)
        if starts:  # a break came before their turn
            return starts
        leader = standings.leader
        point = self._trials.rows[leader].candidate.point
        score = standings.levels[leader], standings.standard_error(leader)
        self.course.append(Snapshot(len(ran), self._trials.batches, point, *score))
        if open_fits < self._stage:
            return self._closing_round(standings, ran, left)
        rounds = math.ceil(open_fits / self._round)
        room = math.ceil(open_fits // self._stage / rounds) * self._stage
        # One complete row measures the splits' effects, and is an answer in case of a break.
        jobs = [] if self._finishers().any() else self._unrun(standings.leader)[:left]
        spare = room - len(jobs) - self._entrants(room, open_fits)
        jobs += self._promotions(standings, ran, jobs, spare, self._stage)
        return jobs + self._entries(max(room - len(jobs), 0) // self._stage, self._stage, standings)

    def _closing_round(self, standings: Standings, ran: Bools, left: int) -> list[Job]:
        """New candidates enter only if no row that may be the best lacks a split."""
        kept = max(self._reserve // 2, self._splits - self._stage)
        last = left < kept + self._splits
        room, stage = (left, self._splits) if last else (left - kept, self._stage)
        jobs = self._unrun(standings.leader)[:room]
        jobs += self._promotions(standings, ran, jobs, room - len(jobs), stage)
        jobs += self._entries((room - len(jobs)) // stage, stage, standings)
        return jobs or self._entries(room // self._stage, self._stage, standings)

    def _entrants(self, room: int, open_fits: int) -> int:
        """The fits of this round that are kept for new candidates."""
        wanted = max(self.candidates - len(self._trials.rows), 0) * self._stage
        return round(room * min(wanted / open_fits, 1))

    def _lacking(self) -> list[Job]:
        """What a break has left undone of the rows that get every split, within the budget."""
        starts = {start.key for start in self._space.starts}
        jobs = [
            job
            for place, row in enumerate(self._trials.rows)
            if not self._races or row.candidate.key in starts
            for job in self._unrun(place)
        ]
        return jobs[: max(self._budget - int(self._trials.ran().sum()), 0)] if self._races else jobs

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
        self, standings: Standings, ran: Bools, given: list[Job], room: int, stage: int
    ) -> list[Job]:
        """Up to `room` more fits for rows that may be the best, `stage` at a time.

        What has been `given` in this round went to the leader.
        """
        leader = standings.leader
        gap, spread = standings.values - standings.values[leader], standings.spread_from(leader)
        open_rows = ~ran.all(1) & (gap + _HOPELESS * spread >= 0)
        open_rows[leader] &= not given
        stages, jobs = np.zeros(len(gap), np.int64), list[Job]()
        while open_rows.any() and len(jobs) < room:
            bound = gap + spread * (_BOUND / np.sqrt(1 + stages) - _CROWDING * stages)
            row = int(np.where(open_rows, bound, -np.inf).argmax())
            unrun = self._unrun(row)[stages[row] * stage :]
            jobs += unrun[: min(stage, room - len(jobs))]
            stages[row] += 1
            open_rows[row] = len(unrun) > stage
        return jobs

    def _entries(self, count: int, stage: int, standings: Standings | None) -> list[Job]:
        """The first `stage` splits of up to `count` new candidates."""
        space, rows = self._space, self._trials.rows
        seen = {row.candidate.key for row in rows} | {start.key for start in space.starts}
        chosen: dict[Hashable, Candidate] = {}

        def take(candidates: Iterable[Candidate]) -> None:
            for candidate in candidates if len(chosen) < count else ():
                if candidate.key not in seen:
                    chosen.setdefault(candidate.key, candidate)
                if len(chosen) == count:
                    return

        if standings is not None and np.ptp(standings.process.warp.scores):
            take(proposals(standings, space, count, stage, self._rng))
        take(self._fillers(count - len(chosen)))
        return [
            Job(candidate, self._seed, split)
            for place, candidate in enumerate(chosen.values(), len(rows))
            for split in sorted(self._order(place)[:stage])
        ]

    def _fillers(self, count: int) -> Iterable[Candidate]:
        """A Latin hypercube, and for as many as turn out to be repeats, whatever is left."""
        space, d = self._space, len(self._space.names)
        if count < 1:
            return ()
        design = latin_hypercube(count, d, self._rng)
        design = design if self._trials.rows else for_an_opening(design, space)
        cube = design, self._rng.random((_DRAWS * count, d))
        return chain(map(space.at, np.vstack(cube)), space.grid() if space.size < math.inf else ())
