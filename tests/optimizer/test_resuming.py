"""The two layers of a checkpoint, its upkeep in a long run, and its lock."""

import io
import os
import pickle
import pickletools
import subprocess
import sys
import warnings
from dataclasses import make_dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import OptimizeWarning

from sskw_opt import Categorical, Observation, Optimizer, Status, minimize_sskw
from sskw_opt._run.storage import container, layers
from sskw_opt._run.storage.arguments import has_changed, mark_of

BOX = [(0, 10), (1, 8)]
PUBLISHED = {"method": "ss-kw", "maxfev": 100, "rng": 0, "paired": True}
DEFAULT = {"maxfev": 60, "rng": 0, "paired": True}


def rewrite(path, change):
    (archive,) = container.read(path)
    change(archive.header)
    container.write(path, archive)


def assert_same_answer(one, other):
    for name in ("x", "x_se", "fun", "fun_se", "nfev", "nit", "n_failed", "status", "phase"):
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)
    np.testing.assert_equal(vars(one.history), vars(other.history))
    assert one.evaluations == other.evaluations


STALE = {
    "other code": lambda header: header["snapshot"].update(tag="0123"),
    "other fields": lambda header: header["snapshot"]["state"].popitem(),
    "other class": lambda header: header["snapshot"]["state"].update({"@": "os.system"}),
    "lost array": lambda header: header["snapshot"].update(state={"$array": "none"}),
    "none": lambda header: header.pop("snapshot"),
}


@pytest.mark.parametrize("change", STALE)
def test_the_default_goes_on_without_its_snapshot(tmp_path, step, finish, change):
    optimizer = Optimizer(BOX, log_scale=[False, True], **DEFAULT)
    while optimizer.result().nfev < 25:
        step(optimizer)
    points, seeds = optimizer.ask(), optimizer.seeds
    optimizer.save(path := tmp_path / "run")
    rewrite(path, STALE[change])
    Optimizer.load(path).save(path)
    loaded = Optimizer.load(path)
    assert_same_answer(loaded.result(), optimizer.result())
    np.testing.assert_equal((loaded.ask(), loaded.seeds), (points, seeds))
    result = finish(loaded)
    assert result.success
    assert result.x == pytest.approx([3, 3], abs=0.3)
    assert "another version" in result.message
    old = len(optimizer.result().evaluations) + len(points)
    check = result.history.nfev[result.history.phase == "confirm"][0]  # it may reuse seeds
    assert set(result.evaluations.seed[:old]).isdisjoint(result.evaluations.seed[old:check])


def test_a_finished_run_stays_finished_without_its_snapshot(tmp_path, finish):
    optimizer = Optimizer(BOX, **DEFAULT | {"maxfev": 20})
    result = finish(optimizer)
    optimizer.save(path := tmp_path / "run")
    rewrite(path, STALE["none"])
    assert Optimizer.load(path).done
    assert_same_answer(Optimizer.load(path).result(), result)
    assert finish(Optimizer.load(path, maxfev=40)).nfev > 30


def test_a_published_state_keeps_its_names_and_may_lack_some(tmp_path, step, finish):
    optimizer = Optimizer(BOX, **PUBLISHED)
    step(optimizer)
    state = layers.snapshot_layer(optimizer._run.loop)["state"]
    assert state.keys() >= {"path", "total", "count", "closing", "measurement"}
    assert state["path"].keys() >= {
        *("n", "x", "alpha", "beta", "gamma", "walls", "side", "touching", "foothold", "heading"),
        *("last_crossing", "stages", "earliest", "counters"),
    }
    assert state["path"]["walls"].keys() >= {"width", "low", "high"}
    assert state["path"]["counters"].keys() >= {
        *("oscillations", "estimates", "hit", "shifts", "doublings", "widenings", "capped"),
        "last_widening",
    }
    optimizer.save(path := tmp_path / "run")
    rewrite(path, lambda header: header["snapshot"]["state"]["path"].pop("heading"))
    assert_same_answer(finish(Optimizer.load(path)), finish(optimizer))


def test_a_large_log_is_appended_to_and_a_torn_tail_is_ignored(tmp_path):
    path, rng = tmp_path / "run", np.random.default_rng(0)
    data = rng.random((20_000, 2)), rng.random(20_000)
    optimizer, sizes = Optimizer([(0, 1)] * 2, data=data, checkpoint=path), []
    for i in range(20):
        optimizer.tell([Observation(i, se=1.0 if i == 10 else None)], x=rng.random((1, 2)))
        sizes.append(path.stat().st_size)
    assert 0 < min(np.diff(sizes)) <= max(np.diff(sizes)) < sizes[0] / 50
    log = optimizer._run.loop.log.columns()
    np.testing.assert_equal(Optimizer.load(path)._run.loop.log.columns(), log)
    whole = path.read_bytes()
    flipped = whole[: sizes[-2] + 100] + b"\xff" + whole[sizes[-2] + 101 :]
    for torn in (whole[:-1], whole[: sizes[-2] + 5], whole[: sizes[-2]] + bytes(10**5), flipped):
        path.write_bytes(torn)
        assert Optimizer.load(path)._run.loop.nfev == 19
    optimizer.tell([0.0], x=[[0.5, 0.5]])  # it notices that the file is not as it left it
    assert len(container.read(path)) == 1
    optimizer.tell(np.zeros(25_000), x=rng.random((25_000, 2)))
    assert len(container.read(path)) == 2
    optimizer.tell([0.0], x=[[0.5, 0.5]])
    assert len(container.read(path)) == 1


