"""The best rate of convergence for each class of function."""

from typing import Literal, NamedTuple

from sskw_opt._core.arguments import magnitude
from sskw_opt._core.options import suggest


class Rate(NamedTuple):
    """Sequences alpha / n and gamma / n**width_exponent, and the rate they achieve.

    Attributes
    ----------
    mse_exponent : float
        The mean squared error is of order ``n**mse_exponent``.
    width_exponent : float or None
        The option of that name; None where no differences are taken.
    min_alpha : float
        The guarantee needs alpha above this.
    """

    mse_exponent: float
    width_exponent: float | None
    min_alpha: float


_EXPONENTS = {
    "differentiable": (1 / 2, 1 / 4),
    "thrice-differentiable": (2 / 3, 1 / 6),
    "quadratic": (1.0, 0.0),
    "noisy-gradient": (1.0, None),
}


def best_rate(
    smoothness: Literal["differentiable", "thrice-differentiable", "quadratic", "noisy-gradient"],
    curvature: float = 1.0,
) -> Rate:
    """The sequences that minimise the order of the bounds of [1]_.

    Parameters
    ----------
    smoothness : {"differentiable", "thrice-differentiable", "quadratic", "noisy-gradient"}
        Its Propositions 1, 4 and 3, for central differences, and Robbins-Monro.
    curvature : float, default 1.0
        K0, the least value of ``f'(x) / (x - x_opt)``.

    Returns
    -------
    Rate

    Raises
    ------
    ValueError
        If `smoothness` is unknown, or `curvature` is not positive.

    References
    ----------
    .. [1] M. Broadie, D. Cicek and A. Zeevi, "General bounds and finite-time improvement for the
       Kiefer-Wolfowitz stochastic approximation algorithm", Operations Research 59 (2011).

    Examples
    --------
    >>> best_rate("quadratic", curvature=0.002)
    Rate(mse_exponent=-1.0, width_exponent=0.0, min_alpha=500.0)
    """
    if smoothness not in _EXPONENTS:
        raise ValueError(f"Unknown smoothness {smoothness!r}. {suggest(smoothness, _EXPONENTS)}")
    if magnitude("curvature", curvature) == 0:
        raise ValueError(f"curvature must be positive, got {curvature!r}.")
    decay, width_exponent = _EXPONENTS[smoothness]
    return Rate(-decay, width_exponent, (2**decay - 1) / curvature)
