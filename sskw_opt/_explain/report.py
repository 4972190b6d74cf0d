"""`explain`, and the report that it returns."""

import reprlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.cells import is_number, plain
from sskw_opt._core.layout import is_point
from sskw_opt._core.options import is_whole, suggest
from sskw_opt._core.points import Points
from sskw_opt._explain.findings import Findings
from sskw_opt._explain.search import study_of_search
from sskw_opt._explain.study import Study, study_of
from sskw_opt._explain.summary import Summary


def explain(
    result: Any, *, bounds: Any = None, constraints: Any = None, maximize: bool | None = None
) -> "Report":
    """Say what matters, how flat the optimum is, and whether more budget would help.

    It fits the default method's models to the evaluations in the result, and makes no new one.

    Parameters
    ----------
    result : OptimizeResult or SSKWSearchCV
        From `minimize_sskw`, `least_squares_sskw`, `root_sskw` or `Optimizer.result`, with any
        method; or a fitted search. In least squares and for a root, the function that is explained
        is the cost: half the squared norm of the mean outputs.
    bounds : optional
        The run's bounds, only for a result that release 0.2.0 pickled. Write log scales and
        integers with `Real` and `Integer`.
    constraints : optional
        The run's known constraints, in place of those that the result holds. A pickle keeps the
        linear ones, but no functions.
    maximize : bool, optional
        Whether the run sought the maximum. A result knows that, and for one of release 0.2.0 it is
        inferred from the values.

    Returns
    -------
    Report
        Print it, or use its ``importance``, ``room``, ``predict``, ``profile``, ``ranges`` and
        ``to_frame``.

    Raises
    ------
    TypeError
        If `result` is neither a result nor a search.
    ValueError
        If there are too few evaluations, or `bounds` or `constraints` is needed and missing.

    Examples
    --------
    >>> import numpy as np
    >>> from sskw_opt import explain, minimize_sskw
    >>> noise = np.random.default_rng(0)
    >>> def cost(p):
    ...     return (p["dose"] - 3) ** 2 + noise.normal(0, 0.1)
    >>> result = minimize_sskw(cost, {"dose": (0, 5), "hour": (0, 24)}, maxfev=60, rng=0)
    >>> report = explain(result)
    >>> {name: round(share, 2) for name, share in report.importance.items()}
    {'dose': 1.0, 'hour': 0.0}
    >>> np.round(report.ranges(1.0)["dose"], 1).tolist()
    [2.0, 4.0]
    """
    if any(each.__name__ == "SSKWSearchCV" for each in type(result).__mro__):
        if not hasattr(result, "optimize_result_"):
            raise ValueError(
                "result must be a fitted search, but is not fitted; call its fit first."
            )
        for name, given in ("bounds", bounds), ("constraints", constraints), ("maximize", maximize):
            if given is not None:
                raise ValueError(
                    f"{name} must be None for a search, but is {reprlib.repr(given)}; leave it out."
                )
        return Report(study_of_search(result))
    if isinstance(result, Mapping) and result.keys() >= {"x", "evaluations"}:
        return Report(study_of(result, bounds, constraints, maximize))
    remedy = "pass what minimize_sskw returned"
    if isinstance(result, Mapping):
        remedy = (
            "it has no evaluations, like a callback's argument or a result of release 0.1.0; of a "
            "search, pass the search itself"
        )
    elif hasattr(result, "tell"):
        remedy = "pass its result()"
    elif hasattr(result, "to_frame") or hasattr(result, "columns"):
        remedy = "for data alone, pass Optimizer(bounds, data=data).result()"
    raise TypeError(
        "result must be the result of a run or a fitted SSKWSearchCV, but is of the type "
        f"{type(result).__name__.lstrip('_')}; {remedy}."
    )


