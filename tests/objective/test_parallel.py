"""Vectorized functions and parallel workers.

The objectives are local functions, so that workers get them by value and need not import this file.
"""

import decimal
import importlib
import itertools
import multiprocessing
import pickle
import random
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from types import ModuleType, SimpleNamespace

import cloudpickle
import joblib
import numpy as np
import pytest
import scipy.stats
import sklearn

from sskw_opt import Observation, Optimizer, minimize_sskw, root_sskw
from sskw_opt._run.calling.reach import generators_in

BOX = [(0, 10), (1, 8), (2, 2)]
PAIRED = {"maxfev": 30, "rng": 0, "paired": True}
ONE_POINT = [(1, 1)]  # ten evaluations, whose spread shows whether the noise repeats


@pytest.fixture
def simulation():
    def simulate(x, seed):
        return np.sum((x - 3 + np.random.default_rng(seed).normal(scale=0.1)) ** 2)

    return simulate


def copying_map(function, items):
    """What a process pool does to a function, without the processes."""
    return [pickle.loads(cloudpickle.dumps(function))(item) for item in items]


@pytest.mark.parametrize("method", ["auto", "ss-kw"])
def test_a_paired_run_is_the_same_however_it_is_evaluated(simulation, assert_same_run, method):
    def columns(x, seed):
        assert x.shape == (3, len(seed))
        return [simulation(*pair) for pair in zip(x.T, seed, strict=True)]

    serial = minimize_sskw(simulation, BOX, method=method, **PAIRED)
    with ThreadPoolExecutor(3) as threads:
        for fun, how in [
            (simulation, {"workers": lambda job, items: map(job, items[::-1])}),
            (simulation, {"workers": map}),
            (simulation, {"workers": threads.map}),
            (columns, {"vectorized": True}),
            (columns, {"vectorized": True, "workers": threads.map}),
        ]:
            assert_same_run(minimize_sskw(fun, BOX, method=method, **PAIRED, **how), serial)
    with joblib.parallel_config(backend="threading"):
        assert_same_run(minimize_sskw(simulation, BOX, method=method, **PAIRED, workers=3), serial)


@pytest.mark.parametrize("how", [{}, {"workers": copying_map}, {"vectorized": True}])
def test_an_observation_arrives_however_it_is_evaluated(how):
    def fun(x):
        return Observation((x[0] - 3) ** 2, se=1 + x[0])

    seen = minimize_sskw(fun, [(0, 9)], maxfev=20, rng=0, **how).evaluations
    np.testing.assert_array_equal(seen.se, 1 + seen.x[:, 0])


def test_vectorized_vectors_are_columns_too(assert_same_run):
    keywords = {"method": "ss-rm", "maxfev": 50, "rng": 0}
    centre = np.array([3.0, 4.0, 2.0])
    assert_same_run(
        root_sskw(lambda x: x - centre[:, None], BOX, vectorized=True, **keywords),
        root_sskw(lambda x: x - centre, BOX, **keywords),
    )


@pytest.mark.parametrize("wrong", [np.sum, lambda x: x, lambda x: None])
def test_a_vectorized_function_must_return_a_value_a_column(wrong):
    with pytest.raises(ValueError, match=r"must have shape \(3,\).*column"):
        minimize_sskw(wrong, BOX, vectorized=True, method="kw")


def test_unpaired_batches_are_large_enough_for_the_workers():
    sizes, noise = [], np.random.default_rng(0)

    def columns(x):
        sizes.append(x.shape[1])
        return (x[0] - 3) ** 2 + noise.normal(size=x.shape[1])

    minimize_sskw(columns, (0, 9), vectorized=True, maxfev=2000, rng=0, options={"batch_size": 32})
    assert np.median(sizes) >= 32


def test_a_map_that_loses_results_is_refused(simulation):
    with pytest.raises(ValueError, match="one result for each item"):
        minimize_sskw(simulation, BOX, workers=lambda f, items: map(f, items[1:]), **PAIRED)


