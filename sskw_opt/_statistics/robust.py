"""Robust weights for residuals.

A residual of z standard deviations has the weight min(1, (nu + k) / (nu + z^2)). For k = 1 and no
cap this is the weight that iteratively reweighted least squares gives under Student's t with nu
degrees of freedom (Lange, Little and Taylor 1989).
"""

import numpy as np

from sskw_opt._core.arrays import Floats

_TAIL = 4.0  # nu, the value that Lange et al. advise when it is not estimated
_KNEE = 1.5  # k: up to this z^2 the weight is 1, so normal noise loses little efficiency
_NORMAL_MAD = 0.6745  # the median of |z|


def robust_weights(squares: Floats) -> Floats:
    """The weights for squared residuals, given in variances."""
    return np.clip((_TAIL + _KNEE) / (_TAIL + squares), 1e-12, 1)


def sandwich_factor(robust: Floats, weights: Floats) -> float:
    """The factor (E w / E psi')^2 on variances, since the weights depend on the noise (Huber)."""
    response = np.where(robust < 1, robust * (2 * _TAIL * robust / (_TAIL + _KNEE) - 1), 1.0)
    return float((weights @ robust / max(weights @ response, weights @ robust / 2)) ** 2)


def robust_sd(residuals: Floats) -> float:
    """The median absolute residual, scaled to be the standard deviation of normal ones."""
    return float(np.median(np.abs(residuals))) / _NORMAL_MAD
