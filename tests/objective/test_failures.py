"""Exceptions, Ctrl-C and time limits."""

import io
import itertools
import pickle
import signal
from contextlib import suppress

import numpy as np
import pytest

from sskw_opt import Optimizer, Status, minimize_sskw
from sskw_opt.gradients import CentralDifference

BOX = [(0, 10), (1, 8)]
QUICK = {"method": "ss-kw", "maxfev": 100, "rng": 0}


def bowl(x):
    return np.sum((x - 3) ** 2)


def failing(at, error):
    calls = itertools.count()

    def fun(x):
        if next(calls) in at:
            raise error
        return bowl(x)

    return fun


def finish(optimizer):
    while not optimizer.done:
        optimizer.tell([bowl(x) for x in optimizer.ask()])
    return optimizer.result()


def test_a_skipped_exception_is_a_failure_and_is_quoted():
    result = minimize_sskw(failing({3, 50}, OSError("no licence")), BOX, on_error="skip", **QUICK)
    assert (result.success, result.n_failed) == (True, 2)
    assert "OSError('no licence')" in result.message


def test_endless_failures_end_a_run_that_only_maxiter_limits():
    result = minimize_sskw(lambda x: 1 / 0, BOX, on_error="skip", maxiter=10**9, method="kw")
    assert result.status is Status.ALL_FAILED
    assert "ZeroDivisionError" in result.message


@pytest.mark.parametrize(
    ("error", "on_error"),
    [(ArithmeticError, "raise"), (StopIteration, "raise"), (KeyboardInterrupt, "skip")],
)
def test_an_exception_propagates_with_the_progress(error, on_error, assert_same_run):
    with pytest.raises(error) as caught:
        minimize_sskw(failing({50}, error), BOX, on_error=on_error, callback=lambda x: 0, **QUICK)
    progress = pickle.loads(pickle.dumps(caught.value))
    assert (progress.sskw_result.nfev, progress.sskw_result.success) == (50, False)
    assert "sskw_result" in progress.__notes__[0]
    assert_same_run(finish(progress.sskw_optimizer), minimize_sskw(bowl, BOX, **QUICK))


class Interrupted(CentralDifference):
    """Gets a Ctrl-C in the middle of its tenth update."""

    def __init__(self):
        vars(self)["updates"] = itertools.count(1)

    def gradient(self, points, values):
        if next(self.updates) == 10:
            signal.raise_signal(signal.SIGINT)
        return super().gradient(points, values)


@pytest.fixture
def default_handler():
    """A job in the background inherits an ignored SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.usefixtures("default_handler")
def test_ctrl_c_waits_for_the_end_of_an_update(assert_same_run):
    unbroken = minimize_sskw(bowl, BOX, gradient="central", **QUICK)
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize_sskw(bowl, BOX, gradient=Interrupted(), **QUICK)
    assert caught.value.sskw_result.nit == 10
    assert_same_run(finish(caught.value.sskw_optimizer), unbroken)

    optimizer = Optimizer(BOX, gradient=Interrupted(), **QUICK)
    with pytest.raises(KeyboardInterrupt):
        finish(optimizer)
    assert_same_run(finish(optimizer), unbroken)


@pytest.mark.parametrize("swallowed", [False, True])
def test_sigterm_saves_the_run_and_exits(tmp_path, assert_same_run, swallowed):
    calls, keywords = itertools.count(), {**QUICK, "checkpoint": tmp_path / "run"}

    def fun(x):
        if next(calls) == 50:
            assert callable(signal.getsignal(signal.SIGTERM))
            with suppress(SystemExit if swallowed else ()):
                signal.raise_signal(signal.SIGTERM)
        return bowl(x)

    with pytest.raises(SystemExit, match="143"):
        minimize_sskw(fun, BOX, on_error="skip", **keywords)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert Optimizer.load(tmp_path / "run").result().nfev == 50 + swallowed
    assert_same_run(minimize_sskw(bowl, BOX, **keywords), minimize_sskw(bowl, BOX, **QUICK))


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_a_closed_stderr_only_ends_the_bar(monkeypatch, stream, assert_same_run):
    monkeypatch.setattr("sys.stderr", stream)
    result = minimize_sskw(
        bowl, BOX, progress=True, callback=lambda x: stream and stream.close(), **QUICK
    )
    assert_same_run(result, minimize_sskw(bowl, BOX, **QUICK))


@pytest.mark.parametrize("method", ["auto", "ss-kw"])
@pytest.mark.parametrize(("a_call", "a_column", "fewest"), [(0, 1, 24), (1, 0, 200), (1, 0.2, 60)])
def test_vectorized_calls_keep_to_maxtime(monkeypatch, method, a_call, a_column, fewest):
    spent = []

    def slow(x):
        spent.append(a_call + a_column * x.shape[1])
        return np.sum((x - 3) ** 2, axis=0) + np.sin(1e3 * x.sum(axis=0))

    monkeypatch.setattr("sskw_opt._run.clock.monotonic", lambda: sum(spent))
    keywords = {"maxtime": 30, "maxfev": 2000, "method": method, "rng": 0}
    result = minimize_sskw(slow, [(0, 10)] * 10, vectorized=True, **keywords)
    assert sum(spent) <= 31
    assert result.nfev >= fewest


def test_time_may_run_out_within_a_batch_which_a_resumed_run_completes(
    monkeypatch, tmp_path, assert_same_run
):
    seen = []

    def slow(x):
        seen.append(x)
        return bowl(x)

    monkeypatch.setattr("sskw_opt._run.clock.monotonic", lambda: len(seen))
    box, keywords = [(0, 10)] * 20, {**QUICK, "checkpoint": tmp_path / "run"}
    cut = minimize_sskw(slow, box, maxtime=5, **keywords)
    assert (cut.status, cut.nfev, len(seen)) == (Status.MAXTIME, 5, 5)
    resumed = minimize_sskw(slow, box, **keywords)
    assert resumed.nfev == len(seen)
    assert_same_run(resumed, minimize_sskw(bowl, box, **QUICK))


def test_a_slow_function_gets_a_plan_that_fits_the_time(monkeypatch):
    seen = []

    def slow(x):
        seen.append(x)
        return bowl(x)

    monkeypatch.setattr("sskw_opt._run.clock.monotonic", lambda: len(seen))
    result = minimize_sskw(slow, BOX, maxtime=30, rng=0)
    assert (result.status, result.nfev) == (Status.MAXTIME, len(seen))
    assert 25 <= result.nfev <= 30
    assert result.x == pytest.approx([3, 3], abs=0.3)
    assert result.fun == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("method", ["auto", "ss-kw"])
def test_a_time_limit_that_is_not_reached_changes_nothing(assert_same_run, method):
    keywords = QUICK | {"method": method, "maxfev": 30}
    limited = minimize_sskw(bowl, BOX, maxtime=1e6, **keywords)
    assert_same_run(limited, minimize_sskw(bowl, BOX, **keywords))


def test_a_first_batch_that_is_broken_off_still_gives_its_best_point():
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize_sskw(failing({12}, KeyboardInterrupt), BOX, [10, 8], rng=0)
    seen = Optimizer(BOX, [10, 8], rng=0).ask()[:12]
    np.testing.assert_array_equal(caught.value.sskw_result.x, min(seen, key=bowl))
