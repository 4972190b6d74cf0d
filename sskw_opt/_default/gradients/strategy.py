"""The local strategy on the user's gradient: which of its three models to use, and when.

Repeats at the start measure the noise. While that is negligible, quasi-Newton steps descend on one
gradient each. If they come to rest and further repeats show no noise, the search is over. Under
noise a regression takes over, or averaged descent if the budget is small for a full curvature. Once
in a run the gradient is tested against the values; if it fails, or leads nowhere, the strategy
gives up and leaves the search to the values.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.gradients import audit
from sskw_opt._default.gradients.audit import Audit
from sskw_opt._default.gradients.averaging import Averaging
from sskw_opt._default.gradients.regression import Regression, smallest_round
from sskw_opt._default.gradients.secant import Secants
from sskw_opt._default.local.strategy import LocalModel, Report, Solver, Step
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._statistics.moments import root_mean_square
from sskw_opt._statistics.noise import Noise, label_repeats

_FIRST_REPEATS = 3
_LAST_REPEATS = 10  # these must catch noise that takes few values

_MOST_DENSE = 100  # variables; a round of the regression costs their cube
_FIRST_WIDTH = 0.03  # at least; the last quasi-Newton step may have been far too short to go by
_MOST_READ = 2**22  # coordinates that a regression reads from the log
_FEWEST_ROUNDS = 12  # that the budget must pay for, or averaged descent does better
_TOP_UP = 3  # a pair and the centre
_AUDIT_AFTER = 0.2  # of the budget, which leaves most of it to the values
_AUDIT_BY = 2000  # evaluations, if the budget is vast or unknown
_AUDIT_SHARE = 0.4  # of the budget is the most that the test may cost, unless the search is over
_FAR = 100.0  # units of the frame: a search that gets so far may be climbing
_MOST_BLANKS = 6  # rounds in a row with only failures or zeros, or with no noise to average
_MOST_SE = 0.3  # of a closed range: the standard deviation of a blind guess
_SETTLED = 3.0  # standard errors within which a step counts as at rest
_FEWEST_SETTLED = 100  # gradients behind a standard error that may end the run


@dataclass
class GradientRecord:
    """The model in use, and the round that it waits for."""

    start: Floats
    x: Floats
    """The answer."""
    widths: Floats
    since: int
    """The serial number from which rows belong to this round."""
    wanted: int = 0
    """The gradients that complete it; zero until they are asked for."""
    repeats: int = _FIRST_REPEATS
    """If not zero, the round measures the noise at x with so many gradients."""
    model: Secants | Regression | Averaging | None = None
    used: int = 0
    noisy: bool = False
    """Whether two gradients at one point have ever differed."""
    noise: Noise = field(default_factory=Noise)
    """Of one value. Without it, the last check would take the luckiest value for a rival."""
    blanks: int = 0
    audit: Audit | None = None
    audited: bool = False
    exact: bool = False
    lost: bool = False
    warning: str = ""


@dataclass(frozen=True)
class Gradients:
    """A `Strategy`."""

    setting: Setting

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> GradientRecord:
        x = self.setting.frame.snap(x)
        return GradientRecord(x, x, widths, evidence.total)

    def centre(self, record: GradientRecord) -> Floats:
        return _site(record)

    def is_lost(self, record: GradientRecord) -> bool:
        return record.lost or record.blanks >= _MOST_BLANKS

    def probes(
        self,
        record: GradientRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | None:
        if left < 1:
            return None
        if self._is_audit_due(record, progress, left):
            frame = self.setting.frame
            budget = min(self.setting.budget, _AUDIT_BY / _AUDIT_AFTER)
            record.audit = Audit.of(record.x, record.start, frame, budget, evidence.total, rng)
            record.audited = True
        if record.audit and (request := record.audit.request(progress, left, rng)):
            return request
        model = record.model
        fewest = self.setting.batch_size
        if isinstance(model, Regression):
            # While a round or the test is still out, a whole further round would go to waste.
            if (record.wanted or record.audit) and len(evidence.open_groups):
                left = min(left, _TOP_UP)
            points, groups = model.design(fewest, left, self.setting.paired, rng)
        else:
            count = max(model.count(), fewest) if isinstance(model, Averaging) else record.repeats
            groups = np.arange(int(min(max(count, 1), left)))
            points = np.tile(_site(record), (len(groups), 1))
        record.wanted = record.wanted or len(points)
        return Request(points, progress.new_groups(groups[-1] + 1)[groups], "vector")

    def fit(self, record: GradientRecord, evidence: Evidence, solve: Solver) -> LocalModel | None:
        if record.audit is not None:
            return self._judge(record, record.audit, evidence)
        if not record.wanted:
            return None
        rows = _gradients(evidence, record.since)
        # A late gradient is of an earlier point. Only the regression allows for that.
        if not isinstance(record.model, Regression):
            rows = rows.select(evidence.at(rows, _site(record)))
        if len(rows) < record.wanted:
            return None
        since = record.since
        gradients = rows.values
        record.since, record.wanted, record.used = evidence.total, 0, record.used + len(rows)
        record.noise = _value_noise(evidence, since) or record.noise
        record.noisy = record.noisy or _repeats_differ(rows)
        if record.repeats:
            return self._after_repeats(record, gradients)
        model = record.model
        if isinstance(model, Secants):
            model.absorb(rows.points[0], gradients[0], self.setting.frame)
            return model.model(self.setting.frame)
        informative = record.noisy and np.nan_to_num(gradients).any()
        record.blanks = 0 if informative else record.blanks + 1
        if isinstance(model, Regression):
            first = max(evidence.total - _MOST_READ // len(record.x), 0)
            fitted = model.fit(_gradients(evidence, min(since, first)), since, self.setting.paired)
            retreated = fitted is None and (model.centre != record.x).any()
            return _no_step(model.centre) if retreated else fitted
        assert model is not None
        return model.fit(gradients)

    def move(self, record: GradientRecord, model: LocalModel, step: Step) -> Report:
        frame = self.setting.frame
        own = record.model
        x_se = step.x_se
        settled = False
        if record.lost:
            return Report(
                record.x, np.full_like(x_se, np.nan), record.widths, warning=record.warning
            )
        if record.exact:
            return Report(record.x, 0 * x_se, record.widths, record.audited, record.audited)
        if isinstance(own, Secants):
            record.x = own.x
            own.trial = frame.snap(step.x)
            x_se = np.hypot(x_se, step.x - own.x)
            record.widths = np.full_like(own.x, root_mean_square(step.x - own.x) or own.radius)
            if own.is_noisy(step):
                self._under_noise(record)
            elif own.is_at_rest(step):
                record.repeats = _LAST_REPEATS
        elif isinstance(own, Regression) and model.fitted is None:
            x_se = np.hypot(own.centre - record.x, record.widths)
            record.x = frame.snap(own.centre)
        elif isinstance(own, Regression):
            settled = bool((np.abs(step.x - own.centre) <= _SETTLED * x_se).all())
            if step.length > own.reach / 2:  # the minimum may be much farther
                x_se = np.hypot(x_se, (step.x - own.centre) * ~step.held)
            own.move(model, step, frame)
            record.x = step.x
            record.widths = np.linalg.norm(own.stencil, axis=1)
        else:
            assert own is not None
            own.move(frame.snap(step.x), _MOST_SE * np.where(frame.closed, 1.0, 1 + np.abs(step.x)))
            x, x_se, settled = own.answer()
            record.x = frame.snap(x)
            record.widths = own.lengths
        settled &= record.audited and record.used >= _FEWEST_SETTLED
        x_se = np.where(frame.closed, np.minimum(x_se, _MOST_SE), x_se)
        return Report(record.x, x_se, record.widths, settled, noise=record.noise)

    def _after_repeats(self, record: GradientRecord, gradients: Floats) -> LocalModel | None:
        frame = self.setting.frame
        model = record.model
        record.repeats = 0
        worked = gradients[~np.isnan(gradients[:, 0])]
        if len(worked) < max(len(gradients), 2) or not (model or worked.any()):
            # Failures, or zeros that may be a plateau: one gradient at a time would learn nothing.
            self._under_noise(record)
            return None
        noise = np.hypot.reduce(worked - worked[0]) / np.sqrt(2 * len(worked) - 2)
        if not isinstance(model, Secants):
            unit = root_mean_square(worked.ravel())
            record.model = Secants(record.x, worked.mean(0), noise, unit, record.x)
            return record.model.model(frame)
        if record.noisy or not model.is_stationary(frame):
            self._under_noise(record)
            return None
        record.exact = True
        return model.model(frame)

    def _under_noise(self, record: GradientRecord) -> None:
        d = len(record.x)
        left = self.setting.budget - record.used
        (pairs, singles) = smallest_round(d)
        widths = np.maximum(record.widths, _FIRST_WIDTH)
        if d <= _MOST_DENSE and left >= _FEWEST_ROUNDS * (2 * pairs + singles):
            record.model = Regression(record.x, np.diag(widths))
        else:
            record.model = Averaging(record.x, widths)

    def _is_audit_due(self, record: GradientRecord, progress: Progress, left: float) -> bool:
        budget = self.setting.budget
        tol = self.setting.tol
        if record.audited or record.wanted:
            return False
        if record.exact or np.abs(record.x - record.start).max() > _FAR:
            return True
        late = record.used >= min(_AUDIT_AFTER * budget, _AUDIT_BY)
        late |= tol is not None and bool((progress.x_se <= tol).all())
        return late and audit.cost(budget) <= _AUDIT_SHARE * left

    def _judge(self, record: GradientRecord, test: Audit, evidence: Evidence) -> LocalModel | None:
        if test.groups is not None and not (test.complete and test.is_told(evidence)):
            return None
        record.audit, record.warning = test.verdict(evidence)
        record.lost |= bool(record.warning)
        if not record.noise.freedom and (noise := _value_noise(evidence, test.since)):
            record.noise = Noise(noise.sd, 1.0)  # it was measured far from the answer
        record.since = evidence.total
        record.wanted = 0
        if record.audit or not (record.lost or record.exact):
            return None
        return _no_step(record.x)


def _no_step(x: Floats) -> LocalModel:
    """A model that stays at x, so that a verdict or a retreat is reported."""
    ones = np.ones_like(x)
    return LocalModel(x, ones, ones, 0 * ones, ones, 0 * ones)


def _site(record: GradientRecord) -> Floats:
    """Where a round asks for its gradients, if it has no probes."""
    if record.repeats or record.model is None:
        return record.x
    return record.model.trial if isinstance(record.model, Secants) else record.model.centre


def _gradients(evidence: Evidence, since: int) -> Rows:
    """By the frame's coordinates; one entry that is not finite spoils its row."""
    rows = evidence.rows(since, "vector")
    sound = np.isfinite(rows.values).all(1, keepdims=True)
    return replace(rows, values=np.where(sound, rows.values * evidence.frame.scale, np.nan))


def _value_noise(evidence: Evidence, since: int) -> Noise | None:
    """From the values that came with the gradients, or with their test; None without repeats."""
    rows = evidence.rows(since)
    noise = Noise.of_repeats(rows.values, label_repeats(rows.points))
    return noise if noise.freedom else None


def _repeats_differ(rows: Rows) -> bool:
    rows = rows.select(~np.isnan(rows.values[:, 0]))
    _, first, which = np.unique(label_repeats(rows.points), return_index=True, return_inverse=True)
    return bool((rows.values != rows.values[first][which]).any())
