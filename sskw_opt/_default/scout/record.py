"""What a surrogate keeps from one round to the next."""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.archive import Archive
from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.protocol import Request
from sskw_opt._default.scout.bowl import Bowl
from sskw_opt._default.scout.design import canonical
from sskw_opt._default.scout.kernel import Hyper, prior
from sskw_opt._default.scout.process import Data, Process, fit
from sskw_opt._default.scout.response import Response

_MOST_SITES = 320
_RESTART_FROM, _RESTART_STEPS = 35, 5
_LINEAR_REACH = 3.0  # values within this many noise deviations of the best are not compressed


@dataclass
class Surrogate:
    """Sites, which are points with the mean of their evaluations, and the last fit to them."""

    sites: Archive
    counts: Floats
    excess: Floats
    inflation: Floats
    logs: Floats
    """Logarithms of the hyperparameters."""
    centre: Floats
    """Where the posterior mean is least."""
    answer: Floats
    rivals: Floats
    """Minimisers of functions drawn from the posterior, shaped (m, d)."""
    thrift: float
    knee: float = -np.inf
    bowl: Bowl | None = None
    trusted: bool = False
    """Whether the bowl's centre is the answer."""
    restarted: int = 0
    """The number of sites when the hyperparameters were last sought afresh."""
    repeats: int = 1
    """Evaluations a site in the batch under way."""
    closing: bool = False
    """Whether that batch spends the budget."""

    @classmethod
    def start(cls, seen: Archive, thrift: float) -> "Surrogate":
        """Begin from single evaluations, of which at least one succeeded."""
        n, best = len(seen), seen.points[np.argsort(seen.values, kind="stable")]
        logs = prior(best.shape[1], thrift)[0]
        sites = seen.select(np.arange(n))
        x, rivals = best[0], best[: 2 + n // 4]
        return cls(sites, np.ones(n), np.zeros(n), np.ones(n), logs, x, x, rivals, thrift)

    def add(self, request: Request, values: Floats) -> None:
        """Take in a batch that lists each site `repeats` times running."""
        values = values.reshape(-1, self.repeats)
        known = ~np.isnan(values)
        means = np.nansum(values / np.maximum(known.sum(1, keepdims=True), 1), axis=1)
        first = Request(request.points[:: self.repeats], request.groups[:: self.repeats])
        self.sites.add(first, np.where(known.any(1), means, np.nan))
        self.counts = np.append(self.counts, np.full(len(values), self.repeats))
        self.excess = np.append(self.excess, np.zeros(len(values)))
        self.inflation = np.append(self.inflation, np.ones(len(values)))

    def process(self, frame: Frame, paired: bool) -> Process:
        """The posterior of the last fit."""
        return Process(self._data(frame, paired), self.logs)

    def refit(self, frame: Frame, paired: bool, steps: int) -> Process:
        """Fit to the sites, starting from the last fit."""
        if len(self.sites) > _MOST_SITES:
            self._keep(self._worth_keeping())
        process = fit(self._data(frame, paired), self.logs, steps)
        if len(self.sites) >= max(2 * self.restarted, _RESTART_FROM):
            self.restarted = len(self.sites)
            other = fit(process.data, _as_ripples(process.logs), _RESTART_STEPS)
            process = max(process, other, key=lambda candidate: candidate.evidence)
        self.logs, self.excess = process.logs, process.data.excess
        self.inflation = process.data.inflation
        noise = process.noise_at(np.array(process.least)) / self.counts[-1]
        self.knee = process.damped.value(process.least + _LINEAR_REACH * np.sqrt(noise))
        return process

    def _data(self, frame: Frame, paired: bool) -> Data:
        response = Response.of(self.sites.values, self.knee)
        points, groups = canonical(frame, self.sites.points), self.sites.groups if paired else None
        noise = self.counts, groups, self.excess, self.inflation
        return Data(frame, points, response, *noise, self.centre, self.thrift)

    def _worth_keeping(self) -> Ints:
        """The best half of the room goes to the best sites, the rest evenly to the others."""
        order, half = np.argsort(self.sites.values, kind="stable"), _MOST_SITES // 2
        others = np.linspace(half, len(order) - 1, half).astype(np.int64)
        return np.sort(np.concatenate([order[:half], order[others]]))

    def _keep(self, rows: Ints) -> None:
        self.sites, self.counts = self.sites.select(rows), self.counts[rows]
        self.excess, self.inflation = self.excess[rows], self.inflation[rows]


def _as_ripples(logs: Floats) -> Floats:
    """Hyperparameters that take most of the noise for fine structure."""
    logs = logs.copy()
    logs[[Hyper.CURVES, Hyper.ROUGH]] = logs[Hyper.NOISE] - 0.7
    logs[[Hyper.CURVES_RATE, Hyper.ROUGH_RATE]] = 7.0
    logs[Hyper.NOISE] -= 2
    return logs
