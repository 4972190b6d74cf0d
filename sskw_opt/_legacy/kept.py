"""The evaluations that release 0.1.0's default method held, each once and oldest first.

It had no log. Its phases kept these tables, which overlap:

    archive        the survey's and the scout's values, cut to the lowest 1,000 on leaving "refine"
    sites          the scout's points, each with the mean of its values in the archive
    window         the last 16,000 rows of "refine", begun from a copy of the archive
    probes         the totals of a round of "refine" that was under way
    results        the values of "confirm"

A long round repeated its design and kept only the means. Such a mean becomes one row, with the
standard error that the measured noise implies and without a seed. To repeat the row instead would
claim that there is no noise. The phases for many variables and for roots kept models, not rows.
"""

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._legacy.frame import OldFrame


@dataclass(frozen=True)
class Kept:
    """Values to be minimised, NaN for a failure."""

    points: Floats
    values: Floats
    groups: Ints
    se: Floats
    """NaN unless the value is a mean."""
    seeded: Bools
    """Whether the value is one evaluation, known to have had the seed of its group."""

    @classmethod
    def of(
        cls, points: Floats, values: Floats, groups: Ints, counts: Any = 1, noise: float = 0.0
    ) -> "Kept":
        """Each value is the mean of `counts` evaluations, whose standard deviation is `noise`."""
        means = np.broadcast_to(counts, len(values)) > 1
        se = np.where(means & (noise > 0), noise / np.sqrt(np.maximum(counts, 1)), np.nan)
        return cls(points, values, groups.astype(np.int64), se, ~np.isin(groups, groups[means]))

    def __len__(self) -> int:
        return len(self.values)

    def select(self, rows: Bools | Ints) -> "Kept":
        return Kept(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, other: "Kept") -> "Kept":
        pairs = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return Kept(*map(np.concatenate, pairs))


def kept_at_fixed_point(state: Any, ledger: Any) -> Kept:
    """Failures were left out, and with them the knowledge of which value had which seed."""
    values = np.empty(0) if state.values is None else state.values
    kept = Kept.of(np.empty((len(values), 0)), values, np.arange(len(values)))
    return replace(kept, seeded=kept.seeded & (not ledger.n_failed))


def kept_by_default(state: Any, ledger: Any, frame: OldFrame, paired: bool) -> Kept:
    """In search coordinates. Without shared seeds, each row gets a new group of its own."""
    archive = _table(state.archive)
    parts = [archive.select(~_are_rivals(archive, state, ledger))]
    if state.local is not None:
        parts += [_window(state, archive), _probes(state, ledger)]
    if state.confirmation is not None:
        parts.append(_table(state.confirmation.results))
    if state.surrogate is not None:
        parts.insert(0, _lost_sites(state, parts))
    kept = _in_order(parts)
    groups = kept.groups if paired else state.next_group + np.arange(len(kept))
    return replace(kept, points=frame.leave(kept.points), groups=groups)


def _table(archive: Any) -> Kept:
    return Kept.of(archive.points, archive.values, archive.groups)


def _are_rivals(archive: Kept, state: Any, ledger: Any) -> Bools:
    """The rows that are not evaluations, but notes of points for "confirm" to fall back on.

    On ending, "refine" added its lowest row and its mean at the centre, each under a group of its
    own. The survey shared a group among many rows, and so did the scout, but for its last site.
    """
    if state.local is None and "refine" not in ledger.journal.phases:
        return np.zeros(len(archive), bool)
    groups = archive.groups
    _, which, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    alone = sizes[which] == 1
    if state.surrogate is None:
        return alone
    # A site's repeats had consecutive groups. Beyond 320 sites, some were forgotten.
    first = state.surrogate.sites.groups
    started = np.searchsorted(np.sort(first), groups, side="right")
    ended = np.searchsorted(np.sort(first + state.surrogate.counts), groups, side="right")
    alone &= started == ended
    in_a_pair = np.isin(groups + 1, groups[alone]) | np.isin(groups - 1, groups[alone])
    return alone & (in_a_pair | (groups > first.max()))


def _window(state: Any, archive: Kept) -> Kept:
    """Less the copies of the archive, which without shared seeds were numbered -1, -2, ..."""
    local, window = state.local, state.local.window
    rows = Kept.of(
        _whole(local, window.points), window.values, window.groups, window.counts, state.noise
    )
    rows = rows.select(np.argsort(np.where(rows.groups < 0, ~rows.groups, np.inf), kind="stable"))
    originals, new = Counter(_keys(archive)), np.ones(len(rows), bool)
    copies = np.flatnonzero((rows.groups < 0) | np.isin(rows.groups, archive.groups))
    for row, key in zip(copies, _keys(rows.select(copies)), strict=True):
        new[row] = originals[key] < 1
        originals[key] -= 1
    return rows.select(new)


def _probes(state: Any, ledger: Any) -> Kept:
    """The passes that a round had finished. Each took new groups, as did all that came after."""
    probes = state.local.probes
    if probes is None or not len(probes.first):
        return _table(state.archive).select(np.arange(0))
    later = [] if ledger.request is None else [*ledger.request.groups]
    if state.phase == "confirm":
        later += [*state.confirmation.results.groups]
    groups = min(later, default=state.next_group) - probes.groups[-1] - 1 + probes.groups
    means = np.where(probes.counts > 0, probes.totals / np.maximum(probes.counts, 1), np.nan)
    return Kept.of(_whole(state.local, probes.points), means, groups, probes.counts, state.noise)


def _lost_sites(state: Any, parts: list[Kept]) -> Kept:
    """The sites of which no other table has a value left."""
    sites, counts = state.surrogate.sites, state.surrogate.counts
    known = {point.tobytes() for part in parts for point in part.points}
    lost = np.array([point.tobytes() not in known for point in sites.points], bool)
    return Kept.of(sites.points, sites.values, sites.groups, counts, state.noise).select(lost)


def _in_order(parts: list[Kept]) -> Kept:
    """Groups were handed out in rising order, so they interleave tables that are each in order."""
    kept, times = reduce(Kept.joined, parts), []
    for part in parts:  # a renumbered row came just before the rest of its table
        first = part.groups[part.groups >= 0].min(initial=kept.groups.max(initial=0))
        times.append(np.maximum.accumulate(np.where(part.groups < 0, first, part.groups)))
    return kept.select(np.argsort(np.concatenate(times), kind="stable"))


def _whole(local: Any, points: Floats) -> Floats:
    """With the variables that "refine" held still put back."""
    whole = np.tile(local.anchor, (len(points), 1))
    whole[:, local.moving] = points
    return whole


def _keys(rows: Kept) -> list[bytes]:
    return [row.tobytes() for row in np.column_stack([rows.points, rows.values])]
