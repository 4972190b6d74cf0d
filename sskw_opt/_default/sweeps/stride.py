"""The second half of a round: from a gradient to the next iterate."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._default.sweeps.line import Ladder, Plane
from sskw_opt._default.sweeps.reading import Measured
from sskw_opt._default.sweeps.walker import Walker
from sskw_opt._default.sweeps.widths import room

PLANE_POINTS = 6
_SURE = 0.75  # the share of signal in a gradient that may lead beyond the probed region


@dataclass
class Stride:
    """Probes of the plane, and then, for a step that outruns the probes, of a ladder."""

    measured: Measured
    plane: Plane
    reach: Floats
    """How far each variable may move on trust."""
    noise: float
    """The variance of one value."""
    ladder: Ladder | None = None

    def points(self, x: Floats, frame: Frame) -> Floats:
        if self.ladder is None:
            below, above = room(frame, x)
            if self.measured.hasty:  # so rough a gradient cannot correct for lopsided pairs
                above = np.minimum(above, np.minimum(x - frame.lower, frame.upper - x))
                below = -above
            return frame.snap(x + np.clip(self.plane.offsets(self.measured.width), below, above))
        return frame.snap(self.ladder.foot + np.outer(self.ladder.multiples, self.ladder.step))

    def arrive(self, walker: Walker, points: Floats, values: Floats, frame: Frame) -> Floats | None:
        """The next iterate, or None if more points are needed first."""
        if self.ladder is None:
            step = self._newton(walker, points - frame.snap(walker.x), values)
            return self._within_reach(walker, step, frame)
        ladder, rung = self.ladder, self.ladder.choose(values, self.noise)
        if rung == len(values) - 1 and (points[rung] != points[rung - 1]).any():
            self.ladder = ladder.higher()
            return None
        worse = not values[rung] <= self.measured.centre + 3 * np.sqrt(self.noise)
        multiple = ladder.multiples[0] / 2 if worse else ladder.multiples[rung]
        return np.clip(ladder.foot + multiple * ladder.step, frame.lower, frame.upper)

    def _newton(self, walker: Walker, offsets: Floats, values: Floats) -> Floats:
        plane, measured = self.plane, self.measured
        curvatures, variances = plane.curvatures(offsets, values - measured.centre, self.noise)
        walker.feel(plane, curvatures, variances)
        gain = walker.gain(plane, measured.width, 0.0 if measured.hasty else measured.coverage)
        drift = plane.drift_step(curvatures, variances, walker.stiffness.safe)
        return drift - gain * plane.gradient

    def _within_reach(self, walker: Walker, step: Floats, frame: Frame) -> Floats | None:
        x = np.clip(walker.x + step, frame.lower, frame.upper)
        beyond = np.abs(x - walker.x) / self.reach
        x, sure = np.clip(x, walker.x - self.reach, walker.x + self.reach), self.plane.share > _SURE
        if (beyond * sure).max() <= 1.5:
            return x
        trusted = 1 / np.abs(step / self.reach)[sure & (beyond > 1)].max()
        self.ladder = Ladder.beyond(np.where(sure, walker.x, x), step * sure, trusted)
        return None
