"""What the tests of several rooms share."""

import gc
import os

import numpy as np
import pytest

# The processes of `-n auto` inherit this. Each would otherwise start a thread for every core.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


@pytest.fixture(scope="session")
def assert_same_run():
    """Check that two results agree bit for bit, history included."""

    def check(one, other):
        assert one.keys() == other.keys()
        for name in one.keys() - {"history", "tuning", "evaluations"}:
            np.testing.assert_array_equal(one[name], other[name], err_msg=name)
        np.testing.assert_equal(dict(one.tuning), dict(other.tuning))
        np.testing.assert_equal(vars(one.history), vars(other.history))
        assert one.evaluations == other.evaluations

    return check


def pytest_collection_finish():
    """Spare the garbage collector the imported modules, which it would scan again and again."""
    gc.freeze()
