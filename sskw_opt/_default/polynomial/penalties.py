"""How far each family of the polynomial's terms is shrunk: as the evidence asks, within limits."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.polynomial.terms import Family, Terms
from sskw_opt._statistics.ridge import LEAST_PENALTY, Ridge

# The largest penalty of a family, as a share of the data's weight on its terms. Slopes and squares
# are never shrunk far, or a weak one could not be learnt again. Nor are the axial quartics: they
# cost the slope little, and shield it where a limit makes the design lopsided. Nor the axial cubics
# (times sqrt(d)): a bias too small for any test is then partly removed, and in the error bars.
_LOW_CEILINGS = {
    Family.LEVEL: 0.0,
    Family.LINEAR: 0.007,
    Family.SQUARE: 0.1,
    Family.AXIAL_4: 0.1,
    Family.AXIAL_3: 0.06,
}
_CEILINGS = np.array([_LOW_CEILINGS.get(family, 100.0) for family in Family])
# Without noise, the floor gives the slope the first claim on what odd terms could also explain.
_FLOORS = np.array([1e-10 * (family >= Family.RADIAL_3) for family in Family])
_MOST_UNEQUAL = 1.0  # the curvatures of a bowl, being positive, seldom spread more than their mean


def first_penalties() -> Floats:
    """One for each family, before any evidence: the higher the order, the larger."""
    return np.array([1e-8, 1e-2, 1.0, 10.0] + [30.0] * (len(Family) - 4))


def next_penalties(
    terms: Terms, ridge: Ridge, variance: float, weights: Floats, coupling: float
) -> Floats:
    """One step of the evidence approximation; `weights` is the diagonal of the Gram matrix.

    The stencil is turned to cancel the fitted cross terms, so their evidence would fall to zero
    whatever is left of them. Their prior therefore keeps the curvatures as unequal as the stencil's
    `coupling` shows that they were.
    """
    counts = np.maximum(np.diff(terms.starts), 1)
    mean = np.bincount(terms.family, weights, len(Family)) / counts
    wanted = ridge.evidence_penalties(terms.family, len(Family), variance)
    # An odd term inflates the slope's error, so it must clear the noise by a margin.
    wanted[Family.RADIAL_3 :] *= 1 + np.sqrt(2 / counts[Family.RADIAL_3 :])
    d = counts[Family.LINEAR]
    unequal = min(coupling, _MOST_UNEQUAL) * 2 * ridge.coefficients[1] / d  # of the mean curvature
    wanted[Family.CROSS] = min(wanted[Family.CROSS], variance * d / (unequal**2 + 1e-30))
    ceilings = _CEILINGS.copy()
    ceilings[Family.AXIAL_3] *= np.sqrt(counts[Family.AXIAL_3])
    return np.clip(wanted, _FLOORS * mean, ceilings * mean) + LEAST_PENALTY
