"""The phases that a run never leaves."""

from dataclasses import dataclass

from sskw_opt._core.arrays import Bools
from sskw_opt._published.state import Path, Stage, Step


@dataclass(frozen=True)
class Fixed:
    """Follow the sequences as they stand."""

    def rests(self, path: Path) -> bool:
        return True

    def update(self, path: Path, step: Step, rows: Bools) -> Stage:
        return Stage.FIXED


@dataclass(frozen=True)
class Kesten:
    """Go on to the next gain only when a variable turns round (Chau et al., section 2.3)."""

    def rests(self, path: Path) -> bool:
        return False

    def update(self, path: Path, step: Step, rows: Bools) -> Stage:
        move = step.walls.project(step.target) - path.x
        turned = move * path.heading < 0
        path.beta = path.beta - ~turned  # keeps n + beta where it is
        path.heading = move + path.heading * (move == 0)
        return Stage.KESTEN
