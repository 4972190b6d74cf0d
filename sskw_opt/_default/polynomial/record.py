"""All that the local search keeps from one round to the next."""

from dataclasses import dataclass, field

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._default.polynomial.probes import Probes, differences
from sskw_opt._default.polynomial.ridge import Prior
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.system import Lessons
from sskw_opt._default.polynomial.window import Window
from sskw_opt._default.polynomial.zoom import Zoom
from sskw_opt._statistics.moments import root_mean_square

_FEWEST_KEPT = 30


def _nothing() -> Floats:
    return np.empty(0)


@dataclass
class Local:
    """Positions hold only the moving variables; the others keep their values in `anchor`."""

    anchor: Floats
    moving: Bools
    centre: Floats
    before: Floats
    """The last centre that could be evaluated."""
    stencil: Stencil
    window: Window
    lessons: Lessons
    zoom: Zoom = field(default_factory=Zoom)
    probes: Probes | None = None
    drawn: int = 0
    """Pairs so far."""
    batch: float = 0.0
    """The evaluations that the next round should have, to add to what the last fit had in use."""
    level: float = np.nan
    """The mean value seen at `before`."""
    promised: float = 0.0
    """The fall from `before` to the centre that the last fit expected."""
    contrasts: Floats = field(default_factory=_nothing)
    """Recent samples of the noise in comparisons."""
    scatter: Floats = field(default_factory=_nothing)
    """Recent samples of the noise in one value, which in a paired run is the larger."""
    reach: float = 1.0
    """The range that open variables are taken to have."""
    calm: int = 0
    """Rounds in a row that met the precision asked for."""
    stuck: int = 0
    """Rounds in a row in which the integers could be probed no closer, and stayed."""

    @classmethod
    def start(cls, x: Floats, moving: Bools, seen: Archive, floor: Floats) -> "Local":
        alike = seen.select((seen.points[:, ~moving] == x[~moving]).all(1))
        window = Window.of(Archive(alike.points[:, moving], alike.values, alike.groups))
        lessons = Lessons(Prior.first(int(moving.sum())))
        return cls(x.copy(), moving, x[moving], x[moving], Stencil.first(floor), window, lessons)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in comparisons."""
        return max(root_mean_square(self.contrasts), self.lessons.shocks.noise)

    def whole(self, points: Floats) -> Floats:
        """Points shaped (..., moving), with the other variables put back."""
        full = np.tile(self.anchor, (*points.shape[:-1], 1))
        full[..., self.moving] = points
        return full

    def absorb(self, probes: Probes, first_group: int) -> None:
        """Add a finished round to the window and to the samples of the noise."""
        fresh = Window.of(probes.archive(first_group), np.maximum(probes.counts, 1))
        self.window = self.window.joined(fresh)
        self.lessons.shocks.retry(probes)
        scatter = differences(probes.at_centre(probes.first))
        kept = max(_FEWEST_KEPT, 6 * len(scatter))
        self.contrasts = np.append(self.contrasts, probes.contrasts)[-kept:]
        self.scatter = np.append(self.scatter, scatter)[-kept:]
