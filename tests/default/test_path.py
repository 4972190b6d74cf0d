"""The sum of recent steps, which tells travel from noise."""

import numpy as np
import pytest

from sskw_opt._default.local.path import Path


def ratio_after(steps, metric):
    path = Path(np.zeros(len(metric)))
    return [path.add(step, metric, 0.8) for step in steps][-1]


def test_steps_in_one_line_reach_the_limit_of_the_memory():
    assert ratio_after(np.ones((80, 2)), np.diag([1.0, 50.0])) == pytest.approx(1.8 / 0.2)


def test_a_random_walk_stays_near_one():
    steps = np.random.default_rng(0).normal(size=(40, 400))
    assert ratio_after(steps, np.eye(400)) == pytest.approx(1, abs=0.2)


def test_no_step_is_no_path():
    assert ratio_after(np.zeros((3, 2)), np.eye(2)) == 0
