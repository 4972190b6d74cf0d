"""Reads what earlier releases stored. No other folder knows their names or their layouts.

The checkpoints (format 1) and the pickled Optimizers of 0.1.0 hold the same objects. `format_1` and
`modules` read those as plain `Record`s, and `layers` turns them into the two layers of format 2.
Of 0.2.0, only the digests in the checkpoint of a search differ from today's.
"""

from sskw_opt._legacy.format_1 import layers_of_format_1
from sskw_opt._legacy.modules import serve_old_modules
from sskw_opt._legacy.pickles import optimizer_state, search_state
from sskw_opt._legacy.search_digests import changes_to_search

__all__ = [
    "changes_to_search",
    "layers_of_format_1",
    "optimizer_state",
    "search_state",
    "serve_old_modules",
]
