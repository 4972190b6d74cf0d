"""The newsvendor as the papers of 2009 and 2014 measure it."""

import numpy as np

from _papers.resampled import resampled
from _papers.study import SEED
from sskw_opt import problems

PRINTED_OPTIMUM = (15, 30, 34, 41, 51)


def from_printed_optimum(*, regret: bool) -> problems.Problem:
    """Errors count from the best whole numbers, as in the papers. A regret costs a quadrature."""
    model = resampled(problems.newsvendor())
    mean, name = model.mean if regret else None, "newsvendor (printed optimum)"
    return problems.Problem(model.sample, model.bounds, PRINTED_OPTIMUM, mean=mean, name=name)


def lower_corner(problem: problems.Problem, count: int) -> np.ndarray:
    """Starts within 1 of the lower bounds."""
    return problem.bounds[:, 0] + np.random.default_rng(SEED).random((count, problem.dimension))
