"""Which points to evaluate next."""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.process import Prediction, Process
from sskw_opt._default.scout.sites import canonical
from sskw_opt._statistics.designs import place

_POOL = 100  # candidates of each kind
_SHORTLIST = 60
_DRAWS = 64  # functions drawn from the posterior
_EI_SHARE = (0.3, 0.55)  # of the picks; this and the next for ample and for scarce budgets
_TEMPER = (1.0, 0.75)  # factor on the posterior's standard deviations
_TINY = 1e-30


def candidates(frame: Frame, x: Floats, rivals: Floats, rng: np.random.Generator) -> Floats:
    """Points anywhere, near x, near its rivals, and along the lines from x to them."""
    shape = (_POOL, frame.dimension)
    anywhere = place(frame, np.clip(rng.uniform(-0.1, 1.1, shape), 1e-9, 1 - 1e-9))
    first, second, third = rivals[rng.integers(len(rivals), size=(3, _POOL))]
    reach = np.exp(rng.uniform(np.log(0.003), np.log(0.5), (_POOL, 1)))
    stretch = np.exp(rng.uniform(-1, 3, (_POOL, 1))) * rng.choice([-1, 1], (_POOL, 1))
    redrawn = rng.random(shape) < 1.5 / max(frame.dimension, 3)
    moved = [
        (x, reach * rng.standard_normal(shape)),
        (x, stretch * (first - x)),
        (first, rng.random((_POOL, 1)) * (second - third)),
    ]
    near = [np.where(frame.categorical, start, start + step) for start, step in moved]
    mutants = np.where(redrawn, anywhere[::-1], np.where(reach < 0.04, x, second))
    return frame.snap(np.clip(np.vstack([anywhere, mutants, *near]), 0, 1))


def likely_to_fail(process: Process, points: Floats) -> Bools:
    """Whether failures outvote successes among the closest evaluations."""
    data, scale = process.data, np.sqrt(process.kernel.relevance)
    if not data.response.lost.any():
        return np.zeros(len(points), bool)
    distances = cdist(canonical(data.frame, points) * scale, data.points * scale)
    votes = (distances.min(1, keepdims=True) + 1e-9) / (distances + 1e-9)
    return votes**4 @ np.where(data.response.lost, 1.0, -1.0) > 0


def _improvement(gap: Floats, variance: Floats) -> Floats:
    """Expected amount by which a normal variable with mean `gap` falls below zero."""
    sd = np.sqrt(np.maximum(variance, _TINY))
    z = -gap / sd
    return sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _shortlist(pool: Prediction, rng: np.random.Generator) -> Ints:
    """The first row, those likeliest to improve on it, and as many again by lot."""
    together = pool.covariance(pool.select(np.arange(1)))[:, 0]
    doubt = pool.variance + pool.variance[0] - 2 * together
    order = 1 + np.argsort(-_improvement(pool.mean - pool.mean[0], doubt)[1:], kind="stable")
    others = rng.permutation(order[_SHORTLIST:])[: 2 * _SHORTLIST]
    return np.concatenate([[0], order[:_SHORTLIST], others])


class Contest:
    """The answer, in row 0, against the candidates that the posterior says may beat it."""

    def __init__(
        self, process: Process, points: Floats, pending: Floats, rng: np.random.Generator
    ) -> None:
        self.temper = np.interp(process.data.thrift, (0, 1), _TEMPER)
        self.ei_share = np.interp(process.data.thrift, (0, 1), _EI_SHARE)
        pool = process.predict(points)
        rows = _shortlist(pool, rng)
        pool = pool.select(rows)
        self.points, self.gap = points[rows], pool.mean - pool.mean[0]
        self.covariance, self.noise = pool.covariance(pool), process.noise_at(pool.mean)
        root, order, rank, _ = lapack.dpstrf(self.covariance, lower=True)
        draws = np.tril(root)[np.argsort(order), :rank] @ rng.standard_normal((rank, _DRAWS // 2))
        draws = pool.mean[:, None] + self.temper * np.hstack([draws, -draws])
        self.winners = draws.argmin(0)
        self.regrets = draws[0] - draws.min(0)
        if len(pending):  # as if they had been evaluated
            out = process.predict(pending)
            between = out.covariance(pool)
            own = out.covariance(out) + np.diag(process.noise_at(out.mean))
            self.covariance -= between.T @ np.linalg.solve(own, between)

    def choose(self, count: int, repeats: int, allowed: Bools, rng: np.random.Generator) -> Ints:
        """Pick a batch one by one, each as if the earlier ones had been evaluated.

        A pick maximises either the expected improvement, discounted for noise,
        or the share of doubt that it removes from the contests that the answer may lose. The second
        favours wide probes on a smooth basin.
        """
        covariance, noise = self.covariance.copy(), self.noise / repeats
        allowed, chosen = allowed.copy(), []
        start = self._doubt(covariance)[self.winners]
        for _ in range(count):
            total = np.maximum(covariance.diagonal(), 0) + noise
            if rng.random() < self.ei_share:
                worth = _improvement(self.gap, self.temper**2 * self._doubt(covariance))
                worth *= 1 - np.sqrt(noise / total)
            else:
                settled = (covariance[self.winners] - covariance[0]) ** 2 / total
                worth = (self.regrets / start) @ settled
            row = np.where(allowed | ~allowed.any(), worth, -np.inf).argmax()
            chosen.append(row)
            allowed[row] = False
            covariance -= np.outer(covariance[row], covariance[row] / total[row])
        return np.array(chosen, np.int64)

    @staticmethod
    def _doubt(covariance: Floats) -> Floats:
        """Variance of each candidate's difference from the answer."""
        return np.maximum(covariance.diagonal() + covariance[0, 0] - 2 * covariance[0], _TINY)
