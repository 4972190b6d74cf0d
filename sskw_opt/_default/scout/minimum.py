"""Where the posterior mean is least, and which other minimisers the data allow.

The error of the minimiser comes from functions drawn from the posterior. Minimising a draw in d
variables is costly, so variable j is judged along its profile direction c = H^-1 e_j / (H^-1)_jj,
in which the others follow it at their best (Bates and Watts 1988); H is the Hessian of the mean. If
a draw is a quadratic with slope g and Hessian H, its minimiser on that line has the offset
-(H^-1 g)_j, as in all d variables. Unlike that formula, the draws also reflect doubt about the
curvature, kinks, bounds, and variables without effect. Other basins and bent valleys are off these
lines, so draws at a set of rival points give a second spread, and the larger one counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.process import Process
from sskw_opt._statistics.units import TINY

MOST_COUPLED = 12
"""With more variables, a full Hessian costs more than it gives."""
SAFE = 0.2
"""The share of failures nearby up to which a point may be the answer."""
_RISK = 0.01  # the chance of violating a noisy constraint up to which it may
_DIFFERENCE = 4e-3  # well below the shortest wave of a curve, and well above rounding
_NEWTON_STEPS = 3  # a round; the next round goes on from there
_STEP_LENGTHS = 2.0 ** np.arange(1, -7, -1)[:, None]  # all tried at once, as a line search
_LONGEST_STEP = 0.25  # of the box; the Hessian is a local one
_FLAT = 1e-3  # curvature added, in scores: a variable without effect has none

# offsets along a line
_FINE = np.geomspace(3e-4, 1, 12)
_COARSE = np.geomspace(0.02, 1, 5)

_DRAWS = 200  # which give a standard error to within 5%
_VOTE_POWER = 4  # of the inverse distance, so that the nearest few sites set `failure_share`


def confine(frame: Frame, points: Floats) -> Floats:
    """Move points into the unit box, and then to where they would be evaluated."""
    return frame.snap(np.where(frame.domain.periodic, points, np.clip(points, 0, 1)))


def failure_share(process: Process, points: Floats) -> Floats:
    """The share of failures among the sites near each of the points (m, d), by inverse distance.

    The risk of violating a noisy constraint counts too, on a scale where `SAFE` is `_RISK`.
    """
    shares = _failures_nearby(process, points)
    if process.limits is None:
        return shares
    return np.maximum(shares, process.limits.risk(points) ** (np.log(SAFE) / np.log(_RISK)))


def worth_trying(process: Process, points: Floats, rng: np.random.Generator) -> Bools:
    """Those that are unlikely to fail, each about as often as it meets the constraints."""
    worth = _failures_nearby(process, points) <= 0.5
    if process.limits is not None:
        worth &= process.limits.risk(points) < rng.uniform(0.2, 1, len(points))
    return worth


def _failures_nearby(process: Process, points: Floats) -> Floats:
    data = process.data
    if not data.response.lost.any():
        return np.zeros(len(points))
    scale = np.sqrt(data.basis.owner @ process.kernel.relevance)
    distances = cdist(data.basis(points).embedded * scale, data.inputs.embedded * scale) + TINY
    votes = (distances.min(1, keepdims=True) / distances) ** _VOTE_POWER
    return np.asarray(votes @ data.response.lost / votes.sum(1))


def descend(process: Process, x: Floats) -> tuple[Floats, Floats]:
    """Newton steps on the posterior mean, short of failures; also the inverse Hessian there.

    Categories stay. The inverse is zero for them and for variables that press on a bound.
    """
    frame = process.frame
    for _ in range(_NEWTON_STEPS):
        gradient, inverse = _derivatives(process, x)
        steps = [-inverse @ gradient]
        if isinstance(frame, Region):  # projected on constraints, Newton's step may not descend
            steps.append(-gradient * inverse.diagonal().mean())
        moves = [_STEP_LENGTHS * s / max(1, np.abs(s).max() / _LONGEST_STEP) for s in steps]
        trials = np.vstack([x, confine(frame, x + np.vstack(moves))])
        shares = failure_share(process, trials)
        trials = trials[shares <= max(SAFE, shares[0])]
        x = trials[process.mean(trials).argmin()]
        if np.abs(x - trials[0]).max() < _DIFFERENCE:
            break
    return x, inverse


def _derivatives(process: Process, x: Floats) -> tuple[Floats, Floats]:
    """The mean's gradient, and the inverse of its Hessian with the curvatures made positive."""
    frame = process.frame
    d = len(x)
    steps = _DIFFERENCE * np.diag(~frame.categorical)
    i, j = np.triu_indices(d if d <= MOST_COUPLED else 0, 1)
    means = process.mean(x + np.vstack([0 * x, steps, -steps, steps[i] + steps[j]]))
    here = means[0]
    up = means[1 : 1 + d]
    down = means[1 + d : 1 + 2 * d]
    both = means[1 + 2 * d :]
    gradient = (up - down) / (2 * _DIFFERENCE)
    hessian = np.diag(up + down - 2 * here)
    hessian[i, j] = hessian[j, i] = both - up[i] - up[j] + here
    free = (np.where(gradient > 0, x > 0, x < 1) | frame.domain.periodic) & ~frame.categorical
    block = np.ix_(free, free)
    inverse = np.zeros((d, d))
    curvatures, axes = np.linalg.eigh(hessian[block] / _DIFFERENCE**2)
    inverse[block] = axes / (np.abs(curvatures) + _FLAT) @ axes.T
    return gradient, inverse


@dataclass(frozen=True)
class Minimisers:
    """Minimisers of posterior draws, shaped (2, draws, d): along the lines, and among rivals."""

    points: Floats

    @classmethod
    def of(cls, process: Process, x: Floats, inverse: Floats, rivals: Floats) -> "Minimisers":
        frame = process.frame
        d = len(x)
        rng = np.random.default_rng(0)  # a fixed rule of quadrature: the error bar is not random
        free = inverse.diagonal() > 0
        directions = np.where(free, inverse / np.where(free, inverse.diagonal(), 1), np.eye(d)).T
        offsets = _FINE if d <= MOST_COUPLED else _COARSE
        offsets = np.concatenate([[0], offsets, -offsets])[:, None]
        lines = x + offsets * (directions * ~frame.categorical)[:, None]
        lines = frame.nearest(confine(frame, lines), x)
        best = _draw_minima(process, lines, rng)
        along = lines[np.arange(d), best.T, np.arange(d)]
        rivals = frame.nearest(np.vstack([x, rivals]), x)
        return cls(np.stack([along, rivals[_draw_minima(process, rivals, rng)]]))

    def error(self, x: Floats) -> Floats:
        """The root mean square distance of the minimiser from x, in each variable."""
        return np.asarray(np.sqrt(((self.points - x) ** 2).mean(1).max(0)))


def _draw_minima(process: Process, points: Floats, rng: np.random.Generator) -> Ints:
    """For sets of points (..., m, d), the row at which each draw is least.

    Each draw has its own edge of the failing region, somewhere between successes and failures.
    """
    joint = process.predict(points)
    draws = process.draw(joint.covariance(joint), _DRAWS, rng)
    shares = failure_share(process, points.reshape(-1, points.shape[-1]))
    shares = shares.reshape(*joint.mean.shape, 1)
    # A draw's edge is a uniform threshold on the share of failures, which row 0 always meets.
    fails = shares > np.maximum(rng.random(_DRAWS), shares[..., :1, :])
    return np.where(fails, np.inf, joint.mean[..., None] + draws).argmin(-2)
