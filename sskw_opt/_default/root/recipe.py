"""The recipe of the default search for a root."""

import numpy as np

from sskw_opt._core.options import Options
from sskw_opt._core.protocol import Task
from sskw_opt._default.confirm import Confirm
from sskw_opt._default.recipe import setting_for
from sskw_opt._default.root.machine import RootMachine
from sskw_opt._default.root.restart import Restart
from sskw_opt._default.root.solve import Solve
from sskw_opt._default.state import Phase


def auto_root(task: Task) -> RootMachine:
    """Take Newton steps on a measured slope, and start again elsewhere after a dead end."""
    setting = setting_for(task, Options(task.options, ("batch_size",), "auto"))
    solve = Solve(setting)
    phases: dict[str, Phase] = {"solve": solve, "restart": Restart(setting)}
    maxiter = np.inf if task.maxiter is None else task.maxiter
    return RootMachine(setting, phases, Confirm(setting), maxiter, solve.min_evaluations)
