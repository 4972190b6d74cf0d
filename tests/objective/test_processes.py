"""Worker processes: deaths, timeouts and their end. Each start costs an import, so tests share."""

import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from joblib.externals.loky import reusable_executor

from sskw_opt import Optimizer, minimize_sskw
from sskw_opt._run.calling import processes
from sskw_opt._run.calling.parcel import Parcel, unpack
from sskw_opt._run.calling.workers import choose_workers

BOX = [(0, 10)] * 12
PAIRED = {"method": "ss-kw", "maxfev": 60, "rng": 0, "paired": True}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def spoilt():
    """Make a function that does something else at given evaluations of the plain run."""

    def simulate(x, seed):
        return np.sum((x - 3 + np.random.default_rng(seed).normal(scale=0.1)) ** 2)

    points = minimize_sskw(simulate, BOX, **PAIRED).evaluations.x

    def make(events):
        def fun(x, seed):
            for index, event in events.items():
                if np.array_equal(x, points[index]):
                    return event()
            return simulate(x, seed)

        return fun

    return make


def has_ended(pid):
    for _ in range(1000):
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z":
                return True
        except (FileNotFoundError, ProcessLookupError):
            return True
        time.sleep(0.01)
    return False


def own_workers():
    """joblib's shared pool, which other tests leave running, is not the run's."""
    shared = getattr(reusable_executor._executor, "_processes", None) or {}
    return [child for child in multiprocessing.active_children() if child.pid not in shared]


def test_each_mishap_is_one_failure_as_in_a_serial_run(spoilt, assert_same_run, monkeypatch):
    def wait_for_one(lines, seconds, wait=processes.wait):
        """As on Windows, where the limit is 63."""
        (line,) = lines
        return wait([line], seconds)

    monkeypatch.setattr(processes, "wait", wait_for_one)
    monkeypatch.setattr(processes, "_LINES_A_WAIT", 1)
    events = {
        14: lambda: 1 / 0,
        16: lambda: os._exit(139),
        19: lambda: sum(range(10**12)) if time.sleep(1.9) is None else 0,  # holds the GIL
        22: lambda: sys.exit(1),
        24: lambda: warnings.warn("an error under this suite's filters", stacklevel=1),
    }
    result = minimize_sskw(spoilt(events), BOX, workers=2, timeout=2, on_error="skip", **PAIRED)
    serial = spoilt(dict.fromkeys(events, events[14]))
    assert_same_run(result, minimize_sskw(serial, BOX, on_error="skip", **PAIRED))
    assert result.n_failed == 5
    assert not own_workers()


@pytest.mark.parametrize(
    ("event", "timeout", "error", "message"),
    [
        (lambda: os._exit(7), 600, BrokenProcessPool, "exit code 7"),
        (lambda: time.sleep(600), 1, TimeoutError, "timeout=1 seconds"),
    ],
)
def test_a_mishap_raises_and_keeps_the_work(spoilt, event, timeout, error, message):
    with pytest.raises(error, match=message) as caught:
        minimize_sskw(spoilt({16: event}), BOX, timeout=timeout, **PAIRED)
    assert (caught.value.sskw_result.nfev, caught.value.sskw_result.n_failed) == (16, 0)
    assert not own_workers()


def test_large_arguments_arrive_and_follow_a_callback_and_an_error_shows_its_origin(request):
    table = np.zeros(2**18)
    socket.setdefaulttimeout(30)
    request.addfinalizer(lambda: socket.setdefaulttimeout(None))

    def fun(x, table, ballast=bytes(2**21)):  # more than the line holds at once
        table[0] += 1  # in the worker's own copy
        if table[-1] == 2:
            raise KeyError("second callback")
        return x.sum()

    def callback(xk):
        table[-1] += 1

    with pytest.raises(KeyError, match="second callback") as caught:
        minimize_sskw(fun, BOX, args=(table,), method="kw", timeout=600, callback=callback)
    assert (caught.value.sskw_result.nit, table[0]) == (2, 0)
    assert ", in fun" in str(caught.value.__cause__)


def received(parcel):
    sent = []
    parcel.send(SimpleNamespace(send=sent.append))
    return unpack(None, *sent[0][1])


def test_a_memmap_travels_as_its_file(tmp_path):
    table = np.memmap(tmp_path / "table", float, "w+", offset=16, shape=(4, 6))
    parts = table[1:, ::-2], np.asarray(table).T[2]
    parcel = Parcel(parts)
    table[:] = np.arange(24).reshape(4, 6)
    copies = received(parcel)
    np.testing.assert_equal(copies, parts)
    copies[0][0, 0] = -1
    copies[0].flush()
    assert (table[1, 5], type(copies[1])) == (-1, np.ndarray)


@pytest.mark.parametrize("size", [4, 2**18])
def test_a_memmap_that_differs_from_its_file_travels_as_it_is(tmp_path, size):
    np.save(path := tmp_path / "table.npy", np.zeros((size, 2), order="F"))
    table = np.load(path, mmap_mode="c")
    assert received(Parcel(table)).filename is not None
    table[-1] = 5
    assert received(Parcel(table[-1])).tolist() == [5, 5]
    if os.name == "posix":
        table = np.load(path, mmap_mode="r")
        np.save(tmp_path / "new.npy", np.ones((size, 2)))
        os.replace(tmp_path / "new.npy", path)
        assert received(Parcel(table[-1])).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("count", "omp", "blas"),
    [
        (1, "1", None),
        (1, None, None),
        (2, "1", "1"),
        (2, "3,2", "3"),
        (2, "8", "4"),
        (2, None, "4"),
    ],
)
def test_workers_share_the_cores_within_the_users_limit(monkeypatch, count, omp, blas):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    monkeypatch.setenv("OMP_NUM_THREADS", omp) if omp else monkeypatch.delenv("OMP_NUM_THREADS")
    environment = os.environ | choose_workers(count, 1.0)._environment
    assert environment.get("OMP_NUM_THREADS") == (omp or blas)
    assert environment.get("OPENBLAS_NUM_THREADS") == blas


def test_what_cannot_be_pickled_is_refused_with_the_remedy():
    with pytest.raises(pickle.PicklingError, match=r"lock.*workers=map"):
        minimize_sskw(
            lambda x, lock: 0.0, BOX, args=(threading.Lock(),), timeout=1, on_error="skip"
        )


JOB = """
import os, subprocess, sys
from sskw_opt import minimize_sskw
calls = []
def cost(x):
    calls.append(x)
    if len(calls) == 6:
        program = subprocess.Popen(["sleep", "600"])
        print(os.getpid(), program.pid, flush=True)
        program.wait()
    return x.sum()
minimize_sskw(cost, [(0, 1)] * 12, method="kw", timeout=600, checkpoint=sys.argv[1])
"""


@linux_only
@pytest.mark.parametrize(("how", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_killed_job_keeps_its_work_and_leaves_no_process(tmp_path, how, status):
    path = tmp_path / "run"
    with subprocess.Popen([sys.executable, "-c", JOB, path], stdout=subprocess.PIPE) as job:
        try:
            pids = [int(pid) for pid in job.stdout.readline().split()]
            for _ in range(1000 if how == "SIGKILL" else 0):
                if Optimizer.load(path).result().nfev == 5:
                    break
                time.sleep(0.02)
        finally:
            job.send_signal(getattr(signal, how))
    assert (job.returncode, Optimizer.load(path).result().nfev) == (status, 5)
    assert [has_ended(pid) for pid in pids] == [True, True]
