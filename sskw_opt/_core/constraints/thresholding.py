"""Projection under a constraint that has no slope, such as "at most three ingredients".

Such a count changes only where a variable takes a special value: zero, or the one that it has at
the start. The nearest feasible point then gives that value to the variables that are nearest to
it, and keeps the others, as in hard thresholding (Blumensath and Davies 2009).
"""

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.constraints.projection import Projector

_NUDGE = 1e-3  # of a variable's unit


def threshold(projector: Projector, targets: Floats, anchor: Floats) -> tuple[Floats, Bools]:
    """Points near the targets (p, d), and which of them are feasible."""
    domain = projector.constraints.space.domain
    targets = domain.snap(targets)
    points = targets.copy()
    feasible = np.zeros(len(targets), bool)
    zero = domain.snap(np.where(domain.log, anchor, 0.0))
    for special in (zero, anchor):
        if len(lost := np.flatnonzero(~feasible)):
            held = _fewest_held(projector, targets[lost], special)
            lost = lost[held.any(1)]
            held = held[held.any(1)]
        if len(lost):
            moved = np.where(held, special, targets[lost])
            points[lost], feasible[lost] = projector.project(moved, held)
    return points, feasible


def _fewest_held(projector: Projector, targets: Floats, special: Floats) -> Bools:
    """By bisection, the variables to hold so that the rows without a slope are met.

    The others are moved a little, so that one which is special by chance counts as free.
    """
    p, d = targets.shape
    domain = projector.constraints.space.domain
    ranks = np.argsort(np.argsort(np.abs(targets - special) / projector.scale, 1, "stable"), 1)
    inwards = np.where(special < domain.upper, _NUDGE, -_NUDGE) * projector.scale
    free = np.where(targets == special, domain.snap(special + inwards), targets)
    local = projector.linearise(free)
    flat = ~local.slopes[..., ~domain.integer].any(2) & (projector.excess(local.values) > 0)
    too_few = np.zeros(p, np.int64)
    enough = np.where(flat.any(1), d, 0)
    while len(going := np.flatnonzero(enough - too_few > 1)):
        middle = (too_few + enough)[going] // 2
        trials = np.where(ranks[going] < middle[:, None], special, free[going])
        met = ~(projector.excess(projector.values(trials)) > 0).any(1, where=flat[going])
        enough[going[met]] = middle[met]
        too_few[going[~met]] = middle[~met]
    return np.asarray(ranks < enough[:, None] % d)
