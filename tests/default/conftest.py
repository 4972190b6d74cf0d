import numpy as np
import pytest

from sskw_opt import minimize_sskw


@pytest.fixture
def solve():
    """Minimise a mean function of points shaped (d, ...), under additive normal noise."""

    def run(mean, bounds, x0=None, *, noise=0.0, seed=0, maxfev=2000, **keywords):
        rng = np.random.default_rng([seed, 1])

        def fun(x):
            return mean(x) + noise * rng.standard_normal(x.shape[1])

        return minimize_sskw(fun, bounds, x0, maxfev=maxfev, rng=seed, vectorized=True, **keywords)

    return run
