"""What a result says of the winner: its mean, its gain over the start, its errors and caveats."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Estimate
from sskw_opt._default.phase import ResidualEstimate
from sskw_opt._default.verdict.candidates import Judge, Shortlist
from sskw_opt._default.verdict.decision import CLEARLY, Candidate
from sskw_opt._default.verdict.drift import has_drifted
from sskw_opt._default.verdict.residuals import mean_residuals
from sskw_opt._statistics.means import Mean, expected_best
from sskw_opt._statistics.noise import Noise

LIKE_THE_START = (
    "The budget could not tell that any point is better than the start, so x is the start: it may "
    "already be as good as any, or the noise may hide the difference."
)
UNSURE = "The constraints seem to hold at x, but the budget was too small to be sure of it."
DRIFT = (
    "Repeated points show a drift: the function's level changed during the run. The search takes "
    "it to be steady, so x and its errors may be off; remove the cause, or subtract a reference."
)
FLAT = "The function had the same value everywhere."


@dataclass
class Verdict:
    """In the frame's coordinates, for a function that is minimised."""

    x: Floats
    x_se: Floats
    fun: float = np.nan
    fun_se: float = np.nan
    gain: float = np.nan
    gain_se: float = np.nan
    constraints: Floats | None = None
    constraints_se: Floats | None = None
    row: int | None = None
    """The serial number of an evaluation at x."""
    note: str = ""
    improvable: bool = True
    """Whether more evaluations could make x more precise."""
    supported: bool = True
    """Whether any usable value speaks for x."""
    residuals: Floats | None = None
    residuals_se: Floats | None = None
    jacobian: Floats | None = None

    def take_residuals(self, estimate: ResidualEstimate | None) -> None:
        if estimate is not None:
            self.residuals = estimate.mean
            self.residuals_se = estimate.se
            self.jacobian = estimate.jacobian

    def as_estimate(self, frame: Frame, phase: str, nit: int) -> Estimate:
        """In search coordinates."""
        feasible = self.constraints is None or bool((self.constraints <= 0).all())
        estimate = Estimate(**vars(self), phase=phase, nit=nit, feasible=feasible)
        x_se = self.x_se * frame.scale
        if self.jacobian is not None:
            estimate = replace(estimate, jacobian=self.jacobian / frame.scale)
        return replace(estimate, x=frame.leave(self.x), x_se=x_se, note=self.note.strip())


def conclude(judge: Judge, entrants: Floats | None = None) -> Verdict:
    """Decide, and describe the winner."""
    tally = judge.tally
    progress = judge.progress
    if np.isnan(tally.rows.values).all():
        has_gradients = judge.setting.has_jac and len(tally.evidence.rows(0, "vector")) > 0
        return Verdict(progress.x, progress.x_se, note=progress.note, supported=has_gradients)
    shortlist = judge.shortlist(entrants)
    winner = shortlist.candidates[shortlist.winner]
    x = shortlist.points[shortlist.winner]
    start = shortlist.start
    is_start = start is not None and start.index == shortlist.winner
    if not is_start:
        winner = _after_selection(judge, x, winner)
    fun = _level(judge, x, winner)
    x_se = _errors(judge, shortlist, fun)
    verdict = Verdict(x, x_se, fun.value, fun.se, row=_row(judge, x))
    if is_start:
        verdict.gain = verdict.gain_se = 0.0
    elif start is not None:
        gain = winner.measured.gain_over(shortlist.candidates[start.index].measured)
        verdict.gain = gain.value
        verdict.gain_se = gain.se
    if judge.setting.least_squares:
        here = tally.rows.select(tally.at(x) & ~np.isnan(tally.rows.values))
        cost = float(progress.fun) if shortlist.winner == shortlist.answer else np.nan
        log = tally.evidence.log
        estimate, verdict.fun = mean_residuals(log, here, progress.residuals, cost, tally.exact[0])
        verdict.take_residuals(estimate)
    notes = [progress.note]
    if winner.constraints:
        verdict.constraints = np.array([each.value for each in winner.constraints])
        verdict.constraints_se = np.array([each.se for each in winner.constraints])
        # The least violation of many was partly luck.
        luck = winner.luck * np.nan_to_num(verdict.constraints_se)
        verdict.constraints += luck * (verdict.constraints > 0)
        if (verdict.constraints <= 0).all() and not winner.surely_feasible:
            notes.append(UNSURE)
    values = tally.rows.values[~np.isnan(tally.rows.values)]
    flat = len(x) > 0 and len(tally.first) > 2 and len(values) > 2 and not np.ptp(values)
    if flat and not winner.constraints:
        notes.append(FLAT)
        verdict.improvable = False
    elif is_start and len(x) and len(tally.first) > 1 and not tally.exact[0]:
        notes.append(LIKE_THE_START)
    if has_drifted(tally):
        notes.append(DRIFT)
        verdict.improvable = False
    if (x_se == 0).all() and winner.surely_feasible:
        verdict.improvable = False
    verdict.note = " ".join(filter(None, notes))
    return verdict


