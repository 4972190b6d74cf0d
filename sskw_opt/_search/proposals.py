"""New candidates, by their expected improvement on the leader (Jones, Schonlau and Welch 1998).

A batch begins with the best point of the posterior mean. The rest is picked one by one, each as if
the earlier picks had been scored at their posterior mean (the kriging believer of Ginsbourger, Le
Riche and Carraro 2010). One noisy score changes that posterior little, so the picks would bunch;
but on shared splits a close neighbour mostly repeats the same luck. So each keeps a distance from
all other candidates, as in Regis and Shoemaker (2005): a share of n^(-1/d), which is the spacing
of a grid of n points in d variables.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from sskw_opt._core.arrays import Floats
from sskw_opt._default.scout.acquisition import expected_improvement
from sskw_opt._search.space import Candidate, SearchSpace
from sskw_opt._search.standings import Standings

_OPENING_WIDTH = 0.8  # of each range; its ends are mostly bad, and are tried if a trend leads there
_POOL = 100  # points anywhere, and twice as many near the best rows; more add little but cost
_EACH = 8  # for a large batch, points of that pool for each pick
_BEST_SHARE = 1 / 8  # of the rows, around which the pool gathers
_SHORTEST, _LONGEST = 0.03, 0.3  # moves, as shares of the variables' ranges
_REDRAWN = 0.8  # variables of a moved point that are drawn afresh, on average
_OVERHANG = 0.1  # a fresh draw may fall this far outside its range, which tries the very end
_PROMISING, _HIGHEST = 15, 5  # points of the pool that are moved again, by improvement and by mean
_OFFSPRING = 6  # times each
_CROSSED = 0.3  # share of its variables that each takes from another of them
_VARIABLES_A_PASS = 3  # the more variables, the more often this is repeated
_APART = 0.25  # of that spacing, in the variable that differs most
_INFLATION = 1.2  # factor on standard deviations, which fitted hyperparameters understate

Box = tuple[Floats | float, Floats | float]
"""The corners of the part of the cube that may be picked."""


def for_an_opening(design: Floats, space: SearchSpace) -> Floats:
    """Points of the cube, drawn in from the ends of the variables that have an order."""
    return np.asarray(0.5 + np.where(space.categorical, 1.0, _OPENING_WIDTH) * (design - 0.5))


def proposals(
    standings: Standings,
    space: SearchSpace,
    count: int,
    splits: int,
    rng: np.random.Generator,
    pending: Floats | None = None,
    box: Box = (0.0, 1.0),
) -> Iterator[Candidate]:
    """Candidates in turn, from a pool that suits `count` of them, until it is used up.

    Each is to be scored on so many `splits`. The `pending` points of the cube count as earlier
    picks.
    """
    points = _pool(standings, space, max(_POOL, _EACH * count), box, rng)
    picks = []
    if pending is not None:
        picks = list(range(len(points), len(points) + len(pending)))
        points = np.vstack([points, pending])
    pool = standings.predict(points)

    def covariance_with(index: int) -> Floats:
        return pool.covariance(pool.select(np.array([index])))[:, 0]

    noise = float(standings.process.noise_at(standings.process.least)) / splits
    gain = pool.mean[0] - pool.mean
    variance = pool.variance.copy()
    with_leader = covariance_with(0)
    factors: list[Floats] = []
    radius = _APART * len(standings.points) ** (-1 / points.shape[1])
    to_rows = cdist(points, standings.points, "chebyshev").min(1)
    free = to_rows > 0
    for turn in range(len(points)):
        for pick in picks:
            factor = covariance_with(pick) - sum(each * each[pick] for each in factors)
            factor /= np.sqrt(max(variance[pick], 0) + noise)
            factors.append(factor)
            variance -= factor**2
            with_leader -= factor * factor[0]
            free &= np.abs(points - points[pick]).max(1) > radius
        worth = gain
        if turn:
            worth = _improvement(gain, variance + variance[0] - 2 * with_leader)
            free &= to_rows > radius
        if not free.any():
            return
        picks = [int(np.where(free, worth, -np.inf).argmax())]
        yield space.at(points[picks[0]])


def _pool(
    standings: Standings, space: SearchSpace, size: int, box: Box, rng: np.random.Generator
) -> Floats:
    """The leader, then points anywhere, near the best rows, and near the best of those."""

    def confined(points: Floats) -> Floats:
        return space.snap(np.clip(points, *box))

    rows = standings.rows
    head = standings.points[np.searchsorted(rows, standings.leader)]
    best = np.argsort(-standings.values[rows])[: max(3, int(_BEST_SHARE * len(rows)))]
    parents = standings.points[rng.choice(best, 2 * size)]
    parents[: size // 2] = head
    anywhere = confined(rng.uniform(*box, (size, len(head))))
    points = latest = np.vstack([head, anywhere, confined(_moved(parents, space, rng))])
    kept = head[None]
    for _ in range(1 + len(head) // _VARIABLES_A_PASS):
        tried = np.vstack([head, kept, latest])
        seen = standings.predict(tried)
        promise = _improvement(seen.mean[0] - seen.mean, seen.variance)
        order = np.append(np.argsort(-promise)[:_PROMISING], np.argsort(seen.mean)[:_HIGHEST])
        kept = tried[order]
        parents = kept.repeat(_OFFSPRING, axis=0)
        crossed = np.where(rng.random(parents.shape) < _CROSSED, rng.permutation(parents), parents)
        latest = confined(_moved(crossed, space, rng))
        points = np.vstack([points, latest])
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _moved(points: Floats, space: SearchSpace, rng: np.random.Generator) -> Floats:
    sizes = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random((len(points), 1))
    steps = sizes * rng.standard_normal(points.shape) * ~space.categorical
    fresh = rng.uniform(-_OVERHANG, 1 + _OVERHANG, points.shape)
    redrawn = rng.random(points.shape) < _REDRAWN / points.shape[1]
    return np.where(redrawn, fresh, points + steps)


def _improvement(mean: Floats, variance: Floats) -> Floats:
    """The expected amount by which a normal variable exceeds zero."""
    return expected_improvement(-mean, _INFLATION**2 * variance)
