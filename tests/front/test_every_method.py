"""The promises that hold whatever the method and the estimator."""

import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sskw_opt import Status, minimize_sskw


@st.composite
def variables(draw):
    low = draw(st.sampled_from([-1e6, -3.3, 0.0, 1e-7, 0.1, 2.0, 1e5]))
    width = draw(st.sampled_from([1.0, 2.7, 50.0, 1e4, 1e-5, 0.0]))
    return (low, low + width), width >= 1 and draw(st.booleans()), low > 0 and draw(st.booleans())


@settings(derandomize=True, deadline=None, database=None, max_examples=5)
@given(st.lists(variables(), min_size=1, max_size=3), st.integers(20, 50), st.booleans())
def test_bounds_budget_and_whole_numbers(case, make_bowl, space, maxfev, paired):
    bounds, integer, log = map(np.array, zip(*space, strict=True))
    if case.method.startswith("discrete"):
        bounds, integer = np.ceil(bounds) + np.array([0, 2]), np.ones(len(bounds), bool)
    bowl = make_bowl()
    result = case.run(
        bowl, bounds, maxfev=maxfev, paired=paired, integrality=integer, log_scale=log
    )
    points = np.array([*bowl.points, result.x, *result.history.x])
    assert bowl.calls == result.nfev <= maxfev
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    assert (points[:, integer] == np.rint(points[:, integer])).all()
    assert all(type(seed) is (int if paired else type(None)) for seed in bowl.seeds)


def test_finds_the_optimum_quietly_and_reports_it(case, make_bowl, capfd):
    result = case.run(make_bowl(), [(0, 10), (4, 4), (1, 8)], x0=[8, 4, 7], maxfev=600.0)
    assert result.success
    assert result.x == pytest.approx([3, 4, 3], abs=0.75)
    assert result.x_se.shape == (3,)
    assert np.shape(result.fun) == np.shape(result.fun_se) == ((3,) if case.root else ())
    if not case.root:
        assert result.fun == pytest.approx(np.sum((result.x - 3) ** 2), abs=0.3)
    assert all(each.shape == (3,) for each in result.tuning.values())
    assert "nfev" in repr(result)
    assert capfd.readouterr() == ("", "")


def test_the_same_rng_gives_the_same_run_without_global_state(case, make_bowl, assert_same_run):
    def global_states():
        return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002

    before = global_states()
    first, other = make_bowl(), make_bowl()
    result = case.run(first, rng=7, paired=True)
    assert_same_run(result, case.run(make_bowl(), rng=np.random.default_rng(7), paired=True))
    assert_same_run(result, pickle.loads(pickle.dumps(result)))
    case.run(other, rng=8, paired=True)
    assert other.seeds != first.seeds
    assert global_states() == before


def test_a_run_broken_off_again_and_again_equals_an_unbroken_one(
    case, make_bowl, assert_same_run, tmp_path
):
    keywords = {"paired": True, "checkpoint": tmp_path / "run"}
    calls = 0
    for stop in (1, 50):

        def crash(x, call, stop=stop):
            if call == stop:
                raise KeyboardInterrupt

        bowl = make_bowl(fails=crash, calls=calls)
        try:
            case.run(bowl, **keywords)
        except KeyboardInterrupt as interrupt:
            progress = interrupt.sskw_result
        calls = bowl.calls
    assert progress.status is Status.INTERRUPTED
    unbroken = case.run(make_bowl(), paired=True)
    assert_same_run(case.run(make_bowl(calls=calls), **keywords), unbroken)


def test_a_finished_run_goes_on_only_with_a_larger_budget(
    case, make_bowl, assert_same_run, tmp_path
):
    bowl, path = make_bowl(), tmp_path / "run"
    first = case.run(bowl, checkpoint=path)
    again = case.run(bowl, checkpoint=path)
    assert again.message.startswith(first.message)
    assert again.message.endswith("only read back.")
    again.message = first.message
    assert_same_run(again, first)
    longer = case.run(bowl, checkpoint=path, maxfev=100)
    assert 80 < bowl.calls == longer.nfev <= 100
    assert longer.nit > first.nit


