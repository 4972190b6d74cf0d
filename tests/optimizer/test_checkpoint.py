"""Saving, loading and resuming."""

import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest

from sskw_opt import Optimizer, Status, minimize_sskw
from sskw_opt._run.storage import container
from sskw_opt._run.storage.codec import Encoder, decode
from sskw_opt._run.storage.records import flatten, rebuild

BOX = [(0, 10), (1, 8)]
QUICK = {"method": "ss-kw", "maxfev": 100, "rng": 0, "paired": True}


@pytest.fixture
def saved(tmp_path, step):
    path = tmp_path / "run.sskw"
    step(Optimizer(BOX, [5, 5], checkpoint=path, **QUICK))
    return path


@pytest.mark.parametrize(
    ("method", "bounds", "maxfev"),
    [
        ("ss-spsa", BOX, 40),
        ("auto", BOX, 40),
        ("auto", BOX, 600),
        ("auto", [(0, 10)] * 150, 1500),
    ],
)
def test_saving_and_loading_at_every_turn_changes_nothing(
    tmp_path, simulate, finish, assert_same_run, method, bounds, maxfev
):
    path, keywords = tmp_path / "run", QUICK | {"method": method, "maxfev": maxfev}
    optimizer = Optimizer(bounds, **keywords)
    for _ in range(16 if maxfev == 600 else 8):
        if not optimizer.done:
            values = list(map(simulate, optimizer.ask(), optimizer.seeds))
            optimizer.save(path)
            optimizer = Optimizer.load(path)
            optimizer.tell(values)
            optimizer.save(str(path))
            optimizer = Optimizer.load(str(path))
    assert_same_run(finish(optimizer), finish(Optimizer(bounds, **keywords)))
    assert os.listdir(tmp_path) == ["run"]


