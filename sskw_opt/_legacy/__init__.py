"""Reads what release 0.1.0 stored. No other folder knows its names or its layouts.

Its checkpoints (format 1) and its pickled Optimizers hold the same objects. `format_1` and
`modules` read those as plain `Record`s, and `layers` turns them into the two layers of format 2.
"""

from sskw_opt._legacy.format_1 import layers_of_format_1
from sskw_opt._legacy.modules import serve_old_modules
from sskw_opt._legacy.pickles import optimizer_state, search_state

__all__ = ["layers_of_format_1", "optimizer_state", "search_state", "serve_old_modules"]
