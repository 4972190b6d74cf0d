"""The ask/tell interface, and the history that it keeps."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from sskw_opt import Optimizer, Status, minimize_sskw
from sskw_opt._run.seeds import SEED_LIMIT, seeds_of

BOX = [(0, 10), (1, 8)]
QUICK = {"method": "ss-kw", "maxfev": 30, "rng": 0, "paired": True}


@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_ask_and_tell_is_minimize_sskw(simulate, finish, assert_same_run, method):
    keywords = QUICK | {"method": method}
    assert_same_run(finish(Optimizer(BOX, **keywords)), minimize_sskw(simulate, BOX, **keywords))


@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_looking_and_refused_values_change_nothing(step, finish, assert_same_run, method):
    optimizer = Optimizer(BOX, **QUICK | {"method": method})
    while not optimizer.done:
        points, seeds = optimizer.ask(), optimizer.seeds
        optimizer.ask().fill(np.nan)
        optimizer.result().x.fill(np.nan)
        for values in ([1.0] * (len(points) + 1), np.ones((len(points), 2)), [None] * len(points)):
            with pytest.raises((ValueError, TypeError), match="values must"):
                optimizer.tell(values)
        np.testing.assert_equal((optimizer.ask(), optimizer.seeds), (points, seeds))
        step(optimizer)
    assert_same_run(optimizer.result(), finish(Optimizer(BOX, **QUICK | {"method": method})))


@pytest.mark.parametrize("form", [tuple, iter, np.array, pd.Series, lambda v: np.c_[v]])
def test_values_in_any_container(form):
    told, plain = Optimizer(BOX, **QUICK), Optimizer(BOX, **QUICK)
    values = list(range(len(told.ask())))
    plain.ask()
    told.tell(form(values))
    plain.tell(values)
    np.testing.assert_array_equal(told.ask(), plain.ask())


def test_calls_out_of_turn_are_refused(step, finish):
    optimizer = Optimizer(BOX, **QUICK)
    assert (optimizer.result().status, optimizer.result().nfev) == (Status.RUNNING, 0)
    step(optimizer)
    with pytest.raises(RuntimeError, match=r"call ask\(\) before each tell"):
        optimizer.tell([1, 2, 3])
    finish(optimizer)
    with pytest.raises(RuntimeError, match="The run is over"):
        optimizer.ask()


def test_a_second_tell_is_refused_even_after_a_look_at_the_run(step):
    optimizer = Optimizer(BOX, **QUICK)
    step(optimizer)
    assert not optimizer.done
    with pytest.raises(RuntimeError, match=r"call ask\(\) before each tell"):
        optimizer.tell([1, 2, 3])


def test_kind_says_when_a_gradient_is_wanted():
    optimizer, kinds = Optimizer(BOX, method="ss-rm", jac=True, maxfev=100, rng=0), []
    while not optimizer.done:
        offset = optimizer.ask() - 3
        kinds.append(optimizer.kind)
        optimizer.tell(2 * offset if optimizer.kind == "vector" else np.sum(offset**2, axis=1))
    assert (set(kinds[:-1]), kinds[-1], optimizer.seeds) == ({"vector"}, "value", None)
    assert optimizer.result().x == pytest.approx([3, 3], abs=0.05)


def test_extend_revives_a_finished_run(finish):
    optimizer = Optimizer(BOX, **QUICK)
    finish(optimizer)
    with pytest.raises(ValueError, match="counts the whole run"):
        optimizer.extend(maxfev=20)
    assert optimizer.done
    optimizer.extend(maxfev=200)
    assert 190 < finish(optimizer).nfev <= 200


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("method", ["auto", "ss-spsa"])
def test_a_copy_goes_on_alike(step, finish, assert_same_run, clone, method):
    optimizer = Optimizer(BOX, maxtime=1e6, progress=True, **QUICK | {"method": method})
    step(optimizer)
    optimizer.ask()
    assert_same_run(finish(clone(optimizer)), finish(optimizer))


def test_compared_points_share_a_seed_and_no_others_do(step):
    optimizer, batches = Optimizer(BOX, **QUICK), []
    while not optimizer.done:
        batches.append(optimizer.seeds.tolist())
        step(optimizer)
    assert all(len(set(batch)) == 1 for batch in batches[:-1])
    seeds = [batch[0] for batch in batches[:-1]] + batches[-1]
    assert len(set(seeds)) == len(seeds)


def test_seeds_never_collide_and_are_not_neighbours():
    seeds = np.sort(seeds_of(np.arange(200_000), SEED_LIMIT - 7))
    assert 0 <= seeds[0] < seeds[-1] < SEED_LIMIT
    assert np.diff(seeds).min() > 0
    assert np.mean(np.diff(seeds) == 1) < 1e-3


def test_the_history_has_every_change_of_phase_and_few_rows():
    seen = []
    result = minimize_sskw(
        lambda x: x[0] ** 4,
        (-50, 50),
        [30],
        method="ss-kw",
        gradient="central",
        maxiter=2000,
        callback=lambda intermediate_result: seen.append(intermediate_result),
        options={"gamma": 1},
    )
    history = result.history
    changes = [(b.nfev, b.phase) for a, b in pairwise(seen) if a.phase != b.phase]
    assert changes
    assert set(changes) <= set(zip(history.nfev, history.phase, strict=True))
    assert len(history) < 300
    assert (history.nfev[0], history.nfev[-1]) == (0, result.nfev)
    np.testing.assert_array_equal(history.x[[0, -1]], [[30], result.x])
    np.testing.assert_array_equal(history.tuning["beta"][-1], result.tuning["beta"])


def test_the_history_converts_to_a_data_frame(finish):
    history = finish(Optimizer(BOX, **QUICK)).history
    flat, nested = history.to_frame(), pd.DataFrame(history)
    assert list(flat)[:7] == ["nfev", "nit", "phase", "x0", "x1", "fun", "fun_se"]
    np.testing.assert_array_equal(flat[["gamma0", "gamma1"]], history["gamma"])
    np.testing.assert_array_equal(np.stack(nested["x"]), history.x)
    assert history[-1]["nfev"] == history[-2:][1]["nfev"] == nested["nfev"].iloc[-1]