class Report:
    """What `explain` found. It prints as half a page, and as a table in a notebook."""

    def __init__(self, study: Study) -> None:
        self._findings = Findings(study)

    @property
    def importance(self) -> dict[str, float]:
        """Each variable's share of the mean's variation, interactions included, largest first.

        It is measured over the whole box if the data allow, or else around the answer; the printed
        report says where. The shares add up to 1, or are NaN if the data cannot tell.
        """
        return dict(self._findings.shares)

    @property
    def room(self) -> float:
        """The gain that is probably still to be had near the answer, in the function's units."""
        return self._findings.room.gain

    def predict(self, points: Any) -> tuple[Any, Any]:
        """Estimate the mean of the function, which is uncertain where nothing was tried.

        Parameters
        ----------
        points : one point, or several
            Within the bounds, and in any form that `Optimizer.tell` takes as ``x``.

        Returns
        -------
        mean, se : ndarray of shape (m,), or float for one point
            The standard error is that of the mean, without the noise of an evaluation.
        """
        study = self._findings.study
        points = [points] if is_number(plain(points)) else points
        alone = is_point(study.space, points)
        read = Points.read(study.space, [points] if alone else points, "points").decided()
        read.refuse_unusable()
        mean, se = self._at(study.enter(read.x))
        return (float(mean[0]), float(se[0])) if alone else (mean, se)

    def profile(self, name: str | int) -> tuple[Any, Floats, Floats]:
        """Estimate the mean along one variable, with the others at the answer.

        Values that break a constraint, or at which evaluations fail, are left out. Where an
        equality ties the variable to others, those give way as little as they can.

        Parameters
        ----------
        name : str or int
            The variable's name or index. Unnamed variables are "x0", "x1", ...

        Returns
        -------
        values, mean, se : ndarray of shape (m,)
        """
        findings = self._findings
        labels = findings.study.space.labels
        if is_whole(name, 0) and name in range(len(labels)):
            name = labels[int(name)]
        if not isinstance(name, str) or name not in labels:
            raise ValueError(
                f"name must be a variable's name or index, but is {name!r}. "
                + suggest(str(name), labels)
            )
        if name not in findings.active:
            raise ValueError(
                f"name must be a variable that is active at the answer, but the when= of {name!r} "
                "does not hold there; use predict at points where it does."
            )
        j = findings.study.variables.get(name)
        points = findings.study.centre[None] if j is None else findings.slices.profile(j)
        return findings.values(name, points), *self._at(points)

    def ranges(self, loss: float) -> dict[str, Any]:
        """Find how far each variable may move alone before the mean is worse by `loss`.

        Parameters
        ----------
        loss : float
            Zero or more, in the function's units.

        Returns
        -------
        dict
            For each variable that is active at the answer, the interval ``(low, high)`` around it
            within the constraints; that of a periodic variable may pass its bounds. For a category,
            the list of the choices that the data cannot rule out.
        """
        loss = _checked(loss)
        return {name: self._findings.range_of(name, loss) for name in self._findings.active}

    def to_frame(self, loss: float | None = None) -> Any:
        """Make a pandas DataFrame with a row for each variable, the most important first.

        Parameters
        ----------
        loss : float, optional
            As in `ranges`; by default that of the printed report. It is kept in ``attrs["loss"]``.

        Returns
        -------
        pandas.DataFrame
            The columns ``answer``, ``se``, ``importance``, ``low``, ``high`` and ``choices``.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("Report.to_frame needs pandas; run: pip install pandas") from error
        findings = self._findings
        loss = findings.usual_loss if loss is None else _checked(loss)
        rows = [findings.row(name, loss) for name in findings.shares]
        frame = pd.DataFrame(rows).set_index("variable")
        frame.attrs["loss"] = loss
        return frame

    @cached_property
    def _summary(self) -> Summary:
        return Summary.of(self._findings)

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return self._summary.html()

    def _at(self, points: Floats) -> tuple[Floats, Floats]:
        band = self._findings.surface.band(points)
        return self._findings.study.sign * band.mean, np.maximum(band.below, band.above)


def _checked(loss: Any) -> float:
    loss = plain(loss)
    if not is_number(loss) or not loss >= 0:
        raise (ValueError if is_number(loss) else TypeError)(
            f"loss must be a number >= 0, but is {reprlib.repr(loss)}; give how much worse than at "
            "the answer the mean may be, in the function's units."
        )
    return float(loss)
