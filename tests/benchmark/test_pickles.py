"""Results pickle under their public names, and those that version 0.1.0 pickled still open."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sskw_opt import gradients, problems, theory
from sskw_opt.benchmark import compare


def comparison():
    return compare(problems.cosine(), ["ss-kw", "kw"], n_replications=3, maxiter=5, rng=0)


def bound():
    return theory.rm_bound([0.5, 0.4], curvature=1, second_moment=1, initial_mse=1)


class AnyNumpy(pickle.Unpickler):
    """numpy 2 wrote the file, and numpy 1.26.0 does not know its module names."""

    def find_class(self, module, name):
        if np.lib.NumpyVersion(np.__version__) < "2.0.0":
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


@pytest.fixture(scope="module")
def released():
    with Path(__file__).with_name("results-0.1.0.pickle").open("rb") as file:
        return AnyNumpy(file).load()


def test_pickles_name_no_private_module():
    results = [
        comparison(),
        bound(),
        theory.best_rate("quadratic"),
        problems.Problem(max, [(0, 1)]),
    ]
    estimators = [getattr(gradients, name) for name in gradients.__all__ if "Estimator" not in name]
    stream = pickle.dumps([*results, *(make() for make in estimators)])
    names = {text for _, text, _ in pickletools.genops(stream) if "sskw_opt" in str(text)}
    assert names == {
        f"sskw_opt.{name}" for name in ("benchmark", "gradients", "problems", "theory")
    }
    assert repr(pickle.loads(stream)[0]) == repr(results[0])


def test_released_results_open_and_equal_todays(released):
    today = comparison()
    assert repr(released["comparison"]) == repr(today)
    assert_allclose(released["comparison"].get(method="ss-kw").mse.samples, today[0].mse.samples)
    assert_array_equal(released["bound"].mse, bound().mse)
    assert released["rate"] == theory.best_rate("quadratic")


def test_released_problems_open_and_draw_the_same_values(released):
    values = [problem(problem.x_opt, seed=0) for problem in released["problems"]]
    assert_allclose(values, released["values"], rtol=1e-3)  # single precision, by platform
