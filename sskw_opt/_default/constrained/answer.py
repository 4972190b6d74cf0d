"""The answer under noisy constraints, and the points that it can fall back on."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.constrained.merit import outputs
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress

_SURE = 2.0  # standard errors to spare, a little below the margin that a step aims at
_MOST_KEPT = 12


@dataclass
class Finding:
    """The means of the objective and the constraints at x, and their standard errors."""

    x: Floats
    mean: Floats
    se: Floats

    @classmethod
    def nearest(cls, x: Floats, evidence: Evidence) -> "Finding":
        """Before there is a fit, only a point that was evaluated has estimates.

        That is x if it was, or else the nearest; one that met the constraints, if any did.
        """
        rows, frame = evidence.rows(), evidence.frame
        rows = rows.select(~np.isnan(outputs(rows)[:, 0]) & frame.feasible(rows.points))
        table = outputs(rows)
        unknown = np.full(table.shape[1], np.nan)
        if not len(rows):
            return cls(x, unknown, unknown)
        if not (here := evidence.at(rows, x)).any():
            distances = np.abs(frame.nearest(rows.points, x) - x).sum(1)
            point = rows.points[np.lexsort((distances, (table[:, 1:] > 0).any(1)))[0]]
            x, here = frame.snap(point.copy()), (rows.points == point).all(1)
        own = table[here]
        se = own.std(0, ddof=1) / np.sqrt(len(own)) if len(own) > 1 else unknown
        return cls(x, own.mean(0), se)

    @property
    def sure(self) -> bool:
        """Whether x is feasible with a margin."""
        return bool((self.mean + _SURE * self.se <= 0)[1:].all())

    def report(self, progress: Progress) -> None:
        progress.x, progress.fun, progress.fun_se = self.x, float(self.mean[0]), float(self.se[0])
        progress.constraints, progress.constraints_se = self.mean[1:], self.se[1:]
        progress.binding = True


@dataclass
class Proven:
    """Points that were evaluated and are surely feasible, the best first."""

    findings: list[Finding] = field(default_factory=list)

    def revise(self, again: list[Finding], measured: list[Finding]) -> None:
        """Take in the new fit at the points kept, unless it has moved away; and new points."""
        kept = [
            new if (new.se <= old.se)[1:].all() or (new.mean > _SURE * new.se)[1:].any() else old
            for old, new in zip(self.findings, again, strict=True)
            if not any((old.x == each.x).all() for each in measured)
        ]
        ranked = sorted(
            (each for each in kept + measured if each.sure), key=lambda each: each.mean[0]
        )
        # The dearest are the last resort if the others are all refuted, so the middle goes first.
        del ranked[_MOST_KEPT // 2 : -_MOST_KEPT // 2]
        self.findings = ranked

    def best(self, proposed: Finding) -> Finding:
        """The fit's proposal, unless it is in doubt and one of these is not."""
        return proposed if proposed.sure or not self.findings else self.findings[0]
