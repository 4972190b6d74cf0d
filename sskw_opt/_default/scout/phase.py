"""The second phase: a search of the whole box on a surrogate, for small budgets."""

import math
from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.protocol import Request
from sskw_opt._core.status import Status
from sskw_opt._default.confirm import LIKE_THE_START
from sskw_opt._default.phase import Setting
from sskw_opt._default.scout.answer import best_site, error_of_answer, locate, value_at
from sskw_opt._default.scout.batch import next_sites
from sskw_opt._default.scout.design import matches
from sskw_opt._default.scout.process import Process
from sskw_opt._default.scout.record import Surrogate
from sskw_opt._default.state import AutoState

_FEW, _MOST_VARIABLES = 12, 100
_MOST_BUDGET = 1500  # with few variables
_EACH, _OVERHEAD = 7, 84  # with more; from there on, three whole sweeps are affordable
_SITES = 300  # a larger budget evaluates each site several times
_GROWTH = 0.15  # a batch adds this share to the sites
_FIRST_STEPS, _STEPS = 8, 3
_GROUP = 3  # sites a seed, when the budget is ample
_QUIET = 7e-4  # noise below this share of the values' range leaves the rest to local fits
_CLEARLY = 2.0  # standard deviations
_MATURE = 8  # sites a variable before the phase may end early
_SCARCE, _AMPLE = 12, 32  # evaluations a variable, between which greed gives way to thoroughness


@dataclass(frozen=True)
class Scout:
    """Fit a Gaussian process to all values, and evaluate where that best settles the answer."""

    setting: Setting

    @property
    def applies(self) -> bool:
        """Whether the run is one for the scout: a small one in a box, or one with categories."""
        frame = self.setting.frame
        d, budget = frame.dimension, self.setting.budget
        small = budget <= (_MOST_BUDGET if d <= _FEW else _EACH * d + _OVERHEAD)
        return d <= _MOST_VARIABLES and bool(
            (small and frame.closed.all()) or frame.categorical.any()
        )

    def ask(
        self, state: AutoState, left: float, rng: np.random.Generator
    ) -> Request | Status | str:
        """Propose the next batch; the one that spends the budget includes the answer itself."""
        if not self.applies:
            return "refine"
        if state.surrogate is None:
            state.surrogate = Surrogate.start(state.archive, self._thrift)
            state.surrogate.closing = left < 1
            self._learn(state, state.surrogate, _FIRST_STEPS)
        model = state.surrogate
        if (ending := self._ending(state, model, left)) is not None:
            return ending
        count = self._plan_batch(model, left)
        groups = self._seed_groups(state, model, count)
        sites = next_sites(model, self.setting.frame, self.setting.paired, count, groups[0, 0], rng)
        return Request(np.repeat(sites, model.repeats, axis=0), groups.ravel())

    def tell(self, state: AutoState, request: Request, values: Floats) -> str:
        """Refit, and move the answer."""
        state.archive.add(request, values)
        state.nit += 1
        if state.surrogate is not None:
            state.surrogate.add(request, values)
            self._learn(state, state.surrogate, _STEPS)
        return "scout"

    @property
    def _thrift(self) -> float:
        """How greedy to be. Without shared seeds, greed chases noise and pays less."""
        each = self.setting.budget / (self.setting.frame.dimension + 1)
        return float(np.interp(each, (_SCARCE, _AMPLE), (1 if self.setting.paired else 0.4, 0)))

    def _ending(self, state: AutoState, model: Surrogate, left: float) -> Status | str | None:
        frame, tol = self.setting.frame, self.setting.tol
        if left < 1:
            return Status.MAXFEV
        if len(model.sites) < _MATURE * (frame.dimension + 1):
            return None
        if tol is not None and not frame.categorical.all() and (state.x_se <= tol).all():
            return Status.CONVERGED
        leaving = ((state.x <= 0) & (frame.lower < 0)) | ((state.x >= 1) & (frame.upper > 1))
        outgrown = len(state.archive) > _MOST_BUDGET and not frame.categorical.all()
        polishable = left >= 2 * _MATURE * frame.dimension and self._is_quiet(state)
        return "refine" if leaving.any() or outgrown or polishable else None

    def _is_quiet(self, state: AutoState) -> bool:
        """Whether repeats of a continuous function agree, so that it can be polished far."""
        if self.setting.paired or self.setting.frame.domain.integer.any():
            return False
        seen = state.archive.select(~np.isnan(state.archive.values))
        _, first, which = np.unique(seen.points, axis=0, return_index=True, return_inverse=True)
        values = seen.values[first]
        stepped = len(np.unique(values)) < 0.8 * len(values)
        if stepped or len(values) == len(seen):
            return False
        noise = np.abs(seen.values - values[which.ravel()]).max()
        return bool(noise <= _QUIET * (np.quantile(values, 0.75) - values.min()))

    def _plan_batch(self, model: Surrogate, left: float) -> int:
        """Set how often each site is evaluated, and return the number of sites."""
        repeats = math.ceil(min(self.setting.budget, _MOST_BUDGET) / _SITES)
        tuning = self.setting.paired and self.setting.frame.categorical.any()
        model.repeats = 1 if tuning else int(min(repeats, left))  # there a seed may change nothing
        fewest = math.ceil(self.setting.batch_size / model.repeats)
        room = np.floor(left / model.repeats)
        model.closing = bool(room <= fewest)
        wanted = max(round(_GROWTH * len(model.sites)), fewest)
        return int(room if model.closing else min(wanted, max(room - fewest, fewest)))

    def _seed_groups(self, state: AutoState, model: Surrogate, count: int) -> Ints:
        """Seeds for each site, one row a site. A seed serves a few sites running, across batches.

        Sharing cancels noise in comparisons, but only many seeds reveal the mean.
        """
        size = round(_GROUP + model.thrift * self.setting.frame.dimension)
        last = model.sites.groups[-1]
        served = int((model.sites.groups == last).sum())
        served = min(served, size) if model.counts[-1] == model.repeats else size
        turns = (served + np.arange(count)) // size
        firsts = np.append(last, state.new_groups(turns[-1] * model.repeats)[:: model.repeats])
        return firsts[turns, None] + np.arange(model.repeats)

    def _learn(self, state: AutoState, model: Surrogate, steps: int) -> None:
        """Refit. Once the budget is spent, the answer is a point that has been evaluated."""
        model.thrift = self._thrift
        process = model.refit(self.setting.frame, self.setting.paired, steps)
        tried, from_bowl = model.answer, model.trusted
        locate(model, process)
        x = model.answer
        if model.closing:
            x = best_site(model, process)
            evaluated = matches(self.setting.frame, tried[None], model.sites.points)[0]
            if from_bowl and model.trusted and (evaluated & ~process.data.response.lost).any():
                x = tried
        self._report(state, model, process, x)

    def _report(self, state: AutoState, model: Surrogate, process: Process, x: Floats) -> None:
        x0 = self.setting.x0
        state.x, state.x_se = x.copy(), error_of_answer(model, process)
        state.fun, state.fun_se = value_at(process, x)
        state.note = LIKE_THE_START if x0 is not None and process.lead(x, x0) < _CLEARLY else ""
