"""What every phase may need from the whole log, kept up to date so that none has to scan it."""

from dataclasses import dataclass, field, replace

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.evidence import Evidence
from sskw_opt._statistics.failures import Penalty

_MOST_AT_START = 200  # values; the last check has fewer to compare them with


@dataclass
class Summary:
    """The lowest value, the values at the start, and the level of a penalty."""

    read: int = 0
    best: Floats | None = None
    lowest: float = np.inf
    at_start: Floats = field(default_factory=lambda: np.empty(0))
    """NaN where the evaluation failed."""
    penalty: Penalty = field(default_factory=Penalty)

    def update(self, evidence: Evidence, x0: Floats | None) -> Evidence:
        """Read the new rows, and return the evidence with penalties marked as failures."""
        if self.read < evidence.total:
            rows, self.read = evidence.rows(self.read), evidence.total
            self.penalty.learn(rows.asked, rows.values)
            if (rows.values < self.lowest).any():
                row = np.nanargmin(rows.values)
                self.best, self.lowest = rows.points[row].copy(), float(rows.values[row])
            if x0 is not None and len(self.at_start) < _MOST_AT_START:
                self.at_start = np.append(self.at_start, rows.values[evidence.at(rows, x0)])
        return replace(evidence, penalty=self.penalty.level)
