"""What the search for a root keeps from one round to the next."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.root.level import Level, Scatter
from sskw_opt._default.root.slope import Slope
from sskw_opt._statistics.units import TINY, in_units

FIRST_WIDTH = 0.125
_PATIENCE = 12  # rounds without progress that make a dead end
_PROGRESS = 0.9
_LARGEST = 1e60  # in units, so that squares of values stay finite


@dataclass
class Progress:
    """Notices an output that stays clearly on one side of zero and gets no nearer."""

    least: Floats
    side: Floats
    idle: Floats

    def note(self, level: Floats, off: Bools, crossed: Bools) -> None:
        """Count a round; `off` marks the outputs that are clearly not zero."""
        nearer = off & (np.abs(level) < _PROGRESS * self.least)
        self.least = np.where(nearer, np.abs(level), self.least)
        side = np.sign(level) * off
        self.idle = np.where(
            off & ~crossed & (side == self.side) & ~nearer.any(), self.idle + 1, 0.0
        )
        self.side = side

    @property
    def stalled(self) -> bool:
        return bool(self.idle.max() >= _PATIENCE)


@dataclass
class Attempt:
    """Newton's method from one start."""

    x: Floats
    """The iterate, which lies between whole numbers for integer variables too."""
    width: Floats
    slope: Slope
    level: Level
    differences: Scatter
    """The noise of half the difference within a pair."""
    progress: Progress
    step: Floats
    safe: Floats | None = None
    """The last iterate that could be evaluated."""
    gain: float = 1.0
    pairs: int = 0
    """How many the batch under way has."""
    failures: int = 0
    """Rounds in a row that gave nothing."""
    converged: bool = False

    @classmethod
    def at(cls, x: Floats, *, dense: bool, width: float = FIRST_WIDTH) -> "Attempt":
        d = len(x)
        slope = Slope.unknown(d, dense=dense)
        level, differences = Level.unknown(slope.matrix.shape), Scatter(np.zeros(d))
        progress = Progress(np.full(d, np.inf), np.zeros(d), np.zeros(d))
        return cls(x, np.full(d, width), slope, level, differences, progress, np.zeros(d))

    @property
    def lost(self) -> bool:
        """Whether another start is the better use of the budget."""
        return self.progress.stalled or self.failures >= (_PATIENCE if self.slope.known else 2)


@dataclass(frozen=True)
class Answer:
    """A point with the mean of the outputs there."""

    x: Floats
    fun: Floats
    fun_se: Floats

    def beats(self, other: "Answer | None") -> bool:
        """Whether this is nearer to a root, whatever the units of the outputs."""
        if other is None:
            return True
        mine, theirs = np.abs(self.fun) + self.fun_se, np.abs(other.fun) + other.fun_se
        return bool(((mine - theirs) / (mine + theirs + TINY)).sum() < 0)


@dataclass
class RootRecord:
    """The attempt under way, and what to report if none finds a root."""

    attempt: Attempt
    unit: Floats
    """Each output is divided by this, the size of its first values that were not zero."""
    answer: Answer | None = None
    """The attempt's."""
    nearest: Answer | None = None
    """The best of the points that are clearly no root."""
    dead_ends: int = 0
    restarts: int = 0

    def in_units(self, values: Floats) -> Floats:
        self.unit = np.where(self.unit > 0, self.unit, np.nan_to_num(np.abs(values)).max(0))
        return in_units(values, np.where(self.unit > 0, self.unit, 1.0), _LARGEST)

    @property
    def off_root(self) -> bool:
        """Whether the attempt is, as yet, clearly not at a root."""
        return self.answer is None or bool(self.attempt.progress.side.any())

    @property
    def best(self) -> Answer | None:
        return self.nearest if self.off_root else self.answer

    def report(self, seen: Answer, predicted: Answer) -> None:
        """Take a round's point and the end of its step, which is believed only near a root."""
        self.answer = seen if self.attempt.progress.side.any() else predicted
        if self.off_root and seen.beats(self.nearest):
            self.nearest = seen

    @property
    def rootless(self) -> bool:
        """Whether a search that ends now should report that there seems to be no root."""
        stuck = self.attempt.progress.idle.max() >= _PATIENCE / 2
        return bool(stuck or (self.dead_ends and self.off_root))
