"""What is explained: a run's log in a frame, and its answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.conditions import as_option
from sskw_opt._core.constraints import parse_constraints
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import VALUE, VECTOR, Columns, Log, Rows
from sskw_opt._core.protocol import Task
from sskw_opt._core.space import Space
from sskw_opt._core.space_input import parse_space
from sskw_opt._explain.models import frame_for, penalised
from sskw_opt._run.evaluations import Evaluations
from sskw_opt._run.posed import Posed, posed_for
from sskw_opt._run.residuals import costs_of
from sskw_opt._run.settings import parse_flag

_EVALUATIONS = "evaluations"
_FEWEST = 5  # values; and two more than there are variables
_SEEN = 0.98  # the share of the points that the range of an open variable holds
_VAST = 1e6  # bounds that are so many times wider than that range stand for none


@dataclass(frozen=True)
class Study:
    posed: Posed
    result: Any
    """For its estimates and its message."""
    x: Floats
    """The answer, shaped (n,) in the user's units."""
    frame: Frame
    rows: Rows
    """Those with a value. Points are in the frame, and a group is a seed, or -1."""
    failed: Floats
    """The points at which an evaluation failed."""
    residuals: Floats | None
    """One row for each of `rows`, in least squares and for a root; the value is then the cost."""
    gradients: Rows
    constraint_names: tuple[str, ...]
    """Of the noisy constraints."""
    noun: str
    """What the rows are called."""

    @classmethod
    def of(
        cls,
        posed: Posed,
        result: Any,
        x: Floats,
        evaluations: Evaluations,
        noun: str = _EVALUATIONS,
    ) -> "Study":
        space = posed.space
        if not space.free.any():
            raise ValueError(
                "result must have a variable that is free, but its bounds fix them all; widen them."
            )
        vectors = evaluations.fun if evaluations.fun.ndim == 2 else None
        if vectors is not None and (given := ~np.isnan(vectors).all(0)).any():
            vectors = vectors[:, given]
        log = Log(space, posed.maximize)
        log.append(_columns(evaluations, vectors))
        rows = log.read()
        worked = ~np.isnan(rows.values)
        if noun == _EVALUATIONS:  # a candidate that scores no better than chance is no penalty
            worked &= ~penalised(rows)
        _refuse_too_few(rows.select(worked), space, evaluations, noun)
        frame = _frame(posed, space.enter(x), rows.points[worked])

        def entered(rows: Rows) -> Rows:
            points = frame.enter(rows.points)
            return replace(rows, points=points, asked=points, groups=evaluations.seed[rows.serial])

        rows = entered(rows)
        gradients = entered(log.read(kind="vector"))
        gradients = replace(gradients, values=gradients.values * frame.scale)
        count = evaluations.constraints.shape[1]
        return cls(
            posed,
            result,
            x,
            frame,
            rows.select(worked),
            rows.points[~worked],
            None if vectors is None else vectors[rows.serial[worked]],
            gradients.select(np.flatnonzero(np.isfinite(gradients.values).all(1))),
            evaluations.constraint_names or tuple(map(str, range(count))),
            noun,
        )

    @property
    def space(self) -> Space:
        return self.posed.space

    @property
    def sign(self) -> float:
        """Turns what is minimised into the user's values."""
        return -1.0 if self.posed.maximize else 1.0

    @property
    def quantity(self) -> str:
        """What the function is called."""
        if self.residuals is not None:
            return "cost"
        return "mean" if self.noun == _EVALUATIONS else "mean score"

    @property
    def x_se(self) -> Floats:
        """The run's own, or NaN."""
        return np.resize(np.asarray(self.result.get("x_se", np.nan), float), self.space.size)

    @cached_property
    def centre(self) -> Floats:
        """The answer in the frame."""
        return self.enter(self.x)

    @cached_property
    def variables(self) -> dict[str, int]:
        """The place in the frame of each free variable, by its name."""
        free = np.flatnonzero(self.space.free)
        return {self.space.labels[index]: j for j, index in enumerate(free)}

    def enter(self, x: Floats) -> Floats:
        return self.frame.enter(self.space.enter(x))

    def leave(self, points: Floats) -> Floats:
        """The user's numbers, with no regard for the constraints."""
        return self.space.leave(Frame.leave(self.frame, points))

    def snap(self, points: Floats) -> Floats:
        """Within the bounds and whole, with no regard for the constraints."""
        return self.frame.nearest(self.frame.enter(Frame.leave(self.frame, points)), points)


