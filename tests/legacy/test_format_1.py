"""Checkpoints of format 1 must open in every later release.

The files in format_1 were written by running this module with commit 224e56f. Never write them
again.
"""

from pathlib import Path

import numpy as np
import pytest

from sskw_opt import Optimizer

FOLDER = Path(__file__).with_name("format_1")
RUNS = {  # the number of variables, the evaluations before the save, and the keywords
    "scout": (2, 20, {"maxfev": 40}),
    "refine": (2, 100, {"maxfev": 2000, "log_scale": [True, False]}),
    "stream": (30, 300, {"maxfev": 2000}),
    "root": (2, 50, {"maxfev": 300, "root": True}),
    "ss-kw": (2, 50, {"maxfev": 600, "method": "ss-kw", "gradient": "central"}),
    "polyak": (2, 50, {"maxfev": 600, "method": "polyak", "gradient": "central"}),
    "discrete-newton": (2, 50, {"maxfev": 600, "method": "discrete-newton", "integrality": True}),
}


def step(optimizer):
    points = optimizer.ask()
    noise = [
        np.random.default_rng(seed).normal(0, 0.1, points.shape[1]) for seed in optimizer.seeds
    ]
    gaps = points - 3 + noise
    optimizer.tell(gaps if optimizer.kind == "vector" else np.sum(gaps**2, axis=1))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_saved_in_format_1_goes_on_to_the_optimum(name):
    optimizer = Optimizer.load(FOLDER / f"{name}.sskw")
    assert optimizer.result().nfev >= RUNS[name][1]
    assert not optimizer.done
    while not optimizer.done:
        step(optimizer)
    assert optimizer.result().x == pytest.approx(3, abs=0.3)


if __name__ == "__main__":
    FOLDER.mkdir()
    for name, (size, evaluations, keywords) in RUNS.items():
        optimizer = Optimizer([(1, 8)] * size, paired=True, rng=0, **keywords)
        while optimizer.result().nfev < evaluations:
            step(optimizer)
        optimizer.ask()
        optimizer.save(FOLDER / f"{name}.sskw")
