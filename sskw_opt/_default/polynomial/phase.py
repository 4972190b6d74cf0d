"""The main phase: probe, fit, step and rescale, round after round."""

import math
from dataclasses import dataclass

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Bools, Floats
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.phase import Setting
from sskw_opt._default.polynomial.finding import Finding
from sskw_opt._default.polynomial.probes import FEWEST, Probes, pairs_within
from sskw_opt._default.polynomial.record import Local
from sskw_opt._default.polynomial.round import Round
from sskw_opt._default.polynomial.stencil import narrowest
from sskw_opt._default.state import AutoState
from sskw_opt._statistics.moments import root_mean_square

_MOST_FOR_A_FIT = 25  # variables; beyond this the fit costs too much, and streaming takes over
_MOST_POINTS = 1200  # in one design; a longer round repeats it
_FEWEST_ROUNDS = 12
_ROUNDS_CALM, _ROUNDS_STUCK = 2, 5
_MOST_ARCHIVED = 1000
_FAR_OUT = 10.0  # in units of the first guess at an open variable's range
STILL_TRAVELLING = (
    "The search was still moving outwards: the minimum is further off, or there is none."
)


@dataclass(frozen=True)
class Refine:
    """Newton steps on a local polynomial, with a stencil scaled by the evidence."""

    setting: Setting

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose the next pass over the round's design."""
        frame = self.setting.frame
        if frame.categorical.all():
            return "confirm"
        if (~frame.categorical).sum() > _MOST_FOR_A_FIT:
            return "stream"
        local = state.local = state.local or self._start(state.x, ~frame.categorical, state.archive)
        if local.probes and len(local.probes.points) > left:
            self._close_round(state, local, local.probes)
        if (ending := self._ending(local, left)) is not None:
            local.calm = 0
            self._leave_rivals(state, local)
            return ending
        probes = local.probes = local.probes or self._lay_out(local, left, rng)
        groups = state.new_groups(probes.groups[-1] + 1)[probes.groups]
        return Request(local.whole(probes.points), groups)

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Take in a pass, and move once the round is complete."""
        local = state.local
        if local is None or local.probes is None:
            return "refine"
        local.probes.add(values)
        return (
            "refine" if local.probes.passes_left else self._close_round(state, local, local.probes)
        )

    def _start(self, x: Floats, moving: Bools, seen: Archive) -> Local:
        if not self.setting.paired:  # then points of one batch have nothing in common
            seen = Archive(seen.points, seen.values, -1 - np.arange(len(seen)))
        return Local.start(x, moving, seen, narrowest(self._frame(moving), x[moving]))

    def _frame(self, moving: Bools) -> Frame:
        return self.setting.frame.part(moving)

    def _ending(self, local: Local, left: float) -> Status | str | None:
        if self._frame(local.moving).has_run_off(local.centre):
            return Status.UNBOUNDED
        if local.calm >= _ROUNDS_CALM:
            return Status.CONVERGED
        return "confirm" if left < FEWEST[self.setting.paired] else None

    def _lay_out(self, local: Local, left: float, rng: np.random.Generator) -> Probes:
        d, paired, batch = len(local.centre), self.setting.paired, self.setting.batch_size
        smallest = FEWEST[paired]
        frameful = min(2 * max(d, 2) + smallest - 2, self.setting.budget / _FEWEST_ROUNDS)
        wanted = max(local.batch, frameful, smallest, batch + 2)
        wanted = left if wanted + smallest > left else wanted
        passes = math.ceil(wanted / max(_MOST_POINTS, 2 * batch + 4))
        pairs = pairs_within(wanted / passes, d, paired)
        offsets = local.stencil.draw(pairs, local.drawn, rng)
        local.drawn += pairs
        if (suspect := local.lessons.shocks.suspect) is not None:
            offsets[0] = suspect - local.centre
        frame = self._frame(local.moving)
        return Probes.lay_out(frame, local.centre, local.before, offsets, paired, passes)

    def _close_round(self, state: AutoState, local: Local, probes: Probes) -> str:
        local.probes = None
        local.absorb(probes, state.next_group - probes.groups[-1] - 1)
        state.nit += 1
        finding = Round(self._frame(local.moving), local, probes).advance()
        state.x = local.whole(local.centre)
        if finding is None:
            return "refine"
        if finding.barren:
            self._leave_rivals(state, local)
            state.local = None
            return "survey"
        self._report(state, local, probes, finding)
        if local.stuck >= _ROUNDS_STUCK:
            self._fix_integers(state, local)
        return "refine"

    def _report(self, state: AutoState, local: Local, probes: Probes, finding: Finding) -> None:
        state.x_se, state.widths = np.zeros((2, len(state.x)))
        state.x_se[local.moving], state.widths[local.moving] = finding.x_se, local.stencil.widths
        outwards = np.abs(local.centre).max() > max(1.2 * np.abs(local.before).max(), _FAR_OUT)
        state.note = STILL_TRAVELLING if outwards else ""
        state.noise, state.noise_samples = root_mean_square(local.scatter), len(local.scatter)
        state.fun = local.level - local.promised
        state.fun_se = state.noise / np.sqrt(max(probes.at_centre(probes.counts).sum(), 1))
        tol = self.setting.tol
        precise = tol is not None and finding.settled and bool((state.x_se <= tol).all())
        local.calm = local.calm + 1 if precise or finding.exact else 0

    def _fix_integers(self, state: AutoState, local: Local) -> None:
        """Whole steps are too coarse for the fit: go on with the continuous variables alone."""
        moving = local.moving & ~self.setting.frame.domain.integer
        if moving.any():
            window = local.window
            seen = Archive(local.whole(window.points), window.values, window.groups)
            state.local = self._start(state.x, moving, seen)
        elif local.noise == 0:
            local.calm = _ROUNDS_CALM

    def _leave_rivals(self, state: AutoState, local: Local) -> None:
        """Add to the archive the points to fall back on: the best seen, and the last centre."""
        window, seen = local.window, state.archive
        if len(seen) > _MOST_ARCHIVED:  # the first row is the start
            state.archive = seen.select(np.union1d(0, seen.lowest(_MOST_ARCHIVED)))
        if np.isfinite(window.values).any():
            lowest = np.nanargmin(window.values)
            points = local.whole(np.stack([window.points[lowest], local.before]))
            values = np.array([window.values[lowest], local.level])
            state.archive.add(Request(points, state.new_groups(2)), values)
