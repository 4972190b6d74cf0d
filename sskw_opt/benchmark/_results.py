"""What `replicate` and `compare` return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt.benchmark._curve import Curve, standard_error
from sskw_opt.benchmark._table import Row, Tabular

_PERCENTS = (5, 50, 95)


@dataclass(frozen=True, eq=False, repr=False)
class Replications(Tabular):
    """The replications of one method on one problem. Printing it gives a table.

    What the problem or the method cannot supply is NaN.

    Attributes
    ----------
    problem, method : str
        Their labels.
    parameters : dict
        This experiment's point in the ``grid`` of `compare`.
    x0, x : ndarray of shape (n_replications, d)
        The starts and the answers.
    fun : ndarray of shape (n_replications,)
        The problem's true mean at `x`, or its estimate from ``regret_samples`` draws.
    nfev, n_failed : ndarray of shape (n_replications,)
        The evaluations made, and those that were not finite.
    mse, regret : Curve
        The squared distance from ``x_opt``, and the excess of the mean over ``f_opt``.
    oscillatory_period : ndarray of shape (n_replications,)
        The last n at which some variable of the iterate X_n had come from one boundary of
        the truncation region to the other; 0 if none ever did. The start is X_1.
    tuning : dict of ndarray of shape (n_replications, d)
        The final ``"alpha"``, ``"beta"`` and ``"gamma"`` of a published method. Under the
        2009 and 2011 rules, ``"held"`` counts the steps that did not advance the index.

    Examples
    --------
    >>> from sskw_opt.benchmark import replicate
    >>> from sskw_opt.problems import cosine
    >>> runs = replicate(cosine(), "ss-kw", n_replications=20, maxiter=50, rng=0)
    >>> runs.percentiles([25, 75])["alpha"].shape
    (2, 1)
    """

    problem: str
    method: str
    parameters: dict[str, Any]
    x0: Floats
    x: Floats
    fun: Floats
    nfev: Ints
    n_failed: Ints
    mse: Curve
    regret: Curve
    oscillatory_period: Floats
    tuning: dict[str, Floats]

    def percentiles(self, q: float | Sequence[float] = _PERCENTS) -> dict[str, Floats]:
        """Percentiles over the replications, by default the 5th, 50th and 95th.

        Parameters
        ----------
        q : float or sequence of float
            The percentiles, from 0 to 100.

        Returns
        -------
        dict of ndarray
            ``"oscillatory_period"`` of shape (len(q),), and each entry of `tuning` of shape
            (len(q), d).
        """
        measures = {"oscillatory_period": self.oscillatory_period, **self.tuning}
        return {name: np.percentile(values, q, axis=0) for name, values in measures.items()}

    def rows(self, *, curves: bool = False) -> list[Row]:
        """The summary as one dict in a list, or with `curves` a dict for each recorded point."""
        labels = {"problem": self.problem, "method": self.method, **self.parameters}
        return [labels | row for row in (self._points() if curves else [self._summary()])]

    def _points(self) -> list[Row]:
        columns = {"iterations": self.mse.iterations, "evaluations": self.mse.evaluations}
        for name, curve in (("mse", self.mse), ("regret", self.regret)):
            columns |= {name: curve.mean, f"{name}_se": curve.se}
        table = np.column_stack(list(columns.values())).tolist()
        return [dict(zip(columns, point, strict=True)) for point in table]

    def _summary(self) -> Row:
        figures = {"nfev": self.nfev.mean(), "n_failed": self.n_failed.mean()}
        figures |= {"fun": self.fun.mean(), "fun_se": standard_error(self.fun)}
        for name, curve in (("mse", self.mse), ("regret", self.regret)):
            figures |= {name: curve.mean[-1], f"{name}_se": curve.se[-1]}
            figures |= {f"{name}_rate": curve.rate, f"{name}_rate_se": curve.rate_se}
        constants = {name: self.tuning[name] for name in ("alpha", "beta", "gamma")}
        for name, values in {"period": self.oscillatory_period, **constants}.items():
            known = values[~np.isnan(values)]
            found = np.percentile(known if known.size else np.nan, _PERCENTS)
            figures |= {f"{name}_p{q}": value for q, value in zip(_PERCENTS, found, strict=True)}
            if name == "period":
                figures["period_max"] = values.max()
        return {"replications": len(self.x)} | {name: float(v) for name, v in figures.items()}


class Comparison(Tabular):
    """The `Replications` of `compare`, by problem, then method, then grid point.

    Index it, iterate over it, look one up with `get`, or print it for a table.
    """

    def __init__(self, results: Sequence[Replications]) -> None:
        self._results = tuple(results)

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[Replications]:
        return iter(self._results)

    def __getitem__(self, index: int) -> Replications:
        return self._results[index]

    def get(self, **labels: Any) -> Replications:
        """The one result with these labels.

        Parameters
        ----------
        **labels
            Any of ``problem``, ``method`` and the names in the ``grid``.

        Raises
        ------
        ValueError
            If none or several match; the message lists the labels of all.
        """
        known = [{"problem": r.problem, "method": r.method, **r.parameters} for r in self]
        matches = [
            result
            for result, own in zip(self, known, strict=True)
            if all(name in own and np.array_equal(own[name], labels[name]) for name in labels)
        ]
        if len(matches) != 1:
            raise ValueError(f"{len(matches)} results match {labels}; choose one of {known}.")
        return matches[0]

    def rows(self, *, curves: bool = False) -> list[Row]:
        """A dict for each experiment, or with `curves` for each of their recorded points."""
        return [row for result in self for row in result.rows(curves=curves)]