def test_appended_saves_follow_a_log_that_drops_rows(tmp_path, monkeypatch, step):
    monkeypatch.setattr("sskw_opt._core.log.MOST_NUMBERS", 7 * 100)
    monkeypatch.setattr("sskw_opt._run.storage.autosave._SMALL_LOG", 0)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    optimizer = Optimizer(BOX, checkpoint=tmp_path / "run", **PUBLISHED | {"maxfev": 1000})
    for turn in range(45):
        step(optimizer)
        if turn % 7 == 0:
            assert_same_answer(Optimizer.load(tmp_path / "run").result(), optimizer.result())
    assert optimizer.result().evaluations.dropped == 50


def test_other_plain_args_are_noticed(tmp_path):
    def run(*args):
        keywords = PUBLISHED | {"paired": False, "checkpoint": tmp_path / "run"}
        return minimize_sskw(lambda x, *args: x @ x, BOX, args=args, **keywords)

    assert "read back" not in run(1, {"a": np.ones(2), "b": "c"}, object()).message
    assert "read back" in run(1.0, {"b": "c", "a": np.ones(2)}, object()).message
    with pytest.warns(OptimizeWarning, match=r"other args\[1\]"):
        assert "other args[1]" in run(1, {"a": np.zeros(2), "b": "c"}, object()).message


ARGUMENTS = {
    "dates": lambda v: pd.DataFrame({"v": [v], "day": pd.to_datetime(["2024-01-01"])}),
    "missing": lambda v: pd.DataFrame({"v": [v], "n": pd.array([None], "Int64")}),
    "periods": lambda v: pd.Series(pd.period_range(f"202{v}", periods=2, freq="M")),
    "columns": lambda v: pd.DataFrame({f"v{v}": [0]}),
    "index": lambda v: pd.Series([0], index=[v]),
    "beside an object": lambda v: {"v": v, "model": object()},
    "mask": lambda v: np.ma.masked_equal([1, 2], v),
    "records": lambda v: np.array([(v, 0)], np.dtype("i1,f8", align=True)),
    "sparse": lambda v: sparse.csr_array([[v, 0]]),
    "set": lambda v: {"a", v},
    "bytes": lambda v: bytes([v]),
    "decimal": Decimal,
    "frozen": make_dataclass("Settings", ["v"], frozen=True),
}


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_a_change_in_any_data_is_noticed(kind):
    stored = mark_of(ARGUMENTS[kind](1))
    assert [has_changed(ARGUMENTS[kind](v), stored) for v in (1, 2)] == [False, True]


def test_args_are_compared_as_release_0_2_stored_them():
    stored = "3621a263f0b7f15b"
    assert [has_changed(pd.DataFrame({"v": [v]}), stored) for v in (1.0, 2.0)] == [False, True]


@pytest.mark.parametrize("failing", [{3}, range(3, 10**6)])
def test_a_run_outlives_failed_saves(tmp_path, monkeypatch, simulate, failing):
    real, calls = os.replace, iter(range(10**6))

    def replace(old, new):
        if next(calls) in failing:
            raise PermissionError(13, "Access is denied")
        real(old, new)

    monkeypatch.setattr(os, "replace", replace)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = minimize_sskw(simulate, BOX, checkpoint=tmp_path / "run", **PUBLISHED)
    lasting = len(failing) > 1
    assert result.success
    assert (len(caught), "Access is denied" in result.message) == (lasting, lasting)
    assert Optimizer.load(tmp_path / "run").done != lasting
    assert os.listdir(tmp_path) == ["run"]


