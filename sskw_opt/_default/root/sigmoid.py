"""The posterior of the root r of one noisy function of one variable.

The values are averaged in B bins, which are narrow near the last estimate c and widen in
proportion to their distance from it. Bin b has the mean place x_b, the mean value y_b, and the
variance v_b of that mean. The model is

    y_b = A g((x_b - r) / w) + e_b,        Var e_b = v_b + (k_b E_b)^2,
    g(u) = t / (1 + a t)  or  t^3,         t = tanh u,
    k_b = k |x_b - c| / (|x_b - c| + L).

The curve has the amplitude A, the width w and the skew a, and k is a constant.

The first g is a logistic curve that crosses zero anywhere between its two plateaus; its limits are
a line, an exponential and a step. The second has no slope at the root. The term k_b E_b is the
model's discrepancy (Kennedy and O'Hagan 2001), where E_b is the largest level between c and x_b.
It makes the fit local, with the bandwidth L, and bin b keeps the share q_b = v_b / Var e_b of its
weight. Every L shrinks with the posterior, so that on a long run the shape of the function far
from the root biases neither the root nor the slope there.

The amplitude A has a scale-free prior and is integrated out, as is a common factor on the
variances, for noise that is known with nu degrees of freedom. With the weighted residual sum of
squares Q, and z for A over its standard error,

    p(y | r, w, g, L)  is proportional to
    prod_b q_b^(1/2) (1 + z^2)^(-1/2) (nu + Q)^(-(nu + B) / 2).

Outcomes that are yes or no have the binomial likelihood of the logistic curves instead, with
plateaus between the two outcomes. The trials of bin b count q_b times, for the middle L: they say
too little to choose it. The rest is summed over a grid, as in QUEST+ (Watson 2017).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._statistics.units import TINY

# Values of a, with their prior: zero lies halfway up the curve, or up to 1.5% from a plateau.
_SKEWS = np.array([0.0, -0.7, 0.7, -0.97, 0.97])
_CURVE_PRIOR = np.array([0.44, 0.2, 0.2, 0.05, 0.05, 0.06])  # the last is for t^3
# How far a plateau reaches toward its outcome, with the prior: mostly all the way, but for lapses.
_PLATEAUS = np.array([0.98, 0.6, 0.25])
_PLATEAU_PRIOR = np.array([0.6, 0.25, 0.15])
_WIDTHS = 8  # values of w, from a step at the grid's resolution to a line across the data
# Values of L in the finest cells, of which about four make a standard deviation of the root.
_BANDWIDTHS = np.array([[8.0], [80.0], [800.0]])
_DISCREPANCY = 0.5  # k: even far values give the sign, and the size to within a factor of two
_STRAIGHT = 8.0  # over an eighth of w, tanh is a line to within 0.5%


@dataclass(frozen=True)
class Bins:
    """Means of neighbouring evaluations, in rising order of x. Each field has shape (B,)."""

    x: Floats
    y: Floats
    variance: Floats
    outcomes: tuple[float, float] | None = None
    """The only two values, one on each side of zero, if the function is yes or no."""

    def select(self, which: Bools) -> "Bins":
        return Bins(self.x[which], self.y[which], self.variance[which], self.outcomes)


@dataclass(frozen=True)
class Posterior:
    """The probability of each of R cells of the root, and the level that goes with it."""

    edges: Floats
    """Shape (R + 1,)."""
    mass: Floats
    """Shape (L, G, W, R), for each bandwidth, curve, width and cell; yes or no has no L."""
    amplitude: Floats
    amplitude_square: Floats
    """The means of A and of its square, shaped like `mass`."""
    widths: Floats
    skews: Floats

    @classmethod
    def fit(
        cls, bins: Bins, edges: Floats, prior: Floats, centre: float, freedom: float, sign: float
    ) -> "Posterior":
        """`prior` is each cell's mass, and `sign` that of the slope, or 0 if it is unknown."""
        extent = max(np.ptp(bins.x), edges[-1] - edges[0])
        finest = np.diff(edges).min()
        widths = np.geomspace(2 * finest, _STRAIGHT * extent, _WIDTHS)
        rise = _rise(bins.x, edges, widths)
        trust = _trust(bins, centre, _BANDWIDTHS * finest)
        if bins.outcomes is None:
            skews = _SKEWS
            (mass, first, second) = _normal(bins, rise, trust, freedom, sign)
        else:
            skews, first, mass = _binomial(bins, *bins.outcomes, rise, trust[1], sign)
            second = first**2
        mass = mass * prior + TINY
        return cls(edges, mass / mass.sum(), first, second, widths, skews)

    def quantiles(self, shares: Floats) -> Floats:
        return np.interp(
            shares,
            np.append(0, self.mass.reshape(-1, len(self.edges) - 1).sum(0).cumsum()),
            self.edges,
        )

    def level(self, x: float) -> tuple[float, float]:
        """The mean and the standard deviation of the function's mean at x."""
        rise = _rise(np.array([x]), self.edges, self.widths)
        curves = np.stack(list(islice(_curves(rise, self.skews), self.mass.shape[-3])))[..., 0]
        mean = float((self.mass * self.amplitude * curves).sum())
        square = float((self.mass * self.amplitude_square * curves**2).sum())
        return mean, max(square - mean**2, 0) ** 0.5