def hidden_generators():
    rng, legacy, plain = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
    legacy.normal()  # which leaves a second draw in its cache
    model = SimpleNamespace(parts={"noise": [np.random.Generator(np.random.Philox(0))]})
    frozen, sequence = scipy.stats.norm(), np.random.SeedSequence(0)

    class Simulator:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def run(self, x):
            return self.rng.normal()

    return {
        "closure": lambda x: rng.normal(),
        "spawned": lambda x: rng.spawn(1)[0].normal(),
        "sequence": lambda x: np.random.default_rng(sequence.spawn(1)[0]).normal(),
        "legacy": lambda x: legacy.normal(),
        "stdlib": lambda x: plain.gauss(0, 1),
        "default": lambda x, rng=rng: rng.normal(),
        "partial": partial(lambda x, source: source.normal(), source=rng),
        "nested": lambda x: model.parts["noise"][0].normal(),
        "method": Simulator().run,
        "bound": partial(lambda x, draw: draw(), draw=np.random.default_rng(0).normal),
        "objects": partial(lambda x, pool: pool[0].normal(), pool=np.array([rng, None])),
        "distribution": lambda x: frozen.rvs(),
    }


@pytest.mark.parametrize("where", hidden_generators())
def test_a_copied_generator_does_not_repeat_its_noise(where):
    fun, values = hidden_generators()[where], []

    def recording_map(function, items):
        outcomes = copying_map(function, items)
        values.extend(value for block, _ in outcomes for value in block)
        return outcomes

    minimize_sskw(fun, ONE_POINT, workers=recording_map, rng=0)
    assert len(set(values)) == len(values) == 10


def test_a_generator_is_found_however_large_and_deep_the_model():
    model = SimpleNamespace(tables=[[{"id": i} for i in range(1000)] for _ in range(25)])
    model.tables[-1].append(engine := SimpleNamespace())
    for _ in range(50):
        engine.part = SimpleNamespace()
        engine = engine.part
    engine.rng = np.random.default_rng(0)
    assert generators_in(model) == [engine.rng.bit_generator]


def test_the_search_runs_no_pickling_method_and_passes_what_cannot_be_pickled():
    class Model:
        def __init__(self):
            self.lock, self.rng = threading.Lock(), random.Random(0)

        def __getstate__(self):
            del self.lock

    model = Model()
    assert generators_in(model) == [model.rng]
    assert hasattr(model, "lock")


def noise_of(fun, workers=copying_map):
    return minimize_sskw(fun, ONE_POINT, workers=workers, rng=0).evaluations.fun.tolist()


@pytest.mark.parametrize("where", ["closure", "script", "rebuilt", "global"])
def test_reseeded_noise_follows_the_users_seed_and_no_other(where, monkeypatch):
    class Rebuilt(SimpleNamespace):
        def __reduce__(self):
            return eval, ("__import__('numpy').random.default_rng(0)",)

    def noise(seed):
        rng, unused = np.random.default_rng(seed), np.random.default_rng()
        monkeypatch.setitem(sys.modules, "__main__", script := ModuleType("__main__"))
        exec("def draw(x): return rng.normal()", vars(script))
        script.rng, model, frozen = rng, Rebuilt(rng=rng), scipy.stats.norm()
        frozen.random_state.seed(seed if where == "global" else None)
        functions = {
            "closure": lambda x: unused and rng.normal(),
            "script": script.draw,
            "rebuilt": lambda x: frozen.mean() + model.normal(),
            "global": lambda x: frozen.rvs(),
        }
        return noise_of(functions[where])

    first = noise(1)
    assert noise(1) == first
    assert len({*first, *noise(2)}) == 20


def test_generators_with_one_seed_get_a_stream_each():
    one, other = np.random.default_rng(0), np.random.default_rng(0)
    assert 0 not in noise_of(lambda x: one.normal() - other.normal())


