"""What the report and the plots say, by name and in the user's units. Each is found on demand."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.params import to_columns
from sskw_opt._explain.importance import Importance, importance_of
from sskw_opt._explain.limits import Limits
from sskw_opt._explain.room import Room, room_of
from sskw_opt._explain.slices import Slices
from sskw_opt._explain.study import Study
from sskw_opt._explain.surface import Surface

_USUAL_LOSS = 0.02  # of the yardstick
_ROOMS = 3.0  # but at least this many times the room, below which a range means little
_FAR = 0.2  # of a range
_FIRST = 10  # points, at least


class Row(NamedTuple):
    variable: str
    answer: Any
    """None if the variable is inactive."""
    se: float
    importance: float
    low: float = np.nan
    high: float = np.nan
    choices: list[Any] | None = None


class Findings:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.surface = Surface.of(study.rows, study.frame, study.centre, study.residuals)
        self.limits = Limits(study)
        self.slices = Slices(study, self.surface, self.limits)
        inactive = study.space.inactive(study.x)
        inactive[study.space.free] |= study.frame.inactive(study.centre)
        self.active = [name for i, name in enumerate(study.space.labels) if not inactive[i]]

    @cached_property
    def importance(self) -> Importance:
        return importance_of(self.study, self.surface, self.limits)

    @cached_property
    def shares(self) -> dict[str, float]:
        """Of all variables, largest first."""
        space = self.study.space
        shares = space.spread(self.importance.shares, 0.0)
        order = np.argsort(-np.nan_to_num(shares, nan=1.0), kind="stable")
        return {space.labels[index]: float(shares[index]) for index in order}

    @cached_property
    def room(self) -> Room:
        return room_of(self.slices, self.importance.idle)

    @cached_property
    def value(self) -> tuple[float, float]:
        """The mean at the answer and its standard error: the run's own, if it has them."""
        study = self.study
        if study.residuals is None and np.isfinite(study.result.get("fun_se", np.nan)):
            return study.result["fun"], study.result["fun_se"]
        band = self.surface.band(study.centre[None])
        mean = study.result.get("cost", np.nan)
        return mean if np.isfinite(mean) else study.sign * band.mean[0], band.above[0]

    @cached_property
    def gain(self) -> tuple[float, float]:
        """Over the start, likewise; NaN without one."""
        study = self.study
        if np.isfinite(study.result.get("gain", np.nan)) or study.posed.x0 is None:
            return study.result.get("gain", np.nan), study.result.get("gain_se", np.nan)
        rises = self.surface.rises(study.enter(study.posed.x0[None]))[0]
        low, middle, high = np.quantile(rises, [0.16, 0.5, 0.84])
        return middle, (high - low) / 2

    @property
    def has_gained(self) -> bool:
        """Whether the answer is clearly better than the start."""
        return bool(self.gain[0] > 2 * self.gain[1])

    @cached_property
    def progress(self) -> float:
        """The gain, or else that over a typical one of the first points tried."""
        if self.has_gained:
            return self.gain[0]
        first = self.study.rows.values[: max(2 * self.study.frame.dimension, _FIRST)]
        return float(np.median(first) - self.surface.offset - self.study.sign * self.value[0])

    @property
    def yardstick(self) -> float:
        """What a loss or the room is small or large beside."""
        return max(self.progress, self.value[1])

    @cached_property
    def usual_loss(self) -> float:
        return float(f"{max(_USUAL_LOSS * self.yardstick, _ROOMS * self.room.gain):.1g}")

    def is_flat(self, j: int) -> bool:
        """Whether a variable of the frame has no importance, and may move far at little cost."""
        idle = self.importance.idle[j]
        return bool(idle and np.ptp(self.slices.interval(j, self.usual_loss)) > _FAR)

    def values(self, name: str, points: Floats) -> Any:
        """One variable of the frame's points, as numbers or categories."""
        space = self.study.space
        index = space.labels.index(name)
        return to_columns(space.only(index), self.study.leave(points)[:, [index]])[name]

    def range_of(self, name: str, loss: float) -> Any:
        study = self.study
        j = study.variables.get(name)
        if j is None:
            own = self.values(name, study.centre[None]).tolist()
            return own if study.space.labels.index(name) in study.space.categories else (*own, *own)
        if self.slices.is_listed(j):
            return self.values(name, self.slices.choices(j, loss)).tolist()
        ends = self.slices.interval(j, loss)
        values = self.values(name, self.limits.moved(study.centre, j, ends))
        if study.frame.domain.periodic[j]:
            values = values + (np.floor(ends) * study.frame.scale[j]).astype(values.dtype)
        own = self._answer(name)
        return min(values[0].item(), own), max(values[1].item(), own)

    def row(self, name: str, loss: float) -> Row:
        if name not in self.active:
            return Row(name, None, np.nan, self.shares[name])
        study = self.study
        index = study.space.labels.index(name)
        row = Row(name, self._answer(name), np.nan, self.shares[name])
        found = self.range_of(name, loss)
        if isinstance(found, list):
            return row._replace(choices=found)
        se = study.x_se[index]
        if np.isnan(se):
            units = study.frame.scale * study.space.stretch(study.x)
            se = study.space.spread(self.room.spread * units, 0.0)[index]
        return row._replace(se=float(se), low=found[0], high=found[1])

    def _answer(self, name: str) -> Any:
        space = self.study.space
        index = space.labels.index(name)
        return to_columns(space.only(index), self.study.x[None, [index]])[name].tolist()[0]