def _rise(x: Floats, edges: Floats, widths: Floats) -> Floats:
    """t at every x, with the root in the middle of each cell; shape (W, R, len(x))."""
    return np.tanh((x - (edges[1:] + edges[:-1])[:, None] / 2) / widths[:, None, None])


def _curves(t: Floats, skews: Floats) -> Iterator[Floats]:
    """One at a time, since arrays that stay in the cache halve the cost."""
    yield from (t / (1 + a * t) for a in skews)
    yield t * t * t


def _trust(bins: Bins, centre: float, bandwidth: Floats) -> Floats:
    """q_b, the share of its weight that each bin keeps; shape (L, B)."""
    left, right = np.split(np.abs(bins.y), [np.searchsorted(bins.x, centre)])
    envelope = np.append(np.maximum.accumulate(left[::-1])[::-1], np.maximum.accumulate(right))
    distance = np.abs(bins.x - centre)
    discrepancy = _DISCREPANCY * distance / (distance + bandwidth) * envelope
    return bins.variance / (bins.variance + discrepancy**2)


def _normal(
    bins: Bins, rise: Floats, trust: Floats, freedom: float, sign: float
) -> tuple[Floats, Floats, Floats]:
    """The mass, and the means of A and of its square; each of shape (L, G, W, R)."""
    weights = trust / bins.variance
    flat = rise.reshape(-1, len(bins.x)).T
    sums = [(weights @ g**2, weights * bins.y @ g) for g in _curves(flat, _SKEWS)]
    information, score = np.stack(sums, axis=2).reshape(2, len(trust), -1, *rise.shape[:2])
    information += TINY
    amplitude = np.where(score * sign < 0, 0.0, score / information)
    explained = amplitude * score
    misfit = freedom + np.maximum((weights @ bins.y**2)[:, None, None, None] - explained, 0)
    deviance = np.log1p(explained) + (freedom + len(bins.x)) * np.log(misfit)
    deviance -= np.log(trust).sum(1)[:, None, None, None]
    mass = np.exp((deviance.min() - deviance) / 2) * _CURVE_PRIOR[:, None, None]
    return mass, amplitude, amplitude**2 + 1 / information


def _binomial(
    bins: Bins, no: float, yes: float, rise: Floats, trust: Floats, sign: float
) -> tuple[Floats, Floats, Floats]:
    """Each curve's a, shaped (G,); its A, (G, 1, 1); and the mass, (G, W, R)."""
    trials = trust * -no * yes / bins.variance
    signs = [sign] if sign else [-1.0, 1.0]
    s, down, up = np.array(list(product(signs, -no * _PLATEAUS, yes * _PLATEAUS))).T
    prior = np.tile(np.outer(_PLATEAU_PRIOR, _PLATEAU_PRIOR).ravel(), len(signs))
    # The a and A that put the plateaus at -down and up, for a slope of sign s.
    skews = s * (down - up) / (down + up)
    amplitudes = s * 2 * down * up / (down + up)
    yeses = trials * (bins.y - no) / (yes - no)
    levels = (each * curve for each, curve in zip(amplitudes, _curves(rise, skews), strict=False))
    fits = np.array([np.log(m - no) @ yeses + np.log(yes - m) @ (trials - yeses) for m in levels])
    return skews, amplitudes[:, None, None], np.exp(fits - fits.max()) * prior[:, None, None]
