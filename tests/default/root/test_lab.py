"""Roots from earlier data, from results in any order or never, and with known errors."""

import numpy as np
import pytest

from sskw_opt import Observation, Optimizer, root_sskw

ROOT = np.array([1.0, -2.0, 0.5])


def measure(points, rng, sd=0.3):
    z = points - ROOT[: points.shape[-1]]
    return z + 0.05 * z**2 + 0.3 * z[..., ::-1] + sd * rng.normal(size=z.shape)


def error(run, d, count=5):
    """The root mean square error of `run(bounds, rng, seed)`."""
    results = [run([(-4, 4)] * d, np.random.default_rng(50 + s), s) for s in range(count)]
    return np.sqrt(np.mean([(result.x - ROOT[:d]) ** 2 for result in results]))


def plain(bounds, rng, seed, maxfev=50, **keywords):
    return root_sskw(measure, bounds, args=(rng,), maxfev=maxfev, rng=seed, **keywords)


def queue(bounds, rng, seed, lost=0.0):
    """Eight points are always out; a random one comes back, rounded, unless it is lost."""
    optimizer, out = Optimizer(bounds, maxfev=100, rng=seed, root=True), []
    while not optimizer.done:
        out += list(optimizer.ask(8 - len(out)))
        if out:
            x = out.pop(rng.integers(len(out)))[None].round(3)
            if rng.random() >= lost:
                optimizer.tell(measure(x, rng), x=x)
    return optimizer.result()


@pytest.mark.parametrize("d", [1, 3])
def test_earlier_data_count(d):
    def informed(bounds, rng, seed):
        points = rng.uniform(-5, 5, (3000, d))  # some lie outside today's bounds
        values = measure(points, rng)
        values[::50] = np.nan
        with pytest.warns(Warning, match="cannot be used"):
            return plain(bounds, rng, seed, data=(points, values))

    assert error(informed, d) < 0.3 / np.sqrt(50) / 2  # half of the best that 50 alone can do


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("lost", [0, 0.2])
def test_eight_in_flight(d, lost):
    assert error(lambda *given: queue(*given, lost), d, 3) < 2 * 0.3 / np.sqrt(100 * (1 - lost))


@pytest.mark.parametrize("d", [1, 3])
def test_known_errors_weight_the_values(d):
    def observe(x, rng):
        sd = rng.choice([0.03, 3.0])
        return Observation(measure(x, rng, sd), se=np.full(d, sd))

    def run(bounds, rng, seed):
        return root_sskw(observe, bounds, args=(rng,), maxfev=100, rng=seed)

    assert error(run, d) < 0.03  # unweighted means could not beat 0.2


def test_a_periodic_variable():
    rng = np.random.default_rng(0)
    result = root_sskw(
        lambda x: np.sin(x - 0.02) + rng.normal(0, 0.1),
        (0, 2 * np.pi),
        [6.0],
        periodic=True,
        maxfev=100,
        rng=0,
    )
    assert result.success
    assert abs(np.sin(result.x - 0.02)) < 0.04
