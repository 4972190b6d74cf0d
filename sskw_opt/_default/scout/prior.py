"""The hyperparameters of the Gaussian process, and their priors.

Each logarithm has an independent Student's t prior, whose heavy tails let the evidence switch a
component off. The figures are for scores of unit variance on the unit box. There are two sets. With
ample data the function is expected to be mostly a smooth basin. Scarce data cannot refute a smooth
fit that extrapolates wildly, so then it is expected to be rough. A run interpolates between them.
"""

from enum import IntEnum

import numpy as np

from sskw_opt._core.arrays import Floats


class Hyper(IntEnum):
    """Places in the vector of hyperparameters; one relevance for each variable follows them."""

    ROUND = 0  # variance of an isotropic quadratic centred anywhere
    SQUARES = 1  # of slopes and curvatures along the axes
    CROSS = 2  # of products of two variables
    CURVES = 3  # of a sum of curves, one a variable
    CURVES_RATE = 4  # each rate is an inverse squared length, and follows its variance
    SMOOTH = 5  # variance of a smooth surface in all variables
    SMOOTH_RATE = 6
    ROUGH = 7  # of a rough one
    ROUGH_RATE = 8
    SEEDED = 9  # of a surface common to one seed
    SEEDED_RATE = 10
    OFFSET = 11  # of a shift common to one seed
    TILT = 12  # of a slope common to one seed
    NOISE = 13  # of one evaluation near the minimum
    GROWTH = 14  # that variance's growth with the squared height above the minimum
    FAILURE = 15  # variance of the value that stands in for a failure
    WARP = 16  # how strongly bad values are compressed
    STATED = 17  # the odds of the trust in the variances that the user stated, to which NOISE adds


TAILS = 3  # degrees of freedom: the fewest with a finite variance
_PRIORS = {  # centre and scale with ample data, then with scarce data
    Hyper.ROUND: (-1.0, 2.0, -3.0, 2.0),
    Hyper.SQUARES: (-1.5, 2.5, -4.0, 2.0),
    Hyper.CROSS: (-2.5, 2.5, -4.0, 2.0),
    Hyper.CURVES: (-2.5, 2.5, -1.0, 1.5),
    Hyper.CURVES_RATE: (4.0, 1.5, 4.0, 1.5),
    Hyper.SMOOTH: (-2.0, 2.5, -4.0, 2.0),
    Hyper.SMOOTH_RATE: (2.5, 1.0, 2.5, 1.0),
    Hyper.ROUGH: (-3.5, 2.5, -1.0, 1.5),
    Hyper.ROUGH_RATE: (4.5, 1.2, 3.5, 1.2),
    Hyper.SEEDED: (-6.0, 2.5, -6.0, 2.5),
    Hyper.SEEDED_RATE: (1.5, 1.5, 1.5, 1.5),
    Hyper.OFFSET: (-5.0, 2.5, -5.0, 2.5),
    Hyper.TILT: (-6.0, 2.5, -6.0, 2.5),
    Hyper.NOISE: (-5.0, 2.5, -5.0, 2.5),
    Hyper.GROWTH: (-7.0, 2.0, -6.0, 3.0),
    Hyper.FAILURE: (1.0, 1.0, -2.0, 2.0),
    Hyper.WARP: (-2.5, 1.5, 0.0, 2.5),
    Hyper.STATED: (0.0, 1.5, 0.0, 1.5),
}
_RELEVANCE_SCALE = 1.2  # two scales either way change a variable's length by a factor of three


def prior(dimension: int, scarcity: float) -> tuple[Floats, Floats]:
    """Centres and scales of the priors on the logarithms."""
    table = np.array([*_PRIORS.values(), *[(0.0, _RELEVANCE_SCALE) * 2] * dimension])
    centre, scale = (table[:, :2] + scarcity * (table[:, 2:] - table[:, :2])).T
    return centre.copy(), scale