def test_a_bad_path_shows_at_once(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Cannot save the run.*run'"):
        Optimizer(BOX, checkpoint=tmp_path / "nowhere" / "run")


@pytest.mark.skipif(sys.platform == "win32", reason="needs modes")
def test_saving_keeps_the_mode(tmp_path):
    Optimizer(BOX).save(path := tmp_path / "run")
    path.chmod(0o600)
    Optimizer.load(path).save(path)
    assert path.stat().st_mode & 0o777 == 0o600


HOLDER = """
import os, shutil, sys
from sskw_opt import Optimizer
optimizer = Optimizer([(0, 10), (1, 8)], checkpoint=sys.argv[1])
if hasattr(os, "fork") and os.fork() == 0:  # a worker, which outlives its job
    print(flush=True)
    sys.stdin.read()
    os._exit(0)
shutil.copytree(folder := os.path.dirname(sys.argv[1]), folder + "-backup")
print(flush=True)
sys.stdin.read()
"""


def test_a_running_job_locks_its_checkpoint_and_a_killed_one_does_not(tmp_path):
    path, pipes = tmp_path / "run", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as job:
        for _ in range(1 + hasattr(os, "fork")):
            job.stdout.readline()
        with pytest.raises(RuntimeError, match="in use by another job"):
            Optimizer(BOX, checkpoint=path)
        with pytest.raises(RuntimeError, match="in use by another job"):
            Optimizer.load(path).save(path)
        job.kill()
        job.wait()
        Optimizer(BOX, checkpoint=path).close()
    assert os.listdir(tmp_path) == ["run"]


def test_one_process_may_reopen_its_checkpoint_but_not_while_it_runs(tmp_path, step):
    keywords = PUBLISHED | {"checkpoint": tmp_path / "run"}
    first = Optimizer(BOX, **keywords)
    step(first)
    assert Optimizer(BOX, **keywords).result().nfev == first.result().nfev > 0
    with pytest.raises(RuntimeError, match="in use by another job") as caught:
        minimize_sskw(lambda x, seed: Optimizer(BOX, **keywords), BOX, **keywords)
    step(caught.value.sskw_optimizer)


def test_constraints_and_objects_among_the_categories_are_passed_again(tmp_path):
    space = {
        "rate": (0.0, 1.0),
        "rule": Categorical([min, max]),
        "kind": Categorical([None, (1, 2)]),
    }
    limit = {"type": "ineq", "fun": lambda x: 1.0}
    optimizer = Optimizer(space, constraints=limit, maxfev=20, rng=0)
    optimizer.save(path := tmp_path / "run")
    with pytest.raises(ValueError, match="a category of 'rule' in bounds"):
        Optimizer.load(path, constraints=limit)
    with pytest.raises(ValueError, match="pass the same constraints= again"):
        Optimizer.load(path, bounds=space)
    with pytest.raises(ValueError, match="other constraints"):
        Optimizer.load(path, bounds=space, constraints=limit | {"fun": lambda x: 2.0})
    assert Optimizer.load(path, bounds=space, constraints=limit).ask() == optimizer.ask()


def test_pickles_name_only_public_classes(step):
    optimizer = Optimizer({"a": (0.0, 1.0), "b": Categorical([min, max])}, **DEFAULT)
    optimizer.tell([Observation(p["a"], se=0.1) for p in optimizer.ask()])
    data = pickle.dumps(
        [optimizer, optimizer.result(), Observation(1.0), Status.MAXFEV], protocol=2
    )
    names = {
        name for code, name, _ in pickletools.genops(io.BytesIO(data)) if code.name == "GLOBAL"
    }
    public = ("Optimizer", "History", "Evaluations", "Observation", "Status", "_Result")
    assert {name for name in names if "sskw" in name} == {f"sskw_opt {name}" for name in public}
    assert pickle.loads(data)[0].ask() == optimizer.ask()


@pytest.mark.parametrize(
    ("method", "size"), [("ss-kw", 20_001), ("polyak", 12_000), ("discrete-newton", 8000)]
)
def test_a_problem_whose_batch_would_not_fit_in_memory_is_refused(method, size):
    with pytest.raises(ValueError, match=r"at most [\d,]+ variables.*ss-spsa"):
        Optimizer([(0, 9)] * size, method=method, integrality=True, maxiter=1)


@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_a_lasting_outage_stops_the_run_and_leaves_no_mark_on_it(tmp_path, simulate, method):
    calls = iter(range(150))
    keywords = DEFAULT | {"method": method, "maxfev": 800, "checkpoint": tmp_path / "run"}
    stopped = minimize_sskw(
        lambda x, seed: simulate(x, seed) if next(calls, -1) >= 0 else np.nan, BOX, **keywords
    )
    assert (stopped.success, stopped.status) == (False, Status.ALL_FAILED)
    assert stopped.nfev < 400
    resumed = minimize_sskw(simulate, BOX, **keywords)
    assert resumed.success
    assert resumed.n_failed == stopped.n_failed == np.isnan(resumed.evaluations.fun).sum()
    assert resumed.x == pytest.approx([3, 3], abs=0.1)


def test_failures_in_a_region_are_no_outage():
    optimizer = Optimizer([(0, 1)] * 2, [0.5, 0.5], maxfev=200, rng=0, options={"batch_size": 40})
    while not optimizer.done:
        gaps = np.sum((optimizer.ask() - 0.5) ** 2, axis=1)
        optimizer.tell(np.where(gaps < 1e-4, gaps, np.nan))
    assert optimizer.result().success
    assert optimizer._run.loop.ledger.streak.false_alarms > 0
