"""What keeps the iterate out of trouble: a watch on its own values, and a wall before failures.

A logistic regression of failures would cost d^2 for each evaluation. Instead, the side on which a
pair fails is an odd part like any other, so its mean against the directions is along the wall's
normal. If a share p of the probes fail there, the wall is -ndtri(p) of their deviations away.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from sskw_opt._core.arrays import Floats
from sskw_opt._default.sweeps.hessian import Level
from sskw_opt._default.sweeps.matrices import inverse, times
from sskw_opt._default.sweeps.pairs import Pairs
from sskw_opt._default.sweeps.shrinkage import shrink
from sskw_opt._default.sweeps.stencil import NARROW, Stencil
from sskw_opt._statistics.failures import Wall
from sskw_opt._statistics.units import TINY

_WORSE = 2.5  # standard errors, on either side, by which a level must exceed the lowest
_DRIFT = 0.3  # of the level in a round, in standard errors: it remembers about four rounds
_BY_CHANCE = 0.01  # the probability below which failures at the centre are blamed on the place
_RETREAT = 1 / 3  # of the way from the safe point that is kept
_MEMORY = 0.97  # of the failures' sides, for each round; the wall may be curved
_CAUTION = 2.0  # standard errors of doubt in a wall
_MARGIN = 1.2  # deviations of a wide probe from the wall: about one in eight fails
_CROWDED = 0.25  # the share of failed probes, beyond chance, at which the stencil is too wide
_COST = 3.0  # times the regret from noise, that the margin may cost; narrow probes are also slow
_CAP_STEP = 0.7  # the factor on a width across the wall, in one round


@dataclass
class Watch:
    """The iterate's level, and the last place where it was about as low as ever."""

    safe: Floats
    level: Level = field(default_factory=Level)
    ceiling: float = np.inf
    retreated: bool = False
    failures: int = 0
    tries: int = 0
    """At centres that were accepted."""

    @property
    def chance(self) -> float:
        """Of a failure that has nothing to do with the place."""
        return self.failures / max(self.tries, 1)

    def retreat(self, x: Floats, pairs: Pairs, variance: float) -> Floats | None:
        """Where to go back to, if x fails or is clearly worse than before; else None.

        The variance is that of the pairs' level, as earlier rounds lead one to expect it.
        """
        failed = np.isnan(pairs.centres)
        counts = np.arange(len(pairs.centres))
        levels = pairs.level[~np.isnan(pairs.level)]
        luck = np.prod((self.failures + 1 + counts) / (self.tries + 2 + counts))  # Laplace's rule
        bad = failed.all() and luck < _BY_CHANCE
        if len(levels) and np.isfinite(variance):
            self.level.learn(levels.mean(), variance, _DRIFT * np.sqrt(variance))
            margin = _WORSE * np.sqrt(self.level.variance)
            bad = self.level.mean - margin > self.ceiling
            self.ceiling = min(self.ceiling, self.level.mean + margin)
            self.safe = x if levels.mean() <= self.ceiling else self.safe
        again = self.retreated
        self.retreated = bool(bad)
        if not bad or (again and (x == self.safe).all()):
            self.failures, self.tries = self.failures + int(failed.sum()), self.tries + len(failed)
            return None
        self.level, self.ceiling = Level(), np.inf if again else self.ceiling
        return self.safe if again else self.safe + _RETREAT * (x - self.safe)


@dataclass
class Failures:
    """The evidence for a wall, and the widths that it allows."""

    sides: Floats
    weight: Floats
    caps: Floats
    spoilt: float = 0.0
    """The share of pairs that lately had a failure."""
    wall: Wall | None = None
    """In the frame's coordinates, from the iterate."""

    def learn(self, pairs: Pairs, stencil: Stencil, watch: Watch, *, narrow: bool) -> bool:
        """Take in a sweep, and tell whether too many probes failed for want of a wall."""
        failed = np.isnan(pairs.values)
        self.spoilt += (failed.any(1).sum() / max(len(failed), 1) - self.spoilt) / 2
        if not failed.any():
            self.wall = self.wall if narrow else None  # narrow probes should not reach it
            return False
        sides = failed[:, 0].astype(float) - failed[:, 1]
        back = inverse(stencil.matrix)
        weight = 1 / ((back**2).sum(1) if back.ndim == 2 else back**2)
        self.sides = _MEMORY * self.sides + weight * times(times(sides @ pairs.half, back), back.T)
        self.weight = _MEMORY**2 * self.weight + weight * (sides @ sides + 1)
        share = (failed.mean() - watch.chance) / (1 - watch.chance + TINY)
        normal = shrink(self.sides / self.weight, self.weight**-0.5, _CAUTION)[0]
        self.wall = None
        if normal.any() and share > 0:
            normal /= np.linalg.norm(normal)
            spread = float(np.linalg.norm(times(normal, stencil.matrix.T)))
            distance = -spread * ndtri(min(share, 1 / 2))
            margin = _MARGIN * spread / (NARROW if narrow else 1)
            self.wall = Wall(normal, float(distance - margin) / 2, margin)  # half, as it is noisy
            return False
        return bool(share > _CROWDED + _CAUTION * np.sqrt(watch.chance / max(watch.tries, 1)))

    def moved(self, step: Floats) -> None:
        if self.wall is not None:
            self.wall = replace(self.wall, room=float(self.wall.room - self.wall.normal @ step))

    def wall_in(self, widths: Floats) -> Wall | None:
        """The wall in the coordinates of a diagonal stencil."""
        if self.wall is None:
            return None
        size = float(np.linalg.norm(self.wall.normal * widths))
        return Wall(self.wall.normal * widths / size, self.wall.room / size)

    def cap(self, gradient: Floats, widths: Floats, regret: float) -> bool:
        """Narrow across the wall while its margin costs more than the noise does; else relax.

        Tell whether it narrowed.
        """
        if (
            self.wall is not None
            and -(gradient @ self.wall.normal) * self.wall.margin > _COST * regret
        ):
            across = np.abs(self.wall.normal * widths)
            self.caps = np.where(across > across.max() / 2, _CAP_STEP * widths, self.caps)
            return True
        self.caps = np.where(self.caps > 2 * widths, np.inf, self.caps / _CAP_STEP**0.25)
        return False