def test_failures_are_counted_and_do_no_harm(case, make_bowl):
    marks = (np.nan, np.inf, -np.inf, np.finfo(float).max, -1e300)
    bowl = make_bowl(fails=lambda x, call: call % 11 == 0 and marks[call % 5])
    result = case.run(bowl, maxfev=100)
    assert result.success
    assert result.n_failed == bowl.failures > 0
    assert f"{bowl.failures} of {bowl.calls} evaluations failed" in result.message
    assert np.isfinite([*result.x, *np.ravel(result.fun)]).all()


def test_a_run_in_which_everything_fails_is_no_success(case, make_bowl):
    result = case.run(make_bowl(fails=lambda x, call: np.nan))
    assert (result.success, result.status) == (False, Status.ALL_FAILED)
    assert result.n_failed == result.nfev
    assert np.isnan(result.fun).all()


def test_too_small_a_budget_is_refused_before_any_evaluation(case, make_bowl):
    bowl = make_bowl()
    with pytest.raises(ValueError, match="maxfev=1 is too small"):
        case.run(bowl, maxfev=1)
    assert bowl.calls == 0


def test_maxiter_and_the_callback_count_the_same_iterations(case, make_bowl):
    seen = []
    result = case.run(make_bowl(), maxfev=None, maxiter=5, callback=seen.append)
    assert (result.status, result.nit, len(seen)) == (Status.MAXITER, 5, 5)


def test_maxtime_leaves_a_usable_result(case, make_bowl, monkeypatch):
    bowl = make_bowl()
    monkeypatch.setattr("sskw_opt._run.clock.monotonic", lambda: bowl.calls)
    result = case.run(bowl, maxfev=None, maxtime=300)
    assert (result.success, result.status) == (True, Status.MAXTIME)
    assert 250 < bowl.calls == result.nfev <= 300
    assert np.isfinite(result.fun).all()
    assert result.x == pytest.approx([3, 3], abs=1)


def test_an_unknown_option_is_refused(case, make_bowl):
    with pytest.raises(ValueError, match="Unknown option 'colour'"):
        case.run(make_bowl(), options={"colour": 1})


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("size", [3, 30, 150])
def test_the_default_methods_later_phases_keep_the_same_promises(
    make_bowl, assert_same_run, tmp_path, size, paired
):
    """The grid's budgets are too small, and its boxes too narrow, to reach these phases."""
    bounds = np.array([(1, 20), (0.1, 3), *[(-1, 9)] * (size - 2)])
    first, second = np.eye(size, dtype=bool)[:2]
    keywords = {
        "integrality": first,
        "log_scale": second,
        "maxfev": 1600,
        "paired": paired,
        "rng": 0,
    }

    def fails(x, call):
        return (x[2] > 8 or call % 97 == 0) and np.nan

    def crashes(x, call):
        return 1 / 0 if call == 1234 else fails(x, call)

    bowl = make_bowl(fails=fails)
    unbroken = minimize_sskw(bowl.value, bounds, **keywords)
    points = np.array([*bowl.points, unbroken.x])
    assert bowl.calls == unbroken.nfev <= 1600
    assert bowl.failures == unbroken.n_failed
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    assert (points[:, 0] == np.rint(points[:, 0])).all()
    assert np.isfinite(unbroken.fun)

    keywords["checkpoint"] = tmp_path / "run"
    with pytest.raises(ZeroDivisionError):
        minimize_sskw(make_bowl(fails=crashes).value, bounds, **keywords)
    bowl = make_bowl(fails=fails, calls=1234)
    assert_same_run(minimize_sskw(bowl.value, bounds, **keywords), unbroken)
    assert (
        minimize_sskw(bowl.value, bounds, **keywords | {"maxfev": 2400}).nfev == bowl.calls > 2000
    )
