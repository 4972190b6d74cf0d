"""The rounds of mirrored probes on which every local regression rests, whatever its goal."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.neighbours import neighbours
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._default.polynomial.design import FEWEST, Probes, pairs_within
from sskw_opt._default.polynomial.pure_error import PureError
from sskw_opt._default.polynomial.rescale import (
    LEAP,
    NARROW,
)
from sskw_opt._default.polynomial.stencil import Stencil, narrowest, widest
from sskw_opt._default.polynomial.wall import FailingRegion

_FEWEST_ROUNDS = 12  # a small budget is cut into at least so many
_MOST_POINTS = 1200  # in one design; a longer round repeats it, so that its rows can be merged
_BAD_LUCK = 0.01  # the chance below which failures at the centre are not put down to chance


@dataclass
class RoundsRecord:
    """The place and the size of the probes, and the round under way."""

    centre: Floats
    before: Floats
    """The last centre that could be evaluated."""
    stencil: Stencil
    read: int
    """The log's length at the last fit."""
    due: float = 0.0
    """The new rows that the next fit waits for."""
    error: PureError = field(default_factory=PureError)
    design: Probes | None = None
    failing: FailingRegion | None = None
    drawn: int = 0
    """Pairs so far."""
    batch: float = 0.0
    """The evaluations that the next round should have."""
    reach: float = 1.0
    """The range that open variables are taken to have."""
    lost: bool = False

    def is_due(self, evidence: Evidence) -> bool:
        """Whether enough of the round has come for a fit."""
        repeating = self.design is not None and self.design.passes_left
        return not repeating and evidence.total - self.read >= self.due


@dataclass(frozen=True)
class Rounds:
    """The part of a `Strategy` that probes."""

    setting: Setting

    def centre(self, record: RoundsRecord) -> Floats:
        return record.centre

    def is_lost(self, record: RoundsRecord) -> bool:
        return record.lost

    def probes(
        self,
        record: RoundsRecord,
        progress: Progress,
        evidence: Evidence,
        left: float,
        rng: np.random.Generator,
    ) -> Request | None:
        design = record.design
        if design is None or not design.passes_left or len(design.points) > left:
            if left < FEWEST[self.setting.paired]:
                return None
            design = record.design = self._lay_out(record, left, rng)
            record.due = len(design.points) / 2
        design.passes_left -= 1
        if design.passes_left > 0 and 2 * len(design.points) > left:
            design.passes_left = 0
        return Request(design.points, progress.new_groups(design.groups[-1] + 1)[design.groups])

    def _lay_out(self, record: RoundsRecord, left: float, rng: np.random.Generator) -> Probes:
        d = len(record.centre)
        paired = self.setting.paired
        batch = self.setting.batch_size
        smallest = FEWEST[paired]
        one_frame = min(2 * max(d, 2) + smallest - 2, self.setting.budget / _FEWEST_ROUNDS)
        wanted = max(record.batch, one_frame, smallest, batch + 2)
        wanted = left if wanted + smallest > left else wanted
        passes = math.ceil(wanted / max(_MOST_POINTS, 2 * batch + 4))
        pairs = pairs_within(wanted / passes, d, paired)
        offsets = record.stencil.draw(pairs, record.drawn, rng)
        record.drawn += pairs
        if record.error.suspect is not None:
            offsets[0] = record.error.suspect - record.centre
        design = Probes.around(record.centre, record.before, offsets, paired, passes)
        if record.failing:
            fixed = (design.points == record.centre).all(1) | (design.points == record.before).all(
                1
            )
            design.points[~fixed] = record.failing.probes(design.points[~fixed])
        design.points = self.setting.frame.snap(design.points)
        return design

    def _look_further(self, record: RoundsRecord, cornered: bool) -> None:
        """Widen over a constant stretch, or narrow among failures around a sound centre."""
        widths = record.stencil.widths
        self._resize(record, 1 / LEAP if cornered else LEAP)
        record.lost = bool(np.allclose(widths, record.stencil.widths, rtol=0.01, atol=0))

    def _widest(self, record: RoundsRecord) -> Floats:
        return widest(self.setting.frame, record.centre, record.reach)

    def _resize(self, record: RoundsRecord, factor: float, curvature: Floats | None = None) -> None:
        shape = np.eye(len(record.centre)) if curvature is None else curvature
        limits = narrowest(self.setting.frame, record.centre), self._widest(record)
        record.stencil = record.stencil.rescaled(factor, shape, *limits)

    def _first_stencil(self, x: Floats, widths: Floats) -> Stencil:
        frame = self.setting.frame
        return Stencil.along_axes(np.clip(widths, narrowest(frame, x), widest(frame, x, 1.0)))

    def _retreats(self, record: RoundsRecord, tried: int, rate: float) -> bool:
        """Go back from a centre where all of so many tries failed, unless that rate explains it."""
        if not tried or (record.centre == record.before).all() or rate**tried >= _BAD_LUCK:
            return False
        record.centre = record.before
        self._resize(record, NARROW)
        return True


def on_lattice(
    model: LocalModel, stencil: Stencil, cost: Callable[[Floats], Floats], frame: Frame, x: Floats
) -> Floats:
    """Round, let the cost at points u (d, n) pick among whole neighbours, and adjust the rest."""
    integer = frame.domain.integer
    x = frame.snap(x)
    for _ in range(integer.sum()):
        stay = np.where(integer, model.centre, x)
        options = np.vstack([x, frame.snap(stay), neighbours(frame, x)])
        u = model.offset(options).T
        allowed = stencil.radius(u) <= 2 + stencil.radius(u[:, :1])
        if model.wall:
            allowed &= model.wall.normal @ u <= max(model.wall.room, 0) + 1e-9
        best = np.where(allowed, cost(u), np.inf).argmin()
        if best == 0:
            break
        x = options[best]
    return x if integer.all() else frame.snap(newton_step(model, frame, x, ~integer).x)
