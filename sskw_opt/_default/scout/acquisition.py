"""Which candidates are worth evaluating, by the Gaussian process.

Let x_0 be the minimiser of the posterior mean (not the user's start), C the posterior covariance of
the candidates, and s^2 the variance of the noise. A pick x maximises one of two criteria, by lot:

- Augmented expected improvement, E max(f(x_0) - f(x), 0) (1 - s / sqrt(C_xx + s^2)) (Huang, Allen,
  Notz and Zeng 2006). It explores, and closes in on a minimum where the noise is small.
- Variance reduction, sum_r R_r (C_rx - C_0x)^2 / ((C_xx + s^2) var(f(x_r) - f(x_0))), over draws r
  from the posterior with minimiser x_r and regret R_r = f(x_0) - f(x_r). It settles the comparisons
  that x_0 may lose, which in a smooth basin takes probes far from it.

After each pick, and for points still open, C is updated as if the value had come and matched the
mean (the "kriging believer" of Ginsbourger, Le Riche and Carraro 2010).
"""

import numpy as np
from scipy.linalg import blas
from scipy.special import ndtr

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.minimum import confine
from sskw_opt._default.scout.process import Prediction, Process
from sskw_opt._default.scout.schedule import Plan
from sskw_opt._statistics.designs import place
from sskw_opt._statistics.units import TINY

_POOL = 70  # candidates of each of five kinds
_OVERHANG = 0.5  # uniform candidates reach so far beyond the box, and clip onto its bounds
_WHOLE_OVERHANG = 0.1  # the first and last whole values already have their full share
_REACH = (-5.8, -0.7)  # logarithm of the step from x_0: 0.003 to 0.5, as the scale is unknown
_STRETCH = (-1, 3)  # the same for the factor on the way to a rival
_REDRAWN = 1.5  # variables that a mutation draws afresh, on average
_MOST_PROJECTED = 60  # infeasible candidates that are kept; each may cost a millisecond
_SHORTLIST = 40  # kept for their promise; twice as many are kept by lot
_DRAWS = 64  # enough for a rival with a chance of a few percent to show


def candidates(
    frame: Frame, x: Floats, rivals: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """A pool for `count` picks: points anywhere, near x and its rivals, and on lines between.

    The five kinds are uniform points, x or a rival with a few variables drawn afresh, normal steps
    from x, steps from x along the line to a rival, and a rival plus part of the difference of two
    others, as in differential evolution.
    """
    size = max(_POOL, count)
    shape = (size, frame.dimension)
    column = (size, 1)
    overhang = np.where(frame.domain.integer, _WHOLE_OVERHANG, _OVERHANG)
    overhang *= frame.closed & ~frame.domain.periodic
    cube = np.clip(rng.uniform(-overhang, 1 + overhang, shape), 0, 1)
    anywhere = frame.nearest(place(frame, cube), x)
    first, second, third = frame.nearest(rivals, x)[rng.integers(len(rivals), size=(3, size))]
    stretch = np.exp(rng.uniform(*_STRETCH, column)) * rng.choice([-1, 1], column)
    moved = [
        (x, np.exp(rng.uniform(*_REACH, column)) * rng.standard_normal(shape)),
        (x, stretch * (first - x)),
        (first, rng.random(column) * (second - third)),
    ]
    near = [np.where(frame.categorical, start, start + step) for start, step in moved]
    redrawn = rng.random(shape) < min(_REDRAWN / frame.dimension, 0.5)
    mutants = np.where(redrawn, anywhere[::-1], np.where(rng.random(column) < 0.5, x, second))
    pool = np.vstack([anywhere, mutants, *near])
    kept = frame.feasible(pool)
    kept[rng.permutation(np.flatnonzero(~kept))[: max(_MOST_PROJECTED, 2 * count)]] = True
    return frame.nearest(confine(frame, pool[kept]), x)


class Shortlist:
    """x_0, in row 0, and the candidates that the posterior says may beat it."""

    def __init__(
        self,
        process: Process,
        points: Floats,
        pending: Floats,
        plan: Plan,
        rng: np.random.Generator,
    ) -> None:
        self._temper = plan.temper
        self._ei_share = plan.ei_share
        pool = process.predict(points)
        rows = _promising(pool, max(_SHORTLIST, plan.picks), rng)
        pool = pool.select(rows)
        self.points = points[rows]
        self.noise = process.noise_at(pool.mean)
        self._gap = pool.mean - pool.mean[0]
        self._covariance = pool.covariance(pool)
        draws = pool.mean[:, None] + self._temper * process.draw(self._covariance, _DRAWS, rng)
        self.winners, which = np.unique(draws.argmin(0), return_inverse=True)
        regrets = np.bincount(which, draws[0] - draws.min(0))
        # The sum of R_r / var(f(x_r) - f(x_0)) over the draws that each winner is least in.
        self._stakes = regrets / _contrast_variance(self._covariance)[self.winners]
        if len(pending):
            out = process.predict(pending)
            between = out.covariance(pool)
            own = out.covariance(out) + np.diag(process.noise_at(out.mean))
            self._covariance -= between.T @ np.linalg.solve(own, between)

    def choose(self, count: int, repeats: float, allowed: Bools, rng: np.random.Generator) -> Ints:
        """Pick rows one by one, each to be evaluated `repeats` times."""
        covariance = self._covariance.copy()
        noise = self.noise / repeats
        allowed = allowed.copy()
        chosen = []
        for _ in range(count):
            total = np.maximum(covariance.diagonal(), 0) + noise
            if rng.random() < self._ei_share:
                worth = expected_improvement(
                    self._gap, self._temper**2 * _contrast_variance(covariance)
                )
                worth *= 1 - np.sqrt(noise / total)
            else:
                worth = self._stakes @ (covariance[self.winners] - covariance[0]) ** 2 / total
            row = np.where(allowed | ~allowed.any(), worth, -np.inf).argmax()
            chosen.append(row)
            allowed[row] = False
            # C -= c c' / (C_xx + s^2) in place, where c is the pick's column.
            column = covariance[row].copy()
            blas.dger(-1 / total[row], column, column, a=covariance.T, overwrite_a=True)
        return np.array(chosen, np.int64)


def _contrast_variance(covariance: Floats) -> Floats:
    """Variance of each candidate's difference from the first."""
    return np.maximum(covariance.diagonal() + covariance[0, 0] - 2 * covariance[0], TINY)


def expected_improvement(gap: Floats, variance: Floats) -> Floats:
    """Expected amount by which a normal variable with mean `gap` falls below zero."""
    sd = np.sqrt(np.maximum(variance, TINY))
    z = -gap / sd
    return np.asarray(sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)))


def _promising(pool: Prediction, size: int, rng: np.random.Generator) -> Ints:
    """The first row, those likeliest to improve on it, and others by lot."""
    together = pool.covariance(pool.select(np.arange(1)))[:, 0]
    variance = pool.variance + pool.variance[0] - 2 * together
    order = 1 + np.argsort(
        -expected_improvement(pool.mean - pool.mean[0], variance)[1:], kind="stable"
    )
    others = rng.permutation(np.sort(order[size:]))[: 2 * size]
    return np.concatenate([[0], order[:size], others])
