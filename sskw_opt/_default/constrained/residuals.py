"""What a local fit leaves over, split into noise and misfit by the points that were repeated."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._statistics.noise import label_repeats

_NEAR = 0.7  # in squared widths: a repeat's weight in the noise falls by e over this distance
_REPEATED = 3  # rows at a point, from which its mean residual tests the fit
_CHANCE = 0.02  # of a false alarm, which costs one narrowing
_HARMLESS = 1.3  # residual variance over the noise


def means_by(values: Floats, labels: Ints, weights: Floats) -> Floats:
    """The weighted mean row for each label from 0 on."""
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    np.add.at(sums, labels, values * weights[:, None])
    return np.asarray(sums / np.bincount(labels, weights)[:, None])


@dataclass(frozen=True)
class Residuals:
    """Of q outputs at s distinct points, the sites."""

    sites: Floats
    """Shape (s, d)."""
    counts: Floats
    weights: Floats
    """The kernel's, summed over a site's rows."""
    means: Floats
    """Shape (s, q), like the `variances` about them."""
    variances: Floats
    noise: Floats
    """For each output, the variance of one value near the centre."""
    misfit: Floats
    """And the variance of the fit's error; it includes noise that grows away from the centre."""
    lacks_fit: Bools
    """Whether that is significant."""

    @classmethod
    def of(cls, u: Floats, errors: Floats, weights: Floats, terms: int) -> "Residuals":
        """From the rows of a fit with so many terms."""
        labels, ones = label_repeats(u), np.ones(len(u))
        first, counts = np.unique(labels, return_index=True, return_counts=True)[1:]
        sites, kernel, means = u[first], weights[first], means_by(errors, labels, ones)
        variances = means_by((errors - means[labels]) ** 2, labels, ones)
        # The fit has used up about half its terms, since most are shrunk.
        spare = max(1 - terms / (2 * kernel.sum()), 0.5)
        between = kernel * counts @ means**2 / kernel.sum() / spare
        near = np.exp(-np.mean(sites**2, axis=1) / _NEAR)
        noise, misfit, lacks_fit = between, 0 * between, np.zeros(len(between), bool)
        if (counts > 1).any():
            freedom = (near @ (counts - 1)) ** 2 / (near**2 @ (counts - 1))
            noise = near * counts @ variances / (near @ (counts - 1))
            limit = max(fdtri(spare * kernel.sum(), freedom, 1 - _CHANCE), _HARMLESS)
            misfit = np.maximum(between - noise, 0) * kernel.sum() / (kernel @ counts)
            lacks_fit = between > limit * noise
        if (tested := near * (counts >= _REPEATED)).any():
            direct = tested @ means**2 / tested.sum()
            expected = noise * (tested @ (1 / counts)) / tested.sum()
            limit = fdtri(tested.sum() ** 2 / (tested @ tested), freedom, 1 - _CHANCE)
            misfit = np.maximum(misfit, direct - expected)
            lacks_fit |= direct > limit * expected
        misfit = np.maximum(misfit, (kernel * (counts == 1)) @ means**2 / kernel.sum() - noise)
        return cls(
            sites, counts.astype(float), kernel * counts, means, variances, noise, misfit, lacks_fit
        )