KILLED = """
import os, signal, sys
import numpy as np
from sskw_opt import minimize_sskw

calls = 0

def simulate(x, seed):
    global calls
    calls += 1
    if calls == 90:
        os.kill(os.getpid(), signal.SIGKILL)
    return np.sum((x - 3 + 0.1 * np.sin(seed)) ** 2)

minimize_sskw(simulate, [(0, 10), (1, 8)], method=sys.argv[1], maxfev=100, rng=0, paired=True,
              checkpoint=sys.argv[2])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_a_run_survives_kill_9(tmp_path, simulate, assert_same_run, method):
    path, keywords = tmp_path / "run", QUICK | {"method": method}
    killed = subprocess.run([sys.executable, "-c", KILLED, method, path], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert 60 < Optimizer.load(path).result().nfev < 90
    resumed = minimize_sskw(simulate, BOX, checkpoint=path, **keywords)
    assert_same_run(resumed, minimize_sskw(simulate, BOX, **keywords))


@pytest.mark.parametrize(("seconds", "fewest", "most"), [(1e-6, 5, 30), (60, 200, 205)])
def test_slow_evaluations_are_each_saved_and_fast_ones_seldom(
    tmp_path, monkeypatch, seconds, fewest, most
):
    now, saves = [0.0], []

    def fun(x, seed):
        now[0] += seconds
        return 0.0

    def write(*contents):
        now[0] += 0.01
        saves.append(contents)

    monkeypatch.setattr("sskw_opt._run.storage.autosave.monotonic", lambda: now[0])
    monkeypatch.setattr(container, "write", write)
    minimize_sskw(fun, BOX, checkpoint=tmp_path / "unwritten", **QUICK | {"maxfev": 202})
    assert fewest <= len(saves) <= most


def test_a_save_that_fails_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"Cannot save the run \(No space"):
        Optimizer(BOX, **QUICK).save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == [saved.name]


def rewrite(path, change):
    (archive,) = container.read(path)
    change(archive.header)
    container.write(path, archive)


def inflate(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.json", b" " * 40_000_000)


def overstate_a_shape(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": container.FORMAT, "version": 2}))
        with archive.open("x.npy", "w") as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
            np.lib.format.write_array_header_1_0(member, header)


def flip_a_byte_of_an_array(path):
    data = bytearray(path.read_bytes())
    data[data.index(np.float64(10).tobytes())] ^= 1
    path.write_bytes(data)


def save_other_arrays(path):
    with path.open("wb") as file:
        np.savez(file, x=np.ones(3))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-60]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("my notes"), "not a checkpoint"),
        (lambda path: path.write_bytes(pickle.dumps({"x": 1})), "not a checkpoint"),
        (save_other_arrays, "not a checkpoint"),
        (flip_a_byte_of_an_array, "damaged"),
        (lambda path: rewrite(path, lambda h: h.update(version=99)), "format version 99"),
        (lambda path: rewrite(path, lambda h: h.update(snapshot=None)), "damaged"),
        (lambda path: rewrite(path, lambda h: h.pop("log")), "damaged"),
        (lambda path: rewrite(path, lambda h: h["snapshot"]["state"].update(a=1)), "later release"),
        (lambda path: rewrite(path, lambda h: h.update(search={})), "SSKWSearchCV"),
        (inflate, "would inflate"),
        (overstate_a_shape, "too short for its shape"),
    ],
)
def test_a_bad_file_is_refused_and_left_untouched(saved, simulate, damage, message):
    damage(saved)
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=message):
        Optimizer.load(saved)
    with pytest.raises(ValueError, match=message):
        minimize_sskw(simulate, BOX, checkpoint=saved, **QUICK)
    assert saved.read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        {"bounds": [(0, 10), (1, 9)]},
        {"bounds": [(0, 10)] * 3},
        {"x0": [4, 4]},
        {"method": "kw"},
        {"gradient": "central"},
        {"maximize": True},
        {"paired": False},
        {"integrality": True},
        {"rng": 1},
        {"options": {"gamma": 1}},
    ],
    ids=str,
)
def test_a_file_of_another_run_is_refused_and_left_untouched(saved, change):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=f"saved for other {next(iter(change))}"):
        Optimizer(**{"bounds": BOX, **QUICK, **change}, checkpoint=saved)
    assert saved.read_bytes() == before


def test_limits_come_from_the_file_unless_given(saved, finish):
    assert 90 < finish(Optimizer.load(saved)).nfev <= 100
    assert 190 < finish(Optimizer.load(saved, maxfev=200)).nfev <= 200
    assert finish(Optimizer(BOX, method="ss-kw", paired=True, checkpoint=saved)).nfev <= 100


def test_the_users_own_objects_must_be_passed_again(tmp_path, step, finish, assert_same_run):
    path, own = tmp_path / "run", {"gain_sequence": lambda n: 0.5 / n}
    optimizer = Optimizer(BOX, options={"gamma": np.ones(2), **own}, **QUICK | {"method": "kw"})
    step(optimizer)
    optimizer.save(path)
    with pytest.raises(ValueError, match=r"your own as options\['gain_sequence'\]"):
        Optimizer.load(path)
    assert_same_run(finish(Optimizer.load(path, options=own)), finish(optimizer))


def test_options_that_are_plain_data_are_saved(tmp_path, step, finish, assert_same_run):
    options = {"categorical": [True, False], "conditions": {1: (0, 2)}}
    keywords = QUICK | {"method": "auto", "maxfev": 20, "integrality": [True, False]}
    optimizer = Optimizer([(0, 2), (1, 8)], options=options, **keywords)
    step(optimizer)
    optimizer.save(tmp_path / "run")
    assert_same_run(finish(Optimizer.load(tmp_path / "run")), finish(optimizer))


def test_the_file_is_strict_json_and_plain_arrays(saved):
    with zipfile.ZipFile(saved) as archive:
        header = json.loads(archive.read("header.json"), parse_constant=pytest.fail)
    assert list(header) == [
        "format",
        "version",
        "settings",
        "limits",
        "run",
        "log",
        "batch",
        "open",
        "history",
        "answer",
        "snapshot",
    ]
    with np.load(saved, allow_pickle=False) as arrays:
        assert arrays["settings.x0"].tolist() == [5, 5]
        assert arrays["log.rows.x"].shape == (header["run"]["nfev"], 2)


@dataclass(frozen=True)
class Leaf:
    numbers: tuple[object, ...]


@dataclass
class Tree:
    leaves: dict[str, list[Leaf | None]]
    status: Status
    branch: "Tree | None"


def test_the_codec_keeps_types_bits_and_shared_arrays():
    shared = np.asfortranarray(np.eye(2, dtype=bool))
    numbers = (0.1 + 0.2, -0.0, np.nan, -np.inf, 2**100, np.float64(1 / 3), np.int64(4), np.True_)
    leaves = {"a": [None, Leaf(numbers), Leaf((shared, shared, np.array(1.5)))]}
    tree, encoder = Tree({}, Status.MAXFEV, Tree(leaves, Status.CONVERGED, None)), Encoder()
    text = json.dumps(encoder.encode(flatten(tree, named=True), "tree"), allow_nan=False)
    back = rebuild(decode(json.loads(text), {k: v.copy() for k, v in encoder.arrays.items()}), Tree)
    assert repr(back) == repr(tree)
    assert list(map(type, back.branch.leaves["a"][1].numbers)) == list(map(type, numbers))
    assert back.branch.leaves["a"][2].numbers[0] is back.branch.leaves["a"][2].numbers[1]