@pytest.mark.parametrize("timeout", [None, 600])
def test_the_modes_of_the_callers_thread_hold_in_another(timeout):
    def fun(x):
        assert sklearn.get_config()["transform_output"] == "pandas"
        assert np.geterr()["divide"] == "raise"
        return decimal.getcontext().prec

    with (
        ThreadPoolExecutor(1) as threads,
        sklearn.config_context(transform_output="pandas"),
        np.errstate(divide="raise"),
        decimal.localcontext(prec=5),
    ):
        assert minimize_sskw(fun, ONE_POINT, workers=threads.map, timeout=timeout).fun == 5


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_an_annotation_may_name_what_only_a_type_checker_imports():
    seen = []

    @dataclass
    class Model:
        power: Unknown = 2  # noqa: F821

        def cost(self, x: Unknown):  # noqa: F821
            return x[0] ** self.power

    def fun(x: Unknown) -> Unknown:  # noqa: F821
        return Model().cost(x)

    def callback(intermediate_result: Unknown):  # noqa: F821
        seen.append(intermediate_result.nit)

    result = minimize_sskw(fun, BOX, method="kw", maxiter=2, callback=callback, timeout=600)
    assert seen == [1, 2] == [1, result.nit]
    with pytest.raises(TypeError, match=r"fun\(x: Unknown\).*paired=True"):
        minimize_sskw(fun, BOX, paired=True)


@pytest.mark.parametrize("workers", [map, copying_map])
def test_in_the_users_process_the_global_generator_keeps_its_stream(workers):
    random.seed(0)
    result = minimize_sskw(lambda x: random.random(), ONE_POINT, workers=workers)
    random.seed(0)
    assert result.fun == np.mean([random.random() for _ in range(10)])


def test_threads_leave_even_new_generators_their_own_streams():
    model, draws = SimpleNamespace(rng=np.random.default_rng(0)), []

    def fun(x):
        draws.append(model.rng.normal())
        model.rng = np.random.default_rng(0)
        return 0.0

    with ThreadPoolExecutor(1) as threads:
        minimize_sskw(fun, ONE_POINT, workers=threads.map)
    assert draws == [np.random.default_rng(0).normal()] * 10


MODEL = """
import functools, random
import numpy as np
import noise_parts
rng, lazy = np.random.default_rng(0), None
class Simulator:
    rng = np.random.RandomState(np.random.PCG64(0))
    def __call__(self, x): return self.rng.normal()
def draw(): return rng.normal()
def variable(x): return draw()
def attribute(x): return noise_parts.rng.normal()
def of_numpy(x): return np.random.normal()
def of_python(x): return random.random()
@functools.cache
def load(): return np.random.default_rng(0)
def cached(x): return load().normal()
simulator = Simulator()
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A module that workers import for themselves, each with generators in the same state."""
    (tmp_path / "noise_model.py").write_text(MODEL)
    (tmp_path / "noise_parts.py").write_text("import numpy\nrng = numpy.random.default_rng(0)")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("noise_model")
    del sys.modules["noise_model"], sys.modules["noise_parts"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "name", ["variable", "attribute", "of_numpy", "of_python", "cached", "simulator"]
)
def test_module_variables_do_not_repeat_in_forked_pools(model, name):
    """The pool has its own generators, in a state that the script's later seeds never reach."""

    def noise(seed):
        for each in (model.rng, model.noise_parts.rng, model.load()):
            each.bit_generator.state = np.random.PCG64(seed).state
        model.Simulator.rng = np.random.RandomState(seed)
        scipy.stats.norm.random_state.seed(seed if name == "of_numpy" else None)
        random.seed(seed if name == "of_python" else None)
        return noise_of(getattr(model, name), pool.map)

    model.load()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        first, second, again = map(noise, (1, 2, 1))
    assert len({*first, *second}) == 20
    assert again == first


def test_module_variables_do_not_repeat_in_worker_processes(model):
    values = minimize_sskw(model.variable, ONE_POINT, workers=2, rng=0).evaluations.fun
    assert len(set(values)) == 10
    assert model.draw() == np.random.default_rng(0).normal() not in values


