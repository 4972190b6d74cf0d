"""The search for a root in several variables: Newton's method on a local regression.

Each round evaluates the iterate, which gives the level b without bias, and mirrored pairs around
it, which give the Jacobian J. Then

    x <- x + gain * argmin_s |b + J s|^2,        within the bounds and three widths,
    Cov x = J^-1 Cov(b) J^-T.

A width is the probes' offset from the iterate in one variable. The gain is 1 unless successive
steps undo each other. `regression` fits b and J.

While a step halves the level, the next round evaluates the iterate alone and keeps J (the chord
method). Rounds are small while the iterate travels, and grow once noise dominates. This is
adaptive stochastic approximation (Venter 1967; Wei 1987), with a regression for the running means.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Event, Progress, Setting
from sskw_opt._default.root import level
from sskw_opt._default.root.earlier import straighten
from sskw_opt._default.root.record import Miss, NewtonRecord, Round, Summary
from sskw_opt._default.root.regression import LinearModel
from sskw_opt._default.root.restart import best_start, start_at
from sskw_opt._statistics.hadamard import Design, order
from sskw_opt._statistics.levels import Levels
from sskw_opt._statistics.noise import relative_precision
from sskw_opt._statistics.units import TINY, in_units

# with more variables, or fewer rounds, J is diagonal
_MOST_DENSE = 200
_FEWEST_ROUNDS = 3

_DIAGONAL_PAIRS = 4  # enough to average the other variables' pull
_CENTRES = 2  # the fewest that show the noise
_GROWTH = 0.25  # a round's size, over the evaluations behind the level
_PROBE_SHARE = 1 / 3  # of a large round

# that a fit reads, so that its cost is bounded
_MOST_ROWS = 2**14
_MOST_ENTRIES = 2**19

_REACH = 3.0  # a step's limit, and the most that a width grows, in widths
_NARROWING = 1 / 8  # the most that it shrinks
_VISIBLE = 2.5  # a first width changes the outputs by so many standard deviations of the noise
_CURVED = 0.7  # on the widths where curvature adds more error than noise does; it halves the bias
_LAST_WIDTH = 1e-6  # a run without noise ends only on a slope measured this near
_STEP_ERROR = 0.3  # the share of an unchecked step that counts as error
_FREE_STEPS = 5  # on earlier data alone: enough to cross the box and come to rest

# a dead end: so many rounds without a fall to this share
_PATIENCE = 12
_PROGRESS = 0.9


def smallest_budget(d: int) -> int:
    """One round, and a check of its step."""
    return 2 * min(_dense_pairs(d), _DIAGONAL_PAIRS) + 2 * _CENTRES


def _dense_pairs(d: int) -> int:
    """The mirrored pairs in an orthogonal design that measures the whole Jacobian."""
    return d if d <= 2 else order(d - 1)


class _Local:
    """The linear model at the point that was evaluated, and which outputs are clearly not zero."""

    def __init__(
        self, fit: LinearModel, unit: Floats, here: Floats, width: Floats, gap: Floats
    ) -> None:
        self.fit = fit
        self.unit = unit
        self.here = here
        self.width = width
        self.gap = gap
        """To the next whole number."""
        self.rounding = level.EXACT * (1 + np.abs(here))
        self.seen, self.error = fit.predict(np.zeros_like(here))
        # A level is off only beyond its error, and beyond what rounding x can cause.
        slack = fit.span((gap / 2 + self.rounding) / width)
        self.bar = level.clear(fit.freedom, len(self.seen)) * self.error + slack
        self.off: Bools = np.abs(self.seen) > self.bar


@dataclass(frozen=True)
class _Steps:
    """In widths from the point that was evaluated."""

    start: Floats
    """The iterate before; not zero where integers were rounded."""
    full: Floats
    taken: Floats


def _mended(local: _Local, steps: _Steps, predicted: Floats, rows: Rows) -> Bools:
    """The outputs whose miss is no fault, since it is small and a short step halves it."""
    usual = np.median(np.abs(rows.values), 0) / local.unit
    small = np.abs(local.seen) <= np.maximum(2 * local.bar, level.NEGLIGIBLE * usual)
    short = (np.abs(steps.full) <= np.maximum(level.NEGLIGIBLE / local.width, 1)).all()
    return np.asarray(short & small & (np.abs(predicted) <= np.abs(local.seen) / 2))


@dataclass(frozen=True)
class Newton:
    """The phase "solve", in several variables."""

    setting: Setting

    def _pairs(self, record: NewtonRecord) -> int:
        """The fewest that measure a slope."""
        return _dense_pairs(len(record.x)) if record.dense else _DIAGONAL_PAIRS

    def _window(self, record: NewtonRecord) -> int:
        """The most rows that a fit reads one by one; older ones go into the record's summary."""
        rows = min(_MOST_ROWS, _MOST_ENTRIES // len(record.x))
        return max(rows, 16 * self._pairs(record), self.setting.batch_size)

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> NewtonRecord:
        if isinstance(previous, NewtonRecord):
            return previous
        rows = evidence.rows(0, "vector")
        d = len(progress.x)
        needed = _FEWEST_ROUNDS * (2 * _dense_pairs(d) + _CENTRES)
        affordable = d <= _MOST_DENSE and self.setting.budget + len(rows) >= needed
        record = start_at(progress.x, dense=affordable or _dense_pairs(d) <= _DIAGONAL_PAIRS)
        if self.setting.x0 is None and not progress.nit:
            earlier = best_start(rows, record.side)
            record.x = record.x if earlier is None else earlier
        record.round.read = evidence.total
        if np.isfinite(rows.values[:, 0]).sum() >= needed:
            for _ in range(_FREE_STEPS):
                self._move(record, progress, evidence)
                record.safe = None
                record.probe = True
                record.idle = 0
        return record

    def propose(
        self,
        record: NewtonRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        least = 2 * self._pairs(record) + _CENTRES
        enough = max(record.round.size / 2, min(least, record.round.size))
        if level.is_over(record.round, evidence, enough if left >= 1 and enough else np.inf):
            self._move(record, progress, evidence)
        if record.converged:
            return Status.CONVERGED
        if left < 1:
            return Status.NO_ROOT if record.off else Status.MAXFEV
        if record.idle >= _PATIENCE:
            return Event.LOST
        pairs, centres = self._sizes(record, progress, left)
        frame = self.setting.frame
        first = progress.next_group
        probes = Levels.around(frame, record.x, record.width).pairs(self._signs(pairs, rng))
        points = np.vstack([np.tile(frame.snap(record.x), (centres, 1)), probes])
        groups = np.append(progress.new_groups(centres), np.repeat(progress.new_groups(pairs), 2))
        if not record.round.size:
            record.round = Round(first, len(points), record.round.read)
        progress.widths = record.width
        return Request(points, groups, "vector")

    def update(self, record: NewtonRecord, progress: Progress, evidence: Evidence) -> None:
        if level.is_over(record.round, evidence, record.round.size or np.inf):
            self._move(record, progress, evidence)

    def _sizes(self, record: NewtonRecord, progress: Progress, left: float) -> tuple[int, int]:
        """The pairs and the centres to ask for. The last evaluations are all at the iterate."""
        least = 2 * self._pairs(record) + _CENTRES
        fewest = max(_CENTRES, self.setting.batch_size)
        if record.round.size:  # more are wanted while a round is out: few, as x will soon move
            pair = left >= least and progress.asked % 4 < 2
            return (1, 0) if pair else (0, int(min(_CENTRES, left)))
        size = max(
            min(_GROWTH * min(record.count, progress.asked), self._window(record) / 4), fewest
        )
        if left < least + _CENTRES or not record.probe:
            return 0, int(left if left < size + _CENTRES else size)
        size = int(min(max(size, least), left - _CENTRES))
        pairs = self._pairs(record) * max(1, round(_PROBE_SHARE * size / (2 * self._pairs(record))))
        return pairs, int(min(max(size - 2 * pairs, _CENTRES, pairs // 2), left - 2 * pairs))

    def _signs(self, pairs: int, rng: np.random.Generator) -> Floats:
        """Rows of +-1 with orthogonal columns, one for each pair; shape (pairs, d)."""
        d = self.setting.frame.dimension
        if d == 2:
            return np.where(np.outer(np.arange(pairs), np.arange(d)) % 2, -1.0, 1.0)
        signs = Design.draw(d - 1, order(d - 1), rng).rows(np.arange(pairs))
        return np.insert(signs, rng.integers(d), 1.0, axis=1)  # mirrored, a constant column serves

    def _move(self, record: NewtonRecord, progress: Progress, evidence: Evidence) -> None:
        """Fit the rows and step, or go back from a point that fails."""
        frame = self.setting.frame
        round_ = record.round
        rows = evidence.rows(record.since, "vector")
        progress.nit += round_.size > 0
        if not round_.size and record.safe is not None:  # late rows: take the last step anew
            record.x, record.step, record.idle = (
                record.safe,
                0 * record.step,
                max(record.idle - 1, 0),
            )
        record.round = Round(read=evidence.total)
        worked = level.working(rows)
        fresh = rows.select(rows.serial >= round_.read)
        if not len(rows) or (not worked.all() and self._retreat(record, fresh, evidence)):
            return
        rows = rows.select(worked)
        here = frame.snap(record.x)
        width = Levels.around(frame, record.x, record.width).width
        fit, unit = self._fit(record, rows, here, width)
        record.safe = record.x
        record.count = fit.count if fit.noise.any() else 0.0
        local = _Local(fit, unit, here, width, frame.spacing(here))
        halved = bool((np.abs(local.seen * unit) <= record.least / 2)[local.off].all())
        travelling = bool(local.off.any() and record.side.any())
        self._watch(record, Miss(here, local.seen * unit, local.error * unit), local.off)
        steps = self._step(record, local, travelling)
        # Keep J for the next round if it is new, or the last step with it halved the level.
        chord = local.off.any() and (record.probe or halved) and np.abs(steps.full).max() < _REACH
        record.probe = not chord or self.setting.batch_size > _CENTRES
        if record.probe and round_.size:
            record.width = self._widths(record, fit, width)
        self._report(record, progress, local, steps, rows)

    def _step(self, record: NewtonRecord, local: _Local, travelling: bool) -> _Steps:
        """Move the iterate by the damped Newton step."""
        frame = self.setting.frame
        start = (record.x - local.here) / local.width
        low = np.maximum((frame.lower - local.here) / local.width, -_REACH)
        high = np.minimum((frame.upper - local.here) / local.width, _REACH)
        full = local.fit.step(low, high)
        taken = np.clip(
            start + self._damp(record, full - start, local.width, travelling), low, high
        )
        record.step = (taken - start) * local.width
        record.x = local.here + taken * local.width
        return _Steps(start, full, taken)

    def _report(
        self, record: NewtonRecord, progress: Progress, local: _Local, steps: _Steps, rows: Rows
    ) -> None:
        """Say whether the iterate is a root, and how well it is placed."""
        frame = self.setting.frame
        fit = local.fit
        width = local.width
        off = local.off.any()
        x = frame.snap(record.x)
        fun, fun_se = fit.predict((x - local.here) / width)
        student = level.clear(fit.freedom, chance=0.025) / level.NORMAL_95  # the noise is a guess
        spread = student * fit.spread(fit.predict(steps.taken)[1]) * width
        at_rest = (np.maximum(np.abs(record.step), spread) <= local.rounding).all()
        record.converged = bool(at_rest and not off and (width <= _LAST_WIDTH + local.gap).all())
        trusted = fit.freedom >= level.TRUSTED_FREEDOM or not fit.noise.any()
        progress.settled = bool(trusted and not off)
        record.off = bool(off and (local.off & ~_mended(local, steps, fun, rows)).any())
        if record.off:
            self._report_miss(record, progress)
            return
        # x_se joins noise, curvature, the step not taken or not yet checked, and rounding.
        unchecked = np.abs(steps.taken - steps.start) * (1.0 if off else _STEP_ERROR)
        unchecked += np.abs(steps.full - steps.taken)
        parts = [spread, fit.spread(fit.bias) * width, unchecked * width, x - record.x]
        progress.x = x
        progress.x_se = np.minimum(np.hypot.reduce(parts), (frame.upper - frame.lower) / 2)
        progress.fun = fun * local.unit
        progress.fun_se = np.hypot(fun_se, _STEP_ERROR * (fun - local.seen)) * local.unit
        progress.note = level.UNPLACED if progress.x_se.max() > level.WIDE else ""

    def _report_miss(self, record: NewtonRecord, progress: Progress) -> None:
        """With no root at hand, the answer is the evaluated point that came nearest to one."""
        assert record.nearest is not None
        miss = record.nearest
        stuck = record.dead_ends or record.idle > 1
        progress.x = miss.x
        progress.fun = miss.fun
        progress.fun_se = miss.fun_se
        progress.x_se = np.full(len(miss.x), level.ANYWHERE)
        progress.note = "x is where the outputs came nearest to zero."
        if not stuck:
            progress.note += " They were still falling, so first try a larger maxfev."

    def _fit(
        self, record: NewtonRecord, rows: Rows, here: Floats, width: Floats
    ) -> tuple[LinearModel, Floats]:
        """The regression and each output's unit. Rows beyond the window go into the summary."""
        unit = np.abs(rows.values[-2 * self._pairs(record) - _CENTRES :]).max(0)
        unit = np.where(unit > 0, unit, np.abs(rows.values).max(0))
        unit = np.where(unit > 0, unit, 1.0)
        u = (rows.points - here) / width
        y = in_units(rows.values, unit, level.LARGEST)
        w, stated = _weights(rows.se / unit)
        _, which, sizes = np.unique(rows.groups, return_inverse=True, return_counts=True)
        shared = np.where(self.setting.paired & (rows.groups >= 0), 1 / sizes[which], 1.0)
        old = np.arange(len(rows)) < len(rows) - self._window(record)
        record.since = int(rows.serial[old.sum()])
        earlier = np.flatnonzero(rows.groups < 0)
        if (straight := straighten(u[earlier], y[earlier], w[earlier])) is not None:
            kept = earlier[straight[0]]
            y[kept], w[kept] = straight[1:]
            kept = np.union1d(kept, np.flatnonzero(rows.groups >= 0))
            u = u[kept]
            y = y[kept]
            w = w[kept]
            shared = shared[kept]
            old = old[kept]
        if (summary := record.summary) is not None:
            u = np.vstack([u, (summary.point - here) / width])
            y = np.vstack([y, summary.value / unit])
            w = np.append(w, summary.weight)
            shared = np.append(shared, 1)
            old = np.append(old, old.any())
        fit = LinearModel.of(u, y, w, shared, stated, dense=record.dense)
        if old.any():
            w = w * shared * (old & fit.used)
            total = float(w.sum())
            record.summary = (
                Summary(here + w @ u / total * width, w @ y / total * unit, total)
                if total
                else None
            )
        return fit, unit

    def _retreat(self, record: NewtonRecord, fresh: Rows, evidence: Evidence) -> bool:
        """If the iterate failed, go back; if all its probes did, narrow them. Tell if either."""
        worked = level.working(fresh)
        centre = evidence.at(fresh, self.setting.frame.snap(record.x))
        if worked[centre].any():
            if centre.all() or worked[~centre].any():
                return False
            record.width = record.width / 2
            record.idle += bool(record.width.max() <= _LAST_WIDTH)
        elif record.safe is not None:
            if not centre.any():
                return not worked.any()
            record.x = (record.x + record.safe) / 2
            record.idle = record.idle + 1
        elif worked.any():
            record.x = fresh.points[worked.argmax()].copy()
        else:
            record.idle = _PATIENCE
        record.probe = True
        return True

    def _watch(self, record: NewtonRecord, miss: Miss, off: Bools) -> None:
        """Count the rounds in which an output stays on one side of zero and none gets nearer."""
        size = np.abs(miss.fun)
        side = np.sign(miss.fun) * off
        nearer = off & (size < _PROGRESS * record.least)
        stays = (side * record.side > 0).any() and not nearer.any()
        record.idle = record.idle + 1 if stays else 0
        record.least = np.where(nearer, size, record.least)
        record.side = side
        # Keep the nearest miss. Relative differences are summed, so that units do not matter.
        if off.any() and record.nearest is not None:
            mine = size + miss.fun_se
            theirs = np.abs(record.nearest.fun) + record.nearest.fun_se
            if ((mine - theirs) / (mine + theirs + TINY**2)).sum() >= 0:
                return
        record.nearest = miss if off.any() else record.nearest

    def _damp(self, record: NewtonRecord, step: Floats, width: Floats, off: bool) -> Floats:
        """Halve the gain if a step would undo most of the last, as in Kesten's rule (1958).

        That is only if the level was clearly `off` zero both times, as otherwise noise did it.
        """
        before = record.step / width
        undoes = off and record.gain * (step @ before) < -(before @ before) / 2
        record.gain = record.gain / 2 if undoes else min(1.25 * record.gain, 1.0)
        return record.gain * step

    def _widths(self, record: NewtonRecord, fit: LinearModel, width: Floats) -> Floats:
        """As wide as the step, and wide enough to see the slope through the noise.

        The noise's part falls as the cube root of the evaluations, so the slope becomes exact while
        the probes' bias, of the order of their width squared, vanishes faster than the error.
        """
        travel = np.abs(record.step) / width
        visible = _VISIBLE * fit.spread(np.sqrt(fit.noise * (len(width) if record.dense else 1)))
        visible /= max(_PROBE_SHARE * fit.count, 2 * self._pairs(record)) ** (1 / 3)
        visible *= _CURVED if (fit.bias**2 * fit.count > fit.noise).any() else 1.0
        wanted = np.maximum(np.maximum(travel, travel.max() / 2), visible)
        wanted = np.clip(wanted * width, _NARROWING * record.width, _REACH * record.width)
        return np.minimum(wanted, self.setting.frame.upper - self.setting.frame.lower)


def _weights(se: Floats) -> tuple[Floats, Floats | None]:
    """Row weights of mean 1 from the stated errors; if all have one, the variances at weight 1."""
    stated = se > 0
    if not stated.any():
        return np.ones(len(se)), None
    logs = np.log(np.where(stated, se, 1.0))
    typical = logs.sum(0) / np.maximum(stated.sum(0), 1)
    weights = relative_precision(
        np.sqrt(np.where(stated, np.exp(2 * (logs - typical)), 1.0).mean(1))
    )
    weights /= weights.mean()
    return weights, weights**2 @ se**2 / len(se) if stated.all() else None
