"""Checkpoints of format 2 must open in every later release, with no migration.

The files in format_2 were written by running this module. Never write them again.
"""

from pathlib import Path

import numpy as np
import pytest

from sskw_opt import Categorical, Observation, Optimizer

FOLDER = Path(__file__).with_name("format_2")
PUBLISHED = {"method": "ss-spsa", "maxfev": 200, "paired": True, "rng": 0}
SPACE = {"size": (1.0, 8.0), "kind": Categorical(["a", "b"])}


def gain(point, seed):
    return -((point["size"] - 3 + 0.05 * np.sin(seed)) ** 2) - (point["kind"] == "a")


def test_the_default_goes_on_with_its_log_and_open_points():
    optimizer = Optimizer.load(FOLDER / "auto.sskw")
    result, points, seeds = optimizer.result(), optimizer.pending, optimizer.pending_seeds
    assert (result.nfev, len(result.evaluations), len(points)) == (20, 21, 3)
    np.testing.assert_array_equal(result.evaluations.se[1:], 0.1)
    assert result.params == {"size": pytest.approx(3, abs=1), "kind": "b"}
    optimizer.tell(list(map(gain, points, seeds)), x=points, seeds=seeds)
    assert not optimizer.pending
    while not optimizer.done:
        optimizer.tell(list(map(gain, optimizer.ask(), optimizer.seeds)))
    assert optimizer.result().params == {"size": pytest.approx(3, abs=0.2), "kind": "b"}


def test_a_published_method_goes_on_as_if_unbroken(finish):
    resumed = finish(Optimizer.load(FOLDER / "ss-spsa.sskw"))
    unbroken = finish(Optimizer([(1, 8)] * 2, **PUBLISHED))
    np.testing.assert_array_equal(resumed.evaluations.seed, unbroken.evaluations.seed)
    # Another platform's powers and sines may differ in their last digit.
    np.testing.assert_allclose(resumed.evaluations.x, unbroken.evaluations.x, rtol=1e-9)


if __name__ == "__main__":
    FOLDER.mkdir()
    earlier = [{"size": 1.0, "kind": "a"}], [-5.0]
    auto = Optimizer(SPACE, data=earlier, maximize=True, maxfev=40, paired=True, rng=0)
    for _ in range(10):
        auto.tell([Observation(v, se=0.1) for v in map(gain, auto.ask(2), auto.seeds)])
    auto.ask(3)
    auto.save(FOLDER / "auto.sskw")
    spsa = Optimizer([(1, 8)] * 2, **PUBLISHED)
    for _ in range(20):
        offsets = spsa.ask() - 3 + 0.1 * np.sin(spsa.seeds)[:, None]
        spsa.tell(np.sum(offsets**2, axis=1))
    spsa.ask()
    spsa.save(FOLDER / "ss-spsa.sskw")
