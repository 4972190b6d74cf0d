"""Preconditioned stochastic approximation with averaging, in rounds of two batches.

A sweep of about d mirrored pairs gives the gradient g from their odd parts (`gradient`) and the
Hessian H = h C from their even parts (`hessian`). The proposed step, within the bounds, is

    -gain inv(H + s inv(A'A) / J) g,      gain = (sweeps at rest)^(-1/4),

where A is the stencil (`stencil`) and s the noise in each entry of A g. The damping keeps what noise
alone does to the iterate below J widths. A few more pairs then correct the step's length (`plane`).
The answer is a mean of the iterates (`window`), and `safeguards` watch for failures and setbacks.

Up to 300 variables C is dense, at O(d^2) an evaluation. Above that it is diagonal, and a round
takes only a block of the design's rows, so that time and memory are O(d). So does a small budget.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel, Report, Step
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._default.sweeps.gradient import Design, Tails, regress
from sskw_opt._default.sweeps.hessian import Level, Shape
from sskw_opt._default.sweeps.matrices import diagonal, form, inverse, plus, scaled, times
from sskw_opt._default.sweeps.pairs import Batch, Pairs, outlier_limit
from sskw_opt._default.sweeps.plane import Plane
from sskw_opt._default.sweeps.safeguards import Failures, Watch
from sskw_opt._default.sweeps.stencil import NARROW, Size, Stencil, widest
from sskw_opt._default.sweeps.window import Reading, Window
from sskw_opt._statistics.noise import Noise, relative_precision, typical_se
from sskw_opt._statistics.units import TINY

_MOST_DENSE = 300  # variables; beyond, few budgets could teach a full Hessian
_MOST_ENTRIES, _LEAST_BLOCK = 2**18, 32  # in a batch above that size; in pairs, to outweigh a plane
_SPARE, _REPEATS = 6, 2  # pairs that measure the noise, in a whole sweep and in a block
_FEWEST_PAIRS, _FEWEST_USABLE = 6, 3  # to ask for, and to step on
_FEWEST_ROUNDS = 12  # in a budget, so that the widths and the shape can adapt
_CENTRE_EVERY = 6, 2  # pairs; more often in a paired run, where other seeds' centres are no use
_PLANE_ROWS = 9
_JITTER = 0.4  # J; much more would blur the function as wider probes do
_CF = 0.6
_CS = 1.5
_FB = 2.0
_BIAS = 1.3
_TP = 2
_INF = 4
_START = 1.0
_LOUD = 2.0
_EXTRA = 0.6
_DECAY = 0.25  # of the gain; slow, since the mean removes the noise and soft directions need it
_LEAST_MEMORY = 0.3  # of the noise and the scale, from one round to the next
_REACH = 3.0  # a variable moves at most so many widths, or times the longest move in the last step
_SHRINKAGE = 0.75  # of the size, after a setback
_ROUNDING = 1e-16, 1e-40  # the least noise: relative to the values, and in the function's unit
_SETTLED = 3.0  # sweeps at rest
_EXACT = 1e-8  # of a range; rounding hides a smaller distance from a minimum


@dataclass
class SweepRecord:
    """The iterate, what has been learnt, and the round under way."""

    x: Floats
    shape: Shape
    window: Window
    tails: Tails
    watch: Watch
    failures: Failures
    size: Size = field(default_factory=Size)
    scale: Level = field(default_factory=Level)
    noise: Noise = field(default_factory=Noise)
    """Of one value at the iterate."""
    softness: Level = field(default_factory=lambda: Level(1.0, 0.02))
    unit: float = 0.0
    length: float = 0.0
    """The longest move of a variable in the last step, in widths."""
    cover: float = 1.0
    """The share of all directions that the last sweep measured."""
    rounds_left: float = 0.0
    design: Design | None = None
    stencil: Stencil | None = None
    batch: Batch | None = None
    plane: Plane | None = None
    landing: Floats | None = None
    """The bounds on which the proposed step ends; NaN for the other variables."""
    lost: bool = False

    @property
    def hessian(self) -> Floats:
        return self.scale.safe * self.shape.matrix

    @property
    def memory(self) -> float:
        """How much of the past still holds: less during travel, or while the size changes."""
        still = 1 - 1 / max(self.window.age, 1)
        return float(max(still * np.exp(-abs(self.size.change)), _LEAST_MEMORY))

    @property
    def stride(self) -> float:
        """The length, in widths, over which the last step has tried the function."""
        return max(self.length / 2, 1.0)


@dataclass(frozen=True)
class Sweeps:
    """The strategy."""

    setting: Setting

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> SweepRecord:
        widths = _START * widths
        shape = np.diag(widths**-2) if len(x) <= _MOST_DENSE else widths**-2
        failures = Failures(0 * x, 0 * x, np.full(len(x), np.inf))
        return SweepRecord(
            x, Shape(shape), Window.empty(x, shape), Tails(0 * x), Watch(x), failures
        )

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
            every, offsets = 1, self._plane_offsets(record, record.plane, left)
        if offsets is None or record.stencil is None:
            return None
        record.batch = record.batch or Batch(evidence.total, progress.next_group, record.x)
        offsets = np.clip(offsets, -record.stencil.limit, record.stencil.limit)
        return record.batch.request(offsets, every, self.setting.frame, progress)

    def _sweep_offsets(
        self, record: SweepRecord, rows: float, left: float, rng: np.random.Generator
    ) -> Floats | None:
        """A new sweep, or more of the one under way; a pair takes so many rows on average."""
        setting, d, fresh = self.setting, len(record.x), record.batch is None
        whole = int((d + _SPARE) / (1 - min(record.failures.spoilt, 1 / 2)))
        count = np.ceil(setting.batch_size / rows)
        if fresh:
            most = whole if d <= _MOST_DENSE else max(_MOST_ENTRIES / d / rows, _LEAST_BLOCK)
            count = max(count, min(most, setting.budget / _FEWEST_ROUNDS / rows), _FEWEST_PAIRS)
        affordable = (left - _PLANE_ROWS - 2) / rows
        count = int(affordable if fresh and affordable < 2 * count else min(count, affordable))
        if count < (_FEWEST_PAIRS if fresh else 1):
            return None
        repeats = _REPEATS * (fresh and count < whole)
        if fresh:
            record.rounds_left = min(left, setting.budget, 1000 * d) / (rows * count)
            record.stencil = record.size.stencil(
                record.shape.matrix, setting.frame, record.x, record.failures.caps
            )
        if record.design is None or (fresh and record.design.used + count - repeats > record.design.size):
            record.design = Design.draw(d, max(whole, count), rng)
        assert record.stencil is not None
        return times(record.design.take(count, repeats), record.stencil.matrix)

    def _plane_offsets(self, record: SweepRecord, plane: Plane, left: float) -> Floats | None:
        """The plane's lines in turn, as long as a sweep's probes or as the last step."""
        assert record.stencil is not None
        lines, asked = plane.lines, 0 if record.batch is None else record.batch.asked
        fewest = 1 if asked else len(lines)
        if (
            count := int(min(max(fewest, np.ceil(self.setting.batch_size / 3)), left / 3))
        ) < fewest:
            return None
        extent = np.maximum(
            np.sqrt(np.mean(times(lines, inverse(record.stencil.matrix)) ** 2, axis=1)),
            np.abs(lines / record.stencil.widths).max(1) / _REACH,
        )
        lines = record.stride * lines / (extent[:, None] + TINY)
        if record.cover < 1 / 2:  # so rough a gradient cannot correct for lopsided pairs
            frame = self.setting.frame
            room = np.minimum(record.x - frame.lower, frame.upper - record.x)
            lines = np.clip(lines, -room, room)
        return np.asarray(lines[(asked + np.arange(count)) % len(lines)])

    def fit(self, record: SweepRecord, evidence: Evidence) -> LocalModel | None:
        batch, stencil, paired = record.batch, record.stencil, self.setting.paired
        pairs = None if batch is None else batch.read(evidence, record.unit, paired=paired)
        if pairs is None or stencil is None:
            return None
        record.batch, record.unit = None, pairs.unit
        if record.plane is None:
            if (usable := self._screen(record, pairs, stencil)) is not None:
                back = inverse(stencil.as_probed(usable.half))
                self._propose(record, stencil, back, *self._measure(record, usable, back))
            return None
        noise = 3 * record.size.noise.sd ** 2 + _ROUNDING[1] ** 2
        step = record.plane.step(pairs, record.shape, record.scale.safe, noise, record.softness)
        widths, ones = stencil.widths, np.ones(len(step))
        assert record.landing is not None
        gap = record.landing - record.x
        u = np.where(2 * step * gap >= gap**2, 2 * gap, step) / widths
        u /= max(np.abs(u).max() / (_REACH * max(record.length, 1)), 1)
        # The step is known, so the model only has the phase project it on what is allowed.
        wall = record.failures.wall_in(widths)
        return LocalModel(record.x, widths, 1 / widths, -u, ones, 0 * ones, 1 / TINY, wall=wall)

    def _screen(self, record: SweepRecord, pairs: Pairs, stencil: Stencil) -> Pairs | None:
        """The pairs to step on; or None, after a retreat or a change of size."""
        size, watch = record.size, record.watch
        pure = (record.noise if record.noise.freedom else Noise.of_repeats(pairs.centres)).predictive_sd**2
        rough = max(2 * size.noises[0].sd ** 2 - pure, 0)  # which repeats do not average away
        rounding = (_ROUNDING[0] * watch.level.mean) ** 2
        x = watch.retreat(record.x, pairs, pure / max(len(pairs.centres), 1) + rough + rounding)
        if x is not None:
            record.window.x = record.window.x + record.window.share * (x - record.x)
            record.x, record.length, size.value = x, 0.0, _SHRINKAGE * size.value
            return None
        if record.failures.learn(pairs, stencil, watch, narrow=size.narrow):
            size.value *= _SHRINKAGE
        pairs = pairs.select(~np.isnan(pairs.values).any(1) & pairs.half.any(1))
        if len(pairs.half) < _FEWEST_USABLE:
            record.lost = watch.chance == 1
            return None
        level = np.where(np.isnan(pairs.level), pairs.values[:, 0], pairs.level)
        if (pairs.values == level[:, None]).all():  # nothing but the seed makes a difference
            record.lost = bool((stencil.widths > NARROW * widest(self.setting.frame)).all())
            size.value *= 2
            return None
        if not (record.window.age or self.setting.paired) and size.value > 0.1 and _LOUD:
            odd, centre = pairs.slopes(0 * record.x), Noise.of_repeats(pairs.centres)
            probes = regress(times(pairs.half, inverse(stencil.matrix)), np.sqrt(2) * odd)[1]
            if centre.sd and probes.sd > _LOUD * centre.sd and probes.freedom and probes.sd > odd.std() / 2:
                size.value *= max(centre.sd / probes.sd, 1 / 3)
                return None
        return pairs

    def _measure(
        self, record: SweepRecord, pairs: Pairs, back: Floats
    ) -> tuple[Floats, float, float]:
        """Learn from a sweep. Return g, the noise in each entry of A g, and the mean v'Cv / 2."""
        window, known = record.window, max(record.scale.mean, 0) * record.shape.matrix
        # The slope against a bound is large and known; left in, it would leak into the others.
        expected = window.pressure * (record.cover * max(window.age, 1) > 1 / 2)
        trust = np.sqrt(np.minimum(relative_precision(pairs.se), 1))
        u = times(pairs.half, back) * trust[:, None]
        odd = (pairs.slopes(known) - pairs.half @ expected) * trust
        slope, noise, rank = regress(u, record.tails.clip(u, odd, record.size.noise.sd))
        gradient, record.cover = expected + times(slope, back.T), rank / len(slope)
        record.noise = record.noise.pooled(Noise.of_repeats(pairs.centres), record.memory)
        noise = record.size.pool(noise, record.memory)
        sd = max(
            noise.sd,
            record.noise.sd / np.sqrt(2) if noise.freedom < (1 if self.setting.paired else _SPARE) else 0.0,
            typical_se(pairs.se),
            _ROUNDING[0] * np.abs(pairs.values).max(),
            _ROUNDING[1],
        )
        sizes = form(pairs.half, record.shape.matrix) / 2
        leak = (times(pairs.shift - pairs.base, back) ** 2).sum(1) / len(odd)  # the error in g's
        unseen = (1 - record.cover) * record.cover * np.mean(odd**2)
        noises = sd**2 * (3 if self.setting.paired else 1) / trust**2 + (sd**2 + unseen) * leak
        self._learn_hessian(record, pairs, pairs.rises(gradient, known), sizes, noises)
        if np.isinf(record.scale.variance):  # no centre has worked yet
            record.scale.learn(0.0, (np.mean(odd**2) + sd**2) / sizes.mean() ** 2, 0.0)
        return gradient, sd / float(np.linalg.norm(trust)), float(sizes.mean())

    def _learn_hessian(
        self, record: SweepRecord, pairs: Pairs, rises: Floats, sizes: Floats, noise: Floats
    ) -> None:
        if (use := ~np.isnan(rises)).sum() < _FEWEST_USABLE:
            return
        rises, sizes, noise = rises[use], sizes[use], noise[use]
        usual = np.median(rises / sizes) * sizes
        misses = np.clip(rises - usual, -(limit := outlier_limit(rises - usual, np.sqrt(noise.min()))), limit)
        scale = (usual + misses).sum() / sizes.sum()
        variance = max(noise.min(), misses.var()) / len(rises)
        if not self.setting.paired:  # all the rises share the error in the level
            variance += min(2 * noise.min(), 2 * record.noise.sd**2) / len(pairs.centres)
        for level in record.scale, record.size.scales[record.size.narrow]:
            level.learn(scale, variance / sizes.mean() ** 2, (1 - record.memory) / 2 * level.mean)
        modelled = max(record.scale.safe, abs(scale)) * sizes
        misses = (usual + misses - scale * sizes) / modelled
        record.shape.learn(pairs.half[use], misses, noise / modelled**2)

    def _propose(
        self,
        record: SweepRecord,
        stencil: Stencil,
        back: Floats,
        gradient: Floats,
        sd: float,
        square: float,
    ) -> None:
        """Find the step that the model proposes, and the plane in which to correct it."""
        frame, x, window, size = self.setting.frame, record.x, record.window, record.size
        widths, cover, hessian = stencil.widths, record.cover, record.hessian
        precision = times(back, back.T)
        error, weight = sd**2 * precision, square / sd**2
        size.blur = sd * size.factor**2 * len(x) / (2 * record.scale.safe * square)
        damping = sd * np.sqrt(cover) * size.factor**2 / (_JITTER * record.stride)
        gain = max(window.age * cover / max(window.travel, 1) ** _TP, 1) ** -_DECAY
        # Outside the rows that were measured the slope is a guess, which the stencil has shaped.
        mimic = (1 - cover) * 2 * record.scale.safe * square / len(x)
        metric = cover * hessian + mimic * precision + damping / gain**_EXTRA * precision
        if window.age > 1:  # a noisier round moves the iterate less, as it weighs less in the mean
            gain *= np.clip(weight * window.age / window.weight, NARROW**2, 1) ** (1 - 1 / window.age)
        axes = plus(0 * metric, widths)
        model = LocalModel(
            centre=x,
            stencil=axes,
            inverse=plus(0 * metric, 1 / widths),
            gradient=gradient * widths,
            curvature=scaled(metric, widths) / gain,
            gradient_error=scaled(error, widths),
            reach=_REACH**2 * record.stride,
            wall=record.failures.wall_in(widths),
        )
        target = newton_step(model, frame).x
        side = (target >= frame.upper) * 1.0 - (target <= frame.lower)
        expected = gradient * window.landed * (cover * max(window.age, 1) > 1 / 2)
        free, drift = times(x - target, metric) / gain, (x - window.x) * (side == 0)
        whole = expected + (gradient - expected) / cover
        reading = Reading(x, whole, free / cover, side, square)
        window.add(reading, error, weight, stencil.matrix, hessian)
        axes = Plane.span(target - x, drift, metric)
        slopes = axes @ free
        slopes[1:] = slopes[1:] if cover > 1 / 2 else np.nan
        variance = float(form(axes[-1], error)) * cover
        record.plane = Plane(axes, metric, gradient, slopes, variance, float(gain))
        record.landing = np.where(side == 0, np.nan, target)

    def move(self, record: SweepRecord, model: LocalModel, step: Step) -> Report:
        frame, window, size, stencil = (
            self.setting.frame,
            record.window,
            record.size,
            record.stencil,
        )
        assert stencil is not None
        moved, sweeps = np.abs(step.x - record.x), window.age * record.cover
        unchanged = (frame.snap(step.x) == frame.snap(record.x))[frame.domain.integer].all()
        record.x, record.plane = step.x, None
        record.length = float((moved / stencil.widths).max())
        window.follow(step.x, window.share if sweeps > 1 / 2 else 1.0)
        x, x_se = self._answer(record, stencil)
        bias = window.relative_bias(record.hessian, stencil, record.scale.safe * np.sqrt(window.widest)) * ~window.landed
        x_se = np.hypot(x_se, _BIAS * bias * stencil.widths * np.sqrt(window.mean.square / window.widest))
        record.failures.moved(step.x - model.centre)
        if not size.narrow and sweeps >= _CS:
            rounds = 1 + sweeps + record.rounds_left * record.cover
            regret = record.scale.safe * window.widest * size.blur**2 / rounds
            if record.failures.cap(window.mean.gradient, stencil.widths, regret):
                window.fade(_CF)
        if (wall := record.failures.wall) is not None and window.mean.gradient @ wall.normal < 0:
            x_se = np.hypot(x_se, wall.margin * wall.normal)
        if size.narrow:
            size.adapt(sweeps, record.rounds_left * record.cover, window.travel, float(np.clip(record.softness.mean + 0.06, 0.45, 1)) ** -_INF, float(np.sqrt(np.mean(bias**2))))
            window.fade(float(np.exp(min(size.change, 0) * bias.any() * _FB)))
        size.narrow = not size.narrow
        noise, level, unit = record.noise, record.watch.level, record.unit
        exact = bool(noise.freedom and not noise.sd and moved.max() < _EXACT)
        known = np.isfinite(level.variance)
        return Report(
            x=frame.snap(x),
            x_se=np.minimum(x_se, (frame.upper - frame.lower) / 2),
            widths=stencil.widths,
            settled=bool(sweeps >= _SETTLED) or exact,
            exact=exact,
            stuck=bool(stencil.coarse and unchanged and noise.sd <= size.noises[0].sd),
            fun=level.mean * unit if known else np.nan,
            fun_se=np.sqrt(level.variance) * unit if known else np.nan,
            noise=Noise(noise.sd * unit, noise.freedom),
        )

    def _answer(self, record: SweepRecord, stencil: Stencil) -> tuple[Floats, Floats]:
        """A variable whose steps mostly end on a bound is put there, and held if its slope shows."""
        frame, mean, scale = self.setting.frame, record.window.mean, record.scale
        landed = record.window.landed
        held = landed & (-mean.gradient * np.sign(mean.side) > 2 * np.sqrt(diagonal(record.window.error)))
        x, x_se = record.window.answer(record.hessian, ~held, stencil, float(np.clip(record.softness.mean + 0.06, 0.45, 1)))
        x = np.where(landed, np.where(mean.side > 0, frame.upper, frame.lower), x)
        sure = max(scale.mean, 0) / scale.safe  # the errors grow as the curvature becomes doubtful
        return np.clip(x, frame.lower, frame.upper), x_se / max(sure**2, _EXACT)
