"""A test of the user's gradient against the user's values.

Along a segment from a to b, f(b) - f(a) is the mean of g'(b - a). One replicate measures both
sides: the values at the ends, and the gradients at a + t (b - a) and b - t (b - a), all on one
seed. With t uniform, their difference has mean zero for any continuous f, and for a quadratic it is
only noise. Student's t test on the replicates raises a suspicion, and fresh ones must confirm it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._core.protocol import Request
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.phase import Progress

_SHARE = 0.015  # of the budget

# replicates of a segment
_FEWEST = 3
_MOST = 40

_SUSPECT = (0.2, 0.1, 0.02)  # the p-value below which each test calls for a larger one
_CONVICT = 1e-4  # and below which a later one, on a segment chosen beforehand, is the last word
_REPEAT = 2.5  # times as many replicates go to each further test
_TOLERANCE = 0.02  # of the slopes met: less is rounding, or the error of a difference quotient
_ROUNDING = 1e-6  # of a value, which may have been computed in single precision
_LENGTH = 0.15  # of the frame's unit, in each variable, for the segments across the answer
_PATIENCE = 3  # times its own evaluations may come in before a test stops waiting
_SEGMENTS = 3
_PENALTY = 10.0  # a suspected penalty is one if it is so many times what the gradients imply
WARNING = (
    "jac disagrees with the values of fun: between two points, fun changed by {change:.3g} where "
    "jac implies {implied:.3g}. The search went on without jac; check its sign, its scale and "
    "every term."
)


def cost(budget: float) -> int:
    """The evaluations of the first test."""
    return 4 * _SEGMENTS * int(np.clip(_SHARE * budget / (4 * _SEGMENTS), _FEWEST, _MOST))


@dataclass
class Audit:
    """The segments under test, and what has been asked of them."""

    ends: Floats
    """Shape (segments, 2, d)."""
    replicates: int
    since: int
    stage: int = 0
    groups: Ints | None = None
    """Shape (segments, replicates), once the values have been asked for."""
    complete: bool = False
    """The gradients have been asked for too."""

    @classmethod
    def of(
        cls,
        x: Floats,
        start: Floats,
        frame: Frame,
        budget: float,
        since: int,
        rng: np.random.Generator,
    ) -> "Audit":
        """The way that the search came, and random ways across its answer."""
        offsets = (
            _LENGTH
            * rng.choice([-1.0, 1.0], (_SEGMENTS, 1, len(x)))
            * rng.uniform(0.5, 1, (_SEGMENTS, 1, len(x)))
        )
        ends = frame.snap(x + offsets * np.array([[-1.0], [1.0]]))
        if np.abs(x - start).max() > _LENGTH:
            ends[0] = start, x
        return cls(ends, cost(budget) // (4 * _SEGMENTS), since)

    def request(self, progress: Progress, left: float, rng: np.random.Generator) -> Request | None:
        """The values, then the gradients; None after that, or if they cost too much."""
        segments, _, d = self.ends.shape
        count = segments * self.replicates
        if self.complete or left < (4 if self.groups is None else 2) * count:
            return None
        if self.groups is None:
            self.groups = progress.new_groups(count).reshape(segments, -1)
            points = np.repeat(self.ends, self.replicates, axis=0)
            return Request(points.reshape(-1, d), self.groups.ravel().repeat(2))
        self.complete = True
        t = rng.random((segments, self.replicates, 1, 1))
        points = t * self.ends[:, None] + (1 - t) * self.ends[:, None, ::-1]
        return Request(points.reshape(-1, d), self.groups.ravel().repeat(2), "vector")

    def is_told(self, evidence: Evidence) -> bool:
        """Whether its rows have come, or so many others that they probably never will."""
        assert self.groups is not None
        overdue = evidence.total - self.since > _PATIENCE * 4 * self.groups.size
        return overdue or not np.isin(evidence.open_groups, self.groups).any()

    def verdict(self, evidence: Evidence) -> "tuple[Audit | None, str]":
        """A larger test, if there is a suspicion; or the warning, if it is confirmed."""
        if self.groups is None:
            return None, ""
        raw = replace(evidence, penalty=np.inf)  # a climb may have been taken for a penalty
        values = raw.rows(self.since)
        vectors = raw.rows(self.since, "vector")
        tests = []
        for ends, groups in zip(self.ends, self.groups, strict=True):
            table = np.array([_replicate(ends, each, values, vectors, evidence) for each in groups])
            tests.append(_test(*table[np.isfinite(table).all(1)].T))
        worst = int(np.argmin([chance for chance, *_ in tests]))
        chance, change, implied = tests[worst]
        if self.stage and chance < _CONVICT:
            return None, WARNING.format(change=change, implied=implied)
        if self.stage == len(_SUSPECT) or chance > _SUSPECT[self.stage]:
            return None, ""
        replicates = round(_REPEAT * self.replicates)
        return Audit(self.ends[worst, None], replicates, evidence.total, self.stage + 1), ""


def _test(change: Floats, implied: Floats, slack: Floats) -> tuple[float, float, float]:
    """The p-value of the difference beyond the slack, and the means of both sides."""
    if len(change) < _FEWEST or not (unit := np.abs([change, implied]).max()):
        return 1.0, 0.0, 0.0
    gap = (change - implied) / unit
    beyond = max(abs(gap.mean()) - slack.mean() / unit, 0.0)
    t = beyond * np.sqrt(len(gap)) / max(gap.std(ddof=1), _TOLERANCE**2)
    return float(2 * stdtr(len(gap) - 1, -t)), float(change.mean()), float(implied.mean())


def _replicate(
    ends: Floats, group: int, values: Rows, vectors: Rows, evidence: Evidence
) -> tuple[float, float, float]:
    """The change of the values, that which the gradients imply, and what may lie between them."""
    values, vectors = (rows.select(rows.groups == group) for rows in (values, vectors))
    first, last = (np.flatnonzero(evidence.at(values, end)) for end in ends)
    if not (len(first) and len(last) and len(vectors) == 2):
        return np.nan, np.nan, np.nan
    way = ends[1] - ends[0]
    gradients = vectors.values * evidence.frame.scale
    # Rounding or a curved constraint may have moved the points off the segment.
    inner = evidence.frame.nearest(vectors.points, ends.mean(0)) - ends[0]
    aside = np.abs(inner - np.outer(inner @ way / (way @ way or 1.0), way)).sum(0)
    aside += np.abs(values.points - values.asked).sum(0)
    slack = _TOLERANCE * np.abs(gradients @ way).mean() + np.abs(gradients).mean(0) @ aside
    start = values.values[first[0]]
    end = values.values[last[0]]
    implied = (gradients @ way).mean()
    if max(start, end) >= evidence.penalty and abs(end - start) > _PENALTY * abs(implied):
        return np.nan, np.nan, np.nan
    return end - start, implied, slack + _ROUNDING * abs(end)
