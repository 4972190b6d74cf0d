"""The phase for many variables: stochastic approximation with a measured gain and widths.

A round is a sweep of mirrored pairs, which gives the gradient; now and then a narrower sweep,
which shows the bias; and a stride, a few probes along the step, which give its length.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.phase import Setting
from sskw_opt._default.state import AutoState
from sskw_opt._default.sweeps.reading import Measured
from sskw_opt._default.sweeps.record import StreamRecord
from sskw_opt._default.sweeps.stride import PLANE_POINTS
from sskw_opt._default.sweeps.sweep import SINGLES, Sweep
from sskw_opt._default.sweeps.widths import NARROW, off_limits
from sskw_opt._statistics.designs import MOST_DOUBLINGS, overhang
from sskw_opt._statistics.failures import penalty_level
from sskw_opt._statistics.hadamard import Design, order

_SPARE_COLUMNS = 6  # they measure the noise
_FEWEST_PAIRS, _REPEATS = 4, 2
_FEWEST_SWEEPS = 3  # a budget that pays for fewer whole ones is cut into...
_HASTY_ROUNDS = 5  # ...about so many parts


@dataclass(frozen=True)
class Stream:
    """Descend in rounds that cost O(d) for each evaluation and keep O(d) numbers."""

    setting: Setting

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose the next batch of the round."""
        record, frame = _record(state), self.setting.frame
        if record.stride is not None:
            points = record.stride.points(record.walker.x, frame)
            groups = np.full(len(points), record.stride.measured.group)
            return Request(points, groups) if len(points) <= left else "confirm"
        if record.sweep is None:
            if frame.has_run_off(state.x):
                return Status.UNBOUNDED
            if record.converged or self._precise(state, record):
                return Status.CONVERGED
            record.sweep = self._plan(state, record, left, rng)
        if record.sweep is None or left < min(record.sweep.left, SINGLES + 2):
            return "confirm"
        return Request(*record.sweep.batch(left, self.setting.batch_size))

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Take in the batch, and step if it completes the round."""
        record, frame = _record(state), self.setting.frame
        record.spent += len(values)
        values = np.where(values < penalty_level(state.archive.values), values, np.nan)
        if (sweep := record.sweep) is not None:
            sweep.values = np.append(sweep.values, values)
            if not sweep.left:
                record.sweep = None
                self._swept(state, record, sweep)
        elif (stride := record.stride) is not None:
            x = stride.arrive(record.walker, request.points, record.in_units(values), frame)
            if x is not None:
                record.end_stride(stride, x)
                self._close(state, record, stride.measured)
        return "stream"

    def _plan(
        self, state: AutoState, record: StreamRecord, left: float, rng: np.random.Generator
    ) -> Sweep | None:
        frame, walker = self.setting.frame, record.walker
        size = order(frame.dimension + max(_SPARE_COLUMNS, frame.dimension // 32))
        pairs, repeats = self._sizes(record, size, left)
        if pairs < _FEWEST_PAIRS:
            return None
        if record.design is None or record.next_row + pairs > size:
            record.design, record.next_row = Design.draw(frame.dimension, size, rng), 0
        rows = record.next_row + np.append(np.arange(pairs), np.arange(repeats))
        record.next_row += pairs
        if record.lost:
            below, above = overhang(frame, int(rng.integers(MOST_DOUBLINGS)))
            walker.x, record.lost = rng.uniform(-below, 1 + above), False
        width = state.widths = record.widths.at(frame, walker.x, state.x)
        levels = off_limits(frame, walker.x, width if record.wide is None else NARROW * width, rng)
        singles = frame.snap(np.array([walker.x, walker.x, state.x]))
        groups = state.new_groups(len(rows) + 1)
        return Sweep(record.design, rows, repeats, levels, singles, groups, np.empty(0))

    def _sizes(self, record: StreamRecord, size: int, left: float) -> tuple[int, int]:
        """Pairs and repeats: whole designs that fill a batch, or part of one on a small budget."""
        budget, batch = self.setting.budget, self.setting.batch_size / 2
        wanted = size * np.ceil(batch / size)
        if budget < _FEWEST_SWEEPS * 2 * size:
            wanted = max(min(budget / (2 * _HASTY_ROUNDS), record.spent), batch, 2 * _FEWEST_PAIRS)
        most = (left - SINGLES - PLANE_POINTS) / 2
        repeats = _REPEATS if min(wanted, most) < size or record.gaps else 0
        pairs = int(min(wanted, most - repeats))
        return (pairs - pairs % size if pairs > size else pairs), repeats

    def _swept(self, state: AutoState, record: StreamRecord, sweep: Sweep) -> None:
        """Go on to a check of the widths, or to the stride; or start again if the sweep failed."""
        frame, before = self.setting.frame, record.walker.x
        measured = self._measure(state, record, sweep)
        wide, record.wide = record.wide, None
        record.unchecked = record.unchecked + 1 if wide is None else 0
        if wide is not None and (record.walker.x == before).all():
            record.begin_stride(wide if measured is None else record.check(wide, measured), frame)
        elif measured is None:
            state.nit += 1
        elif record.check_due and sweep.whole and self._left(state) > 2.5 * len(sweep.values):
            record.wide = measured
        else:
            record.begin_stride(measured, frame)

    def _measure(self, state: AutoState, record: StreamRecord, sweep: Sweep) -> Measured | None:
        """The sweep's gradient; or None, after turning from failures or from a constant stretch."""
        frame, walker, paired = self.setting.frame, record.walker, self.setting.paired
        if (escape := record.failures.escape(sweep, walker.x)) is not None:
            walker.x = np.clip(escape[0], frame.lower, frame.upper)
            record.widths.narrow(escape[1])
            record.lost = record.failures.safe is None and bool(np.isnan(sweep.values).all())
            return None
        if sweep.flat(paired=paired):
            record.lost = record.wide is None and not record.widths.widen(frame, 2.0)
            return None
        measured, value = record.read(sweep, frame, paired=paired), record.value
        state.fun, state.fun_se = value.mean * record.unit, value.error * record.unit
        state.noise = np.sqrt(value.noise.value) * record.unit
        state.noise_samples = int(value.noise.freedom)
        return measured

    def _close(self, state: AutoState, record: StreamRecord, measured: Measured) -> None:
        """End the round: report the answer and set the next widths."""
        frame, walker = self.setting.frame, record.walker
        state.nit += 1
        if (model := walker.model) is not None:
            state.x = walker.answer(model, record.widths.value, measured.reading.weight, frame)
            state.x_se = record.precision.errors(model, state.x, walker.slack, frame)
            low, high = frame.snap(state.x + 2 * np.array([-state.x_se, state.x_se]))
            record.count_calm(model, frame, low < high)
            record.rescale(model, measured, frame, self._left(state))

    def _left(self, state: AutoState) -> float:
        return max(self.setting.budget - state.nfev, 0)

    def _precise(self, state: AutoState, record: StreamRecord) -> bool:
        """Whether tol is met, by errors that a check has searched for bias."""
        tol, checked = self.setting.tol, record.widths.narrow_noise.freedom > 0
        return tol is not None and checked and bool((state.x_se <= tol).all())


def _record(state: AutoState) -> StreamRecord:
    state.stream = state.stream or StreamRecord.at(state.x)
    return state.stream
