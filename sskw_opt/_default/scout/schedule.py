"""How large the scout's batches are, and which seeds they get.

A round costs much the same whatever it asks for, so the number of rounds R is fixed: from n_0
evaluations, with N more planned, each batch multiplies their number by (1 + N / n_0)^(1 / R).
The cost also grows as the cube of the number of sites, so a large batch repeats its points.
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._default.phase import Progress, Setting
from sskw_opt._default.scout.record import ScoutRecord
from sskw_opt._default.scout.sites import canonical
from sskw_opt._statistics.noise import Noise, label_repeats

MOST_ASKED = 1000
"""Beyond so many evaluations, local fits are as precise and far cheaper."""
LEAST_GROWTH = 0.12
"""Fewer new values than this share seldom change the next choice."""

_ROUNDS = 20  # alone: about 0.7 seconds
_OPENING_ROUNDS = 8  # before local fits: about 0.2 seconds

_FEW = 4  # variables; with more a round costs more, and R falls as the root of their number
_LARGEST_SHARE = 0.3  # of N in one batch, so that a few rounds follow even much earlier data
_USUAL_SITES = 190  # to add in all; algebra on so many costs about as much as a round's overhead
_FEWEST_PICKS = 12  # different points in a batch that repeats them
_MOST_PICKS = 300  # different points in any batch, since choosing them costs their cube
_GROUP = 3  # points a seed when the budget is ample, and d more when it is scarce


@dataclass(frozen=True)
class Plan:
    """The shape of one batch."""

    groups: Ints
    """The seed group of each evaluation."""
    picks: int
    """The number of different points, which take turns."""
    needs_repeat: bool
    """Whether it is still unknown if there is noise."""
    ei_share: float
    """The share of the picks that go by expected improvement."""
    temper: float
    """A factor on the posterior's standard deviations; less is greedier."""

    @property
    def repeats(self) -> float:
        return len(self.groups) / self.picks


def batch_size(
    setting: Setting, record: ScoutRecord, rows: int, room: float, alone: bool
) -> tuple[int, int]:
    """The evaluations in the next batch, at most `room`, and the different points among them."""
    fewest = setting.batch_size
    planned = min(record.asked + room, MOST_ASKED)
    rounds = (_ROUNDS if alone else _OPENING_ROUNDS) * min(1, _FEW / len(record.centre)) ** 0.5
    growth = max((1 + planned / record.surveyed) ** (1 / rounds) - 1, LEAST_GROWTH)
    wanted = max(round(min(growth * rows, planned * _LARGEST_SHARE)), fewest)
    count = int(room if room < 1.5 * wanted else wanted)  # a remnant is not worth a round
    picks = max(round(count * _USUAL_SITES / planned), _FEWEST_PICKS, fewest)
    return count, min(count, picks, _MOST_PICKS)


def seed_groups(
    record: ScoutRecord, progress: Progress, count: int, picks: int, scarcity: float
) -> Ints:
    """The seed group of each evaluation: one serves a few points in a row, but none twice.

    Sharing cancels noise in comparisons, but only many seeds reveal the mean.
    """
    size = round(_GROUP + scarcity * len(record.centre))
    size = size if picks == count else min(size, picks)
    if record.group < 0 or record.served >= size:
        record.group = int(progress.new_groups(1)[0])
        record.served = 0
    turns = (record.served + np.arange(count)) // size
    groups = np.append(record.group, progress.new_groups(int(turns[-1])))[turns]
    record.group, record.served = int(groups[-1]), record.served + count - size * int(turns[-1])
    return groups


def spent_points(frame: Frame, rows: Rows, groups: Ints) -> Floats:
    """The points that a paired run should not evaluate again on these seeds.

    The seed may change nothing, and a point close by tells as much if it does. Where all variables
    are whole there may be none, so other seeds are tried for as long as they give other values.
    """
    if frame.domain.integer.all():
        noise = Noise.of_repeats(rows.values, label_repeats(canonical(frame, rows.points)))
        if noise.sd or not noise.freedom:
            return rows.points[np.isin(rows.groups, groups)]
    return rows.points
