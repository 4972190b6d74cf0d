"""The strategy."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel, Report, Step
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._default.sweeps.gradient import Tails, regress
from sskw_opt._default.sweeps.hessian import Level, Shape
from sskw_opt._default.sweeps.matrices import (
    diagonal,
    form,
    inverse,
    inverse_root,
    plus,
    product,
    scaled,
    times,
)
from sskw_opt._default.sweeps.pairs import Batch, Pairs, outlier_limit
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._default.sweeps import window as W
from sskw_opt._default.sweeps.window import Window
from sskw_opt._statistics.failures import Wall
from sskw_opt._statistics.hadamard import Design
from sskw_opt._statistics.noise import Noise
from sskw_opt._statistics.units import TINY

MOST_DENSE = 300
ENTRIES = 2**18
SPARE = 6
NARROW = 0.5
WIDEST = 0.35
ROOM = 0.85
JITTER = 0.4
DECAY = 0.5
ROUNDS = 12
EVERY = 8
RATE = 0.3
PIVOT = 0.8
TOLERANCE = 2.0
PLANE_ROWS = 9
DRIFT = 4.0
LINES = 1.0
PERIOD = 2
CAUTION = 1.0
CSA = 0.25
WORSE = 2.0
BACK = 0.75
BOLD = 1.0
UF = 1
LT = 4
TARGET = 0.6
EASE = 3.0
SLOW = 0.25
REACH = 3.0
CAUTION2 = 2.0
DEBUG = None


@dataclass
class Plane:
    axes: Floats
    """Descent and drift, orthonormal in the metric."""
    metric: Floats
    gradient: Floats
    """Along the axes."""
    slope_noise: float
    gain: float
    offsets: Floats
    full: Floats
    partial: bool


@dataclass
class SweepRecord:
    x: Floats
    shape: Shape
    window: Window
    tails: Tails
    widths: Floats
    stencil: Floats
    limit: Floats
    failures: Floats
    safe: Floats
    failure_variance: float = 0.0
    failure_rate: float = 0.0
    centre_counts: Floats = field(default_factory=lambda: np.zeros(2))
    wall: Wall | None = None
    size: float = 1.0
    scale: Level = field(default_factory=Level)
    scales: list[Level] = field(default_factory=lambda: [Level(), Level()])
    noises: list[Noise] = field(default_factory=lambda: [Noise(), Noise()])
    noise: Noise = field(default_factory=Noise)
    value: Level = field(default_factory=Level)
    batch: Batch | None = None
    plane: Plane | None = None
    design: Design | None = None
    next_row: int = 0
    rounds: int = 0
    unit: float = 0.0
    length: float = 0.0
    last: Floats | float = 0.0
    blur: float = 1.0
    bold: float = 1.0
    ceiling: float = np.inf
    rise: float = 0.0
    recent: Floats = field(default_factory=lambda: np.zeros(3))
    left: float = np.inf
    lost: bool = False

    @property
    def narrow(self) -> int:
        return int(self.rounds % PERIOD == 1)

    @property
    def factor(self) -> float:
        return NARROW if self.narrow else 1.0


@dataclass(frozen=True)
class Sweeps:
    setting: Setting

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> SweepRecord:
        shape = Shape.of_widths(widths, len(x) <= MOST_DENSE)
        window = Window.empty(x, shape.matrix)
        return SweepRecord(x, shape, window, Tails(0 * x), widths, widths, widths, 0 * x, x)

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
        setting, d = self.setting, len(record.x)
        every = 2 if setting.paired else EVERY
        fresh = record.batch is None
        batch = record.batch or Batch(evidence.total, progress.next_group, record.x)
        record.left = left
        if record.plane is not None:
            lines = record.plane.offsets
            count = min(max(len(lines), -(-setting.batch_size // 3)), left // 3)
            if count < (len(lines) if fresh else 1):
                return None
            offsets, every = lines[(batch.asked + np.arange(int(count))) % len(lines)], 1
        else:
            size, rows = d + SPARE, 2 + 1 / every
            most = (left - PLANE_ROWS - 1) // rows
            count = max(np.ceil(setting.batch_size / rows), 2)
            if fresh:
                usual = min(size, max(setting.budget / ROUNDS / rows, 8))
                usual = usual if d <= MOST_DENSE else min(usual, max(ENTRIES / d / rows, 32))
                count = max(count, usual)
            count = int(min(count, most))
            if count < (6 if fresh else 1):
                return None
            if fresh:
                self._set_stencil(record)
                if record.design is None or record.next_row + count > size + 2:
                    record.design, record.next_row = Design(size, rng.permutation(size)[:d], rng.choice([-1.0, 1.0], d)), 0
            repeats = 2 if fresh and count < size else 0
            numbers = record.next_row + np.arange(count) % (count - repeats)
            record.next_row += count - repeats
            offsets = times(_directions(record.design, numbers), record.stencil)
            offsets = np.clip(offsets, -record.limit, record.limit)
        record.batch = batch
        return batch.request(offsets, every, setting.frame, progress)

    def _set_stencil(self, record: SweepRecord) -> None:
        frame, x = self.setting.frame, record.x
        gap = frame.spacing(x)
        widest = WIDEST * np.where(frame.closed, 1.0, np.minimum(frame.upper - frame.lower, 1e6))
        inner = record.shape.matrix / record.size**2
        free = diagonal(inverse(plus(inner, 0.1 * widest**-2)))
        cap = np.maximum(widest**-2 - 1 / free, 0) 
        widths = np.sqrt(diagonal(inverse(plus(inner, cap + 0.1 * widest**-2))))
        if (over := np.min(np.sqrt(1 / diagonal(inner)) / widest)) > 2:
            record.size *= 2 / over
        record.widths = widths = np.maximum(widths, 0.7 * gap)
        room = np.minimum(x - frame.lower, frame.upper - x) * ROOM
        near = np.maximum(room, np.sqrt(np.clip(record.blur, 0.01, 1)) * widths)
        cap += np.maximum(near**-2 - widths**-2, 0)
        stencil = record.factor * inverse_root(plus(inner, cap + 0.1 * widest**-2))
        own = np.sqrt(diagonal(product(stencil.T, stencil)))
        finest = np.maximum(0.7 * gap, 1e-12 * (1 + np.abs(x) + np.abs(frame.origin / frame.scale)))
        record.stencil = stencil * np.maximum(finest / own, 1)
        record.limit = np.maximum(room, 1.4 * np.maximum(own, finest))

    def fit(self, record: SweepRecord, evidence: Evidence) -> LocalModel | None:
        if record.batch is None:
            return None
        pairs = record.batch.read(evidence, self.setting.paired, record.unit)
        if pairs is None:
            return None
        record.batch, record.unit = None, pairs.unit
        if record.plane is None:
            self._sweep(record, pairs)
            return None
        step = self._plane_step(record, record.plane, pairs)
        w, ones = record.widths, np.ones(len(step))
        u = step / w
        u += max(1 - 1 / min(record.bold, record.window.age / 2 + 1), 0) * record.last / w
        u *= min(1, REACH * max(record.length, 1) / (np.abs(u).max() + TINY))
        return LocalModel(record.x, w, 1 / w, -u, ones, 0 * ones, 1e30, wall=record.wall)

    def _failures(self, record: SweepRecord, pairs: Pairs, u: Floats, back: Floats) -> bool:
        failed, centres = np.isnan(pairs.values), np.isnan(pairs.centres)
        chance = (record.centre_counts[0] + 0.1) / (record.centre_counts[1] + 1)
        record.wall = None
        if not len(failed):
            return False
        if not centres.all() and self._worse(record, pairs):
            record.x, record.last, record.bold = (record.x + record.safe) / 2, 0.0, record.bold / 2
            record.size *= BACK
            if DEBUG: print("back")
            return False
        if centres.all() and chance ** len(centres) < 0.01 or failed.all():
            record.lost = bool(failed.all() and record.size < 1e-3)
            record.size *= 0.7
            record.x = (record.x + record.safe) / 2
            return False
        record.centre_counts = record.centre_counts + [centres.sum(), len(centres)]
        chance = record.centre_counts[0] / max(record.centre_counts[1], 1)
        sides = failed[:, 0].astype(float) - failed[:, 1]
        record.failures = 0.95 * record.failures + times(sides @ u, back.T) * record.widths * record.factor
        record.failure_variance = 0.9 * record.failure_variance + sides @ sides
        excess = (failed.mean() - chance) / (1 - chance)
        if excess > 0.2 + 2 * np.sqrt(chance / record.centre_counts[1]):
            record.size *= 0.7
        if record.failure_variance > 1:
            sd = np.sqrt(diagonal(product(back, back.T))) * record.widths * record.factor
            normal = shrink(record.failures / sd / np.sqrt(record.failure_variance), 2)[0] * sd
            if normal.any():
                normal /= np.linalg.norm(normal)
                spread = np.linalg.norm(times(normal / record.widths, record.stencil.T))
                distance = -ndtri(np.clip(excess, 0.5 / failed.size, 0.5))
                record.wall = Wall(normal, spread * (distance - 1.3 / record.factor) / 2)
        return bool((~failed.any(1)).sum() >= 3)

    def _worse(self, record: SweepRecord, pairs: Pairs) -> bool:
        count, value = (~np.isnan(pairs.centres)).sum(), float(np.nanmean(pairs.level))
        noise = record.noise if record.noise.freedom else Noise.of_repeats(pairs.centres)
        recent = record.recent
        recent = np.array([0.75 * recent[0] + count, 0.75 * recent[1] + count * value, 0.75**2 * recent[2] + count])
        mean, error = recent[1] / recent[0], noise.predictive_sd * np.sqrt(recent[2]) / recent[0]
        if max(mean - WORSE * error, value - 2 * WORSE * noise.predictive_sd / np.sqrt(count)) > record.ceiling and ~np.isnan(error):
            record.ceiling += min((max(mean, value) - record.ceiling) / 2, error + record.rise)
            record.recent = np.zeros(3)
            return True
        record.recent = recent
        if mean + WORSE * error + 0.05 * record.rise < record.ceiling:
            record.ceiling, record.safe = mean + WORSE * error + 0.05 * record.rise, record.x
        return False

    def _sweep(self, record: SweepRecord, pairs: Pairs) -> None:
        frame, x, d = self.setting.frame, record.x, len(record.x)
        window, matrix, narrow = record.window, record.shape.matrix, record.narrow
        back = inverse(record.stencil)
        u = times(pairs.half, back)
        if not self._failures(record, pairs, u, back):
            return
        good = ~np.isnan(pairs.odd)
        if not (np.abs(pairs.odd) > 0).any() and not (np.abs(pairs.even) > 0).any():
            record.size *= 2
            record.lost = record.rounds < 0 or bool(np.min(record.widths) > 0.9 * WIDEST)
            return
        half, shift, u = pairs.half[good], pairs.shift[good], u[good]
        known = record.scale.mean * matrix * (record.scale.mean > 0)
        held = (x <= frame.lower) & (window.gradient > 0) | (x >= frame.upper) & (window.gradient < 0)
        expected = window.gradient * held
        odd = pairs.odd[good] - half @ expected - (times(shift, known) * half).sum(1)
        slope, noise, rank = regress(u, record.tails.clip(u, odd))
        gradient = expected + times(slope, back.T)
        memory = max(1 - 1 / max(window.age, 1), 0.3)
        old = record.noises[narrow]
        pooled = old.pooled(noise, 0 if old.exceeds(noise, 4) or noise.exceeds(old, 4) else memory)
        record.noises[narrow] = pooled
        record.noise = record.noise.pooled(Noise.of_repeats(pairs.centres), memory)
        rounding = 1e-16 * np.nanmax(np.abs(pairs.values))
        sd = max(pooled.sd if pooled.freedom else record.noise.sd / np.sqrt(2), rounding, 1e-40)
        if (centres := pairs.centres[~np.isnan(pairs.centres)]).size:
            record.value.learn(centres.mean(), record.noise.sd**2 / len(centres), 0)

        record.rise = float(np.nanstd(pairs.values))
        sizes = form(half, matrix) / 2
        even = self._rise(pairs, good, gradient, known)
        use = ~np.isnan(even) & (sizes > 0)
        if use.sum() >= 3:
            even, size = even[use], sizes[use]
            scale = np.median(even / size)
            limit = 1.5 * outlier_limit(even - scale * size)
            misses = np.clip(even - scale * size, -limit, limit)
            even, spread = scale * size + misses, misses.std()
            scale = even.sum() / size.sum()
            own = 3 * sd**2 if self.setting.paired else sd**2
            variance = max(own, spread**2) / len(even)
            if not self.setting.paired:
                variance += min(2 * sd**2, 2 * record.noise.sd**2) / len(centres)
            variance = variance / size.mean() ** 2
            drift = 0.5 / max(window.age, 1)
            record.scale.learn(scale, variance, drift)
            record.scales[narrow].learn(scale, variance, drift)
            safe = max(record.scale.safe, abs(scale))
            record.shape.learn(half[use], (even / size - scale) / safe, own / (safe * size) ** 2)
        elif np.isinf(record.scale.variance):
            record.scale.learn(0.0, np.mean(odd**2) / sizes.mean() ** 2, 0)

        cover = max(rank, 1) / d
        error = sd**2 / len(u) * product(back, back.T)
        w = record.widths
        curvature = record.scale.safe * record.shape.matrix
        noise_sd = np.sqrt(diagonal(error))
        record.blur = float(np.median(noise_sd * record.factor / diagonal(curvature) / w))
        floor = np.maximum(noise_sd * record.factor * cover**0.5 / JITTER / w, 1e-12 * diagonal(curvature))
        metric = plus(curvature, floor)
        if UF:
            metric = curvature + sd * record.factor**2 / np.sqrt(len(u) / cover) / JITTER * product(back, back.T) * record.factor
        weight = len(u) * sizes.mean() / sd**2
        usual = window.weight / window.age if window.age else weight
        gain = min(record.bold, 1) * np.clip(weight / usual, 0.25, 1) ** (1 - 1 / max(window.age, 1))
        eye = np.diag(w) if matrix.ndim == 2 else w
        model = LocalModel(
            x, eye, inverse(eye), gradient * w, scaled(metric, w) / gain, scaled(error, w),
            30 * max(record.length, 1), wall=record.wall,
        )
        step = newton_step(model, frame)
        descent = step.x - x
        free = -times(descent, metric) / gain
        inside = (step.x > frame.lower) & (step.x < frame.upper)
        drift = (x - window.x if window.age else 0 * x) * inside

        def score(vector: Floats, variance: Floats) -> float:
            scores = times(vector, record.stencil.T) ** 2
            return float(scores.sum() / diagonal(product(product(record.stencil, variance), record.stencil.T))[inside].sum()) if inside.any() else 0.0

        window.add(gradient / cover, free / cover, error, weight, sizes.mean(), 2 * len(pairs.half), None, score(free / cover, error))
        stale = score(window.free, window.error)
        window.stale = stale
        record.bold *= np.clip(stale / max(window.scatter, 1) / TARGET, 0.4, 2.5) ** (CSA * cover)
        record.bold = float(np.clip(record.bold, max(window.age * cover, 1) ** -DECAY, BOLD))
        if stale > W.STALE:
            window.fade(W.STALE / stale)
        if DEBUG is not None:
            DEBUG.update(b=record.bold, stale=stale, rs=record.scale.mean * sizes.mean() / sd, blur=record.blur)

        axes = [descent / np.sqrt(form(descent, metric) + TINY)]
        drift = drift / np.sqrt(form(drift, metric) + TINY)
        drift -= (times(drift, metric) @ axes[0]) * axes[0]
        if form(drift, metric) > 1e-3:
            axes.append(drift / np.sqrt(form(drift, metric)))
        axes = np.array(axes)
        lines = np.vstack([axes, axes.sum(0)]) if len(axes) > 1 else axes
        extent = np.sqrt(np.mean(times(lines, back) ** 2, axis=1)) + TINY
        offsets = lines / extent[:, None] * max(record.length / 2, 1)
        offsets /= np.maximum(np.abs(offsets / w).max(1) / max(record.length, 1) / REACH, 1)[:, None]
        offsets = np.clip(offsets, -record.limit, record.limit)
        record.plane = Plane(axes, metric, axes @ free, float(form(axes[-1], error)), gain, offsets, gradient / 1, cover < 0.9)

    def _rise(self, pairs: Pairs, good, gradient: Floats, known: Floats) -> Floats:
        shift = pairs.shift[good]
        return pairs.even[good] - (shift - pairs.base) @ gradient - (form(shift, known) - form(pairs.base, known)) / 2

    def _plane_step(self, record: SweepRecord, plane: Plane, pairs: Pairs) -> Floats:
        sd = max(record.noises[record.narrow].sd, 1e-40)
        matrix = record.scale.safe * record.shape.matrix
        good = np.ones(len(pairs.half), bool)
        even = self._rise(pairs, good, plane.full, matrix)
        sizes = form(pairs.half, plane.metric) / 2
        count = len(plane.offsets)
        ratios, variances, prior, slopes = np.ones(count), np.ones(count), np.ones(count), np.zeros(count)
        for line in range(count):
            mine = (pairs.groups % count == line) & ~np.isnan(even) & (sizes > 0)
            if mine.any():
                size = sizes[mine].sum()
                prior[line] = form(pairs.half[mine], matrix).sum() / 2 / size
                miss = even[mine].sum() / size - prior[line]
                noise = (3 if self.setting.paired else 1.7) * sd**2 * mine.sum() / size**2
                doubt = max(prior[line] ** 2, miss**2 - 4 * noise)
                share = doubt / (doubt + noise)
                ratios[line], variances[line] = prior[line] + share * miss, share * noise
                slopes[line] = np.mean(pairs.odd[mine] / np.sqrt(2 * sizes[mine]))
        matrix_ = record.shape.matrix
        if matrix_.ndim == 2 and LINES:
            for line in range(min(count, 2)):
                miss = ratios[line] / prior[line] - 1
                miss *= max(1 - LT * variances[line] / prior[line] ** 2 / (miss**2 + TINY), 0)
                mine = np.flatnonzero((pairs.groups % count == line) & (sizes > 0))
                if len(mine):
                    axis = pairs.half[mine[0]]
                    record.shape.stretch((axis / np.sqrt(form(axis, record.shape.matrix)))[None], np.clip(np.array([1 + miss]), 1 / 3, 10) ** LINES)
        stiff = ratios + (1 - prior)
        first = np.hypot(max(stiff[0], 0), np.sqrt(variances[0])) + 1e-3
        step = -plane.gain * plane.gradient[0] / first * plane.axes[0]
        if DEBUG is not None:
            DEBUG.update(k1=first, k2=stiff[-2] if count > 1 else 0, dr=0)
        if count == 1:
            return step
        own = max(stiff[1], 0)
        lean = (first + own - 2 * stiff[2]) / (2 * first)
        doubt = 1.5 * np.sqrt(variances[1]) * (1 + lean**2)
        curvature = np.hypot(max(own - lean**2 * first, 0), doubt) + 0.02 * own + 1e-3
        along = slopes[1] if plane.partial else plane.gradient[1]
        fall = -(along + lean * plane.gain * plane.gradient[0])
        noise = DRIFT * plane.slope_noise
        sure = fall - noise / fall if fall > np.sqrt(noise) else 0.0
        if DEBUG is not None:
            DEBUG.update(dr=sure / curvature / (abs(plane.gradient[0]) + TINY))
        return step + (plane.axes[1] + lean * plane.axes[0]) * sure / curvature

    def move(self, record: SweepRecord, model: LocalModel, step: Step) -> Report:
        frame, window, d = self.setting.frame, record.window, len(record.x)
        moved = step.x - record.x
        record.length = float(np.abs(moved / record.widths).max()) / 1.5
        record.last = moved
        record.x, record.plane = step.x, None
        window.x = window.x + max(window.share, 1 / max(window.age, 1) * (window.stale > W.STALE)) * (step.x - window.x)
        curvature = plus(record.scale.safe * record.shape.matrix, 1e-12 * record.scale.safe * diagonal(record.shape.matrix))
        bias, bias_variance = window.bias(record.stencil, CAUTION)
        back = inverse(record.stencil)
        bias = times(bias, back.T)
        bias_error = product(back * bias_variance, back.T)
        sd = np.sqrt(diagonal(window.error))
        pushed = window.x - (window.gradient - 2 * sd * np.sign(window.gradient)) * (np.abs(window.gradient) > 2 * sd) / diagonal(curvature)
        held = (pushed <= frame.lower) | (pushed >= frame.upper)
        held &= (step.x <= frame.lower) | (step.x >= frame.upper) | (window.age > 3)
        keep = ~held * 1.0
        response = scaled(inverse(plus(scaled(curvature, keep), held * 1.0)), keep)
        damped = plus(curvature, 2 * np.sqrt(diagonal(window.error + bias_error)) / record.widths)
        correction = times(bias, scaled(inverse(plus(scaled(damped, keep), held * 1.0)), keep))
        correction /= max(np.sqrt(np.mean((correction / record.widths) ** 2)), 1)
        x = np.clip(np.where(held, pushed, window.x + correction), frame.lower, frame.upper)
        error = window.error * max(window.stale, 1) + bias_error
        x_se = np.sqrt(diagonal(product(product(response, error), response)) + correction**2 / 4)
        x_se = np.minimum(x_se, (frame.upper - frame.lower) / 2)
        self._rescale(record, keep)
        record.rounds += 1
        exact = record.noise.sd == 0 and record.noise.freedom > 0 and max(x_se.max(), np.abs(moved).max()) < 1e-8
        if DEBUG is not None:
            DEBUG.update(age=window.age, w=np.median(record.widths), len=record.length, s0=record.shape.spread[0], s1=record.shape.spread[1], corr=np.sqrt(np.mean(correction**2)), se=np.sqrt(np.mean(x_se**2)))
            DEBUG["hook"](record, x)
        return Report(
            frame.snap(x), x_se, record.widths, window.age >= 3 or bool(exact), bool(exact),
            fun=record.value.mean * record.unit, fun_se=np.sqrt(record.value.variance) * record.unit,
            noise=Noise(record.noise.sd * record.unit, record.noise.freedom),
        )

    def _rescale(self, record: SweepRecord, keep: Floats) -> None:
        if not record.narrow:
            return
        window = record.window
        (wide, narrow), (loud, quiet) = record.scales, record.noises
        change = 0.0
        if loud.sd > 0 and quiet.sd > 0:
            change += np.log(loud.sd / quiet.sd) / (1 + 4 / quiet.freedom)
        if wide.mean and narrow.mean:
            doubt = wide.variance / wide.mean**2 + narrow.variance / narrow.mean**2
            change -= np.log(wide.safe / narrow.safe) / (1 + doubt / 0.25)
        elasticity = change / np.log(1 / NARROW) - 1
        pivot = max(PIVOT - EASE * record.blur / np.sqrt(1 + min(record.left / 2 / len(keep), 400) + window.age), -1)
        log = -RATE * np.clip(elasticity + pivot, -1, 2) / max(window.age / 4, 1) ** SLOW
        if record.blur < 1e-7:
            log = -0.5
        bias = window.bias(record.stencil, CAUTION2)[0] * keep
        if bias.any():
            square = form(record.stencil, record.shape.matrix).sum() / 2 / NARROW**2 if record.stencil.ndim == 2 else (record.stencil**2 @ record.shape.matrix) / 2 / NARROW**2
            end = 1 + min(record.left, 100 * window.rows) / window.rows
            now = 0.85 * square / window.square
            ratio = np.mean(bias**2 / diagonal(product(product(record.stencil, window.error), record.stencil.T))) * now**2 / (1 / now / end)
            log = min(log, max(np.log(TOLERANCE / ratio) / 6, -0.5))
        if DEBUG is not None:
            DEBUG.update(el=elasticity, log=log)
        record.size *= np.exp(log)
        if log < 0:
            window.fade(np.exp(log))


def _directions(design: Design, numbers: Floats) -> Floats:
    wave = np.sqrt(2) * np.cos(2 * np.pi * np.arange(design.size) / design.size + np.pi / 4)
    return wave[np.outer(numbers, design.columns) % design.size] * design.signs