def _after_selection(judge: Judge, x: Floats, winner: Candidate) -> Candidate:
    """Take out the luck that made its earlier values stand out among the K points tied with it.

    That is the expected best of K standard errors. It is rough, so it also adds to the error.
    """
    tally = judge.tally
    mean = winner.measured.mean
    at_x = tally.at(x) & ~np.isnan(tally.rows.values)
    earlier = tally.rows.values[at_x & (tally.rows.serial < judge.since)]
    if not (len(earlier) and mean.error.sd):
        return winner
    share = len(earlier) / at_x.sum()
    error = mean.error.sd / np.sqrt(share)
    repeats = tally.outputs[0]
    others = np.setdiff1d(np.flatnonzero(repeats.weights > 0), tally.labels[at_x])
    gaps = (repeats.means[others] - earlier.mean()) / error
    peers = repeats.weights[others] >= len(earlier) / 2
    # A point that lies far behind the others was not picked for its values.
    ties = 2 * ndtr(-np.abs(gaps[peers]) / np.sqrt(2)).sum()
    rank = 1 + np.count_nonzero(gaps[peers] < 0)
    luck = share * error * float(expected_best(max((1 + ties) / rank, 1)))
    unbiased = Mean(mean.value + luck, Noise(np.hypot(mean.error.sd, luck / 2), mean.error.freedom))
    return replace(winner, measured=replace(winner.measured, mean=unbiased))


def _level(judge: Judge, x: Floats, winner: Candidate) -> Mean:
    """The winner's mean. Lacking both values and a model, that of the nearest point stands in."""
    tally = judge.tally
    mean = winner.measured.mean
    means = tally.outputs[0].means
    if (
        not np.isnan(mean.value)
        or judge.setting.has_jac
        or np.isnan(means).all()
        or tally.at(x).any()
    ):
        return mean
    nearest = np.where(np.isnan(means), np.inf, tally.distances(x)).argmin()
    return Mean(float(means[nearest]), tally.scatter_near(x, 0))


def _row(judge: Judge, x: Floats) -> int | None:
    """Of the rows at x, which may differ by rounding, the lowest."""
    rows = judge.tally.rows.select(judge.tally.at(x))
    rows = rows.select((rows.points == rows.asked).all(1) & ~np.isnan(rows.values))
    return int(rows.serial[rows.values.argmin()]) if len(rows) else None


def _errors(judge: Judge, shortlist: Shortlist, fun: Mean) -> Floats:
    """The search's, or the distance from its answer; for a category, also the values' own doubt."""
    frame = judge.setting.frame
    x = shortlist.points[shortlist.winner]
    x_se = np.maximum(judge.progress.x_se, np.abs(x - shortlist.points[shortlist.answer]))
    for i in np.flatnonzero(frame.categorical).tolist():
        x_se[i] = np.fmax(x_se[i], _category_error(judge, x, fun, i))
    return x_se


def _category_error(judge: Judge, x: Floats, fun: Mean, i: int) -> float:
    """The root mean square distance to the other categories, by their chances of being better.

    Those count that were never tried, or not ruled out at points that agree with x in its real
    variables. What other points say of them is left to the search's model.
    """
    tally = judge.tally
    frame = judge.setting.frame
    repeats = tally.outputs[0]
    points = tally.rows.asked[tally.first]
    levels = round(frame.domain.upper[i] - frame.domain.lower[i]) + 1
    level = np.rint(points[:, i] * (levels - 1)).astype(int)
    chances = np.full(levels, 1 / levels)
    chances[level] = 0.0
    real = ~frame.domain.integer
    alike = np.isclose(points[:, real], x[real], rtol=0, atol=1e-12).all(1) & (repeats.weights > 0)
    for constraint in tally.outputs[1:]:
        alike &= constraint.means <= 0
    if not tally.exact[0] and fun.error.freedom:
        noise = judge.noise(x, 0).predictive_sd
        errors = np.hypot(fun.se, noise / np.sqrt(repeats.weights[alike]))
        with np.errstate(all="ignore"):
            z = np.nan_to_num((repeats.means[alike] - fun.value) / errors)
        np.maximum.at(chances, level[alike], ndtr(-z) * (z < CLEARLY))
    offsets = np.linspace(0, 1, levels) - x[i]
    chances[np.abs(offsets).argmin()] = 0.0
    return float(np.sqrt(chances @ offsets**2 / max(chances.sum(), 1)))
