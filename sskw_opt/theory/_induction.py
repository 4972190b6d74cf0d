"""The one induction argument behind all bounds of Broadie, Cicek and Zeevi (2011)."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arguments import magnitude
from sskw_opt._core.arrays import Floats
from sskw_opt.theory._sequences import recur

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Bound:
    """An upper bound on the mean squared error.

    Attributes
    ----------
    mse : ndarray of shape (n,)
        The bound after each iteration: `constant` times the sequence that `order` names.
    constant : float
        The theorem's C.
    order : {"gain / width**2", "width**2", "width**4", "gain"}
        The sequence that the bound is proportional to.
    slack : float
        The paper's A: how fast the sequences may fall, in units of the gain.
    n0 : int
        The iteration from which every step contracts, and the induction takes over.
    zeta : float
        The least contraction from `n0` on, in units of the gain; NaN if n0 is past the end.
    """

    mse: Floats
    constant: float
    order: str
    slack: float
    n0: int
    zeta: float


@dataclass(frozen=True)
class Induction:
    """A bound on the mean squared error b, given gain a and width c, from the inequality

    b' <= (1 - 2 pull a + growth a^2) b + bias a h sqrt(b)
          + variance a^2 / c^2 + drift a h^2 + square_bias a^2 h^2,

    where h = c^bias_order is the order of the gradient estimate's bias.
    """

    gain: Floats
    width: Floats
    first: float
    as_printed: bool
    pull: float
    growth: float
    variance: float
    bias: float = 0.0
    drift: float = 0.0
    square_bias: float = 0.0
    bias_order: int = 1

    def bound(self, slack: float | None, order: str = "gain / width**2") -> Bound:
        """The bound of that order, or of order h^2 if the bias outlasts the noise."""
        a, c, power = self.gain, self.width, 2 * self.bias_order
        biased = f"width**{power}"
        rates = {order: a / c**2} | ({biased: c**power} if self.bias else {})
        slack = self._slack(slack, list(rates.values()))
        n0, zeta = self._contraction(slack)
        balance = c ** (power + 2) / a
        noise_dominates = not self.bias or balance[-1] <= balance[0] * (1 + _ROUNDING)
        order = order if noise_dominates else biased
        crude = self._crude()[:n0]
        early = float(np.max(crude / rates[order][: len(crude)], initial=0))
        late = self._late_constant(noise_dominates, slack, zeta) if n0 <= len(a) else 0.0
        constant = max(early, late)
        return Bound(constant * rates[order], constant, order, slack, n0, zeta)

    def _slack(self, given: float | None, rates: list[Floats]) -> float:
        """Assumptions (S1) and (S2): no rate falls by more than a factor 1 + slack * gain."""
        falls = np.array([rate[:-1] / rate[1:] - 1 for rate in rates])
        least = float(np.max(np.where(falls > _ROUNDING, falls, 0) / self.gain[1:], initial=0))
        slack = least if given is None else magnitude("slack", given)
        if slack < least * (1 - _ROUNDING) and not self.as_printed:
            raise ValueError(
                f"slack must be at least {least:.6g} for these sequences, got {given!r}; "
                "leave it out to use that value."
            )
        if slack >= 2 * self.pull:
            raise ValueError(
                f"The bound needs slack below twice the least curvature, {2 * self.pull:.6g}, "
                f"but it is {slack:.6g}: the gain is too small for how fast the sequences fall. "
                f"Multiply gain by more than {slack / (2 * self.pull):.6g}."
            )
        return slack

    def _contraction(self, slack: float) -> tuple[int, float]:
        """Equation (17): n0 and zeta."""
        a = self.gain
        margin = (2 * self.pull - self.growth * a) * (1 + slack * a) - slack
        settled = int(np.max(np.flatnonzero(margin <= 0), initial=-1)) + 1
        return settled + 1, float(margin[settled:].min()) if settled < len(a) else np.nan

    def _crude(self) -> Floats:
        """Equation (16): the inequality solved step by step, with sqrt(b) <= 1 + b."""
        a, c = self.gain, self.width
        h = c**self.bias_order
        factors = 1 - 2 * self.pull * a + self.growth * a**2 + self.bias * a * h
        terms = self.bias * a * h + self.variance * (a / c) ** 2
        terms += (self.drift + self.square_bias * a) * a * h**2
        if self.as_printed:  # the print leaves out the first term, and runs one step too far
            return recur(self.first * factors[0], factors[1:], terms[1:])
        return recur(self.first, factors, terms)

    def _late_constant(self, noise_dominates: bool, slack: float, zeta: float) -> float:
        """The first entry of the maximum in equation (19), or else in (20)."""
        a, c, power = self.gain, self.width, self.bias_order + 1
        balance = c ** (2 * power) / a
        if noise_dominates:
            linear = np.sqrt(balance.max()) + slack / 2 * np.sqrt(a.max()) * c.max() ** power
            rest = self.variance + self.drift * balance.max()
            rest += self.square_bias * c.max() ** (2 * power)
        else:
            linear = 1 + slack / 2 * a.max()
            rest = self.variance / balance.min() + self.drift + self.square_bias * a.max()
        return float((self.bias * linear / zeta + np.sqrt(rest / zeta)) ** 2)
