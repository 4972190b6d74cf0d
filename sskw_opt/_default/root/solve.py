"""The phase that walks to a root: Robbins-Monro with a measured gain.

Each round evaluates the iterate, which gives the level without bias, and mirrored pairs around it,
which give the slope. Rounds are small while the iterate travels and grow once noise dominates.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.phase import Setting
from sskw_opt._default.root.newton import advance, measure, retreat
from sskw_opt._default.root.record import Answer, Attempt, RootRecord
from sskw_opt._default.state import AutoState
from sskw_opt._statistics.hadamard import Design, order
from sskw_opt._statistics.levels import Levels

# With more variables, or a budget for fewer rounds, only the Jacobian's diagonal is measured.
_MOST_DENSE, _FEWEST_ROUNDS = 200, 4
_DIAGONAL_PAIRS = 4
_CENTRES = 2
_GROWTH = 0.25  # a round's size, relative to the evaluations in the level
_MOST_POINTS, _MOST_ENTRIES = 4096, 2**19
_TRUSTED_FREEDOM = 15  # in the noise's estimate, before tol may end the run


@dataclass(frozen=True)
class Solve:
    """Probe, update level and slope, and take a Newton step within the box."""

    setting: Setting

    @property
    def min_evaluations(self) -> int:
        return 2 * min(self._pairs(dense=True), _DIAGONAL_PAIRS) + 2 * _CENTRES

    def record(self, state: AutoState) -> RootRecord:
        """The search's record, begun at state.x on first use."""
        if state.root is None:
            pairs = self._pairs(dense=True)
            affordable = self.setting.budget >= _FEWEST_ROUNDS * (2 * pairs + _CENTRES)
            dense = pairs <= _DIAGONAL_PAIRS or (affordable and len(state.x) <= _MOST_DENSE)
            state.root = RootRecord(Attempt.at(state.x.copy(), dense=dense), np.zeros_like(state.x))
        return state.root

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose a round; what cannot pay for one goes to the iterate alone."""
        record, frame = self.record(state), self.setting.frame
        attempt = record.attempt
        if attempt.converged or self._precise(state, record):
            return Status.CONVERGED
        if left < 1:
            return Status.NO_ROOT if record.rootless else Status.MAXFEV
        attempt.pairs, centres = self._sizes(attempt, left)
        state.widths = attempt.width
        levels = Levels.around(frame, attempt.x, attempt.width)
        probes = levels.pairs(self._signs(attempt.pairs, rng))
        points = np.vstack([probes, np.tile(frame.snap(attempt.x), (centres, 1))])
        groups = np.append(np.repeat(state.new_groups(attempt.pairs), 2), state.new_groups(centres))
        return Request(points, groups, "vector")

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Learn from the round and step, or go back from a point that fails."""
        record, frame = self.record(state), self.setting.frame
        attempt, values = record.attempt, record.in_units(values)
        findings = measure(attempt, request.points, values, paired=self.setting.paired)
        if findings is None:
            retreat(attempt, request.points, values)
        elif attempt.slope.known:
            seen = self._answer(attempt)
            state.x_se = advance(attempt, frame, findings)
            record.report(seen, self._answer(attempt))
        state.nit += attempt.pairs > 0
        record.dead_ends += attempt.lost and record.answer is not None
        if (best := record.best) is not None:
            state.x = best.x
        if attempt.lost or best is not record.answer:
            state.x_se = np.full(frame.dimension, np.nan)
        return "restart" if attempt.lost else "solve"

    def _answer(self, attempt: Attempt) -> Answer:
        x, level = self.setting.frame.snap(attempt.x), attempt.level
        return Answer(x, level.mean + attempt.slope.times(x - attempt.x), level.error)

    def _precise(self, state: AutoState, record: RootRecord) -> bool:
        if self.setting.tol is None or record.off_root:
            return False
        trusted = record.attempt.level.noise.freedom >= _TRUSTED_FREEDOM
        exact = not record.attempt.level.noise.total.any() and record.attempt.level.count.all()
        return bool((trusted or exact) and (state.x_se <= self.setting.tol).all())

    def _pairs(self, *, dense: bool) -> int:
        """The fewest pairs that measure a slope."""
        d = self.setting.frame.dimension
        return (d if d <= 2 else order(d)) if dense else _DIAGONAL_PAIRS

    def _sizes(self, attempt: Attempt, left: float) -> tuple[int, int]:
        """Pairs and centres. Pairs on shared seeds say less about the level, so they are fewer."""
        unit, level = self._pairs(dense=attempt.slope.dense), attempt.level
        least = 2 * unit + _CENTRES
        if left < least + _CENTRES:
            return 0, int(left)
        noisy = level.count[level.noise.variance > 0]
        wanted = _GROWTH * float(np.median(noisy)) if len(noisy) else 0.0
        wanted = min(wanted, _MOST_POINTS, _MOST_ENTRIES / len(attempt.x))
        size = int(min(max(wanted, least, self.setting.batch_size), left - _CENTRES))
        share = 1 / 4 if self.setting.paired else 1 / 3
        pairs = unit * max(1, round(share * size / (2 * unit)))
        spare = left - _CENTRES - 2 * pairs
        return pairs, int(min(max(size - 2 * pairs, _CENTRES, pairs // 2), spare))

    def _signs(self, pairs: int, rng: np.random.Generator) -> Floats:
        d = self.setting.frame.dimension
        if d <= 2:
            return np.where(np.outer(np.arange(pairs), np.arange(d)) % 2, -1.0, 1.0)
        return Design.draw(d, order(d), rng).rows(np.arange(pairs))
