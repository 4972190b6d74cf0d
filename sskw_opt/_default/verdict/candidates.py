"""The points worth judging: the search's answer, the start, and those that the log speaks for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.phase import Progress, Setting, is_unplaced
from sskw_opt._default.verdict.decision import CLEARLY, Candidate, Start, decide
from sskw_opt._default.verdict.seeds import SeedPool
from sskw_opt._default.verdict.tally import Tally
from sskw_opt._statistics.means import Mean, Measured, expected_best
from sskw_opt._statistics.noise import Noise

_NOMINEES = 3  # by each criterion; the screening knows the noise only roughly
_BAD_LUCK = 0.01  # the chance below which a point's failures are its own
_QUIETER = 100.0  # a ratio of variances which shows that noise was borrowed from too far away
_OWN_FREEDOM = 3  # two or three values may agree so closely by chance
_UNORDERED_BAR = 1.0  # of another category, a model knows little more than its values tell
_CONFLICT = 3.0  # standard errors, at which the values at a point overrule the model's estimate
_EVALUATIONS_A_VALUE = 10  # a model compares two points as well as this share at each of them would
_IN_SIGHT = 3.0  # widths of the probes
_HELD = 8.0  # z^2 for a variable that a clear slope holds on a bound, and so has no error


@dataclass(frozen=True)
class Shortlist:
    """Points and what is known of each, the nearest to the search's answer first."""

    points: Floats
    candidates: list[Candidate]
    answer: int
    start: Start | None
    winner: int


