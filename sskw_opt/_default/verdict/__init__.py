"""The end of every run: which point to return, and what to say of it.

`tally` groups the log by point, and `candidates` picks the points worth judging. `decision` chooses
among them, `confirm` spends fresh values where that choice is in doubt, and `conclusion` adds the
estimates and the caveats.
"""
