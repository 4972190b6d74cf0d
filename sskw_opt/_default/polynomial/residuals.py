"""What the residuals of a fit show: outliers, misfit, and the slope's real error."""

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._default.polynomial.window import run_starts

_TAIL = 4.0  # degrees of freedom of the Student's t behind the robust weights
_KNEE = 1.5  # a squared residual of up to this many variances has full weight
_MOST_FLARE = 8.0


def trust_in(squares: Floats) -> Floats:
    """Robust weights for squared residuals, given in variances."""
    return np.clip((_TAIL + _KNEE) / (_TAIL + squares), 1e-12, 1)


def softness(trust: Floats, weights: Floats) -> float:
    """The factor on variances for the weights' own dependence on the noise."""
    response = np.where(trust < 1, trust * (2 * _TAIL * trust / (_TAIL + _KNEE) - 1), 1.0)
    return float((weights @ trust / max(weights @ response, weights @ trust / 2)) ** 2)


def flare(squares: Floats, near: Nearby, weights: Floats, variance: float) -> tuple[float, float]:
    """Outer over inner residual variance, and the growth with radius that this surely shows."""
    parts = np.stack([weights * near.inner, weights * ~near.inner])
    counts, totals = parts.sum(1) + 1, parts @ squares + variance
    # A ratio that rests on a few huge residuals is drawn towards one.
    lumpiness = max((parts**2 @ squares**2 / totals**2 - 3 / counts).sum(), 0)
    logarithm = np.log(totals[1] / counts[1]) - np.log(totals[0] / counts[0])
    ratio = float(np.exp(max(logarithm - 2 * np.sqrt(lumpiness), 0)))
    close, far = parts @ near.radius**2 / counts
    sure = min(ratio * np.exp(-2 / np.sqrt(counts[0])), far / (2 * close + 1e-12), _MOST_FLARE)
    return ratio, (sure - 1) / (far - sure * close) if sure > 1 else 0.0


def sandwich(assumed: Floats, pulls: Floats, groups: Ints) -> tuple[Floats, float]:
    """The slope's sampling covariance as the groups really scatter, and its ratio to the assumed.

    The fit takes residuals to be independent and alike, which a shared seed or a misfit belies.
    `pulls`, shaped (d, n), is what each residual adds to the slope.
    """
    scores = _by_group(pulls, groups)
    seen, (d, count) = scores @ scores.T, scores.shape
    faith = count / (count + 20 + 4 * d)
    ratio = max(float(np.trace(seen) / (np.trace(assumed) + 1e-300)), 1.0)
    return faith * seen + (1 - faith) * ratio * assumed, ratio


def pull_one_way(pulls: Floats, groups: Ints) -> bool:
    """Whether pulls add up to a slope, beyond chance in all the rounds of a run."""
    scores = _by_group(pulls, groups)
    z2 = scores.sum(1) ** 2 / ((scores**2).sum(1) + 1e-300)
    return bool(z2.max() > 2 * np.log(len(z2)) + 9)


def _by_group(pulls: Floats, groups: Ints) -> Floats:
    return np.add.reduceat(pulls, run_starts(groups), axis=1)