def test_results_are_kept_in_any_order_behind_a_slow_call(simulation, tmp_path, assert_same_run):
    keywords = {**PAIRED, "method": "ss-kw", "gradient": "central"}
    path, copy, first = tmp_path / "run", tmp_path / "copy", Optimizer(BOX, **keywords).ask()[0]

    def slow_then_broken(x, seed):
        for _ in range(3000 if np.array_equal(x, first) else 0):
            if Optimizer.load(shutil.copy(path, copy)).result().nfev == 3:
                raise ConnectionError
            time.sleep(0.02)
        return simulation(x, seed)

    with ThreadPoolExecutor(2) as threads, pytest.raises(ConnectionError):
        minimize_sskw(slow_then_broken, BOX, workers=threads.map, checkpoint=path, **keywords)
    resumed = minimize_sskw(simulation, BOX, checkpoint=path, **keywords)
    assert_same_run(resumed, minimize_sskw(simulation, BOX, **keywords))


def test_each_slow_call_is_saved_at_once(simulation, tmp_path, monkeypatch):
    path, saved, seconds = tmp_path / "run", [], itertools.count()
    monkeypatch.setattr("sskw_opt._run.calling.job.perf_counter", lambda: next(seconds))
    monkeypatch.setattr("sskw_opt._run.calling.intake.monotonic", lambda: 0.0)

    def fun(x, seed):
        saved.append(Optimizer.load(path).result().nfev)
        return simulation(x, seed)

    minimize_sskw(fun, BOX, method="ss-kw", workers=map, checkpoint=path, **PAIRED)
    assert saved == list(range(len(saved)))


def test_a_call_in_a_thread_is_given_up_when_it_is_late(simulation):
    calls, release = itertools.count(), threading.Event()

    def hangs_once(x, seed):
        return release.wait() if next(calls) == 4 else simulation(x, seed)

    keywords = {**PAIRED, "method": "ss-kw", "workers": map, "timeout": 0.5}
    result = minimize_sskw(hangs_once, BOX, on_error="skip", **keywords)
    calls = itertools.count()
    with pytest.raises(TimeoutError, match=r"timeout=0\.5") as caught:
        minimize_sskw(hangs_once, BOX, **keywords)
    release.set()
    assert (result.n_failed, caught.value.sskw_result.nfev) == (1, 4)


def test_a_task_that_dask_blames_for_anothers_kill_is_run_again(simulation):
    keywords = {**PAIRED, "method": "ss-kw", "on_error": "skip"}
    killed = type("KilledWorker", (Exception,), {})

    class Task(SimpleNamespace):
        """The first two of a run die together; alone, only the first does."""

        __hash__ = object.__hash__

        def add_done_callback(self, callback):
            callback(self)

        def result(self):
            if self.dies:
                raise killed
            return self.job(self.block)

    def cluster(job, blocks):
        return [
            Task(job=job, block=b, dies=b.before + b.slots[0] < min(len(blocks), 2)) for b in blocks
        ]

    result = minimize_sskw(simulation, BOX, workers=cluster, **keywords)
    assert np.flatnonzero(np.isnan(result.evaluations.fun)).tolist() == [0]
    assert "KilledWorker" in result.message


def test_a_dask_cluster_gives_the_serial_result(simulation, assert_same_run, tmp_path):
    distributed = pytest.importorskip("distributed")
    keywords = {**PAIRED, "maxfev": 16, "method": "ss-kw"}
    serial = minimize_sskw(simulation, BOX, **keywords)
    rng, spoilt = np.random.default_rng(0), serial.evaluations.x[4]

    def fragile(x, seed):
        return 1 / 0 if np.array_equal(x, spoilt) else simulation(x, seed)

    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        resuming = {"workers": client.map, "checkpoint": tmp_path / "run", **keywords}
        with pytest.raises(ZeroDivisionError) as caught:
            minimize_sskw(fragile, BOX, **resuming)
        assert 3 <= caught.value.sskw_result.nfev <= 5
        assert_same_run(minimize_sskw(simulation, BOX, **resuming), serial)
        with joblib.parallel_config(backend="dask"):
            assert_same_run(minimize_sskw(simulation, BOX, workers=-1, **keywords), serial)
            noisy = minimize_sskw(lambda x: rng.normal(), ONE_POINT, workers=-1, rng=0)
        assert len(set(noisy.evaluations.fun)) == 10
