"""Preconditioned stochastic approximation with averaging, in rounds of two batches.

A sweep of about d mirrored pairs gives the gradient g from their odd parts (`gradient`) and the
Hessian H = h C from their even parts (`hessian`). The proposed step, within the bounds, is

    -gain inv(H + s inv(A'A) / J) g,      gain = (sweeps at rest)^(-1/4)

where A is the stencil (`stencil`) and s the noise in each entry of A g. The damping keeps what
noise alone does to the iterate below J widths, and J falls with the gain. A few more pairs then
correct the step (`plane`). The `answer` is a mean of the iterates (`window`), and `safeguards`
watch for failures and setbacks.

Up to 300 variables C is dense, at O(d^2) an evaluation. Above that it is diagonal, and a round
takes only a block of the design's rows, so that time and memory are O(d). So does a small budget.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.strategy import LocalModel, Report, Solver, Step
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._default.sweeps.answer import AT_REST, answer
from sskw_opt._default.sweeps.gradient import HartleyRows
from sskw_opt._default.sweeps.matrices import form, inverse, plus, scaled, times
from sskw_opt._default.sweeps.pairs import Batch
from sskw_opt._default.sweeps.plane import Plane
from sskw_opt._default.sweeps.record import SweepRecord
from sskw_opt._default.sweeps.stencil import NARROW
from sskw_opt._default.sweeps.sweep import LEAST_NOISE, SPARE, Sweep, measure, screen
from sskw_opt._default.sweeps.window import Reading
from sskw_opt._statistics.noise import Noise
from sskw_opt._statistics.units import TINY

_MOST_DENSE = 300  # variables; beyond, few budgets could teach a full Hessian

_MOST_ENTRIES = 2**18  # in a batch above that size
_LEAST_BLOCK = 32  # pairs, to outweigh a plane

_REPEATS = 2  # pairs that measure the noise in a block
_FEWEST_ROUNDS = 12  # in a budget, so that the widths and the shape can adapt
_HORIZON = 1000  # evaluations a variable: the most that the widths plan ahead for
_CENTRE_EVERY = 6, 2  # pairs; more often in a paired run, where other seeds' centres are no use
_PLANE_ROWS = 9  # three pairs, each with the centre

_JITTER = 0.4  # J, since more blurs as wider probes do
_JITTER_POWER = 0.6  # its fall with the gain

_DECAY = 0.25  # of the gain; slow, since the mean removes the noise and soft directions need it
_REACH = 3.0  # a variable moves at most so many widths, or times the longest move in the last step
_WALL_MEMORY = 0.6  # of the window, when narrower probes let the iterate nearer to a wall
_BIASED = 3.0  # times the present error: a bias for which wider rounds are forgotten
_SETTLED = 3.0  # sweeps at rest
_EXACT = 1e-8  # of a range; rounding hides a smaller distance from a minimum


@dataclass(frozen=True)
class Sweeps:
    """The strategy."""

    setting: Setting

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> SweepRecord:
        return SweepRecord.at(x, widths, dense=len(x) <= _MOST_DENSE)

    def centre(self, record: SweepRecord) -> Floats:
        return record.x

    def is_lost(self, record: SweepRecord) -> bool:
        return record.lost

    def probes(
        self,
        record: SweepRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | None:
        if record.plane is None:
            every = _CENTRE_EVERY[self.setting.paired]
            offsets = self._sweep_offsets(record, 2 + 1 / every, left, rng)
        else:
            every = 1
            offsets = self._plane_offsets(record, record.plane, left)
        if offsets is None:
            return None
        record.batch = record.batch or Batch(evidence.total, progress.next_group, record.x)
        offsets = np.clip(offsets, -record.stencil.limit, record.stencil.limit)
        return record.batch.request(offsets, every, self.setting.frame, progress)

    def _sweep_offsets(
        self, record: SweepRecord, rows: float, left: float, rng: np.random.Generator
    ) -> Floats | None:
        """A new sweep, or more of the one under way; a pair takes so many rows on average."""
        setting = self.setting
        d = len(record.x)
        design = record.design
        busy = np.ceil(setting.batch_size / rows)
        affordable = (left - _PLANE_ROWS - 2) / rows
        if record.batch is not None and design is not None:
            count = int(min(busy, affordable))
            return times(design.take(count), record.stencil.matrix) if count > 0 else None
        whole = int((d + SPARE) / (1 - min(record.failures.spoilt, 1 / 2)))
        most = whole if d <= _MOST_DENSE else max(_MOST_ENTRIES / d / rows, _LEAST_BLOCK)
        usual = max(min(most, setting.budget / _FEWEST_ROUNDS / rows), busy, SPARE)
        if usual < whole:  # equal blocks, so that each design is finished
            usual = np.ceil(whole / np.ceil(whole / usual)) + _REPEATS
        if (count := int(affordable if affordable < 2 * usual else usual)) < SPARE:
            return None
        repeats = _REPEATS * (count < whole)
        if design is None or design.used + SPARE > design.size or count > design.size:
            design = record.design = HartleyRows.draw(d, max(whole, count), rng)
        record.rounds_left = min(left, _HORIZON * d) / (rows * count)
        shape = record.shape.matrix
        caps = record.failures.caps
        record.stencil = record.size.stencil(shape, setting.frame, record.x, caps)
        return times(design.take(count, repeats), record.stencil.matrix)

    def _plane_offsets(self, record: SweepRecord, plane: Plane, left: float) -> Floats | None:
        """The plane's lines in turn, as long as a sweep's probes or as the last step."""
        frame = self.setting.frame
        lines = plane.lines
        asked, fewest = (0, len(lines)) if record.batch is None else (record.batch.asked, 1)
        count = int(min(max(fewest, np.ceil(self.setting.batch_size / 3)), left / 3))
        if count < fewest:
            return None
        extent = np.maximum(
            np.sqrt(np.mean(times(lines, inverse(record.stencil.matrix)) ** 2, axis=1)),
            np.abs(lines / record.stencil.widths).max(1) / _REACH,
        )
        lines = record.stride * lines / (extent[:, None] + TINY)
        if record.cover < 1 / 2:  # so rough a gradient cannot correct for lopsided pairs
            room = np.minimum(record.x - frame.lower, frame.upper - record.x)
            lines = np.clip(lines, -room, room)
        return np.asarray(lines[(asked + np.arange(count)) % len(lines)])

    def fit(self, record: SweepRecord, evidence: Evidence, solve: Solver) -> LocalModel | None:
        batch = record.batch
        paired = self.setting.paired
        if batch is None or (pairs := batch.read(evidence, record.unit, paired=paired)) is None:
            return None
        record.batch = None
        record.unit = pairs.unit
        if record.plane is None:
            if (usable := screen(record, pairs, self.setting)) is not None:
                record.plane = self._propose(record, measure(record, usable, paired=paired), solve)
            return None
        noise = 3 * record.size.noise.sd**2 + LEAST_NOISE**2
        step = record.plane.step(pairs, record.shape, record.scale.safe, noise, record.softness)
        widths = record.stencil.widths
        ones = np.ones(len(step))
        u = step / widths / max(np.abs(step / widths).max() / (_REACH * max(record.length, 1)), 1)
        # The step is known, so this model only has the phase project it on what is allowed.
        wall = record.failures.wall_in(widths)
        return LocalModel(record.x, widths, 1 / widths, -u, ones, 0 * ones, 1 / TINY, wall=wall)

    def _propose(self, record: SweepRecord, sweep: Sweep, solve: Solver) -> Plane:
        """Find the step that the model proposes, and the plane in which to correct it."""
        frame = self.setting.frame
        x = record.x
        window = record.window
        size = record.size
        widths = record.stencil.widths
        cover = record.cover
        hessian = record.hessian
        error = sweep.sd**2 * sweep.precision
        weight = sweep.square / sweep.sd**2
        curvature = 2 * record.scale.safe * sweep.square / len(x)  # along a row of the stencil
        size.blur = sweep.sd * size.factor**2 / curvature
        gain = max(record.sweeps / window.travel**2, 1) ** -_DECAY
        jitter = _JITTER * gain**_JITTER_POWER * record.stride
        damping = sweep.sd * np.sqrt(cover) * size.factor**2 / jitter
        # Outside the rows that were measured the slope is a guess, which the stencil has shaped.
        metric = cover * hessian + ((1 - cover) * curvature + damping) * sweep.precision
        if window.age > 1:  # a noisier round moves the iterate less, as it weighs less in the mean
            wide = 2 / (1 + NARROW**2) * window.weight / window.age
            relative = np.clip(weight / wide, NARROW**2, 1)
            gain *= relative ** (1 - 1 / window.age)
        model = LocalModel(
            centre=x,
            stencil=plus(0 * metric, widths),
            inverse=plus(0 * metric, 1 / widths),
            gradient=sweep.gradient * widths,
            curvature=scaled(metric, widths) / gain,
            gradient_error=scaled(error, widths),
            reach=_REACH**2 * record.stride,
            wall=record.failures.wall_in(widths),
            unit=record.unit,
        )
        target = solve(model).x
        side = (target >= frame.upper) * 1.0 - (target <= frame.lower)
        free = times(x - target, metric) / gain
        expected = record.pressure
        axes = Plane.span(target - x, (x - window.x) * (side == 0), metric)
        whole = expected + (sweep.gradient - expected) / cover
        reading = Reading(x, whole, free / cover, side, sweep.square)
        window.add(reading, error, weight, record.stencil.matrix, hessian)
        slopes = axes @ free
        variance = float(form(axes[-1], error)) * cover
        if cover < 1 / 2:
            slopes[1:] = np.nan
        landing = np.where(side == 0, np.nan, target - x)
        return Plane(axes, metric, sweep.gradient, slopes, variance, float(gain), landing)

    def move(self, record: SweepRecord, model: LocalModel, step: Step) -> Report:
        frame = self.setting.frame
        window = record.window
        stencil = record.stencil
        moved = step.x - record.x
        noise = record.noise
        level = record.watch.level
        unchanged = (frame.snap(step.x) == frame.snap(record.x))[frame.domain.integer].all()
        record.x = step.x
        record.plane = None
        record.length = float(np.abs(moved / stencil.widths).max())
        record.failures.moved(moved)
        window.follow(step.x, window.share if record.sweeps > 1 / 2 else 1.0)
        found = answer(record, self.setting)
        exact = bool(noise.freedom and not noise.sd and np.abs(moved).max() < _EXACT)
        settled = bool(record.sweeps >= _SETTLED) or exact
        self._rescale(record, found.bias)
        unit = record.unit if np.isfinite(level.variance) else np.nan
        return Report(
            x=found.x,
            x_se=found.x_se,
            widths=stencil.widths,
            settled=settled,
            exact=exact,
            stuck=bool(stencil.coarse and unchanged and noise.sd <= record.size.noises[0].sd),
            lead=record.lead,
            fun=level.mean * unit,
            fun_se=np.sqrt(level.variance) * unit,
            noise=Noise(noise.sd * record.unit, noise.freedom),
        )

    @staticmethod
    def _rescale(record: SweepRecord, bias: float) -> None:
        """Adapt the size after a narrow round, and the widths across a wall after a wide one."""
        size = record.size
        window = record.window
        sweeps = record.sweeps
        final = size.blur / np.sqrt(1 + sweeps + record.rounds_left * record.cover)
        if size.narrow:
            away = size.blur * np.sqrt((window.travel - 1) / sweeps)  # bias is harmless until then
            size.adapt(sweeps, final, bias / np.hypot(final, away))
            if size.change < 0 and bias > _BIASED * size.blur / np.sqrt(sweeps):
                window.fade(float(np.exp(2 * size.change)))
        elif sweeps >= AT_REST:
            regret = record.scale.safe * window.widest * final**2
            if record.failures.cap(window.mean.gradient, record.stencil.widths, regret):
                window.fade(_WALL_MEMORY)
        size.narrow = not size.narrow
