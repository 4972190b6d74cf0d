"""The scaling phase: choose where local fits begin, and measure how wide their probes may be.

The start is kept unless the best point so far beats it on fresh values. Around the winner c, the
same directions s are probed at a ladder of widths w, each twice. With the two readings
d = f(c +- w s) - f(c) and d' of every probe, the signal and the noise at a width are

    S(w)^2 = mean(d d'),      N(w)^2 = mean((d - d')^2) / 2.

Where a quadratic holds, S grows as a power of w between 1 and 2. A lower power shows a function
that levels off or repeats, and a higher one a function that explodes. The search begins at the
widest rung that is regular in this sense, or at the narrowest whose signal shows. If none shows, or
none is regular, it begins at the widest.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.constrained.objectives import violated
from sskw_opt._default.duel import Trial, entries, lead
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.warp import Warp
from sskw_opt._default.phase import Event, Progress, Setting

WIDEST = 0.25  # of a range; the stencil grows from there on evidence
_RATIO = 2.5  # between rungs: local fits recover from a width that is this far off

# down to 1e-5 of a range
_RUNGS_AT_ONCE = 3
_MOST_RUNGS = 12

_POWERS = 0.75, 2.6  # the growth of S that counts as regular, with room for noise
_VISIBLE = 3.0  # standard errors of S^2
_STRONG = 4.0  # S / N at which one rung less costs nothing, and is the safer start
_MOST_FAILED = 0.3  # the share of a regular rung's probes that may fail

# a batch of rungs then takes about 3% of the budget
_BUDGET_A_PAIR = 500
_MOST_PAIRS = 8

LEAST_BUDGET = 60  # below it, local fits find their width more cheaply
_BEATEN = 1.0  # standard errors by which the best point must beat the start


@dataclass
class ScaleRecord:
    """The batch under way, and S and N of the rungs so far, widest first."""

    trial: Trial
    rivals: Floats | None
    """The start and the best point, until they have been compared."""
    directions: Floats | None = None
    signal: list[float] = field(default_factory=list)
    """Infinite where too many probes failed."""
    noise: list[float] = field(default_factory=list)
    warp: Warp | None = None
    done: bool = False


@dataclass(frozen=True)
class Scale:
    """A duel of two starts, and then a ladder of widths, a few rungs at a time."""

    setting: Setting

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> ScaleRecord:
        x0 = self.setting.x0
        rivals = None if x0 is None or (x0 == progress.x).all() else np.array([x0, progress.x])
        progress.settled = False
        return ScaleRecord(Trial.begin(progress, evidence), rivals)

    def propose(
        self,
        record: ScaleRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Event | Status:
        frame = self.setting.frame
        if record.done or (left < LEAST_BUDGET and not record.signal) or frame.categorical.all():
            return Event.DONE
        pairs = int(min(1 + min(self.setting.budget, left) / _BUDGET_A_PAIR, _MOST_PAIRS))
        if record.rivals is not None:
            return record.trial.ask(entries(record.rivals, 2 * (pairs + 1), progress))
        if record.directions is None:
            signs = rng.choice([-1.0, 1.0], (pairs, frame.dimension))
            record.directions = signs * ~frame.categorical
        points = self._points(record, progress.x)
        if 2 * points[..., 0].size > left:
            return Event.DONE
        groups = np.repeat(progress.new_groups(2 * len(points)), points.shape[1])
        if not self.setting.paired:  # a group is then a mirrored pair, or the centre alone
            within = (np.arange(points.shape[1]) + 1) // 2
            groups = progress.new_groups(2 * len(points) * (within[-1] + 1))
            groups = groups.reshape(2 * len(points), -1)[:, within].ravel()
        return record.trial.ask(Request(np.tile(np.vstack(list(points)), (2, 1)), groups))

    def update(self, record: ScaleRecord, progress: Progress, evidence: Evidence) -> None:
        if record.done or not record.trial.is_over(evidence):
            return
        progress.nit += 1
        if record.rivals is not None:
            (start, best) = record.rivals
            record.rivals = None
            rows = record.trial.rows(evidence)
            z = lead(evidence, rows, best, start, self.setting.paired)
            if not np.isnan(progress.lead):  # the scout's, from independent values
                z = (z + progress.lead) / np.sqrt(2)
            if z <= _BEATEN and not violated(rows)[evidence.at(rows, start)].any():
                progress.x = start.copy()
                progress.fun = np.nan
                progress.fun_se = np.nan
                progress.forget_constraints()
        elif record.directions is not None:
            self._measure(record, progress.x, evidence)
            rung = choose_rung(
                np.array(record.signal), np.array(record.noise), len(record.directions)
            )
            widths = np.full_like(progress.x, WIDEST / _RATIO ** (len(record.signal) - 1))
            if rung is None and (widths < self.setting.frame.spacing(progress.x)).all():
                rung = len(record.signal) - 1  # whole numbers can be probed no closer
            if rung is not None or len(record.signal) >= _MOST_RUNGS:
                progress.widths = np.full_like(progress.x, WIDEST / _RATIO ** (rung or 0))
                record.done = True
        record.trial = Trial.begin(progress, evidence)

    def _points(self, record: ScaleRecord, centre: Floats) -> Floats:
        """For each direction: the centre, then a pair at each of the next rungs; (m, k, d)."""
        assert record.directions is not None
        widths = WIDEST / _RATIO ** (len(record.signal) + np.arange(_RUNGS_AT_ONCE))
        steps = np.append(0, np.outer(widths, [1, -1]))
        points = centre + steps[:, None] * record.directions[:, None]
        return self.setting.frame.snap(np.vstack(list(points))).reshape(points.shape)

    def _measure(self, record: ScaleRecord, centre: Floats, evidence: Evidence) -> None:
        rows = record.trial.rows(evidence)
        if not record.signal:
            record.warp = Warp.of(rows)
        if record.warp is not None:
            rows = record.warp(rows)
        points = self._points(record, centre)
        at_centre = evidence.at(rows, centre) & ~np.isnan(rows.values)
        halves = [rows.values[at_centre][half::2] for half in range(2)]
        levels = [np.median(half) if len(half) else np.nan for half in halves]
        level_of = dict(zip(rows.groups[at_centre].tolist(), rows.values[at_centre], strict=True))

        def readings(x: Floats) -> Floats:
            here = rows.select(evidence.at(rows, x))
            base = [level_of.get(group, np.nan) for group in here.groups[:2].tolist()]
            rises = here.values[:2] - (base if self.setting.paired else levels[: len(base)])
            return np.append(rises, np.full(2 - len(rises), np.inf))  # infinite: not told yet

        for rung in range(_RUNGS_AT_ONCE):
            probes = np.vstack(list(points[:, 1 + 2 * rung : 3 + 2 * rung]))
            signal, noise = signal_and_noise(np.array([readings(x) for x in probes]))
            record.signal.append(signal)
            record.noise.append(noise)


def signal_and_noise(readings: Floats) -> tuple[float, float]:
    """S and N from two readings of each probe, (n, 2): NaN if failed, infinite if missing."""
    readings = readings[~np.isinf(readings).any(1)]
    if np.isnan(readings).all(1).sum() > _MOST_FAILED * len(readings):
        return np.inf, 0.0
    readings = readings[~np.isnan(readings).any(1)]
    if not readings.any():
        return 0.0, 0.0
    size = np.abs(readings).max()
    first, second = readings.T / size
    signal = max(np.mean(first * second), 0)
    noise = np.mean((first - second) ** 2) / 2
    return float(size * np.sqrt(signal)), float(size * np.sqrt(noise))


def choose_rung(signal: Floats, noise: Floats, pairs: int) -> int | None:
    """The rung to begin at; None if narrower ones must be measured first."""
    size = np.hypot(signal, noise)
    explodes = np.isinf(size) | np.append(size[:-1] > _RATIO ** _POWERS[1] * size[1:], False)
    explodes[:-1] &= size[1:] > 0  # a rung that rounds to the centre shows nothing
    visible = signal > noise * np.sqrt(_VISIBLE / np.sqrt(2 * pairs))
    first = int(np.flatnonzero(explodes).max(initial=-1)) + 1
    for rung in range(first, len(signal) - 1):
        if not visible[rung + 1 :].any():
            return rung
        if visible[rung] and signal[rung] > _RATIO ** _POWERS[0] * signal[rung + 1]:
            return rung + int(signal[rung + 1] > _STRONG * noise[rung + 1])
    return None
