"""`explain`: what matters, how flat the optimum is, and whether more budget would help.

    result or search ─> Study ─> Surface ─> importance, slices, room ─> Report ─> summary

A `Study` is the log in a frame, with the answer. A `Surface` is the mean function as the default
method's models see it; `models.py` is the only file that knows those.
"""

from sskw_opt._explain.report import Report, explain

__all__ = ["Report", "explain"]
