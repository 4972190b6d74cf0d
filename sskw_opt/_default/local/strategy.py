"""What the local phase asks of a strategy for gradient and curvature.

A strategy probes around a centre c with a stencil A, and works in u = inv(A) (x - c), where a
full-width probe has a root mean square of one. It supplies the quadratic model

    m(u) = g'u + u'Hu / 2,

in any unit of the function. A matrix is shaped (d, d), or (d,) if it is diagonal; the matrices of
one model are all dense or all diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.limits import Limits
from sskw_opt._default.phase import Progress, ResidualEstimate
from sskw_opt._statistics.failures import Wall
from sskw_opt._statistics.noise import Noise

RecordT = TypeVar("RecordT")


@dataclass(frozen=True)
class LocalModel:
    """The gradient, the curvature and their errors, in stencil coordinates."""

    centre: Floats
    stencil: Floats
    inverse: Floats
    """Of the stencil."""
    gradient: Floats
    curvature: Floats
    """Positive definite, and no less than its own error, so that noise cannot inflate the gain."""
    gradient_error: Floats
    """The gradient's mean squared error, bias included, as a matrix."""
    reach: float = 1.0
    """The trust region: the largest root mean square of u that a step may have."""
    metric: Floats | None = None
    """If given, a step also keeps u'Mu within the square of the reach."""
    wall: Wall | None = None
    """Where the function begins to fail."""
    least_curvature: Floats | None = None
    """If given, the standard errors use this: positive definite, and no more than is sure."""
    unit: float = 0.0
    """Of the function, in the user's units; zero if the model only asks for a projection."""
    limits: Limits | None = None
    """The noisy constraints. The curvatures and the gradient's error are then the Lagrangian's."""
    fitted: Floats | None = None
    """The curvature as it was fitted, dense and of any sign, if it is known.

    Under constraints the step makes it positive only where that matters.
    """
    curvature_error: Floats | None = None
    """E, positive definite: the fitted curvature along u is uncertain by about u'Eu."""

    @property
    def dense(self) -> bool:
        return self.stencil.ndim == 2

    @property
    def widths(self) -> Floats:
        """The root mean square offset of a full-width probe, for each variable."""
        return np.sqrt((self.stencil**2).sum(1)) if self.dense else self.stencil

    def offset(self, x: Floats) -> Floats:
        """The u of a point (d,), or of points (n, d)."""
        return (
            (x - self.centre) @ self.inverse.T if self.dense else (x - self.centre) * self.inverse
        )

    def length(self, x: Floats) -> float:
        """The distance from the centre, in stencil widths."""
        u = self.offset(x)
        return float(
            np.sqrt(max(np.mean(u * u), 0 if self.metric is None else u @ self.metric @ u))
        )


@dataclass(frozen=True)
class Step:
    """The model's minimum within the trust region, the bounds and the wall."""

    x: Floats
    """Integer variables are not rounded."""
    length: float
    """In stencil widths, as the trust region measures it."""
    held: Bools
    """The variables that a significant slope holds on a bound."""
    x_se: Floats
    """The gradient's error, through the inverse curvature; zero for a variable that is held."""
    normals: Floats
    """Of the limits that surely bind, without the bounds; shape (rows, d)."""
    multipliers: Floats
    """Of the model's own limits."""
    curvature: Floats
    """That of the Lagrangian, in stencil coordinates."""
    push: Floats
    """By how much its slope surely presses each variable against its bound."""
    whole: bool = field(default=False, kw_only=True)
    """Whether the goal has already chosen among the whole neighbours."""
    too_wide: bool = field(default=False, kw_only=True)
    """Whether the goal's own models fit badly at this width."""


Solver = Callable[[LocalModel], Step]


@dataclass(frozen=True)
class Report:
    """The outcome of a round."""

    x: Floats
    """The answer, which need not be the next centre."""
    x_se: Floats
    widths: Floats
    settled: bool = False
    """The step was short, and the standard errors rest on enough data."""
    exact: bool = False
    """There is no noise, and nothing left to gain."""
    stuck: bool = False
    """The integers stay put and can be probed no closer, yet keep the model from closing in."""
    fun: float = np.nan
    fun_se: float = np.nan
    noise: Noise = field(default_factory=Noise)
    """Of one value near x."""
    lead: float = np.nan
    """By how many standard errors the model puts x ahead of the start, if it can say."""
    warning: str = ""
    regret: float = np.inf
    """By how much the function at x is expected to exceed its local minimum."""
    lowest: bool = False
    """Whether no other basin can be much lower."""
    residuals: ResidualEstimate | None = None


class Strategy(Protocol[RecordT]):
    """A source of local models. A round is `probes`, then `fit`, the phase's step, and `move`.

    The rules of `Phase` hold: `probes` may be called again before any value has come, and `fit`
    after any number of rows, in any order.
    """

    def start(self, x: Floats, widths: Floats, evidence: Evidence) -> RecordT:
        """Make the record for a search from x, with probes about so wide in each variable."""

    def probes(
        self,
        record: RecordT,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | None:
        """At most `left` points; None if that pays for nothing useful."""

    def fit(self, record: RecordT, evidence: Evidence, solve: Solver) -> LocalModel | None:
        """The model from the log; None if too little is new, or there is nothing to step on.

        `solve` gives the goal's step, for a strategy that tries one out before it takes it.
        """

    def move(self, record: RecordT, model: LocalModel, step: Step) -> Report:
        """Follow the step from the model just fitted, and set the next stencil."""

    def centre(self, record: RecordT) -> Floats:
        """The point that the next probes lie around."""

    def is_lost(self, record: RecordT) -> bool:
        """Whether even the widest probes see nothing but failures, or one value."""
