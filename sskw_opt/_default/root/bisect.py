"""The search for a root in one variable: probabilistic bisection.

The first round evaluates the start and both ends. Each later one evaluates quantiles of the root's
posterior (Horstein 1963; Waeber, Frazier and Henderson 2013), within a bracket if there is one.
The answer is the posterior's median. While nothing suggests a root, rounds look for a change of
sign instead: beside the lowest level, in the widest gaps, and outward along an open side.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._default.root import explore, level
from sskw_opt._default.root.bracket import Bracket, Profile
from sskw_opt._default.root.record import BisectRecord, Round
from sskw_opt._default.root.sigmoid import Posterior

_GROWTH = 1 / 6  # a round's size over the evaluations so far, so that fits are few
_MOST_POINTS = 2**15  # in a round, to bound its memory
_CELLS = 36  # of the posterior's grid: about four to a standard deviation
_REFITS = 8  # each may refine the grid tenfold, which is enough for any amount of earlier data
_SHARES = np.linspace(0, 1, 41)  # the quantiles that are kept; the second is that of 2.5%
_CENTRAL = np.array([0.16, 0.5, 0.84])  # the median, and a standard deviation each way
_RESOLVED = 4.0  # a grid is fine enough if its scale and its shift are within so many deviations
# b and c of the density b / (distance + c) that the prior adds around each end and x0, so that a
# root very near one of them is found as quickly: about a fifth of the mass for each end.
_LANDMARK = 0.05, 0.003
_PATIENCE = 30  # rounds with no sign of a root, and no halving of the level, that end the run
_JUMP = 1e-5  # of the range: a change of sign so narrow is a root, even where the level jumps
_TOUCH = 1e-14  # of the largest value: without noise, a level this low is zero to within rounding

_NO_CHANGE = (
    "No change of sign was clear in {} values; x is where they came nearest to zero. If there "
    "must be a root, raise maxfev."
)
_UNFINISHED = (
    "The function does change sign between {:.6g} and {:.6g}, but no value there was near zero "
    "yet; raise maxfev, or narrow the bounds to these."
)
_UNPROVEN = "The root may also lie beyond the bound."


@dataclass(frozen=True)
class Bisect:
    """The phase "solve", in one variable."""

    setting: Setting

    def begin(self, progress: Progress, evidence: Evidence, previous: object) -> BisectRecord:
        record = BisectRecord(float(progress.x[0]), explore.BESIDE / 2)
        self.update(record, progress, evidence)
        return record

    def propose(
        self,
        record: BisectRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | Status:
        if level.is_over(record.round, evidence, 1):
            self._move(record, progress, evidence)
        if record.converged:
            return Status.CONVERGED
        if left < 1 or record.idle >= _PATIENCE:
            return Status.NO_ROOT if record.off else Status.MAXFEV
        size = max(2 * int(_GROWTH * progress.asked / 2), 2, self.setting.batch_size)
        size = min(size, max(_MOST_POINTS, self.setting.batch_size))
        if len(record.quantiles):
            points = self._near_root(record, progress, int(min(size, left)), left, rng)
        else:
            points = self._explore(record, evidence, size, rng)
            points = points[: int(min(left, len(points)))]
        groups = progress.new_groups(len(points))
        if not record.round.size:
            record.round = Round(int(groups[0]), len(points), record.round.read)
        return Request(self.setting.frame.snap(points[:, None]), groups, "vector")

    def update(self, record: BisectRecord, progress: Progress, evidence: Evidence) -> None:
        if level.is_over(record.round, evidence, record.round.size):
            self._move(record, progress, evidence)

    def _near_root(
        self,
        record: BisectRecord,
        progress: Progress,
        size: int,
        left: float,
        rng: np.random.Generator,
    ) -> Floats:
        """Quantiles, each twice for the noise's sake. The last round is at the answer itself."""
        if size == left:
            return np.full(size, record.centre)
        places = (size + 1) // 2
        shares = (np.arange(places) + 0.5) / places
        if places == 1 and not record.off:  # the median alone would never show the slope
            shares = _CENTRAL[[(progress.nit + 1) % 3]]
        points = np.interp(shares, _SHARES, record.quantiles)
        gap = self.setting.frame.spacing(progress.x)
        return np.repeat(points + gap * rng.uniform(-0.5, 0.5, places), 2)[:size]

    def _explore(
        self, record: BisectRecord, evidence: Evidence, size: int, rng: np.random.Generator
    ) -> Floats:
        """The first points, or later ones that look for a change of sign."""
        rows = evidence.rows(0, "vector")
        centre = record.centre
        (low, high) = self._limits(record)
        seen = np.unique(np.append(rows.points, evidence.open_points))
        if not len(seen):
            points = explore.first_points(centre, low, high, given=self.setting.x0 is not None)
            return np.append(points, rng.random(max(size - len(points), 0)))
        differ = len(np.unique(rows.values[~np.isnan(rows.values)])) > 1
        return explore.next_points(seen, centre if differ else None, low, high, size)

    def _move(self, record: BisectRecord, progress: Progress, evidence: Evidence) -> None:
        """Fit all the rows, on a grid that is refined until it resolves the posterior."""
        progress.nit += record.round.size > 0
        record.round = Round(read=evidence.total)
        rows = evidence.rows(0, "vector")
        worked = rows.select(~np.isnan(rows.values[:, 0]))
        if not len(worked):
            return
        for _ in range(_REFITS):
            centre = record.centre
            scale = record.scale
            profile = Profile.of(worked, centre, scale)
            low, high = explore.horizon(rows.points, *self._limits(record))
            bracket = profile.bracket(low, high, centre)
            if profile.deterministic and not profile.y.all():
                return self._report_zero(record, progress, profile.x[profile.y == 0])
            if bracket is None or bracket.high <= bracket.low:
                return self._report_miss(record, progress, profile)
            posterior = self._posterior(record, rows, profile, bracket)
            record.quantiles = posterior.quantiles(_SHARES)
            lower, record.centre, upper = posterior.quantiles(_CENTRAL)
            record.scale = max((upper - lower) / 2, level.EXACT / 10 * (1 + abs(record.centre)))
            if abs(record.centre - centre) + scale < _RESOLVED * record.scale:
                break
        assert bracket is not None
        return self._report(record, progress, profile, bracket, posterior)

    def _posterior(
        self, record: BisectRecord, rows: Rows, profile: Profile, bracket: Bracket
    ) -> Posterior:
        """The posterior on cells that span the bracket, and are finest at the centre."""
        centre = min(max(record.centre, bracket.low), bracket.high)
        ends = np.arcsinh((np.array([bracket.low, bracket.high]) - centre) / record.scale)
        edges = centre + record.scale * np.sinh(np.linspace(ends[0], ends[1], _CELLS + 1))
        cells = (edges[1:] + edges[:-1]) / 2
        landmarks = np.append([0, 1], [] if self.setting.x0 is None else self.setting.x0)
        density = (_LANDMARK[0] / (np.abs(cells - landmarks[:, None]) + _LANDMARK[1])).sum(0)
        # Flat on the unit range, and falling as 1 / distance beyond it.
        density += 1 / np.maximum(np.abs(2 * cells - 1), 1)
        if len(profile.x) < len(rows):  # a root is of no use where the function fails
            places, which = np.unique(rows.points[:, 0], return_inverse=True)
            works = np.bincount(which, ~np.isnan(rows.values[:, 0])) > 0
            density *= np.interp(cells, places, works) + level.EXACT
        prior = density * np.diff(edges)
        return Posterior.fit(
            bracket.bins, edges, prior, centre, profile.noise.freedom, bracket.sign
        )

    def _report(
        self,
        record: BisectRecord,
        progress: Progress,
        profile: Profile,
        bracket: Bracket,
        posterior: Posterior,
    ) -> None:
        """Publish the posterior's median, unless the values near it show that it is no root."""
        frame = self.setting.frame
        x = frame.snap(np.array([record.centre]))
        gap = float(frame.spacing(x)[0])
        fun, fun_se = posterior.level(x[0])
        seen, seen_se = profile.near(x[0], 0.0 if bracket.sign else 2 * record.scale)
        record.off = bool(profile.clear(np.array(seen), np.array(seen_se**2)))
        one_sided = (profile.bins.y * seen > 0).all()
        if record.off and not bracket.sign and one_sided:
            return self._report_miss(record, progress, profile)
        # x_se is such that x +- 1.96 x_se holds about the central 95%, however skewed that is.
        spread = (
            np.quantile(np.abs(record.quantiles[1:-1] - record.centre), 0.975) / level.NORMAL_95
        )
        # The lesser of the furthest values below and above zero; negative if all have one sign.
        usual = min(-profile.y.min(), profile.y.max())
        tight = bool(bracket.sign) and bracket.high - bracket.low < 1.5 * gap  # adjacent integers
        record.off &= not (tight or spread < _JUMP or abs(seen) < level.NEGLIGIBLE * usual)
        solved = profile.deterministic and tight
        record.converged = bool(solved or spread <= level.EXACT * (1 + abs(x[0])))
        record.idle = 0
        if record.off or solved:
            fun, fun_se = seen, max(seen_se, abs(seen - fun) * record.off)
        x_se = np.hypot(spread, x - record.centre)
        self._publish(progress, x, x_se, fun * profile.unit, fun_se * profile.unit)
        progress.widths = np.array([min(record.scale, 1.0)])
        progress.settled = not record.off and (
            profile.noise.freedom >= level.TRUSTED_FREEDOM or profile.deterministic
        )
        low, high = self._limits(record)
        if record.off and bracket.sign:
            ends = frame.leave(np.array([[bracket.low], [bracket.high]]))[:, 0]
            progress.note = _UNFINISHED.format(*np.exp(ends) if frame.domain.log[0] else ends)
        elif record.off:
            progress.note = _NO_CHANGE.format(len(profile.x))
        elif spread > level.WIDE:
            progress.note = level.UNPLACED
        else:
            inside = bracket.sign or low + 2 * spread < record.centre < high - 2 * spread
            progress.note = "" if inside else _UNPROVEN
        return None

    def _report_miss(self, record: BisectRecord, progress: Progress, profile: Profile) -> None:
        """With no sign of a root, the answer is the point with the lowest level."""
        bins = profile.bins
        best = profile.lowest
        fun = bins.y[best]
        fun_se = np.sqrt(bins.variance[best])
        record.centre = float(profile.x[np.abs(profile.x - bins.x[best]).argmin()])
        apart = np.abs(profile.x - record.centre)
        beside = float(apart[apart > level.EXACT].min(initial=level.ANYWHERE))
        record.scale = beside
        record.quantiles = np.empty(0)
        touches = beside < _JUMP and abs(fun) <= _TOUCH * np.abs(profile.y).max()
        record.converged = bool(touches and profile.deterministic)
        record.off = not record.converged
        progress.settled = False
        fun = fun * profile.unit
        fun_se = fun_se * profile.unit
        record.idle = record.idle + 1 if np.ptp(profile.y) else 0  # ties may hide a rare event
        if abs(fun) < record.least / 2:
            record.least = abs(fun)
            record.idle = 0
        x_se = np.array([level.ANYWHERE if record.off else beside])
        self._publish(progress, np.array([record.centre]), x_se, fun, fun_se)
        progress.note = _NO_CHANGE.format(len(profile.x)) if record.off else ""

    def _report_zero(self, record: BisectRecord, progress: Progress, zeros: Floats) -> None:
        """Without noise, a value of zero is a root."""
        x = zeros[[np.abs(zeros - record.centre).argmin()]]
        record.converged = True
        record.off = False
        progress.note = ""
        self._publish(progress, x, np.array([np.ptp(zeros) / 2]), 0.0, 0.0)

    def _publish(self, progress: Progress, x: Floats, x_se: Floats, fun: float, se: float) -> None:
        progress.x = x
        progress.x_se = x_se
        progress.fun = np.array([fun])
        progress.fun_se = np.array([se])

    def _limits(self, record: BisectRecord) -> tuple[float, float]:
        """The bounds, or for a periodic variable one period around the centre."""
        frame = self.setting.frame
        if frame.domain.periodic[0]:
            return record.centre - 0.5, record.centre + 0.5
        return float(frame.lower[0]), float(frame.upper[0])
