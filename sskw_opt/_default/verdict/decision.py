"""The choice of the point to return. It knows nothing of coordinates, so every search can use it.

1. Working and feasible come before good. Points that fail are left out, and then those that are not
   surely feasible; if none is, the point that comes nearest to it is the answer.
2. The first of the rest, in the order that the search's model prefers, is the incumbent.
3. A point whose measured values clearly beat the incumbent's replaces it, whatever the model says.
4. The start wins unless the model and the values together make it probable that it is worse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._statistics.means import Mean, Measured, expected_best

CLEARLY = 2.0
"""Standard errors."""
_STILL_FEASIBLE = 1.645  # for a point that was placed with a wider margin, and then tested
REFUTED = 3.0
"""The same against a model, which rests on far more values than the two points have."""
_START_REFUTES = 2.5  # a single point, which nobody picked for its values
_PROBABLY = 1.6  # the answer was picked for its lead, which is about 1 even on pure noise
_RISK = 0.05  # that one lucky value passes for a better point


@dataclass(frozen=True)
class Candidate:
    """What is known of one point."""

    measured: Measured
    constraints: Sequence[Mean] = ()
    usable: bool = True
    """False if it fails, or lacks the measurement that an answer needs."""
    chosen_from: float = 1.0
    """The number of points among which its earlier values made it stand out."""
    earlier_share: float = 0.0
    """The share of its values that are such."""
    planned: bool = False
    """Whether a model placed it within the constraints."""
    bar: float = REFUTED
    """The standard errors by which it must beat the model's choice, apart from the selection."""

    @property
    def luck(self) -> float:
        """The standard errors that its selection alone would put it ahead by.

        Adding this in squares to a bar raises it about as Bonferroni's inequality would.
        """
        return float(expected_best(self.chosen_from) * np.sqrt(self.earlier_share))

    @property
    def margin(self) -> float:
        """The standard errors that it takes to be sure that it is feasible."""
        return float(np.hypot(CLEARLY, self.luck))

    @property
    def excess(self) -> Floats:
        """The upper confidence bound of each constraint; NaN while its error is unknown."""
        margin = _STILL_FEASIBLE if self.planned else self.margin
        return np.array([each.value + margin * each.se for each in self.constraints])

    @property
    def surely_feasible(self) -> bool:
        return bool((self.excess <= 0).all())

    def beats(self, other: "Candidate") -> bool:
        """Whether the values leave no reasonable doubt of it.

        One value may come from any tail, so it must pass Chebyshev's bound, which holds for all.
        """
        if len(self.measured.values) > 1:
            return self.measured.lead_over(other.measured) > float(np.hypot(self.bar, self.luck))
        gain = self.measured.gain_over(other.measured)
        return bool(gain.value > gain.se * np.sqrt(self.chosen_from / _RISK))


@dataclass(frozen=True)
class Start:
    """The start's place among the candidates, and what the search's model thinks of it."""

    index: int
    lead: float = np.nan
    """The z-score by which the model puts its own answer ahead; NaN if there is no model."""
    worth: float = 0.0
    """The number of values at each of the two points that the model is as good as."""


def decide(
    candidates: Sequence[Candidate], start: Start | None = None, units: Floats | float = 1.0
) -> int:
    """The winner's index. `units` make the violations of several constraints comparable."""
    usable = [i for i, each in enumerate(candidates) if each.usable]
    feasible = [i for i in usable if candidates[i].surely_feasible]
    if not feasible:
        return min(usable, key=lambda i: _violation(candidates[i], units), default=0)
    winner = feasible[0]
    for i in sorted(feasible[1:], key=lambda i: -np.nan_to_num(candidates[i].measured.mean.value)):
        if candidates[i].beats(candidates[winner]):
            winner = i
    if start is None or start.index not in feasible:
        return winner
    ours = candidates[winner].measured
    return winner if _improves(ours, candidates[start.index].measured, start) else start.index


def _violation(candidate: Candidate, units: Floats | float) -> tuple[bool, float]:
    """Points that seem feasible come first; then the upper confidence bounds decide."""
    means = np.array([each.value for each in candidate.constraints])
    bounds = np.where(np.isnan(candidate.excess), means, candidate.excess)
    total = np.nan_to_num(np.maximum(bounds, 0) / units, nan=np.inf).sum()
    return not (means <= 0).all(), float(total)


def _improves(ours: Measured, at_start: Measured, start: Start) -> bool:
    """The two z-scores are combined with the weights of their information (Lipták 1958)."""
    gain = ours.gain_over(at_start)
    z = ours.lead_over(at_start)
    if np.isnan(start.lead) or gain.se == 0:
        return not gain.value <= 0
    if not -_START_REFUTES <= z <= CLEARLY:
        return z > 0
    weights = np.sqrt([start.worth, min(len(ours.values), len(at_start.values))])
    return bool(weights @ [start.lead, z] > _PROBABLY * np.hypot(*weights))
