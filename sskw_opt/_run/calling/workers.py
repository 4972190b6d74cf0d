"""Choosing who evaluates a batch in parallel. Only a run that has workers imports this."""

import multiprocessing
import numbers
import os
from contextlib import suppress
from functools import partial
from typing import Any

import joblib
from joblib.parallel import LokyBackend

from sskw_opt._run.calling.borrowed import Joblib, Map
from sskw_opt._run.calling.processes import Processes

Workers = Processes | Map | Joblib
"""Each has a `count`, says whether it `takes_blocks` of several calls and whether it `stops_calls`
that overrun, and can `load` a job, `run` the blocks of a batch, and `close`."""


def choose_workers(workers: Any, timeout: float | None) -> Workers | None:
    """Those that `workers` and joblib's active backend describe; None for this process alone."""
    if callable(workers):
        return Map(workers, joblib.cpu_count())  # a guess
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or workers == 0:
        raise ValueError(
            "workers must be a number of processes, -1 for all cores, or a map-like callable "
            f"such as Pool.map, but is {workers!r}."
        )
    backend = joblib.parallel.get_active_backend()[0]
    count = int(joblib.effective_n_jobs(workers))
    if type(backend).__name__ == "DaskDistributedBackend" and workers != 1:
        # joblib would give up the whole batch with the first task that kills its worker.
        return Map(partial(backend.client.map, **{"pure": False, **backend.submit_kwargs}), count)
    if not isinstance(backend, LokyBackend) and workers != 1:
        return Joblib(count, backend.supports_return_generator)
    if timeout is None and count == 1:
        return None
    if multiprocessing.current_process().daemon:
        raise ValueError(
            f"timeout={timeout:g} needs a worker process to stop, but this process is a daemon "
            "and may start none; pass workers=map, which gives up a late call without stopping it."
        )
    return Processes(count, timeout, _thread_limits(backend, count))


def _thread_limits(backend: Any, count: int) -> dict[str, str]:
    """As in joblib, the workers share the cores among their BLAS and OpenMP threads.

    A BLAS obeys OMP_NUM_THREADS only while its own variable is unset, so ours must not exceed it.
    """
    if chosen := backend.inner_max_num_threads:
        return dict.fromkeys(backend.MAX_NUM_THREADS_VARS, str(chosen))
    if count == 1:
        return {}
    share = joblib.cpu_count() // count
    with suppress(KeyError, ValueError):
        share = min(share, int(os.environ["OMP_NUM_THREADS"].partition(",")[0]))
    return {name: os.environ.get(name, str(max(share, 1))) for name in backend.MAX_NUM_THREADS_VARS}
