"""The last phase: measure the answer afresh, and fall back if it is clearly worse than a rival."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.confirmation import Confirmation
from sskw_opt._default.state import AutoState, Setting
from sskw_opt._statistics.moments import root_mean_square

_SHARE, _FEWEST, _MOST = 0.015, 6, 300
_CLEARLY = 2.5  # standard errors
LIKE_THE_START = (
    "The budget could not tell the answer from the start: the start may already be as good as "
    "any point, or the noise may hide the difference."
)


@dataclass(frozen=True)
class Confirm:
    """Spend part of a small reserve at the answer, and the rest on the rivals still in doubt."""

    setting: Setting

    @staticmethod
    def reserve(budget: float) -> int:
        """The evaluations to keep back from a budget."""
        return int(min(max(_SHARE * budget, _FEWEST), _MOST, max(budget // 6, 1)))

    def begin(self, state: AutoState, ending: Status) -> None:
        """Leave the current phase for this one, which gets all that is left of a spent budget."""
        allowance = np.inf if ending is Status.MAXFEV else max(self.reserve(state.nfev), _FEWEST)
        x = self.setting.frame.snap(state.x[None])
        state.confirmation = Confirmation(
            int(ending), state.phase, allowance, x, Archive.empty(x.shape[1]), state.note
        )
        state.phase = "confirm"

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose equally many values for each entrant, on shared seeds."""
        record = _record(state)
        record.allowance = min(record.allowance, left, max(state.nfev, _MOST))
        count = int(record.allowance)
        if count < 1:
            extended = record.reported or (record.ending == Status.MAXFEV and left > 3 * _FEWEST)
            record.reported = True
            return record.origin if extended and left >= 1 else Status(record.ending)
        if not len(record.results):
            count = min(count, max(count // 3, 2))
        width = len(record.entrants)
        order = np.arange(count)
        groups = state.new_groups(-(-count // width))[order // width]
        return Request(record.entrants[::-1][order % width], groups)

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Name the rivals after the first batch, and the winner after each."""
        record = _record(state)
        first = not len(record.results)
        record.results.add(request, values)
        record.allowance -= len(values)
        winner = record.entrants[0]
        for rival in record.entrants[1:]:
            if self._lead(state, rival, winner) > _CLEARLY:
                winner = rival
        self._report(state, winner)
        if first:
            record.entrants = np.vstack([record.entrants, *self._rivals(state)])
        state.note = LIKE_THE_START if self._like_the_start(state) else record.note
        return "confirm"

    def _report(self, state: AutoState, x: Floats) -> None:
        values = _values_at(_record(state).results, x).values
        if (x != _record(state).entrants[0]).any():
            state.x_se = np.maximum(state.x_se, np.abs(x - _record(state).entrants[0]))
        state.x = x.copy()
        state.fun, state.fun_se = np.nan, np.nan
        if len(values):
            state.fun = values[0] + (values - values[0]).mean()
            state.fun_se = _deviation(state, values) / np.sqrt(len(values))

    def _rivals(self, state: AutoState) -> list[Floats]:
        """The start, unless it is plainly beaten, and the best point seen if it looks better."""
        seen, x0 = state.archive, self.setting.x0
        noise = _deviation(state, _values_at(_record(state).results, state.x).values)
        margin = _CLEARLY * np.hypot(noise, state.fun_se)
        rivals = []
        if x0 is not None and (x0 != state.x).any():
            at_start = _values_at(seen, x0).values
            if len(at_start) and not at_start.mean() > state.fun + margin:
                rivals.append(x0)
        if np.isfinite(seen.values).any():
            best = np.nanargmin(seen.values)
            luck = noise * np.sqrt(2 * np.log(state.nfev))
            new = all((seen.points[best] != point).any() for point in [state.x, *rivals])
            if new and not seen.values[best] >= state.fun - luck - state.fun_se:
                rivals.append(seen.points[best])
        return rivals

    def _lead(self, state: AutoState, one: Floats, other: Floats) -> float:
        """By how many standard errors one entrant's mean is below the other's."""
        results = _record(state).results
        ours, theirs = _values_at(results, one), _values_at(results, other)
        if not len(ours) or not len(theirs):
            return np.inf if len(ours) else -np.inf
        _, here, there = np.intersect1d(ours.groups, theirs.groups, return_indices=True)
        gaps = theirs.values[there] - ours.values[here]
        if self.setting.paired and len(gaps) > 3:
            gap, error = gaps.mean(), _spread(gaps, 0.0, 0) / np.sqrt(len(gaps))
        else:
            gap = theirs.values.mean() - ours.values.mean()
            variances = [_deviation(state, v.values) / np.sqrt(len(v)) for v in (ours, theirs)]
            error = np.hypot(*variances)
        return float(gap / error) if error else np.inf * gap if gap else 0.0

    def _like_the_start(self, state: AutoState) -> bool:
        """Whether neither the values nor the standard errors set the answer apart from x0."""
        x0, entrants = self.setting.x0, _record(state).entrants
        if x0 is None or not (entrants == x0).all(1).any() or state.fun_se == 0:
            return False
        if (state.x == x0).all():
            return True
        far = ((np.abs(state.x - x0) > 3 * _CLEARLY * state.x_se) & (state.x_se > 0)).any()
        return not far and not self._lead(state, state.x, x0) > _CLEARLY


def _record(state: AutoState) -> Confirmation:
    if state.confirmation is None:
        raise RuntimeError("The confirm phase was entered without begin().")
    return state.confirmation


def _values_at(seen: Archive, x: Floats) -> Archive:
    return seen.select((seen.points == x).all(1) & np.isfinite(seen.values))


def _deviation(state: AutoState, values: Floats) -> float:
    """The noise in these values; a few of them borrow from the noise measured on the way."""
    return _spread(values, state.noise, min(state.noise_samples, 10))


def _spread(values: Floats, known: float, samples: int) -> float:
    """A pooled standard deviation, raised as Student's t asks when it rests on little."""
    freedom = max(len(values) - 1, 0) + samples
    if not freedom:
        return np.nan
    shifted = values - values[0] if len(values) else np.zeros(1)
    own = root_mean_square(shifted - shifted.mean()) * np.sqrt(len(values))
    return float(np.hypot(own, known * np.sqrt(samples)) / np.sqrt(max(freedom - 2, freedom / 3)))
