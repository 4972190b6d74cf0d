"""The files that a release wrote, unpacked: those of 0.1.0, unless a module names its ARCHIVE."""

import json
import pickle
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from sskw_opt import Optimizer

HERE = Path(__file__).parent
sys.path.append(str(HERE))  # the pickles name old_program, and the tests share it


@pytest.fixture(scope="module")
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(HERE / getattr(request.module, "ARCHIVE", "release_0_1.tar.xz")) as archive:
        for member in archive:
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture(scope="module")
def expected(stored):
    return json.loads((stored / "expected.json").read_text())


@pytest.fixture(scope="module")
def assert_equal(expected):
    """Up to the rounding of exp, log and powers, which varies with the processor and the build."""
    from old_program import plain, platform

    tolerance = 1e-12 if expected["platform"] == platform() else 1e-9

    def check(actual, wanted, place=""):
        actual = plain(actual)
        if isinstance(wanted, dict):
            assert actual.keys() == wanted.keys(), place
            for name in wanted:
                check(actual[name], wanted[name], f"{place}.{name}")
        elif np.asarray(wanted).dtype.kind == "f":
            assert np.shape(actual) == np.shape(wanted), place
            np.testing.assert_allclose(actual, wanted, tolerance, tolerance, err_msg=place)
        else:
            assert actual == wanted, place

    return check


@pytest.fixture
def can_unpickle():
    if np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("numpy 1 cannot read the generators that numpy 2 pickled")


@pytest.fixture(params=["checkpoint", "pickle", "saved again"])
def reopen(request, stored, tmp_path):
    def load(name, **own_objects):
        if request.param == "pickle":
            request.getfixturevalue("can_unpickle")
            held = pickle.loads((stored / f"{name}.pickle").read_bytes())
            return getattr(held, "sskw_optimizer", held)
        optimizer = Optimizer.load(stored / f"{name}.sskw", **own_objects)
        if request.param == "saved again":
            optimizer.save(tmp_path / "new.sskw")
            return Optimizer.load(tmp_path / "new.sskw", **own_objects)
        return optimizer

    return load
