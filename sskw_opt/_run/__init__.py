"""Ask and tell: the one loop that runs every method, with its budget, history and checkpoints."""

from sskw_opt._run.evaluations import Evaluations
from sskw_opt._run.history import History
from sskw_opt._run.observation import Observation
from sskw_opt._run.optimizer import Optimizer

__all__ = ["Evaluations", "History", "Observation", "Optimizer"]
