"""What a function may return in place of a bare number."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Observation:
    """A noisy value, with what else the evaluation measured.

    Return one from the objective, or put it in the list for `Optimizer.tell`. Observations and
    bare numbers may be mixed in one run.

    Parameters
    ----------
    value : float or array_like of shape (n,)
        What would otherwise be returned. NaN or infinity marks an evaluation that failed.
    se : float or array_like of shape (n,), optional
        The standard error of `value`, such as ``samples.std(ddof=1) / sqrt(len(samples))``.
        Precise values then count for more than rough ones, as far as the residuals bear the
        errors out. NaN stands for unknown.
    constraints : array_like of shape (k,), or dict by name, optional
        Noisy values whose means must be at most zero at the answer; the same k in every
        evaluation. NaN marks one that is missing; the evaluation has failed if all are, or one
        is infinite. They count even if `value` is NaN. With names, the
        result's ``constraints`` and ``constraints_se`` are dicts.

    Notes
    -----
    Only the default method uses `se` and `constraints`; the published methods refuse them. With
    ``jac=True``, return ``(Observation(value, ...), gradient)``. A vectorized function returns a
    list of Observations, or one whose fields have the points along their last axis.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt import Observation, minimize_sskw
    >>> noise = np.random.default_rng(1)
    >>> def cost(x):
    ...     samples = (x[0] - 2) ** 2 + noise.normal(size=25)
    ...     return Observation(samples.mean(), se=samples.std(ddof=1) / 5)
    >>> minimize_sskw(cost, [(-5, 5)], maxfev=500, rng=0).x.round(1)
    array([2.])
    """

    value: ArrayLike
    _: KW_ONLY
    se: ArrayLike | None = None
    constraints: ArrayLike | Mapping[str, ArrayLike] | None = None
