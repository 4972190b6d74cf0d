import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.datasets import load_iris
from sklearn.utils import check_random_state


@pytest.fixture(scope="session")
def iris():
    X, y = load_iris(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(y))[:90]
    return X[rows], y[rows]


@pytest.fixture
def rows():
    """Data whose only feature is the row's number, so that a model can tell its split."""
    return np.arange(12.0)[:, None]


@pytest.fixture
def Hill():
    """A model with a known score, best at x=0.3, kind="b" and k=7, that logs every fit.

    With `tilt`, later splits score higher for every candidate.
    """

    class Hill(BaseEstimator):
        fits = []  # noqa: RUF012

        def __init__(self, x=0.3, kind="b", k=7, noise=0.0, tilt=0.0, fails=None, random_state=0):
            self.x, self.kind, self.k, self.tilt = x, kind, k, tilt
            self.noise, self.fails, self.random_state = noise, fails, random_state

        def fit(self, X, y=None):
            self.draw_ = check_random_state(self.random_state).randint(2**31)
            self.fits.append(self.get_params() | {"rows": tuple(X[:, 0]), "draw": self.draw_})
            if self.fails is not None and self.fails(self):
                raise RuntimeError("no fit here")
            return self

        def mean(self):
            return -((self.x - 0.3) ** 2) - 0.5 * (self.kind != "b") - ((self.k - 7) / 20) ** 2

        def score(self, X, y=None):
            luck = np.random.default_rng([self.draw_, int(abs(self.x) * 1e9), int(X[0, 0])])
            return self.mean() + self.noise * luck.normal() + self.tilt * X[0, 0]

    return Hill
