"""Run methods many times on test problems, and summarise them as the papers do."""

from sskw_opt.benchmark._compare import compare
from sskw_opt.benchmark._curve import Curve
from sskw_opt.benchmark._replicate import replicate
from sskw_opt.benchmark._results import Comparison, Replications

__all__ = ["Comparison", "Curve", "Replications", "compare", "replicate"]

# So that pickles hold the public names.
Comparison.__module__ = Curve.__module__ = Replications.__module__ = __name__