@dataclass(frozen=True)
class Judge:
    """Weighs the log against what the search reports."""

    setting: Setting
    progress: Progress
    tally: Tally
    since: int
    """The serial number from which values are fresh: they played no part in the search."""
    pool: SeedPool | None = None

    def shortlist(self, entrants: Floats | None = None) -> Shortlist:
        """With any points that have been measured afresh."""
        frame = self.setting.frame
        x0 = self.setting.x0
        x = self.progress.x
        moderate = self._moderated()
        points = [moderate, x, *([] if x0 is None else [x0])]
        named = len(points)
        points += [*([] if entrants is None else entrants), *self._nominees()]
        points = [frame.nearest(point, x) for point in points]
        same = [next(i for i, p in enumerate(points) if self._same(p, point)) for point in points]
        order = sorted(set(same), key=lambda i: (i > 1) * float(np.sum((points[i] - x) ** 2)))
        candidates = [self._candidate(points[i], i == same[1], i < named) for i in order]
        if same[1] != 0:  # the model is as unsure of the moderated point as of another category
            candidates[1] = replace(candidates[1], bar=_UNORDERED_BAR)
        start = None if x0 is None else Start(order.index(same[2]), *self._model_lead(x0))
        winner = decide(candidates, start, self.tally.units)
        table = np.array([points[i] for i in order])
        return Shortlist(table, candidates, order.index(same[1]), start, winner)

    def _same(self, one: Floats, other: Floats) -> bool:
        return bool(self.tally.evidence.coincide(one[None], other)[0])

    def _moderated(self) -> Floats:
        """The answer, with each variable that is on a bound for no reason back where it began."""
        frame = self.setting.frame
        x0 = self.setting.x0
        x = self.progress.x
        idle = is_unplaced(frame, x, self.progress.x_se) & ((x <= frame.lower) | (x >= frame.upper))
        return frame.snap(np.where(idle, 0.5 if x0 is None else x0, x)) if idle.any() else x

    def _nominees(self) -> list[Floats]:
        """Screen every point, with the noise near the answer standing in for its own."""
        tally = self.tally
        x = self.progress.x
        means = np.column_stack([each.means for each in tally.outputs])
        counts = np.column_stack([each.weights for each in tally.outputs])
        noise = [self.noise(x, j).sd for j in range(len(tally.outputs))]
        margins = np.hypot(CLEARLY, expected_best(tally.as_often))
        with np.errstate(all="ignore"):
            bounds = means + margins[:, None] * noise / np.sqrt(counts)
            violation = (np.maximum(bounds[:, 1:], 0) / tally.units).sum(1)
        known = ~np.isnan(means).any(1)
        if (known & (allowed := self._allowed())).any():
            known &= allowed
        sure = known & (violation == 0)
        seeming = known & (means[:, 1:] <= 0).all(1)
        criteria = [
            (sure, tally.distances(x)),
            (sure, bounds[:, 0]),
            (seeming, means[:, 0]),
            (seeming & (counts[:, 0] > 1), bounds[:, 0]),
            (seeming & ~sure, violation),
            (known & ~sure.any(), violation),
        ]
        labels = [label for among, key in criteria for label in _lowest(np.asarray(among), key)]
        return [tally.point(label) for label in dict.fromkeys(labels)]

    def _allowed(self) -> Bools:
        """Earlier data may hold points that the known constraints rule out."""
        rows = self.tally.rows
        first = self.tally.first
        allowed = rows.groups[first] >= 0
        allowed[~allowed] = self.setting.frame.feasible(rows.asked[first[~allowed]])
        return np.asarray(allowed)

    def noise(self, x: Floats, output: int) -> Noise:
        """Of one value near x: from repeats, or else from the model, or else an upper bound."""
        tally = self.tally
        progress = self.progress
        # Under constraints the model may be of their violation, or of the Lagrangian.
        modelled = progress.noise if progress.constraints is None else Noise()
        noise = tally.noise_near(x, output)
        if tally.exact[output] or (noise.sd and noise.freedom >= modelled.freedom * (not output)):
            return noise
        if not output and modelled.freedom and (modelled.sd or not noise.sd):
            return modelled if self._same(x, self.progress.x) or not noise.sd else noise
        return noise if noise.sd else tally.scatter_near(x, output)

    def _candidate(self, x: Floats, is_answer: bool, named: bool) -> Candidate:
        """A `named` point was not picked for its values."""
        tally = self.tally
        progress = self.progress
        at_x = tally.at(x)
        rows = tally.rows.select(at_x)
        worked = rows.select(~np.isnan(rows.values))
        if tally.exact[0] and len(worked):  # points that differ by rounding may differ in value
            worked = worked.select(slice(lowest := int(worked.values.argmin()), lowest + 1))
        noise = self.noise(x, 0)
        own = Noise.of_repeats(worked.values)
        if is_answer and own.sd and own.freedom >= _OWN_FREEDOM and noise.exceeds(own, _QUIETER):
            noise = own  # not so for a rival, whose few values may lack the rare costs seen nearby
        mean = Mean.of(worked.values, worked.se, noise)
        if is_answer and self.pool is not None and not tally.exact[0]:
            mean = self.pool.sharpened(mean, worked, noise)
        if is_answer and not len(rows) and progress.constraints is None:
            mean = Mean.known(float(progress.fun), float(progress.fun_se))
        constraints = [self._constraint(x, j, at_x, is_answer) for j in range(len(tally.units))]
        seeds = worked.groups if self.setting.paired else np.full(len(worked), -1)
        needs_values = bool(constraints) or (tally.exact[0] and not self.setting.has_jac)
        usable = (
            not self._fails(len(rows), int((~np.isnan(rows.values)).sum()))
            if len(rows)
            else is_answer > needs_values
        )
        candidate = Candidate(Measured(worked.values, seeds, mean), constraints, usable)
        if (x == progress.x)[~self.setting.frame.categorical].all():
            candidate = replace(candidate, bar=_UNORDERED_BAR)
        if named or not len(rows):
            return replace(candidate, planned=is_answer and progress.binding)
        as_often = tally.as_often[tally.labels[at_x]].max()
        earlier = rows.serial < self.since
        if not earlier.all():  # it was picked before the fresh values raised its count
            counts = np.bincount(tally.labels, tally.distinct)
            as_often = max(np.count_nonzero(counts >= earlier.sum()), 1)
        return replace(candidate, chosen_from=float(as_often), earlier_share=float(earlier.mean()))

    def _constraint(self, x: Floats, j: int, at_x: Bools, is_answer: bool) -> Mean:
        """The mean of the readings at x; at the answer, with the model's estimate if they agree."""
        progress = self.progress
        rows = self.tally.rows
        read = at_x & ~np.isnan(rows.constraints[:, j])
        noise = self.noise(x, 1 + j)
        mean = _cautious(rows.constraints[read, j], noise)
        if not is_answer or progress.constraints is None or progress.constraints_se is None:
            return mean
        modelled = Mean.known(progress.constraints[j], progress.constraints_se[j])
        if not read.any():
            return modelled
        fresh = _cautious(rows.constraints[read & (rows.serial >= self.since), j], noise)
        if not modelled.se < mean.se or abs((mean - modelled).z) > _CONFLICT:
            return mean
        return modelled.pooled(fresh)

    def _fails(self, tried: int, worked: int) -> bool:
        """Always, or mostly and far more often than other points do."""
        rate = np.isnan(self.tally.rows.values).mean()
        chance = bdtrc(tried - worked - 1, tried, rate) if worked < tried / 2 else 1.0
        return not worked or bool(chance < _BAD_LUCK)

    def _model_lead(self, x0: Floats) -> tuple[float, float]:
        """The z-score by which the search's model puts its answer ahead, and the model's worth.

        That is its own figure, or how far the start lies outside the error bars: in one variable,
        with an allowance for the choice among d, or in chi^2 over all of them.
        """
        progress = self.progress
        d = len(x0)
        worth = len(self.tally.rows) / _EVALUATIONS_A_VALUE
        if np.isnan(progress.x_se).all():
            return progress.lead, worth
        with np.errstate(all="ignore"):
            z = (self.setting.frame.nearest(x0, progress.x) - progress.x) / progress.x_se
            squares = np.nan_to_num(z**2, posinf=_HELD)
        largest = np.sqrt(squares.max()) - np.sqrt(np.log(d) / 2)
        overall = (squares.sum() - d) / np.sqrt(2 * d)
        lead = float(np.nanmax([progress.lead, largest, overall]))
        if progress.widths is not None:
            away = np.abs(self.setting.frame.nearest(x0, progress.x) - progress.x)
            if (away > _IN_SIGHT * progress.widths)[progress.widths > 0].any():
                lead = min(lead, CLEARLY)  # a local model cannot say that a far start is higher
        return lead, worth


def _cautious(readings: Floats, nearby: Noise) -> Mean:
    """With no less than the noise nearby: a rare violation may be absent from a few readings."""
    mean = Mean.of(readings, None, nearby)
    if len(readings) and np.ptp(readings) == 0:
        return Mean(mean.value, Noise(nearby.sd / np.sqrt(len(readings)), mean.error.freedom))
    return mean


def _lowest(among: Bools, key: Floats) -> list[int]:
    labels = np.flatnonzero(among)
    return [int(label) for label in labels[np.argsort(key[labels], kind="stable")[:_NOMINEES]]]
