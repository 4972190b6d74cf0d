"""The evaluations that a published method keeps back to measure its answer."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sskw_opt._core.arrays import Floats
from sskw_opt._core.options import Options
from sskw_opt._core.protocol import Request, Task
from sskw_opt._published.state import Path

_FEWEST, _MOST = 2, 20
_BUDGET_PER_EVALUATION = 20  # by default a twentieth of the budget is kept back
_CONFIDENCE = 0.999


def _share(budget: float) -> int:
    return max(int(min(budget / _BUDGET_PER_EVALUATION, _MOST)), _FEWEST)


@dataclass
class Measurement:
    """The mean of the evaluations that did not fail, its standard error, and their number."""

    mean: Floats
    se: Floats
    count: Floats


@dataclass(frozen=True)
class Closing:
    """Repeated, independent evaluations at the answer."""

    task: Task
    count: int
    chosen: bool
    """Whether the user set the count."""

    @classmethod
    def read(cls, task: Task, options: Options, cost: int) -> "Closing":
        """Set the count from the option or the budget, given the cost of one iteration."""
        budget = min(task.maxfev or math.inf, (task.maxiter or math.inf) * cost)
        count = options.whole("final_evaluations", _share(budget))
        return cls(task, count, "final_evaluations" in options)

    def reserve(self, affordable: float) -> int:
        """The count, cut down if a time limit leaves the whole run so few evaluations."""
        return self.count if self.chosen else min(self.count, _share(affordable))

    def request(self, x: Floats, count: int) -> Request:
        points, groups = x[None].repeat(count, axis=0), 2 * np.arange(count) + 1
        return Request(points, groups, "vector" if self.task.root else "value")

    def measure(self, values: Floats) -> Measurement:
        usable = np.isfinite(values)
        count = usable.sum(axis=0, dtype=float)
        with np.errstate(all="ignore"):  # too few values give NaN
            mean = np.sum(values / count, axis=0, where=usable) * (count / count)
            spread = np.hypot.reduce(np.where(usable, values - mean, 0.0), axis=0)
            se = np.where(count > 1, spread / np.sqrt(count * (count - 1)), np.nan)
        return Measurement(np.asarray(mean), se, np.asarray(count))

    def report(self, measurement: Measurement | None) -> tuple[float | Floats, float | Floats]:
        """The result's ``fun`` and ``fun_se``."""
        if measurement is not None:
            return measurement.mean[()], measurement.se[()]
        unknown = np.full(self.task.domain.dimension, np.nan) if self.task.root else math.nan
        return unknown, unknown

    def misses_root(self, path: Path, measurement: Measurement | None) -> bool:
        """Whether the run ended on a bound, with the function clearly pushing through it."""
        if measurement is None or not self.task.root:
            return False
        margin = stdtrit(measurement.count - 1, _CONFIDENCE) * measurement.se
        return bool(np.any(-path.side * measurement.mean > margin))

    def note(self, path: Path, measurement: Measurement | None) -> str:
        """The caveats for the result's message."""
        notes = []
        if self.task.tol is not None:
            notes.append("tol had no effect: only method='auto' estimates its own precision.")
        if measurement is not None and not measurement.count.all():
            notes.append("Every evaluation at x failed, so fun is unknown.")
        if self.misses_root(path, measurement):
            notes.append(
                "This method needs each output to rise with its own variable; "
                "negate those that fall, or use method='auto'."
            )
        return " ".join(notes)
