"""Where the points of an estimator meet the domain."""

from typing import Any, Literal

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._core.domain import Domain
from sskw_opt._core.options import suggest
from sskw_opt._published.differences import (
    CentralDifference,
    ForwardDifference,
    NoisyJacobian,
    SimultaneousPerturbation,
)
from sskw_opt._published.lattice import round_apart
from sskw_opt._published.protocol import GradientEstimator
from sskw_opt._published.state import Path

_NAMED: dict[str, GradientEstimator] = {
    "forward": ForwardDifference(),
    "central": CentralDifference(),
    "simultaneous": SimultaneousPerturbation(),
    "jac": NoisyJacobian(),
}


def find_estimator(gradient: Any) -> GradientEstimator:
    """The estimator that the user named or wrote."""
    if isinstance(gradient, str):
        if gradient not in _NAMED:
            raise ValueError(f"Unknown gradient {gradient!r}. {suggest(gradient, _NAMED)}")
        return _NAMED[gradient]
    if isinstance(gradient, type) or not isinstance(gradient, GradientEstimator):
        raise TypeError(
            f"gradient must be one of {', '.join(_NAMED)}, or an instance with reach, probe and "
            f"gradient as in sskw_opt.gradients.GradientEstimator; got {gradient!r}. "
            "A function that returns the gradient goes in jac."
        )
    reach = np.asarray(gradient.reach, dtype=float)
    if reach.shape != (2,) or not (np.isfinite(reach) & (reach >= 0)).all():
        raise ValueError(
            "gradient.reach must be two non-negative numbers, the widths probed below and above "
            f"x, such as (1, 1); got {gradient.reach!r}."
        )
    return gradient


class Probing:
    """An estimator whose shapes are checked and whose points are safe to evaluate."""

    def __init__(self, estimator: GradientEstimator, domain: Domain) -> None:
        self.estimator, self._domain = estimator, domain
        self.kind: Literal["value", "vector"] = (
            "vector" if isinstance(estimator, NoisyJacobian) else "value"
        )
        self._rounds_apart = any(estimator.reach) and bool(domain.integer.any())
        # Between the walls a built-in estimator stays within the bounds, rounding error and all.
        self._always_snaps = bool(domain.integer.any()) or not any(
            type(estimator) is type(known) for known in _NAMED.values()
        )
        span = domain.upper - domain.lower
        trial = estimator.probe(domain.lower + span / 2, span / 20, np.random.default_rng(0))
        self.cost = max(len(np.atleast_2d(trial)), 1)
        self._check(trial, (self.cost, domain.dimension), "probe", "(m, ..., d)")

    def points(self, path: Path, rng: np.random.Generator) -> Floats:
        """The probes of this iteration, shaped (m, ..., d)."""
        probes = self.estimator.probe(path.x, path.walls.width, rng)
        if not self._always_snaps:
            lower, upper = self._domain.lower, self._domain.upper
            return np.minimum(np.maximum(probes, lower), upper) if path.touching else probes
        self._check(probes, (self.cost, *path.x.shape), "probe", "(m, ..., d)")
        if not np.isfinite(probes).all():
            raise ValueError(f"gradient.probe must return finite points; got {probes!r}.")
        if self._rounds_apart:
            return round_apart(self._domain, path.x, probes)
        return self._domain.snap(probes)

    def gradient(self, points: Floats, values: Floats) -> Floats:
        gradient = self.estimator.gradient(points, values)
        if self._always_snaps:
            self._check(gradient, points.shape[1:], "gradient", "(..., d)")
        return gradient

    @staticmethod
    def _check(returned: Any, shape: tuple[int, ...], name: str, layout: str) -> None:
        if np.shape(returned) != shape:
            raise ValueError(
                f"gradient.{name} must return an array shaped {layout}, here {shape}; got shape "
                f"{np.shape(returned)}. See sskw_opt.gradients.GradientEstimator."
            )
