"""Pictures of benchmarks, runs and searches. They need the ``plots`` extra (matplotlib).

Each function draws on the axes it is given, or on a new figure, and returns the axes. None shows
or saves anything: call ``matplotlib.pyplot.show()`` or ``ax.figure.savefig(path)``.
"""

from sskw_opt.plots._convergence import plot_convergence
from sskw_opt.plots._explained import plot_importance, plot_objective
from sskw_opt.plots._run import plot_path, plot_tuning
from sskw_opt.plots._search import plot_search

__all__ = [
    "plot_convergence",
    "plot_importance",
    "plot_objective",
    "plot_path",
    "plot_search",
    "plot_tuning",
]
