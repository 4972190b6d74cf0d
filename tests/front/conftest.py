"""One grid of cases over every method and estimator, and an objective that keeps a record."""

from dataclasses import dataclass

import numpy as np
import pytest

from sskw_opt import minimize_sskw, root_sskw
from sskw_opt._run.methods import METHOD_NAMES, uses_jac


class Backward:
    """An estimator that exists only here, as a user's would."""

    reach = (1, 0)

    def probe(self, x, width, rng):
        return np.array([x, *(x - width * axis for axis in np.eye(len(x)))])

    def gradient(self, points, values):
        return (values[0] - values[1:]) / (points[0] - points[1:]).sum(axis=0)


class Bowl:
    """A noisy bowl whose noise is set by the seed, or else by the number of the call."""

    def __init__(self, centre=3.0, fails=None, calls=0):
        self.centre, self.fails, self.calls = centre, fails, calls
        self.points, self.seeds, self.failures = [], [], 0

    def value(self, x, seed=None):
        return self._observe(x, seed, np.sum((x - self.centre) ** 2))

    def slope(self, x, seed=None):
        return self._observe(x, seed, 2 * (x - self.centre))

    def _observe(self, x, seed, mean):
        failure = self.fails and self.fails(x, self.calls)
        self.points.append(x.copy())
        self.seeds.append(seed)
        self.calls += 1
        if failure:
            self.failures += 1
            return mean + failure
        angle = 1e3 * (self.calls if seed is None else seed % 9973) ** 1.5
        return mean + 0.3 * np.sin(angle + x[-1])


@dataclass(frozen=True)
class Case:
    method: str
    gradient: object = None
    root: bool = False

    def __str__(self):
        estimator = "own" if isinstance(self.gradient, Backward) else self.gradient
        return "-".join(filter(None, [self.method, estimator, self.root and "root"]))

    def run(self, bowl, bounds=((0, 10), (1, 8)), **keywords):
        keywords = {"method": self.method, "maxfev": 60, "rng": 0, **keywords}
        if self.method.startswith("discrete"):
            keywords["integrality"] = True
        if self.root:
            return root_sskw(bowl.slope, bounds, **keywords)
        jac = bowl.slope if self.method != "auto" and uses_jac(self.method, self.gradient) else None
        return minimize_sskw(bowl.value, bounds, gradient=self.gradient, jac=jac, **keywords)


CASES = [
    *(Case(name) for name in METHOD_NAMES),
    *(Case("ss-kw", gradient) for gradient in ("central", "simultaneous", Backward())),
    *(Case(name, "jac") for name in ("kesten", "polyak")),
    *(Case(name, root=True) for name in ("auto", "ss-rm", "rm", "kesten", "polyak")),
]


@pytest.fixture(params=CASES, ids=str, scope="session")
def case(request):
    return request.param


@pytest.fixture(scope="session")
def make_bowl():
    return Bowl
