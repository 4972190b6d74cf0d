"""The Hessian H = h C, from the even parts of pairs: a scale h and a positive definite shape C.

A pair with offset v measures v'Hv / 2 (Glasmachers and Krause 2020). The scale is the ratio of
those to v'Cv / 2, filtered over the rounds. Each pair's relative miss r is then explained by

    r = sum_i a_i v_i (Cv)_i / v'Cv  +  v'Ev / v'Cv  +  noise,

where a_i is the error in the logarithm of variable i's curvature, and E the error in the coupling,
isotropic in the metric of C. With normal priors on both, the posterior mean is a kernel regression
over the m pairs. It is applied as a congruence, so that C stays positive definite. The two prior
variances fall as in a Kalman filter and follow the marginal likelihood (MacKay 1992), so that noise
does not distort a shape that is right. A diagonal C learns only the a_i.
"""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.matrices import form, plus, scaled, times
from sskw_opt._statistics.units import TINY

_FIRST_VARIANCE = 0.5  # of either relative error: curvatures within a factor of about two
_VARIANCES = 1e-3, (10.0, 3.0)  # their limits: alert to change, yet not chasing wild values
_ADAPTATION = 0.6  # the power of MacKay's factor; one round says little
_MOST_CHANGE = 1.0  # in a logarithm of curvature in one round, since the model of r is linear
_MOST_RESCALING = 1.5  # a direction that explodes must not throw the others wide open
_SURPRISE = 2.0  # misses with more than this times the expected variance count the rest as noise
_ROUGHNESS = 1e-4  # a least noise variance, times d, that keeps the kernel matrix regular
_JUMP = 3.0  # standard errors at which a filter takes a miss for a change


@dataclass
class Level:
    """A number that changes slowly, or now and then jumps; a Kalman filter."""

    mean: float = 0.0
    variance: float = np.inf

    @property
    def safe(self) -> float:
        """No less than its size or its error, so that noise cannot make it a small divisor."""
        return float(np.sqrt(self.mean**2 + self.variance))

    def learn(self, value: float, variance: float, drift: float) -> None:
        """Take in a measurement. Since the last, the number has changed by about `drift`."""
        miss = value - self.mean
        before = max(self.variance + drift**2, (miss / _JUMP) ** 2 - variance, TINY)
        gain = 1 / (1 + variance / before)
        self.mean = float(self.mean + gain * miss)
        self.variance = float(gain * variance + TINY)


@dataclass
class Shape:
    """C, and the prior variances of a and E."""

    matrix: Floats
    variances: Floats = field(default_factory=lambda: np.full(2, _FIRST_VARIANCE))

    def learn(self, half: Floats, misses: Floats, noise: Floats) -> None:
        """From offsets (m, d), their relative misses, and the variances of the noise in those."""
        d = half.shape[1]
        dense = self.matrix.ndim == 2
        image = times(half, self.matrix)
        sizes = (image * half).sum(1)
        own = image * half / sizes[:, None]
        own -= own.mean(0)  # what all pairs share belongs to the scale
        coupling = 2 / d * (image @ half.T) ** 2 / np.outer(sizes, sizes)
        coupling -= coupling.mean(0)
        kernels = np.array([own @ own.T, coupling - coupling.mean(1)[:, None]])
        covariance = plus(np.tensordot(self.variances, kernels, 1), noise + _ROUGHNESS / d)
        wild = max(misses.var() - _SURPRISE * covariance.diagonal().mean(), 0)
        precision = np.linalg.inv(covariance + wild * np.eye(len(half)))
        weights = precision @ (misses - misses.mean())

        matrix = self.matrix
        limits = (-_MOST_CHANGE, _MOST_CHANGE)
        if dense:
            parts = np.clip(2 / d * self.variances[1] * (weights - weights.mean()), *limits)
            factor = np.eye(d) + half.T * (parts / sizes / 2) @ image
            matrix = factor.T @ matrix @ factor
        matrix = scaled(matrix, np.exp(np.clip(self.variances[0] * weights @ own, *limits) / 2))
        # The probes that the new shape implies should rise as high as the old ones did.
        growth = min(form(half, matrix).sum() / sizes.sum(), _MOST_RESCALING)
        self.matrix = (matrix + matrix.T) / (2 * growth)

        expected = np.abs((precision * kernels).sum((1, 2))) + TINY
        seen = np.abs(kernels @ weights @ weights)
        freedom = self.variances * expected  # that each part of the model took from the pairs
        learnt = freedom / np.array([d, d * d / 2 if dense else np.inf])
        power = _ADAPTATION * np.sqrt(freedom / len(half))  # else it would follow errors in `noise`
        variances = self.variances * (1 - learnt) * (seen / expected) ** power
        self.variances = np.clip(variances, *_VARIANCES)

    def stretch(self, line: Floats, factor: float) -> None:
        """Multiply the curvature along a line; or that of one variable, if it makes up most."""
        image = times(line, self.matrix)
        shares = image * line / (image @ line)
        if shares.max() > 1 / 2:
            self.matrix = scaled(self.matrix, np.where(shares == shares.max(), factor**0.5, 1))
        elif self.matrix.ndim == 2:
            self.matrix = self.matrix + (factor - 1) / (image @ line) * np.outer(image, image)