def study_of(result: Any, bounds: Any, constraints: Any, maximize: Any) -> Study:
    """From a result. The other arguments supply what a pickle of it lacks."""
    evaluations = result["evaluations"]
    x = np.atleast_1d(np.asarray(result["x"], float))
    posed = posed_for(evaluations)
    if bounds is not None:
        space = _space_for(bounds, evaluations, x)
        if posed is not None:
            raise ValueError(
                "bounds is only for a result of release 0.2.0, but this result knows its own; "
                "leave bounds out."
            )
        posed = Posed(space, maximize=_looks_maximized(result, evaluations))
    elif posed is None:
        raise ValueError(
            "bounds is needed for a result of release 0.2.0, which did not keep them, but is None; "
            "call explain(result, bounds=...) with those of the run."
        )
    if maximize is not None:
        posed = replace(posed, maximize=parse_flag(maximize, "maximize"))
    if constraints is not None:
        posed = replace(posed, constraints=parse_constraints(constraints, posed.space, x))
    elif posed.lost:
        raise ValueError(
            f"constraints is needed, since a copy or a pickle of a result does not keep the "
            f"function of {posed.lost[0]}, but is None; pass all of the run's constraints again, "
            "or constraints=() to ignore them."
        )
    return Study.of(posed, result, x, evaluations)


def _space_for(bounds: Any, evaluations: Evaluations, x: Floats) -> Space:
    space = parse_space(bounds)
    names = evaluations.names
    if space.size != len(x) or (names and space.names not in (None, names)):
        raise ValueError(
            f"bounds must have the run's variables, {names or len(x)}, but has "
            f"{space.names or space.size}; pass those of the run, in their order."
        )
    if ((x < space.lower) | (x > space.upper)).any():
        raise ValueError(f"bounds must hold the answer {x}, but does not; pass those of the run.")
    return replace(space, names=space.names or names)


def _looks_maximized(result: Any, evaluations: Evaluations) -> bool:
    """Whether the values furthest from the answer are the lower ones."""
    worked = np.isfinite(evaluations.fun)
    if evaluations.fun.ndim > 1 or not worked.any():
        return False
    points = evaluations.x[worked]
    distances = (((points - result["x"]) / (points.std(0) + 1e-300)) ** 2).sum(1)
    ranks = np.argsort(np.argsort([distances, evaluations.fun[worked]]))
    return bool((ranks[0] - ranks[0].mean()) @ ranks[1] < 0)


def _columns(evaluations: Evaluations, vectors: Floats | None) -> Columns:
    """For a log. The negative groups make it check that each point lies in the space."""
    count = len(evaluations)
    columns: Columns = {
        "x": evaluations.x,
        "group": np.full(count, -1),
        "seed": evaluations.seed,
        "kind": np.full(count, VALUE),
        "fun": evaluations.fun if vectors is None else costs_of(vectors),
        "se": evaluations.se if vectors is None else np.full(count, np.nan),
        "constraints": evaluations.constraints,
    }
    if evaluations.jac is not None:
        has_gradient = ~np.isnan(evaluations.jac).all(1)
        has_value = ~np.isnan(columns["fun"]) | ~has_gradient
        columns |= {"vector": evaluations.jac, "kind": VALUE * has_value + VECTOR * has_gradient}
    return columns


def _refuse_too_few(rows: Rows, space: Space, evaluations: Evaluations, noun: str) -> None:
    d = space.domain.dimension
    gaps = space.gaps[space.free]
    fewest = max(d + 2, _FEWEST)
    if d <= 2 and gaps.all():  # a grid may have fewer points than that
        size = float(np.prod((space.upper - space.lower)[space.free] / gaps + 1))
        fewest = round(min(size, fewest))
    if len(rows) >= fewest and np.ptp(rows.points, axis=0).any():
        return
    found = f"{len(rows)}" + (", all at one point" if len(rows) >= fewest else "")
    remedy = "raise the budget"
    if evaluations.jac is not None:
        remedy = "gradients do not count, so let fun return (value, gradient) with jac=True"
    raise ValueError(
        f"explain needs at least {fewest} {noun} with a value, at different points, for "
        f"{d} free variable{'s' * (d > 1)}, but result has {found}; {remedy}. About "
        f"{10 * (d + 1)} make a useful report."
    )


def _frame(posed: Posed, answer: Floats, points: Floats) -> Frame:
    """The default method's, but the range of an open variable is where the run has been."""
    space = posed.space
    domain = space.domain
    options = {
        "categorical": space.unordered | np.array(posed.options.get("categorical") or False, bool),
        "conditions": as_option(space.conditions) | dict(posed.options.get("conditions") or {}),
    }
    task = Task(domain, answer, options=options, constraints=posed.constraints, free=space.free)
    frame = frame_for(task)
    reach = np.maximum(np.quantile(np.abs(points - answer), _SEEN, axis=0), domain.spacing(answer))
    reach = np.where(reach > 0, reach, frame.scale)
    closed = frame.closed & (domain.periodic | frame.categorical | (frame.scale / _VAST < reach))
    low = np.where(closed, frame.origin, np.maximum(domain.lower, answer - reach))
    scale = np.where(closed, frame.scale, np.minimum(domain.upper, answer + reach) - low)
    if isinstance(frame, Region):
        frame = replace(frame, projector=replace(frame.projector, scale=scale))
    return replace(frame, origin=low, scale=scale)
